"""From a learner and its data to a recipe: every choice that is made once, for all folds."""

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
    Scores,
    place_landmarks,
    place_splines,
)
from surrqte.learners.solvers.combined import BlendRecipe, OutcomeRecipe, outcome_parts
from surrqte.learners.solvers.estimators import is_classifier
from surrqte.learners.solvers.foreign import ForeignRecipe
from surrqte.learners.solvers.location_scale import natural_axis
from surrqte.learners.solvers.logistic import LogisticRecipe
from surrqte.learners.solvers.terms import Products
from surrqte.learners.tuning import defaults, ridges
from surrqte.learners.tuning.pilot import pilot_folds, thin, thin_classes

__all__ = ["pilot_folds", "thin"]  # for those who draw the rows that they hand to a tuner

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


def tune_classes(slot: Slot, data: Data) -> Recipe:
    """The recipe for a treatment, validation or transport model."""
    if data.X.shape[1] == 0:
        return Constant(data.weights @ data.response / data.weights.sum())
    pilot = thin_classes(data)
    solver = _Solver(len(data.X), classes=True, shift=_log_odds(data) - _log_odds(pilot))
    return _Tuner(slot, "class", solver).recipe(slot.learner, pilot, slot.names)


def _log_odds(data: Data) -> FloatArray:
    """Of each class against the first."""
    totals = data.weights @ data.response
    return np.log(totals + 0.5) - np.log(data.weights.sum() - totals.sum() + 0.5)


def tune_outcome(slot: Slot, data: Data, knots: Knots, rows: int) -> Recipe:
    """The recipe for an outcome or baseline model of `rows` rows; `data` is a thinned sample."""
    cdf, mean = outcome_parts(data)
    solver, varies = _Solver(rows, classes=False), data.X.size and cdf.response.size
    if varies and slot.learner is None:
        return defaults.for_outcome(data, slot.is_needed(slot.names), knots)
    if varies and (regressor := specs.mean_of(slot.learner)) is not None:
        centre = _Tuner(slot, "mean", solver).recipe(regressor, mean, slot.names)
        return ridges.centred(data, centre, knots)
    return OutcomeRecipe(
        _Tuner(slot, "distribution", solver, knots).recipe(slot.learner, cdf, slot.names),
        _Tuner(slot, "mean", solver).recipe(slot.learner, mean, slot.names),
    )


def settled(recipe: Recipe, data: Data) -> Recipe:
    """The recipe with the terms that `data` calls for, so that fits to its parts need no search."""
    return recipe.on(data) if isinstance(recipe, defaults.Searching) else recipe


def _given(setting: Any) -> Any:
    return None if isinstance(setting, str) else setting


@dataclass(frozen=True)
class _Solver:
    """statsmodels solves a model of classes, and the batched solver an outcome's thresholds."""

    rows: int
    classes: bool
    shift: FloatArray | float = 0.0  # of the intercept, from the tuning rows to all the rows

    def __call__(self, recipe: LogisticRecipe, engine: str = "auto") -> Recipe:
        recipe = replace(recipe, start=np.vstack([recipe.start[0] + self.shift, recipe.start[1:]]))
        fits = self.rows * len(recipe.penalty) <= STATSMODELS_CELLS
        if engine == "auto" and not (self.classes and fits):
            return recipe
        from surrqte.learners.solvers.statsmodels_fits import StatsmodelsRecipe

        return StatsmodelsRecipe(recipe)


@dataclass(frozen=True)
class _Tuner:
    slot: Slot
    kind: Kind
    solver: _Solver
    knots: Knots | None = None

    def recipe(self, learner: Any, data: Data, names: tuple[str, ...]) -> Recipe:
        if data.X.size == 0 or data.response.size == 0:
            return Constant(data.weights @ data.response / data.weights.sum())
        none = np.zeros(data.X.shape[1], dtype=bool)
        match learner:
            case None:
                return self._chosen(data, names)
            case specs.Sieve(inner, df, interactions):
                splines = place_splines(data.X, self.solver.rows, _given(df), _given(interactions))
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
                return ridges.location_scale(data, none, natural_axis(self.knots), _given(penalty))
            case specs.Logistic(penalty, engine):
                recipe = ridges.logistic(data, none, _given(penalty), self.kind == "class")
                return self.solver(recipe, engine)
        if self.kind == "mean" and is_classifier(learner):
            return self._chosen(data, names)
        return ForeignRecipe(learner, self.kind, self.slot.argument, self.slot.seed).weighted(data)

    def _chosen(self, data: Data, names: tuple[str, ...]) -> Recipe:
        if self.kind == "mean":
            return defaults.for_mean(data, self.slot.is_needed(names))
        return defaults.for_classes(data, self.solver)


@dataclass(frozen=True)
class Additions:
    """What the default learner made of a model and its columns, by name."""

    rescaled: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()  # as found on the tuning rows. Each fold then finds its own.
    blended: tuple[str, ...] = ()  # the learners, if there are several


def additions(recipe: Recipe, names: tuple[str, ...]) -> Additions:
    """Those of an outcome's model are its distribution's."""
    match recipe:
        case OutcomeRecipe(inner) | defaults.Searching(inner):
            return additions(inner, names)
        case BlendRecipe(recipes):
            each = [additions(inner, names) for inner in recipes]
            terms = dict.fromkeys(term for own in each for term in own.terms)
            return Additions(each[0].rescaled, tuple(terms), tuple(r.name for r in recipes))
        case ExpandedRecipe(Scores() as basis, inner):
            made = basis.names(names)
            return replace(additions(inner, made), rescaled=tuple(made[i] for i in basis.curves))
        case ExpandedRecipe(Products() as basis):
            return Additions(terms=basis.names(names)[len(names) :])
    return Additions()
