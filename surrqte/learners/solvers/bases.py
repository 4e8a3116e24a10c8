"""Nonlinear expansions of a design: scores, a propensity score, splines and kernel features."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Protocol

import numpy as np
import scipy

from surrqte import _limits
from surrqte._arrays import FloatArray, IntArray
from surrqte._errors import SurrqteError
from surrqte._records import record
from surrqte.design.borrowed import spline_basis
from surrqte.learners.problem import Data, Model, Recipe

BOUND = 3.0  # in standard deviations: nonlinear terms are constant beyond this

# A term is (shape, column, other): `other` is a product's second column, or a hinge's position.
Term = tuple[str, int, int]


class Basis(Protocol):
    def expand(self, X: FloatArray) -> FloatArray: ...

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]: ...


@record("expanded")
@dataclass(frozen=True)
class ExpandedModel:
    basis: Basis
    model: Model

    def predict(self, X: FloatArray) -> FloatArray:
        return self.model.predict(self.basis.expand(X))


@dataclass(frozen=True)
class ExpandedRecipe:
    """A recipe that is fitted to a basis expansion of the columns."""

    basis: Basis
    recipe: Recipe
    name: str

    def fit(self, data: Data) -> ExpandedModel:
        return ExpandedModel(self.basis, self.recipe.fit(expanded(self.basis, data)))


def expanded(basis: Basis | None, data: Data) -> Data:
    """Return the data with its columns expanded, if there is a basis."""
    return data if basis is None else replace(data, X=basis.expand(data.X))


def on_basis(basis: Basis | None, recipe: Recipe) -> Recipe:
    """Return a recipe that first expands the columns, if there is a basis."""
    return recipe if basis is None else ExpandedRecipe(basis, recipe, recipe.name)


@record("scores")
@dataclass(frozen=True)
class Scores:
    """Replaces each long-tailed column by a bounded function of its rank."""

    curves: dict[int, FloatArray]  # by column: a row of values, and a row of their scores
    name: str

    def expand(self, X: FloatArray) -> FloatArray:
        scored = X.copy("K")
        for i, (values, scores) in self.curves.items():
            scored[:, i] = np.interp(X[:, i], values, scores)
        return scored

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"{self.name}({x})" if i in self.curves else x for i, x in enumerate(names))


@record("propensity-score")
@dataclass(frozen=True)
class PropensityScore:
    """The original columns, followed by the standardised probability of being in the arm."""

    columns: IntArray
    model: Model
    centre: float
    scale: float

    def expand(self, X: FloatArray) -> FloatArray:
        score = (self.model.predict(X[:, self.columns]) - self.centre) / self.scale
        return np.vstack([X.T, score.T]).T

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return (*names, "propensity_score")


@record("terms")
@dataclass(frozen=True)
class Terms:
    """The columns and a sieve's products of them. Cubes and hinges occur only in stored fits."""

    terms: tuple[Term, ...]

    def expand(self, X: FloatArray) -> FloatArray:
        return np.hstack([X, self.added(X)])

    def added(self, X: FloatArray) -> FloatArray:
        used = {i for _, i, _ in self.terms} | {j for s, _, j in self.terms if s == "product"}
        Z = {i: np.minimum(np.maximum(X[:, i], -BOUND), BOUND) for i in used}
        added = np.empty((len(self.terms), len(X)))
        for k, (shape, i, j) in enumerate(self.terms):
            if shape == "product":
                np.multiply(Z[i], Z[j], out=added[k])
            elif shape == "cube":
                np.multiply(Z[i] * Z[i], Z[i] / 2, out=added[k])
            else:
                np.multiply(np.abs(Z[i] - j), 2, out=added[k])
        return added.T

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        def name(shape: str, i: int, j: int) -> str:
            if shape == "product":
                return f"{names[i]}^2" if i == j else f"{names[i]}:{names[j]}"
            return f"{names[i]}^3" if shape == "cube" else f"hinge({names[i]}, {j} sd)"

        return names + tuple(name(*term) for term in self.terms)


@record("splines")
@dataclass(frozen=True)
class Splines:
    """The columns, a B-spline basis for each continuous one, and optionally all products."""

    knots: dict[int, FloatArray]  # by column, with the boundary knots
    degree: int
    products: Terms

    def expand(self, X: FloatArray) -> FloatArray:
        # B-splines have a standard deviation near 1/4. Scaling lets one penalty suit every column.
        splines = [4 * spline_basis(X[:, i], at, self.degree) for i, at in self.knots.items()]
        return np.hstack([self.products.expand(X), *splines])

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return self.products.names(names) + tuple(
            f"bs({names[i]})[{k}]"
            for i, at in self.knots.items()
            for k in range(1, len(at) + self.degree - 1)
        )


def place_splines(X: FloatArray, rows: int, df: int | None, interactions: bool | None) -> Splines:
    """Return the basis for a model of `rows` rows: about rows^(1/5) functions of each column."""
    p = X.shape[1]
    df = max(3, round(rows**0.2) + 1) if df is None else df
    continuous = [i for i in range(p) if len(np.unique(X[:, i])) > df]
    pairs = p * (p - 1) // 2
    if interactions is None:
        interactions = pairs <= min(rows / 20, _limits.DESIGN_COLUMNS / 2)
    size = p + df * len(continuous) + interactions * pairs
    if size > _limits.DESIGN_COLUMNS:
        raise SurrqteError(
            f"the sieve would have {size:,} columns, and the limit is {_limits.DESIGN_COLUMNS}. "
            "Use a smaller df, interactions=False, or fewer terms."
        )
    degree = min(df, 3)
    levels = np.linspace(0, 1, df - degree + 2)
    knots = {i: np.unique(np.quantile(X[:, i], levels)) for i in continuous}
    products = [("product", i, j) for i, j in combinations(range(p), 2)] if interactions else []
    return Splines(knots, degree, Terms(tuple(products)))


@record("kernel")
@dataclass(frozen=True)
class KernelFeatures:
    """Nystrom features. Ridge regression on them approximates Gaussian kernel ridge regression."""

    landmarks: FloatArray
    bandwidth: float
    whitener: FloatArray

    def expand(self, X: FloatArray) -> FloatArray:
        return _gaussian(X, self.landmarks, self.bandwidth) @ self.whitener

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"kernel[{k}]" for k in range(self.whitener.shape[1]))


def _gaussian(A: FloatArray, B: FloatArray, bandwidth: float) -> FloatArray:
    return np.exp(-scipy.spatial.distance.cdist(A, B, "sqeuclidean") / (2 * bandwidth**2))


def place_landmarks(X: FloatArray, rank: int | None, bandwidth: float | None) -> KernelFeatures:
    """Use evenly spaced rows as landmarks. The default bandwidth is their median distance."""
    rank = min(round(4 * len(X) ** 0.5), 200) if rank is None else rank
    landmarks = X[np.unique(np.linspace(0, len(X) - 1, rank).astype(int))]
    if bandwidth is None:
        distances = scipy.spatial.distance.pdist(landmarks)
        bandwidth = float(np.median(distances[distances > 0])) if distances.any() else 1.0
    values, vectors = np.linalg.eigh(_gaussian(landmarks, landmarks, bandwidth))
    kept = values > 1e-9 * values[-1]
    return KernelFeatures(landmarks, bandwidth, vectors[:, kept] / np.sqrt(values[kept]))


def innermost(model: Any) -> Any:
    """Return the model that is fitted to the expanded columns."""
    return innermost(model.model) if isinstance(model, ExpandedModel) else model


def without_results(model: Any) -> Any:
    """Return the model without its statsmodels results, which hold a copy of the data."""
    if isinstance(model, ExpandedModel):
        return replace(model, model=without_results(model.model))
    return replace(model, results=None) if hasattr(model, "results") else model
