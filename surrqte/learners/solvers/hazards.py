"""Discrete-time hazards from a classifier, and the distribution of the time that they imply."""

from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.learners.knots import bin_masses, complete
from surrqte.learners.problem import Model

LEAST_HAZARD = 1e-5  # a forest may predict 0, whose log odds could not be calibrated
CALIBRATED = 1e-3  # a tolerance in log odds, far below the sampling error of a hazard


def _odds(model: Model, X: FloatArray) -> FloatArray:
    probability = model.predict(X)[:, 0].clip(LEAST_HAZARD, 1 - LEAST_HAZARD)
    return probability / (1 - probability)


@record("hazard")
@dataclass(frozen=True)
class HazardModel:
    """A hazard for each time interval: from `model` in `spans`, and otherwise the arm's average."""

    average: FloatArray
    model: Model | None
    spans: IntArray
    clock: FloatArray  # the model's time covariates in each of those intervals
    shifts: FloatArray  # the calibration of the log odds in each of them

    def predict(self, X: FloatArray) -> FloatArray:
        hazards = np.tile(self.average, (len(X), 1))
        if self.model is not None:
            predictors = np.empty((X.shape[1] + self.clock.shape[1], len(self.spans), len(X)))
            predictors[: X.shape[1]] = X.T[:, None]
            predictors[X.shape[1] :] = self.clock.T[:, :, None]
            odds = _odds(self.model, predictors.reshape(len(predictors), -1).T).reshape(
                len(self.spans), -1
            )
            odds *= np.exp(self.shifts)[:, None]
            hazards[:, self.spans] = (odds / (1 + odds)).T
        return hazards


def calibrate(
    model: Model, X: FloatArray, span: IntArray, weights: FloatArray, goal: FloatArray
) -> FloatArray:
    """Return the shifts in log odds that make the mean hazard in each interval equal `goal`."""
    odds = _odds(model, X)
    shifts = np.zeros(len(goal))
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

    The hazards apply until the next visit. `tail` is the distribution for those who survive to it.
    """

    hazards: HazardModel
    width: int  # the first `width` columns of X are for the hazards, and the rest for the tail
    tail: Model | None
    ended: IntArray  # how many of the period's intervals have ended by each knot
    later: BoolArray  # the knots after the period
    bin_means: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        surviving = np.cumprod(1 - self.hazards.predict(X[:, : self.width]), axis=1)
        survival = np.hstack([np.ones((len(X), 1)), surviving])[:, self.ended]
        if self.tail is not None:
            risk = self.tail.predict(X[:, self.width :])[:, :-2][:, self.later]
            survival[:, self.later] *= 1 - np.maximum.accumulate(risk.clip(0, 1), axis=1)
        return complete(1 - survival, bin_masses(1 - survival) @ self.bin_means[:, None])


@record("causes")
@dataclass(frozen=True)
class CausesModel:
    """The counterpart of `PeriodModel` for competing risks."""

    hazards: tuple[Model, ...]  # one for each cause
    width: int  # the first `width` columns of X are for the hazards, and the rest for the tail
    tail: Model | None
    bins: IntArray  # two rows: each bin's cause, and its interval counted from the period's start
    bin_means: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        hazards = np.array([model.predict(X[:, : self.width]) for model in self.hazards])
        rates = -np.log1p(-hazards.clip(max=1 - 1e-13))  # by cause, row and interval
        total = rates.sum(axis=0)
        cause, interval = self.bins
        survival = np.exp(-np.cumsum(np.hstack([0 * total[:, :1], total]), axis=1))
        incidence = -np.diff(survival, axis=1) * rates / np.maximum(total, 1e-300)
        masses = np.zeros((len(X), len(interval)))
        later = interval >= total.shape[1]
        in_period = (interval >= 0) & ~later
        masses[:, in_period] = incidence[cause[in_period], :, interval[in_period]].T
        rest = np.ones((len(X), later.sum()))
        if self.tail is not None:
            cdf = self.tail.predict(X[:, self.width :])[:, :-2].clip(0, 1)
            rest = bin_masses(np.maximum.accumulate(cdf, axis=1))[:, later] + 1e-12
        masses[:, later] = survival[:, -1:] * rest / rest.sum(axis=1, keepdims=True)
        return complete(masses.cumsum(axis=1)[:, :-1], masses @ self.bin_means[:, None])
