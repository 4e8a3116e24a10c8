"""One arm's cross-fitted regressions, ready to predict g and each stage's m."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import NOT_USED, ModelRecord
from surrqte.estimation.crossfit.predictor import Predictor
from surrqte.estimation.crossfit.splits import Splits
from surrqte.learners.knots import Knots, place_knots
from surrqte.learners.problem import Constant, Model


@dataclass(frozen=True)
class Regressions:
    knots: Knots
    g: Predictor  # over the source rows
    target: Predictor  # of g, over the target rows
    later: tuple[tuple[Predictor, BoolArray], ...]  # each m, and the arm's rows that it is for
    fitted: tuple[ModelRecord, ...]  # g, then each m

    def predict(self, repeat: int, rows: IntArray) -> list[FloatArray]:
        """g for every source row, then each m for the arm's `rows`."""
        found = [self.g.predict(repeat)]
        for predictor, asked in self.later:
            if asked.all():
                found.append(predictor.predict(repeat))
                continue
            m = found[-1].copy() if len(found) > 1 else found[0][rows]
            m[asked] = predictor.predict(repeat, np.flatnonzero(asked))
            found.append(m)
        return found


def no_regressions(inputs: Inputs, arm: int) -> Regressions:
    """g = 0, and no m."""
    study, splits = inputs.study, inputs.splits
    knots = place_knots(
        study.outcome.values[(study.arm == arm) & study.observed], study.outcome.ceiling
    )
    zero = ((Constant(np.zeros(knots.columns)),),) * splits.repeats
    g, target = (
        Predictor(np.zeros((folds.shape[1], 0)), 0 * folds, zero)
        for folds in (splits.source, splits.target)
    )
    return Regressions(knots, g, target, (), (ModelRecord(NOT_USED),))


def baseline_predictors(
    X: FloatArray, models: tuple[tuple[Model, ...], ...], splits: Splits, foreign: bool
) -> tuple[Predictor, Predictor]:
    """Of g, for the source rows and for the target rows."""
    n = splits.source.shape[1]
    target = Predictor(X[n:], splits.target, models)
    return Predictor(X[:n], splits.source, models), target.tabulated() if foreign else target
