"""The regressions of a chain of visits: each stage's m on what was known before it, down to g."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.outcomes import StageRows
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import describe
from surrqte.estimation.crossfit.predictor import Predictor, by_repeat, row_numbers
from surrqte.estimation.crossfit.regressions import Regressions, baseline_predictors
from surrqte.estimation.crossfit.splits import Splits, inner_folds
from surrqte.learners.knots import Knots, bin_masses, complete, place_knots
from surrqte.learners.problem import Data, Model, Recipe, Tabulated
from surrqte.learners.solvers.combined import OutcomeModel
from surrqte.learners.specs import is_foreign
from surrqte.learners.tuning.tuner import Slot, pilot_folds, settled, thin, tune_outcome


@dataclass(frozen=True)
class StageRegression:
    """One regression of the chain, over the arm's rows."""

    stage: StageRows
    X: FloatArray
    weights: FloatArray
    clusters: IntArray | None
    outcome: IntArray | None  # at the last stage, whose response it is; as in `Data`
    # If it is for survivors, and the stage before for all: each row's fate, and each event's Z.
    events: tuple[FloatArray, FloatArray] | None = None

    def data(self, rows: BoolArray, response: FloatArray) -> Data:
        """Those of `rows` that reached the stage, and so can teach the regression."""
        everyone = Data(self.X, response, self.weights, self.clusters, self.outcome)
        return everyone.take(rows & self.stage.asked & self.stage.reached)

    def unseen(self, recipe: Recipe, response: FloatArray, folds: IntArray) -> FloatArray:
        """The next stage's response: each row's prediction from a fit that did not see its fold.

        Rows of the fold -1 take no part.
        """
        predicted, among = response.copy(), folds >= 0
        for fold in np.unique(folds[among & self.stage.asked]):
            held = (folds == fold) & self.stage.asked
            data = self.data(among & (folds != fold), response)
            if len(data.X):
                predicted[held] = recipe.fit(data).predict(self.X[held])
            else:  # all the responses are in this fold, so there is nothing to fit
                predicted[held] = self.data(among, response).response.mean(axis=0)
        if self.events is not None:
            fates, Z = self.events
            return fates[:, :1] * predicted + fates[:, 1:] @ Z
        return predicted


def _regression(
    study: Study,
    splits: Splits,
    rows: IntArray,
    stage: StageRows,
    slot: Slot,
    places: IntArray | None,
) -> StageRegression:
    X = rows[:, None] if isinstance(slot.learner, KnownValues) else slot.X[rows]
    clusters = None if splits.units is None else splits.units[rows]
    return StageRegression(stage, X, study.source.weights[rows], clusters, places)


def _known(slot: Slot, arm: int, knots: Knots) -> Tabulated:
    cdf = slot.learner.distribution(arm, knots.thresholds, rows=len(slot.X))
    return Tabulated(complete(cdf, bin_masses(cdf) @ knots.centres[:, None]))


def _tune(
    chain: Sequence[StageRegression],
    slots: Sequence[Slot],
    arm: int,
    knots: Knots,
    response: FloatArray,
) -> list[Recipe]:
    """From the outcome backwards, on a sample that is thinned so as to keep rare outcomes whole."""
    seen, clusters = chain[-1].stage.reached, chain[-1].clusters
    pilot = np.sort(np.append(*(thin(np.flatnonzero(rows)) for rows in (seen, ~seen))))
    folds = np.full(len(seen), -1)
    own = None if clusters is None else clusters[pilot]
    # A lone stage hands no predictions back, so it needs no folds.
    folds[pilot] = pilot_folds(len(pilot), own) if chain[1:] else 0
    recipes: list[Recipe] = []
    for each, slot in zip(chain[::-1], slots[::-1], strict=True):
        if isinstance(slot.learner, KnownValues):
            recipes.append(_known(slot, arm, knots))
        else:
            rows = int(np.sum(each.stage.asked & each.stage.reached))
            recipes.append(tune_outcome(slot, each.data(folds >= 0, response), knots, rows))
        if each is not chain[0]:
            response = each.unseen(recipes[-1], response, folds)
    return recipes[::-1]


def _fit_fold(
    chain: Sequence[StageRegression],
    recipes: Sequence[Recipe],
    response: FloatArray,
    turns: IntArray,
    folds: int,
    fold: int,
    keep: bool,
) -> list[tuple[Model, FloatArray | None]]:
    """Each stage's model and, if `keep`, the means that it was fitted to."""
    inner, found = inner_folds(turns, folds, fold), []
    for each, recipe in zip(chain[::-1], recipes[::-1], strict=True):
        data = each.data(inner >= 0, response)
        recipe = settled(recipe, data)
        found.append((recipe.fit(data), data.response[:, -1:].copy() if keep else None))
        if each is not chain[0]:
            response = each.unseen(recipe, response, inner)
    return found[::-1]


def regressions(
    inputs: Inputs,
    arm: int,
    stages: Sequence[StageRows],
    counts: FloatArray | None = None,
    fates: FloatArray | None = None,
) -> Regressions:
    """Each regression's responses are predictions that were made without their own row.

    With `fates`, the stages after the first are for survivors, and a row teaches them by `counts`.
    """
    splits, runner = inputs.splits, inputs.runner
    study, rows = inputs.study, np.flatnonzero(inputs.study.arm == arm)
    outcome, turns, folds = (
        study.outcome.values[rows],
        splits.turns[:, rows],
        splits.source[:, rows],
    )
    knots = place_knots(outcome[~np.isnan(outcome)], study.outcome.ceiling)
    first = inputs.baseline("baseline_model" if len(stages) > 1 else inputs.only_regression)
    # A known m is the last one, and may use all the surrogates.
    whole = stages[-1].visits == len(study.visits)
    later_slots = (
        inputs.stage("outcome_model", s.visits, whole and s is stages[-1]) for s in stages[1:]
    )
    filled = [first, *later_slots]
    places = np.searchsorted(knots.outcomes, outcome)
    chain = [
        _regression(study, splits, rows, stage, slot, places if stage is stages[-1] else None)
        for stage, slot in zip(stages, filled, strict=True)
    ]
    if counts is not None and fates is not None:
        chain[1:] = [replace(each, weights=each.weights * counts) for each in chain[1:]]
        chain[1] = replace(chain[1], events=(fates, knots.response(np.array([-np.inf, np.inf]))))
    response = knots.response(outcome)
    recipes = _tune(chain, filled, arm, knots, response)
    tasks = [(chain, recipes, response, turns[r], splits.folds, k, r == 0) for r, k in splits.pairs]
    by_stage = zip(*runner.map(_fit_fold, tasks), strict=True)

    models, fitted = [], []
    for each, slot, recipe, fits in zip(chain, filled, recipes, by_stage, strict=True):
        models.append(by_repeat([model for model, _ in fits], splits.folds))
        means = tuple(model.mean for model in models[-1][0] if isinstance(model, OutcomeModel))
        data = each.data(each.stage.asked, response[:, :0])
        responses = tuple(response for _, response in fits[: splits.folds])
        taught = folds[0, each.stage.asked & each.stage.reached]
        fitted.append(replace(describe(recipe, slot, data, taught, means), responses=responses))
    later = tuple(
        (Predictor(each.X, folds, own), each.stage.asked)
        for each, own in zip(chain[1:], models[1:], strict=True)
    )
    X = row_numbers(len(first.X)) if isinstance(first.learner, KnownValues) else first.X
    g, target = baseline_predictors(X, models[0], splits, is_foreign(first.learner))
    return Regressions(knots, g, target, later, tuple(fitted))
