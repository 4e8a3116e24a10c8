"""Models that combine other models."""

from dataclasses import dataclass

from surrqte._arrays import FloatArray
from surrqte._records import record
from surrqte.learners.knots import complete
from surrqte.learners.problem import Data, Model, Recipe


@record("outcome")
@dataclass(frozen=True)
class OutcomeModel:
    distribution: Model
    mean: Model

    def predict(self, X: FloatArray) -> FloatArray:
        return complete(self.distribution.predict(X), self.mean.predict(X))


@dataclass(frozen=True)
class OutcomeRecipe:
    """Separate recipes for an outcome's distribution function at the knots, and for its mean."""

    distribution: Recipe
    mean: Recipe

    @property
    def name(self) -> str:
        return self.distribution.name

    def fit(self, data: Data) -> OutcomeModel:
        cdf, mean = outcome_parts(data)
        return OutcomeModel(self.distribution.fit(cdf), self.mean.fit(mean))


def outcome_parts(data: Data) -> tuple[Data, Data]:
    """Split an outcome's data into the data for its distribution and the data for its mean."""
    X, Y, w, clusters = data.X, data.response, data.weights, data.clusters
    return Data(X, Y[:, :-2], w, clusters, data.outcome), Data(X, Y[:, -1:], w, clusters)


@record("blend")
@dataclass(frozen=True)
class BlendModel:
    """A weighted average of models. `shares` holds the weights."""

    models: tuple[Model, ...]
    shares: tuple[float, ...]

    def predict(self, X: FloatArray) -> FloatArray:
        parts = [share * m.predict(X) for m, share in zip(self.models, self.shares, strict=True)]
        return sum(parts[1:], parts[0])


@dataclass(frozen=True)
class BlendRecipe:
    recipes: tuple[Recipe, ...]
    shares: tuple[float, ...]

    @property
    def name(self) -> str:
        parts = zip(self.recipes, self.shares, strict=True)
        return " + ".join(f"{share:.0%} {recipe.name}" for recipe, share in parts)

    def fit(self, data: Data) -> BlendModel:
        return BlendModel(tuple(recipe.fit(data) for recipe in self.recipes), self.shares)
