"""From a learner and its data to a recipe: every choice that is made once, for all folds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.learners import specs
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Constant, Data, Kind, Recipe
from surrqte.learners.solvers.balancing import BalancingRecipe
from surrqte.learners.solvers.bases import ExpandedRecipe, Terms, place_landmarks, place_splines
from surrqte.learners.solvers.combined import BlendRecipe, OutcomeRecipe, outcome_parts
from surrqte.learners.solvers.foreign import ForeignRecipe, is_classifier
from surrqte.learners.solvers.least_squares import LinearRecipe
from surrqte.learners.solvers.location_scale import (
    Axis,
    LocationScaleRecipe,
    natural_axis,
    normal_axis,
    relative_residuals,
)
from surrqte.learners.solvers.logistic import LogisticRecipe
from surrqte.learners.tuning import penalties
from surrqte.learners.tuning.blend import blend
from surrqte.learners.tuning.selection import select_linear, select_logistic

TUNING_ROWS = 10_000  # a penalty is a prior on the coefficients, so it holds for more rows too


@dataclass(frozen=True)
class Slot:
    """A model argument of `qte`, with the learner and the columns that fill it."""

    argument: str
    learner: Any  # None: chosen from the data
    X: FloatArray
    names: tuple[str, ...]
    seed: int


def thin(rows: IntArray) -> IntArray:
    """At most TUNING_ROWS of `rows`, the same ones whatever the seed."""
    if len(rows) <= TUNING_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, TUNING_ROWS, replace=False))


def tune_classes(slot: Slot, data: Data) -> Recipe:
    """The recipe for a treatment, validation or transport model."""
    if data.X.shape[1] == 0:
        return Constant(data.weights @ data.response / data.weights.sum())
    # Thinning each class apart keeps a small one whole, and moves only the intercept.
    labels = data.response @ np.arange(1, data.response.shape[1] + 1)
    classes = [np.flatnonzero(labels == k) for k in range(data.response.shape[1] + 1)]
    pilot = data.take(np.sort(np.concatenate([thin(rows) for rows in classes])))
    return _Tuner(slot, "class", len(labels)).recipe(slot.learner, pilot, slot.names)


def tune_outcome(slot: Slot, data: Data, knots: Knots, rows: int) -> OutcomeRecipe:
    """The recipe for an outcome or baseline model of `rows` rows; `data` is a thinned sample."""
    cdf, mean = outcome_parts(data)
    return OutcomeRecipe(
        _Tuner(slot, "distribution", rows, knots).recipe(slot.learner, cdf, slot.names),
        _Tuner(slot, "mean", rows).recipe(slot.learner, mean, slot.names),
    )


def _given(setting: Any) -> Any:
    return None if isinstance(setting, str) else setting


@dataclass(frozen=True)
class _Tuner:
    slot: Slot
    kind: Kind
    rows: int
    knots: Knots | None = None

    def recipe(self, learner: Any, data: Data, names: tuple[str, ...]) -> Recipe:
        if data.X.size == 0 or data.response.size == 0:
            return Constant(data.weights @ data.response / data.weights.sum())
        none = np.zeros(data.X.shape[1], dtype=bool)
        match learner:
            case None:
                return self._chosen(data)
            case specs.Sieve(inner, df, interactions):
                splines = place_splines(data.X, self.rows, _given(df), _given(interactions))
                expanded = replace(data, X=splines.expand(data.X))
                recipe = self.recipe(inner, expanded, splines.names(names))
                return ExpandedRecipe(splines, recipe, f"{recipe.name} on splines")
            case specs.Kernel(rank, bandwidth, penalty):
                features = place_landmarks(data.X, _given(rank), _given(bandwidth))
                expanded = replace(data, X=features.expand(data.X))
                recipe = self.recipe(specs.Linear(penalty), expanded, ())
                return ExpandedRecipe(features, recipe, "kernel ridge")
            case specs.EntropyBalancing():
                return BalancingRecipe(names)
            case specs.Linear(penalty):
                return self._linear(data, none, _given(penalty))
            case specs.Logistic() | specs.LocationScale() if self.kind == "mean":
                return self._linear(data, none, _given(learner.penalty))
            case specs.LocationScale(penalty) if self.knots is not None:
                axis = natural_axis(self.knots)
                return _location_scale(data, axis, none, _given(penalty), "location-scale")
            case specs.Logistic(penalty, "statsmodels"):
                from surrqte.learners.solvers.statsmodels_fits import StatsmodelsRecipe

                return StatsmodelsRecipe(self._logistic(data, none, _given(penalty)))
            case specs.Logistic(penalty):
                return self._logistic(data, none, _given(penalty))
        if self.kind == "mean" and is_classifier(learner):
            return self._chosen(data)
        return ForeignRecipe(learner, self.kind, self.slot.argument, self.slot.seed)

    def _linear(self, data: Data, strong: BoolArray, penalty: float | None) -> Recipe:
        if penalty is None:
            penalty = penalties.linear_penalty(data, strong)
        return LinearRecipe(penalties.spread(penalty, strong), clipped=self.kind != "mean")

    def _logistic(self, data: Data, strong: BoolArray, penalty: float | None) -> LogisticRecipe:
        if penalty is None:
            penalty = penalties.logistic_penalty(self._every_class(data), strong)
        ridge = penalties.spread(penalty, strong, penalties.LOGISTIC_INTERCEPT)
        if self._is_multinomial(data):
            start = np.zeros((len(ridge), data.response.shape[1]))
            return LogisticRecipe(ridge, start, multinomial=True, name="multinomial logistic")
        # Each fold starts from the fit to all rows, which the solver's tolerance then forgets.
        return LogisticRecipe(ridge, penalties.rough_logistic(data, ridge))

    def _is_multinomial(self, data: Data) -> bool:
        return self.kind == "class" and data.response.shape[1] > 1

    def _every_class(self, data: Data) -> Data:
        """Each arm against the rest, so that tuning is the same whichever is the control."""
        if not self._is_multinomial(data):
            return data
        first = 1 - data.response.sum(axis=1)
        return replace(data, response=np.column_stack([first, data.response]))

    def _chosen(self, data: Data) -> Recipe:
        """The default: search for nonlinear terms and, for a distribution, blend three models."""
        if self.knots is not None:
            return blend(self._candidates(data, self.knots), data)
        if self.kind == "mean":
            terms, strong = select_linear(data)
            return _on(terms, self._linear(_expand(terms, data), strong, None))
        terms, strong = select_logistic(self._every_class(data))
        return _on(terms, self._logistic(_expand(terms, data), strong, None))

    def _candidates(self, data: Data, knots: Knots) -> list[Recipe]:
        candidates = []
        axes = {"location-scale": natural_axis(knots), "rank location-scale": normal_axis(knots)}
        for name, axis in axes.items():
            terms, strong = select_linear(axis.expected(data))
            expanded = _expand(terms, data)
            recipe = _location_scale(expanded, axis, strong, None, name)
            candidates.append(_on(terms, recipe))
        # The logistic fits take the terms that suited the ranks.
        return [*candidates, _on(terms, self._logistic(expanded, strong, None))]


def _location_scale(
    data: Data, axis: Axis, strong: BoolArray, penalty: float | None, name: str
) -> LocationScaleRecipe:
    if penalty is None:
        penalty = penalties.linear_penalty(axis.expected(data), strong)
    ridge, none = penalties.spread(penalty, strong), np.zeros_like(strong)
    spread_penalty = penalties.linear_penalty(relative_residuals(data, axis, ridge), none)
    return LocationScaleRecipe(axis, ridge, penalties.spread(spread_penalty, none), name)


def _on(terms: Terms, recipe: Recipe) -> Recipe:
    return ExpandedRecipe(terms, recipe, recipe.name) if terms.terms else recipe


def added_terms(recipe: Recipe, names: tuple[str, ...]) -> tuple[str, ...]:
    """The nonlinear terms that the default learner added to the columns `names`."""
    match recipe:
        case OutcomeRecipe(distribution):
            return added_terms(distribution, names)
        case BlendRecipe(recipes):
            return tuple(dict.fromkeys(term for r in recipes for term in added_terms(r, names)))
        case ExpandedRecipe(Terms() as terms):
            return terms.names(names)[len(names) :]
    return ()


def _expand(terms: Terms, data: Data) -> Data:
    return replace(data, X=terms.expand(data.X))
