"""Entropy balancing: weights of the form exp(theta'x) that give the source some required means.

Throughout, `deviations` has a column for each constraint, whose weighted mean should be zero.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray
from surrqte._errors import DataError
from surrqte._records import record
from surrqte.learners.problem import Data
from surrqte.learners.solvers.logistic import expit

BALANCED = 1e-6  # in standard deviations; means that can be reached are matched far more closely
RIDGE = 1e-10  # keeps the dual strictly convex when constraints are collinear


@record("tilt")
@dataclass(frozen=True)
class TiltModel:
    """A classifier whose odds of the target are proportional to the balancing weights."""

    intercept: float
    slopes: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        return expit(X @ self.slopes + self.intercept)[:, None]


@dataclass(frozen=True)
class BalancingRecipe:
    """Entropy balancing as a transport model: it matches the means of the target sample."""

    columns: tuple[str, ...]
    name: str = "entropy balancing"

    def fit(self, data: Data) -> TiltModel:
        in_target = data.response[:, 0] == 1
        target_weights = data.weights[in_target]
        target_means = target_weights @ data.X[in_target] / target_weights.sum()
        deviations = data.X[~in_target] - target_means
        log_weights = np.log(data.weights[~in_target])
        theta = balancing_slopes(deviations, log_weights)
        log_tilted = deviations @ theta + log_weights
        imbalance = np.abs(scipy.special.softmax(log_tilted) @ deviations)
        if imbalance.max() > BALANCED:
            raise DataError(
                "entropy balancing cannot reach the target's means: no weighting of the source in "
                f"a training fold matches them, and {self.columns[np.argmax(imbalance)]!r} differs "
                "most. Restrict the target to the range that the source covers, balance fewer "
                "terms, or leave transport_model at its default."
            )
        intercept = np.log(target_weights.sum()) - scipy.special.logsumexp(log_tilted)
        return TiltModel(float(intercept - target_means @ theta), theta)


def _dual(
    theta: FloatArray, deviations: FloatArray, log_weights: FloatArray
) -> tuple[float, FloatArray]:
    """Return the dual objective, log sum w exp(theta'deviation), and its gradient."""
    log_tilted = deviations @ theta + log_weights
    value = scipy.special.logsumexp(log_tilted) + RIDGE * theta @ theta / 2
    return value, scipy.special.softmax(log_tilted) @ deviations + RIDGE * theta


def weighted_covariance(left: FloatArray, right: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the covariances between two sets of columns, under weights that sum to 1."""
    return ((left - weights @ left).T * weights) @ (right - weights @ right)


def balancing_slopes(deviations: FloatArray, log_weights: FloatArray) -> FloatArray:
    """Return the theta that balances with least relative entropy. The caller checks the balance."""

    def hessian(theta: FloatArray, *_: FloatArray) -> FloatArray:
        weights = scipy.special.softmax(deviations @ theta + log_weights)
        return weighted_covariance(deviations, deviations, weights) + RIDGE * np.eye(len(theta))

    start = np.zeros(deviations.shape[1])
    if not len(start):
        return start
    options = {"gtol": 1e-9, "maxiter": 60}
    return scipy.optimize.minimize(
        _dual, start, (deviations, log_weights), "trust-exact", True, hessian, options=options
    ).x


def binding_constraints(
    deviations: FloatArray, is_upper_bound: BoolArray, log_weights: FloatArray
) -> BoolArray:
    """Return the constraints that bind, when some require only a mean of zero or less."""
    if not is_upper_bound.any():
        return ~is_upper_bound
    theta = scipy.optimize.minimize(
        _dual,
        np.zeros(deviations.shape[1]),
        (deviations, log_weights),
        "L-BFGS-B",
        jac=True,
        bounds=scipy.optimize.Bounds(ub=np.where(is_upper_bound, 0.0, np.inf)),
        options={"gtol": BALANCED / 10, "ftol": 0.0, "maxiter": 1000},
    ).x
    return ~is_upper_bound | (theta < 0)


def tilting_slopes(
    deviations: FloatArray, terms: FloatArray, log_weights: FloatArray
) -> FloatArray:
    """Return the theta for which weights w exp(theta'terms) balance as well as they can."""

    def weights(theta: FloatArray) -> FloatArray:
        return scipy.special.softmax(terms @ theta + log_weights)

    return scipy.optimize.least_squares(
        lambda theta: weights(theta) @ deviations,
        np.zeros(terms.shape[1]),
        lambda theta: weighted_covariance(deviations, terms, weights(theta)),
        xtol=1e-12,
        gtol=1e-12,
    ).x
