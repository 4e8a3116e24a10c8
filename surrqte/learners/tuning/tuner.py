"""Tune a learner on its data. The result is a recipe, which every fold then fits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners import specs
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Constant, Data, Kind, Recipe
from surrqte.learners.solvers.balancing import BalancingRecipe
from surrqte.learners.solvers.bases import (
    ExpandedRecipe,
    PropensityScore,
    Scores,
    place_landmarks,
    place_splines,
)
from surrqte.learners.solvers.combined import BlendRecipe, OutcomeRecipe, outcome_parts
from surrqte.learners.solvers.estimators import is_classifier
from surrqte.learners.solvers.location_scale import natural_axis
from surrqte.learners.solvers.logistic import LogisticRecipe
from surrqte.learners.solvers.sklearn_fits import SklearnRecipe
from surrqte.learners.solvers.terms import Products
from surrqte.learners.tuning import defaults, ridges
from surrqte.learners.tuning.pilot import pilot_folds, subsample, subsample_classes

__all__ = ["pilot_folds", "subsample"]  # for callers that draw their own tuning sample

STATSMODELS_CELLS = 4_000_000  # rows times columns; above this, statsmodels uses too much memory


@dataclass(frozen=True)
class Slot:
    """A model argument of `qte`, with its learner and its predictors."""

    argument: str
    learner: Any  # None for the default
    X: FloatArray
    names: tuple[str, ...]
    seed: int
    needed: frozenset[str]  # the names of columns that a default regression must not shrink

    def is_needed(self, names: tuple[str, ...]) -> BoolArray:
        return np.array([name in self.needed for name in names])


def tune_classes(slot: Slot, data: Data) -> Recipe:
    """Return the recipe for a treatment, validation or transport model."""
    if data.X.shape[1] == 0:
        return Constant(data.weights @ data.response / data.weights.sum())
    pilot = subsample_classes(data)
    solver = _Solver(len(data.X), classes=True, shift=_log_odds(data) - _log_odds(pilot))
    return _Tuner(slot, "class", solver).recipe(slot.learner, pilot, slot.names)


def _log_odds(data: Data) -> FloatArray:
    """Return the marginal log odds of each class against the first."""
    totals = data.weights @ data.response
    return np.log(totals + 0.5) - np.log(data.weights.sum() - totals.sum() + 0.5)


def tune_outcome(
    slot: Slot, data: Data, knots: Knots, rows: int, assignment: Data | None = None
) -> Recipe:
    """Return the recipe for an outcome or baseline model of `rows` rows, tuned on a subsample.

    A model that must predict for the other arms has an `assignment`, which indicates its own arm.
    """
    cdf, mean = outcome_parts(data)
    solver = _Solver(rows, classes=False)
    varies = data.X.size and cdf.response.size
    if varies and slot.learner is None:
        return defaults.for_outcome(data, slot.is_needed(slot.names), knots, assignment)
    if varies and (regressor := specs.mean_of(slot.learner)) is not None:
        centre = _Tuner(slot, "mean", solver).recipe(regressor, mean, slot.names)
        return ridges.centred(data, centre, knots)
    return OutcomeRecipe(
        _Tuner(slot, "distribution", solver, knots).recipe(slot.learner, cdf, slot.names),
        _Tuner(slot, "mean", solver).recipe(slot.learner, mean, slot.names),
    )


def with_selected_terms(recipe: Recipe, data: Data) -> Recipe:
    """Return the recipe with its terms selected on `data`, so that inner folds need no search."""
    return recipe.select(data) if isinstance(recipe, defaults.SearchingRecipe) else recipe


def _unless_auto(setting: Any) -> Any:
    return None if isinstance(setting, str) else setting


@dataclass(frozen=True)
class _Solver:
    """Chooses the engine: statsmodels for classes, and the batched solver for thresholds."""

    rows: int
    classes: bool
    shift: FloatArray | float = 0.0  # corrects the starting intercept for the subsampling

    def __call__(self, recipe: LogisticRecipe, engine: str = "auto") -> Recipe:
        recipe = replace(recipe, start=np.vstack([recipe.start[0] + self.shift, recipe.start[1:]]))
        is_small = self.rows * len(recipe.penalty) <= STATSMODELS_CELLS
        if engine == "auto" and not (self.classes and is_small):
            return recipe
        from surrqte.learners.solvers.statsmodels_fits import StatsmodelsRecipe

        return StatsmodelsRecipe(recipe)


@dataclass(frozen=True)
class _Tuner:
    """Turns any learner into a recipe for one kind of response."""

    slot: Slot
    kind: Kind
    solver: _Solver
    knots: Knots | None = None

    def recipe(self, learner: Any, data: Data, names: tuple[str, ...]) -> Recipe:
        if data.X.size == 0 or data.response.size == 0:
            return Constant(data.weights @ data.response / data.weights.sum())
        none_strong = np.zeros(data.X.shape[1], dtype=bool)
        match learner:
            case None:
                return self._default(data, names)
            case specs.Sieve(inner, df, interactions):
                splines = place_splines(
                    data.X, self.solver.rows, _unless_auto(df), _unless_auto(interactions)
                )
                expanded = replace(data, X=splines.expand(data.X))
                recipe = self.recipe(inner, expanded, splines.names(names))
                return ExpandedRecipe(splines, recipe, f"{recipe.name} on splines")
            case specs.Kernel(rank, bandwidth, penalty):
                features = place_landmarks(data.X, _unless_auto(rank), _unless_auto(bandwidth))
                expanded = replace(data, X=features.expand(data.X))
                recipe = self.recipe(specs.Linear(penalty), expanded, ())
                return ExpandedRecipe(features, recipe, "kernel ridge")
            case specs.EntropyBalancing():
                return BalancingRecipe(names)
            case specs.Linear(penalty):
                return ridges.linear(
                    data, none_strong, _unless_auto(penalty), clipped=self.kind != "mean"
                )
            case specs.Logistic() | specs.LocationScale() if self.kind == "mean":
                return ridges.linear(
                    data, none_strong, _unless_auto(learner.penalty), clipped=False
                )
            case specs.LocationScale(penalty) if self.knots is not None:
                return ridges.location_scale(
                    data, none_strong, natural_axis(self.knots), _unless_auto(penalty)
                )
            case specs.Logistic(penalty, engine):
                recipe = ridges.logistic(
                    data, none_strong, _unless_auto(penalty), self.kind == "class"
                )
                return self.solver(recipe, engine)
        if self.kind == "mean" and is_classifier(learner):
            return self._default(data, names)
        return SklearnRecipe(learner, self.kind, self.slot.argument, self.slot.seed).weighted(data)

    def _default(self, data: Data, names: tuple[str, ...]) -> Recipe:
        if self.kind == "mean":
            return defaults.for_mean(data, self.slot.is_needed(names))
        return defaults.for_classes(data, self.solver)


@dataclass(frozen=True)
class Additions:
    """The names of the transformations, terms and learners that the default learner chose."""

    rescaled: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()  # those selected on the tuning data. Each fold selects its own.
    blended: tuple[str, ...] = ()  # the learners, if there are several


def additions(recipe: Recipe, names: tuple[str, ...]) -> Additions:
    """Return what a recipe adds to its columns. For an outcome, this describes the distribution."""
    match recipe:
        case OutcomeRecipe(inner) | defaults.SearchingRecipe(inner):
            return additions(inner, names)
        case BlendRecipe(recipes):
            parts = [additions(inner, names) for inner in recipes]
            terms = dict.fromkeys(term for part in parts for term in part.terms)
            return Additions(parts[0].rescaled, tuple(terms), tuple(r.name for r in recipes))
        case ExpandedRecipe(Scores() as basis, inner):
            scored = basis.names(names)
            rescaled = tuple(scored[i] for i in basis.curves)
            return replace(additions(inner, scored), rescaled=rescaled)
        case ExpandedRecipe(PropensityScore() as basis, inner):
            extended = basis.names(names)
            return Additions(terms=(extended[-1], *additions(inner, extended).terms))
        case ExpandedRecipe(Products() as basis):
            return Additions(terms=basis.names(names)[len(names) :])
    return Additions()
