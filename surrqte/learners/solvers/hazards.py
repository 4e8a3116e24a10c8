"""From a classifier of who leaves in a span to hazards, and from hazards to a distribution."""

from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.learners.knots import bin_masses, complete
from surrqte.learners.problem import Model

LEAST_HAZARD = 1e-5  # a forest may predict 0, whose log odds no shift could move
CALIBRATED = 1e-3  # in log odds, and far below the noise in a span's own hazard


def _odds(model: Model, X: FloatArray) -> FloatArray:
    chance = model.predict(X)[:, 0].clip(LEAST_HAZARD, 1 - LEAST_HAZARD)
    return chance / (1 - chance)


@record("hazard")
@dataclass(frozen=True)
class HazardModel:
    """A hazard for each span: the arm's own, except in the spans that `model` is for."""

    average: FloatArray
    model: Model | None
    spans: IntArray
    clock: FloatArray  # the columns that tell the model which of those spans it is
    shifts: FloatArray  # of its log odds in each

    def predict(self, X: FloatArray) -> FloatArray:
        hazards = np.tile(self.average, (len(X), 1))
        if self.model is not None:
            both = np.empty((X.shape[1] + self.clock.shape[1], len(self.spans), len(X)))
            both[: X.shape[1]], both[X.shape[1] :] = X.T[:, None], self.clock.T[:, :, None]
            odds = _odds(self.model, both.reshape(len(both), -1).T).reshape(len(self.spans), -1)
            odds *= np.exp(self.shifts)[:, None]
            hazards[:, self.spans] = (odds / (1 + odds)).T
        return hazards


def calibrate(
    model: Model, X: FloatArray, span: IntArray, weights: FloatArray, goal: FloatArray
) -> FloatArray:
    """The shifts that make each span's mean hazard the arm's own: a baseline of any shape."""
    odds, shifts = _odds(model, X), np.zeros(len(goal))
    total = np.bincount(span, weights, len(goal))
    for _ in range(50):
        shifted = odds * np.exp(shifts)[span]
        mean = np.bincount(span, weights * shifted / (1 + shifted), len(goal))
        mean = np.divide(mean, total, out=goal.copy(), where=total > 0)
        step = scipy.special.logit(goal) - scipy.special.logit(mean)
        shifts += step
        if np.abs(step).max() < CALIBRATED:
            break
    return shifts


@record("period")
@dataclass(frozen=True)
class PeriodModel:
    """The distribution of the time, for a row that is at risk at the start of a period.

    The hazards reach to the next visit, and `tail` says what follows for those who get there.
    """

    hazards: HazardModel
    width: int  # X has that many columns for the hazards, and the rest for the tail
    tail: Model | None
    ended: IntArray  # how many of the period's spans have ended by each knot
    later: BoolArray  # the knots after the period
    bin_means: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        passed = np.cumprod(1 - self.hazards.predict(X[:, : self.width]), axis=1)
        survival = np.hstack([np.ones((len(X), 1)), passed])[:, self.ended]
        if self.tail is not None:
            risk = self.tail.predict(X[:, self.width :])[:, :-2][:, self.later]
            survival[:, self.later] *= 1 - np.maximum.accumulate(risk.clip(0, 1), axis=1)
        return complete(1 - survival, bin_masses(1 - survival) @ self.bin_means[:, None])
