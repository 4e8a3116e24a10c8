"""One arm's cross-fitted outcome regressions: the baseline prediction g, and each stage's m."""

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
class Predictions:
    """One arm's out-of-fold predictions of the outcome's distribution."""

    g: FloatArray  # from the baseline covariates, for every source row
    m: list[FloatArray]  # from the history at each later stage, for the arm's rows
    h: FloatArray | None = None  # from the covariates that the target has, if it lacks any

    def __add__(self, other: "Predictions") -> "Predictions":
        m = [a + b for a, b in zip(self.m, other.m, strict=True)]
        h = None if self.h is None or other.h is None else self.h + other.h
        return Predictions(self.g + other.g, m, h)

    def __truediv__(self, count: int) -> "Predictions":
        h = None if self.h is None else self.h / count
        return Predictions(self.g / count, [m / count for m in self.m], h)


@dataclass(frozen=True)
class Regressions:
    """One arm's outcome regressions, for every fold of every repeat."""

    knots: Knots
    g: Predictor  # for the source's rows
    target: Predictor  # h, or else g, for the target's rows
    later: tuple[tuple[Predictor, BoolArray], ...]  # each m, and the arm's rows that it predicts
    fitted: tuple[ModelRecord, ...]  # g, and then each m
    h: Predictor | None = None  # for the source's rows, if the target lacks some covariates
    h_record: ModelRecord | None = None

    @property
    def baseline_records(self) -> tuple[ModelRecord, ...]:
        """The records of g and, if there is one, of h."""
        return self.fitted[:1] if self.h_record is None else (self.fitted[0], self.h_record)

    @property
    def outcome_records(self) -> tuple[ModelRecord, ...]:
        """The records of each m. In a chain of one stage, g is also the outcome model."""
        return self.fitted[1:] or self.fitted

    def predict(self, repeat: int, rows: IntArray) -> Predictions:
        """Return one repeat's predictions. `rows` are the arm's rows of the source.

        A participant who did not reach a stage keeps the prediction from the stage before.
        """
        g = self.g.predict(repeat)
        stages: list[FloatArray] = []
        for predictor, is_present in self.later:
            if is_present.all():
                m = predictor.predict(repeat)
            else:
                m = stages[-1].copy() if stages else g[rows]
                m[is_present] = predictor.predict(repeat, np.flatnonzero(is_present))
            stages.append(m)
        return Predictions(g, stages, None if self.h is None else self.h.predict(repeat))


def no_regressions(inputs: Inputs, arm: int) -> Regressions:
    """Return the regressions of inverse probability weighting: g = 0, and no m."""
    study = inputs.study
    splits = inputs.splits
    outcomes = study.outcome.values[(study.arm == arm) & study.observed]
    knots = place_knots(outcomes, study.outcome.ceiling)
    zero = ((Constant(np.zeros(knots.columns)),),) * splits.repeats
    g, target = (
        Predictor(np.zeros((folds.shape[1], 0)), 0 * folds, zero)
        for folds in (splits.source, splits.target)
    )
    return Regressions(knots, g, target, (), (ModelRecord(NOT_USED),))


def baseline_predictors(
    X: FloatArray, models: tuple[tuple[Model, ...], ...], splits: Splits, uses_sklearn: bool
) -> tuple[Predictor, Predictor]:
    """Return the predictors for the source's rows of X, and for the target's."""
    n = splits.source.shape[1]
    target = Predictor(X[n:], splits.target, models)
    return Predictor(X[:n], splits.source, models), target.tabulated() if uses_sklearn else target
