"""The choice between long-tailed columns and their ranks or normal scores.

With a linear term, one extreme value, such as a very high income, can give a probability near 1
and a weight that dominates the estimate. Ranks prevent that, but distort a linear relation. So the
scale is chosen by leave-one-out prediction error.
"""

from collections.abc import Callable

import numpy as np
import scipy

from surrqte._arrays import FloatArray, midranks
from surrqte.learners.problem import Data, with_intercept
from surrqte.learners.solvers.bases import Scores
from surrqte.learners.solvers.least_squares import Ridge
from surrqte.learners.solvers.logistic import left_out_log_odds
from surrqte.learners.tuning import penalties
from surrqte.learners.tuning.selection import is_wide

LEVELS = np.concatenate([[0, 0.005, 0.01, 0.025], np.arange(1, 20) / 20, [0.975, 0.99, 0.995, 1]])
MARGIN = 0.2  # in standard deviations, beyond the likely maximum of a normal sample
SHAPES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "normal_score": lambda rank: scipy.special.ndtri(rank.clip(0.0025, 0.9975)),
    "rank": lambda rank: rank,
}


def candidates(X: FloatArray) -> list[Scores | None]:
    """Return the scales to compare. None stands for the original scale."""
    ranks = {i: _ranks(X[:, i]) for i in _long_tailed(X)}
    options: list[Scores | None] = [None]
    for name, shape in SHAPES.items() if ranks else ():
        curves = {i: _standardised(x, shape(rank), X[:, i]) for i, (x, rank) in ranks.items()}
        options.append(Scores(curves, name))
    return options


def _long_tailed(X: FloatArray) -> list[int]:
    """Return the non-binary columns whose extremes lie beyond those of a normal sample."""
    X = np.asfortranarray(X)  # which makes column summaries faster
    low = X.min(axis=0)
    high = X.max(axis=0)
    mean = X.mean(axis=0)
    draws = X.size if is_wide(X) else len(X)  # among many columns, some are extreme by chance
    limit = (np.sqrt(2 * np.log(draws)) + MARGIN) * X.std(axis=0)
    extreme = np.flatnonzero(np.maximum(high - mean, mean - low) > limit).tolist()
    return [i for i in extreme if ((X[:, i] > low[i]) & (X[:, i] < high[i])).any()]


def _ranks(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return some quantiles of x and their midranks. The result is symmetric in the sign of x."""
    x = np.sort(x)
    positions = LEVELS * (len(x) - 1)
    values = np.unique(
        x[np.concatenate([np.floor(positions + 1e-6), np.ceil(positions - 1e-6)]).astype(int)]
    )
    return values, midranks(x, values)


def _standardised(values: FloatArray, scores: FloatArray, x: FloatArray) -> FloatArray:
    scored = np.interp(x, values, scores)
    return np.array([values, (scores - scored.mean()) / scored.std()])


def _penalty(data: Data) -> float:
    return max(penalties.TRIAL, data.X.shape[1] / 2)


def squared_error(data: Data) -> float:
    """Return the leave-one-out squared error of a ridge regression."""
    penalty = penalties.by_coefficient(_penalty(data), np.zeros(data.X.shape[1], dtype=bool))
    ridge = Ridge.of(with_intercept(data.X), data.weights, penalty)
    errors = ridge.left_out(data.response, ridge.solve(data.response)) - data.response
    return float(data.weights @ (errors**2).sum(axis=1))


def weight_loss(data: Data) -> float:
    """Return a leave-one-out loss for a ridge logistic regression that is used for weighting.

    The loss is exp(-t) - t, where t is the log odds of the observed class. It is a proper scoring
    rule and, unlike the deviance, it grows in proportion to the weight 1 / p.
    """
    none_strong = np.zeros(data.X.shape[1], dtype=bool)
    ridge = penalties.by_coefficient(_penalty(data), none_strong, penalties.LOGISTIC_INTERCEPT)
    eta = left_out_log_odds(data, ridge, penalties.rough_logistic(data, ridge))
    t = np.clip((2 * data.response - 1) * eta, -30.0, np.log(len(eta)))
    return float(data.weights @ (np.exp(-t) - t).sum(axis=1))
