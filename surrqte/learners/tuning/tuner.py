"""From a learner and its data to a recipe: every choice that is made once, for all folds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.learners import specs
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Constant, Data, Kind, Recipe
from surrqte.learners.solvers.balancing import BalancingRecipe
from surrqte.learners.solvers.bases import (
    ExpandedRecipe,
    Scores,
    Terms,
    place_landmarks,
    place_splines,
)
from surrqte.learners.solvers.combined import BlendRecipe, OutcomeRecipe, outcome_parts
from surrqte.learners.solvers.estimators import is_classifier
from surrqte.learners.solvers.foreign import ForeignRecipe
from surrqte.learners.solvers.location_scale import natural_axis
from surrqte.learners.solvers.logistic import LogisticRecipe
from surrqte.learners.tuning import defaults, ridges

TUNING_ROWS = 10_000  # a penalty is a prior on the coefficients, so it holds for more rows too
PILOT_FOLDS = 4
STATSMODELS_CELLS = 4_000_000  # rows times columns; beyond it, its copies of the data cost too much


@dataclass(frozen=True)
class Slot:
    """A model argument of `qte`, with the learner and the columns that fill it."""

    argument: str
    learner: Any  # None: chosen from the data
    X: FloatArray
    names: tuple[str, ...]
    seed: int
    needed: frozenset[str]  # the names of columns that a default regression must not shrink

    def is_needed(self, names: tuple[str, ...]) -> BoolArray:
        return np.array([name in self.needed for name in names])


def thin(rows: IntArray) -> IntArray:
    """At most TUNING_ROWS of `rows`, the same ones whatever the seed."""
    if len(rows) <= TUNING_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, TUNING_ROWS, replace=False))


def pilot_folds(rows: int, clusters: IntArray | None) -> IntArray:
    """Folds for tuning. They ignore the seed, so that its noise is all in the repeated splits."""
    units = np.arange(rows) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    return np.random.default_rng(0).permutation(units.max() + 1)[units] % PILOT_FOLDS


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
    if slot.learner is None and data.X.size and cdf.response.size:
        return defaults.for_outcome(cdf, mean, slot.is_needed(slot.names), knots)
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
                return self._chosen(data, names)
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
                return ridges.linear(data, none, _given(penalty), clipped=self.kind != "mean")
            case specs.Logistic() | specs.LocationScale() if self.kind == "mean":
                return ridges.linear(data, none, _given(learner.penalty), clipped=False)
            case specs.LocationScale(penalty) if self.knots is not None:
                return ridges.location_scale(data, natural_axis(self.knots), none, _given(penalty))
            case specs.Logistic(penalty, engine):
                recipe = ridges.logistic(data, none, _given(penalty), self.kind == "class")
                return self._solver(recipe, engine)
        if self.kind == "mean" and is_classifier(learner):
            return self._chosen(data, names)
        return ForeignRecipe(learner, self.kind, self.slot.argument, self.slot.seed).weighted(data)

    def _chosen(self, data: Data, names: tuple[str, ...]) -> Recipe:
        if self.kind == "mean":
            return defaults.for_mean(data, self.slot.is_needed(names))
        return defaults.for_classes(data, self._solver)

    def _solver(self, recipe: LogisticRecipe, engine: str = "auto") -> Recipe:
        """statsmodels solves a model of classes, and the batched solver an outcome's thresholds."""
        fits = self.rows * len(recipe.penalty) <= STATSMODELS_CELLS
        if engine == "auto" and not (self.kind == "class" and fits):
            return recipe
        from surrqte.learners.solvers.statsmodels_fits import StatsmodelsRecipe

        return StatsmodelsRecipe(recipe)


def added_terms(recipe: Recipe, names: tuple[str, ...]) -> tuple[str, ...]:
    """The nonlinear terms that the default learner made of the columns `names`."""
    match recipe:
        case OutcomeRecipe(distribution):
            return added_terms(distribution, names)
        case BlendRecipe(recipes):
            return tuple(dict.fromkeys(term for r in recipes for term in added_terms(r, names)))
        case ExpandedRecipe(Terms() | Scores() as basis, inner):
            made = basis.names(names)
            return (*(term for term in made if term not in names), *added_terms(inner, made))
    return ()
