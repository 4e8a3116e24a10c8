"""Sequential regressions: each stage's prediction m on the earlier history, back to g."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.outcomes import StageRows
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import describe
from surrqte.estimation.crossfit.predictor import Predictor, by_repeat, row_numbers
from surrqte.estimation.crossfit.regressions import Regressions, baseline_predictors
from surrqte.estimation.crossfit.splits import inner_folds
from surrqte.learners.knots import Knots, bin_masses, complete, place_knots
from surrqte.learners.problem import Data, Model, Recipe, Tabulated
from surrqte.learners.solvers.combined import OutcomeModel
from surrqte.learners.specs import is_sklearn
from surrqte.learners.tuning.tuner import (
    Slot,
    pilot_folds,
    subsample,
    tune_outcome,
    with_selected_terms,
)


@dataclass(frozen=True)
class StageRegression:
    """One regression of the chain, over the arm's rows."""

    stage: StageRows
    X: FloatArray
    weights: FloatArray
    clusters: IntArray | None
    outcome: IntArray | None  # as in `Data`; only the last stage has the outcome as its response
    # If this stage is for survivors and the one before is for everyone: each participant's vital
    # status, and the response that corresponds to each event.
    events: tuple[FloatArray, FloatArray] | None = None

    def data(self, rows: BoolArray, response: FloatArray) -> Data:
        """Return the training data: those of `rows` that reached the stage."""
        everyone = Data(self.X, response, self.weights, self.clusters, self.outcome)
        return everyone.take(rows & self.stage.asked & self.stage.reached)

    def out_of_fold(self, recipe: Recipe, response: FloatArray, folds: IntArray) -> FloatArray:
        """Return out-of-fold predictions, which are the response of the stage before.

        Rows whose fold is -1 are neither fitted nor predicted.
        """
        predicted = response.copy()
        is_used = folds >= 0
        for fold in np.unique(folds[is_used & self.stage.asked]):
            held_out = (folds == fold) & self.stage.asked
            data = self.data(is_used & (folds != fold), response)
            if len(data.X):
                predicted[held_out] = recipe.fit(data).predict(self.X[held_out])
            else:  # all the responses are in this fold, so there is nothing to fit
                predicted[held_out] = self.data(is_used, response).response.mean(axis=0)
        if self.events is not None:
            status, Z = self.events
            return status[:, :1] * predicted + status[:, 1:] @ Z
        return predicted


def regressions(
    inputs: Inputs,
    arm: int,
    stages: Sequence[StageRows],
    survivor_weights: FloatArray | None = None,
    status: FloatArray | None = None,
) -> Regressions:
    """Return the arm's cross-fitted regressions, each fitted to the next one's predictions.

    Given each participant's vital `status`, the stages after the first are fitted to survivors.
    """
    study = inputs.study
    splits = inputs.splits
    rows = np.flatnonzero(study.arm == arm)
    outcome = study.outcome.values[rows]
    knots = place_knots(outcome[~np.isnan(outcome)], study.outcome.ceiling)
    slots = _slots(inputs, stages)
    chain = [_regression(inputs, rows, *pair) for pair in zip(stages, slots, strict=True)]
    chain[-1] = replace(chain[-1], outcome=np.searchsorted(knots.outcomes, outcome))
    if survivor_weights is not None and status is not None:
        chain[1:] = [replace(step, weights=step.weights * survivor_weights) for step in chain[1:]]
        chain[1] = replace(chain[1], events=(status, knots.response(np.array([-np.inf, np.inf]))))

    response = knots.response(outcome)
    recipes = _tune(chain, slots, arm, knots, response, _assignment(inputs, slots[0], arm))
    turns = splits.turns[:, rows]
    tasks = [(chain, recipes, response, turns[r], splits.folds, k, r == 0) for r, k in splits.pairs]
    fits_by_stage = zip(*inputs.runner.map(_fit_fold, tasks), strict=True)

    folds = splits.source[:, rows]
    models = []
    records = []
    for step, slot, recipe, fits in zip(chain, slots, recipes, fits_by_stage, strict=True):
        models.append(by_repeat([model for model, _ in fits], splits.folds))
        means = tuple(model.mean for model in models[-1][0] if isinstance(model, OutcomeModel))
        data = step.data(step.stage.asked, response[:, :0])
        responses = tuple(response for _, response in fits[: splits.folds])
        data_folds = folds[0, step.stage.asked & step.stage.reached]
        record = describe(recipe, slot, data, data_folds, means)
        records.append(replace(record, responses=responses))
    later = tuple(
        (Predictor(step.X, folds, stage_models), step.stage.asked)
        for step, stage_models in zip(chain[1:], models[1:], strict=True)
    )
    baseline = slots[0]
    X = row_numbers(len(baseline.X)) if isinstance(baseline.learner, KnownValues) else baseline.X
    g, target = baseline_predictors(X, models[0], splits, is_sklearn(baseline.learner))
    return Regressions(knots, g, target, later, tuple(records))


def _slots(inputs: Inputs, stages: Sequence[StageRows]) -> list[Slot]:
    """Return each stage's slot. A known m may use every surrogate, so it is only the last one."""
    slots = [inputs.baseline("baseline_model" if len(stages) > 1 else inputs.only_regression)]
    for stage in stages[1:]:
        may_be_known = stage is stages[-1] and stage.visits == len(inputs.study.visits)
        slots.append(inputs.stage("outcome_model", stage.visits, may_be_known))
    return slots


def _regression(inputs: Inputs, rows: IntArray, stage: StageRows, slot: Slot) -> StageRegression:
    X = rows[:, None] if isinstance(slot.learner, KnownValues) else slot.X[rows]
    clusters = None if inputs.splits.units is None else inputs.splits.units[rows]
    return StageRegression(stage, X, inputs.study.source.weights[rows], clusters, None)


def _assignment(inputs: Inputs, slot: Slot, arm: int) -> Data:
    """Return the covariates of a subsample of the source, with an indicator of the arm."""
    study = inputs.study
    rows = subsample(np.arange(study.source.size))
    clusters = None if inputs.splits.units is None else inputs.splits.units[rows]
    in_arm = (study.arm[rows, None] == arm) * 1.0
    return Data(slot.X[rows], in_arm, study.source.weights[rows], clusters)


def _known(slot: Slot, arm: int, knots: Knots) -> Tabulated:
    cdf = slot.learner.distribution(arm, knots.thresholds, rows=len(slot.X))
    return Tabulated(complete(cdf, bin_masses(cdf) @ knots.centres[:, None]))


def _tune(
    chain: Sequence[StageRegression],
    slots: Sequence[Slot],
    arm: int,
    knots: Knots,
    response: FloatArray,
    assignment: Data,
) -> list[Recipe]:
    """Tune each stage, from the outcome backwards, on a subsample of a large study.

    Those with and without an outcome are subsampled separately, so rare outcomes are all kept.
    """
    observed = chain[-1].stage.reached
    pilot = np.sort(np.append(*(subsample(np.flatnonzero(rows)) for rows in (observed, ~observed))))
    clusters = None if chain[-1].clusters is None else chain[-1].clusters[pilot]
    folds = np.full(len(observed), -1)
    # A single stage passes no predictions back, so it needs no folds.
    folds[pilot] = pilot_folds(len(pilot), clusters) if chain[1:] else 0
    recipes: list[Recipe] = []
    for step, slot in zip(chain[::-1], slots[::-1], strict=True):
        if isinstance(slot.learner, KnownValues):
            recipes.append(_known(slot, arm, knots))
        else:
            size = int(np.sum(step.stage.asked & step.stage.reached))
            data = step.data(folds >= 0, response)
            is_baseline = step is chain[0]  # later stages predict only for their own arm
            recipes.append(
                tune_outcome(slot, data, knots, size, assignment if is_baseline else None)
            )
        if step is not chain[0]:
            response = step.out_of_fold(recipes[-1], response, folds)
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
    """Return each stage's model for one fold and, if `keep`, the means to which it was fitted."""
    inner = inner_folds(turns, folds, fold)
    fits = []
    for step, recipe in zip(chain[::-1], recipes[::-1], strict=True):
        data = step.data(inner >= 0, response)
        recipe = with_selected_terms(recipe, data)
        fits.append((recipe.fit(data), data.response[:, -1:].copy() if keep else None))
        if step is not chain[0]:
            response = step.out_of_fold(recipe, response, inner)
    return fits[::-1]
