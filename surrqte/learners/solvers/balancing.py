"""Entropy balancing: the exponential tilt of the source that has the target's means."""

from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte._records import record
from surrqte.learners.problem import Data
from surrqte.learners.solvers.logistic import expit

BALANCED = 1e-6  # in standard deviations. Means that can be reached are matched far more closely.


@record("tilt")
@dataclass(frozen=True)
class TiltModel:
    """Predicts as a classifier would: the odds of the target are proportional to the tilt."""

    intercept: float
    slopes: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        return expit(X @ self.slopes + self.intercept)[:, None]


@dataclass(frozen=True)
class BalancingRecipe:
    columns: tuple[str, ...]
    name: str = "entropy balancing"

    def fit(self, data: Data) -> TiltModel:
        in_target = data.response[:, 0] == 1
        target_weights, log_weights = data.weights[in_target], np.log(data.weights[~in_target])
        goal = target_weights @ data.X[in_target] / target_weights.sum()
        gap = data.X[~in_target] - goal
        theta = self._solve(gap, log_weights)
        total = scipy.special.logsumexp(gap @ theta + log_weights)
        intercept = np.log(target_weights.sum()) - total
        return TiltModel(float(intercept - goal @ theta), theta)

    def _solve(self, gap: FloatArray, log_weights: FloatArray) -> FloatArray:
        """Minimise the dual, log sum w exp(theta'gap), whose gradient is the imbalance."""

        def dual(theta: FloatArray) -> tuple[float, FloatArray]:
            eta = gap @ theta + log_weights
            value = scipy.special.logsumexp(eta) + 1e-10 * theta @ theta / 2
            return value, scipy.special.softmax(eta) @ gap + 1e-10 * theta

        def hessian(theta: FloatArray) -> FloatArray:
            share = scipy.special.softmax(gap @ theta + log_weights)
            centred = gap - share @ gap
            return (centred.T * share) @ centred + 1e-10 * np.eye(len(theta))

        start, options = np.zeros(gap.shape[1]), {"gtol": 1e-9, "maxiter": 60}
        theta = scipy.optimize.minimize(
            dual, start, jac=True, hess=hessian, method="trust-exact", options=options
        ).x
        imbalance = np.abs(scipy.special.softmax(gap @ theta + log_weights) @ gap)
        if imbalance.max() > BALANCED:
            raise DataError(
                "entropy balancing cannot reach the target's means: no weighting of a training "
                f"fold's source rows matches them, and {self.columns[np.argmax(imbalance)]!r} is "
                "furthest off. Restrict the target to the range that the source covers, balance "
                "fewer terms, or leave transport_model at its default."
            )
        return theta
