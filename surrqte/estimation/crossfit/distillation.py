"""Regress one model's predictions on fewer columns, within each fold.

This gives h, the expectation of g given the covariates that the target has. For a censored time it
also gives the expectation of the predictions after a visit, given what was known before it.
"""

from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import ModelRecord, describe
from surrqte.estimation.crossfit.predictor import by_repeat
from surrqte.estimation.crossfit.regressions import Regressions, baseline_predictors
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.specs import is_sklearn
from surrqte.learners.tuning.tuner import Slot, subsample, tune_outcome

Models = tuple[tuple[Model, ...], ...]  # by repeat, and then by fold


def with_shared_baseline(inputs: Inputs, regressions: Regressions) -> Regressions:
    """Return the regressions with h, which predicts the target from the shared covariates."""
    slot = inputs.shared_baseline()
    g = regressions.g
    rows = np.arange(len(g.X))
    models, record = regress_predictions(inputs, slot, regressions.knots, rows, g.X, g.models)
    h, target = baseline_predictors(slot.X, models, inputs.splits, is_sklearn(slot.learner))
    return replace(regressions, h=h, target=target, h_record=record)


def regress_predictions(
    inputs: Inputs, slot: Slot, knots: Knots, rows: IntArray, X: FloatArray, teachers: Models
) -> tuple[Models, ModelRecord]:
    """Fit the slot's learner to what each fold's teacher predicts from X, for some source rows.

    A fold's model and its teacher have the same training rows, so neither sees the fold itself.
    """
    splits = inputs.splits
    folds = splits.source[:, rows]
    units = None if splits.units is None else splits.units[rows]
    # X takes the place of the response until a teacher predicts from it.
    data = Data(slot.X[rows], X, inputs.study.source.weights[rows], units)
    pilot = _with_predictions(data.take(subsample(np.arange(len(rows)))), teachers[0][0])
    recipe = tune_outcome(slot, pilot, knots, len(rows))
    tasks = [(recipe, data, teachers[r][k], folds[r] != k) for r, k in splits.pairs]
    models, responses = zip(*inputs.runner.map(_fit_fold, tasks), strict=True)
    mean_models = tuple(model.mean for model in models[: splits.folds])
    record = describe(recipe, slot, replace(data, response=X[:, :0]), folds[0], mean_models)
    return by_repeat(models, splits.folds), replace(record, responses=responses[: splits.folds])


def _with_predictions(data: Data, teacher: Model) -> Data:
    return replace(data, response=teacher.predict(data.response))


def _fit_fold(
    recipe: Recipe, data: Data, teacher: Model, is_training: BoolArray
) -> tuple[Model, FloatArray]:
    """Return the fold's model, and the means to which it was fitted."""
    data = _with_predictions(data.take(is_training), teacher)
    return recipe.fit(data), data.response[:, -1:].copy()
