"""The default learners: choose a scale, search for terms, and fit a ridge.

Terms that were chosen on all the rows would flatter the predictions for those rows, and so make
the errors too small. So where a model has terms, each fold searches for its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.solvers.bases import Basis, ExpandedRecipe, Scores
from surrqte.learners.solvers.combined import (
    BlendRecipe,
    OutcomeModel,
    OutcomeRecipe,
    outcome_parts,
)
from surrqte.learners.solvers.location_scale import Axis, natural_axis, normal_axis
from surrqte.learners.solvers.logistic import LogisticRecipe, expit, left_out_log_odds
from surrqte.learners.tuning import penalties, ridges, scales
from surrqte.learners.tuning.blend import best_shares
from surrqte.learners.tuning.pilot import thin_classes, thin_rows
from surrqte.learners.tuning.search import Deviance, Found, Search, SquaredError

ALIKE = 0.995  # two responses with a correlation above this would lead to the same choices

Tune = Callable[[Data, BoolArray], Recipe]  # from the expanded data, and its strong columns


@dataclass(frozen=True, eq=False)
class _Choice:
    """The columns for one response: their scale, and what a search of the tuning rows found."""

    scores: Scores | None
    search: Search
    response: Callable[[Data], Data]  # from a model's data to the data that are searched
    found: Found

    @classmethod
    def of(
        cls, data: Data, scores: Scores | None, search: Search, response: Callable[[Data], Data]
    ) -> "_Choice":
        return cls(scores, search, response, search.tried(response(_expand(scores, data))))

    def anew(self, data: Data) -> "_Choice":
        return replace(self, found=self.search.run(self.response(_expand(self.scores, data))))

    def expand(self, data: Data) -> Data:
        return self.found.expand(_expand(self.scores, data))

    def around(self, recipe: Recipe) -> Recipe:
        return _on(self.scores, _on(self.found.terms, recipe))

    def tuned(self, tune: Tune, data: Data) -> Recipe:
        return self.around(tune(self.expand(data), self.found.strong))


@dataclass(frozen=True)
class Searching:
    """A recipe that searches the rows it is fitted to. `pilot` is that of the tuning rows."""

    pilot: Recipe
    choice: _Choice
    tune: Tune
    thin: Callable[[Data], Data]

    @property
    def name(self) -> str:
        return self.pilot.name

    def fit(self, data: Data) -> Model:
        some = self.thin(data)
        return self.choice.anew(some).tuned(self.tune, some).fit(data)


class _SharingOutcome(OutcomeRecipe):
    """Its parts that made one choice in tuning make one search in a fold."""

    def fit(self, data: Data) -> OutcomeModel:
        (cdf, mean), again = outcome_parts(thin_rows(data)), {}

        def settled(recipe: Recipe, data: Data) -> Recipe:
            if isinstance(recipe, BlendRecipe):
                return replace(recipe, recipes=tuple(settled(r, data) for r in recipe.recipes))
            if not isinstance(recipe, Searching):
                return recipe
            if recipe.choice not in again:
                own = mean if recipe.choice.response is _as_it_is else cdf
                again[recipe.choice] = recipe.choice.anew(own)
            return again[recipe.choice].tuned(recipe.tune, data)

        return OutcomeRecipe(settled(self.distribution, cdf), settled(self.mean, mean)).fit(data)


def for_classes(data: Data, solver: Callable[[LogisticRecipe], Recipe]) -> Recipe:
    scores = scales.choose_scores(ridges.every_class(data), scales.weight_loss)
    search = Search(Deviance(), np.zeros(data.X.shape[1], dtype=bool))
    choice, tune = _Choice.of(data, scores, search, ridges.every_class), partial(_classes, solver)
    return _honest(choice.tuned(tune, data), choice, tune, thin_classes)


def _classes(solver: Callable[[LogisticRecipe], Recipe], data: Data, strong: BoolArray) -> Recipe:
    return solver(ridges.logistic(data, strong, None, classes=True))


def for_mean(data: Data, needed: BoolArray) -> Recipe:
    return _mean(data, _choose(data, needed, _as_it_is))


def for_outcome(cdf: Data, mean: Data, needed: BoolArray, knots: Knots) -> OutcomeRecipe:
    """The mean has a search of its own only if far outcomes set it apart from the distribution."""
    axis = natural_axis(knots)
    choice = _choose(cdf, needed, axis.expected)
    alike = _alike(axis.expected(cdf).response[:, 0], mean.response[:, 0])
    parts = _blend(cdf, axis, choice), _mean(mean, choice) if alike else for_mean(mean, needed)
    return _SharingOutcome(*parts) if _searches(parts) else OutcomeRecipe(*parts)


def _searches(recipes: Sequence[Recipe]) -> bool:
    return any(
        _searches(r.recipes) if isinstance(r, BlendRecipe) else isinstance(r, Searching)
        for r in recipes
    )


def _choose(data: Data, needed: BoolArray, response: Callable[[Data], Data]) -> _Choice:
    scores = scales.choose_scores(response(data), scales.squared_error)
    return _Choice.of(data, scores, Search(SquaredError(), needed), response)


def _as_it_is(data: Data) -> Data:
    return data


def _mean(data: Data, choice: _Choice) -> Recipe:
    tune = partial(ridges.linear, penalty=None, clipped=False)
    return _honest(choice.tuned(tune, data), choice, tune)


def _blend(data: Data, natural: Axis, choice: _Choice) -> Recipe:
    """Of location-scale models on two axes, and a logistic regression at each threshold."""
    trials = {"location-scale": (natural, choice)}
    if not _alike(natural.values, (normal := normal_axis(natural.knots)).values):
        ranked = _Choice.of(data, choice.scores, choice.search, normal.expected)
        trials["rank location-scale"] = normal, ranked
    candidates, predictions, some = [], [], penalties.some_thresholds(data.response.shape[1])
    for name, (axis, choice) in trials.items():
        expanded, strong = choice.expand(data), choice.found.strong
        scaled = partial(ridges.location_scale, axis=axis, penalty=None)
        recipe = replace(scaled(expanded, strong), name=name)
        candidates.append(_honest(choice.around(recipe), choice, scaled))
        predictions.append(recipe.left_out(expanded, some))
    # The logistic fits take the terms that suited the ranks.
    few = replace(expanded, response=data.response[:, some])
    penalty, start = penalties.logistic_penalty(few, strong)
    ridge = penalties.spread(penalty, strong, penalties.LOGISTIC_INTERCEPT)
    trial = penalties.rough_logistic(few, ridge, start)
    predictions.append(expit(left_out_log_odds(few, ridge, trial)))
    errors = (np.array(predictions) - few.response) * np.sqrt(data.weights)[:, None]
    shares = best_shares(errors.reshape(len(predictions), -1))
    if len(candidates) in shares:
        tune = partial(ridges.logistic, penalty=penalty, classes=False)
        candidates.append(_honest(choice.around(tune(expanded, strong)), choice, tune))
    kept = tuple(candidates[k] for k in shares)
    return kept[0] if len(kept) == 1 else BlendRecipe(kept, tuple(shares.values()))


def _honest(
    pilot: Recipe, choice: _Choice, tune: Tune, thin: Callable[[Data], Data] = thin_rows
) -> Recipe:
    return pilot if choice.found.terms is None else Searching(pilot, choice, tune, thin)


def _alike(x: FloatArray, y: FloatArray) -> bool:
    x, y = x - x.mean(), y - y.mean()
    return bool(x @ y > ALIKE * np.sqrt(x @ x) * np.sqrt(y @ y))


def _expand(basis: Basis | None, data: Data) -> Data:
    return data if basis is None else replace(data, X=basis.expand(data.X))


def _on(basis: Basis | None, recipe: Recipe) -> Recipe:
    return recipe if basis is None else ExpandedRecipe(basis, recipe, recipe.name)
