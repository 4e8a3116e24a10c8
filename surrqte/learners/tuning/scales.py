"""Whether a model should see long-tailed columns as they are, or through their ranks.

A linear term runs on for ever, so one very rich household can get a chance near 1 and a weight that
decides the answer. Ranks prevent that, but bend a relation that is really straight. The data
choose.
"""

from collections.abc import Callable

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte.learners.knots import midranks
from surrqte.learners.problem import Data
from surrqte.learners.solvers.bases import Scores
from surrqte.learners.solvers.least_squares import LinearRecipe
from surrqte.learners.solvers.logistic import left_out_log_odds
from surrqte.learners.tuning import penalties
from surrqte.learners.tuning.selection import is_wide

LEVELS = np.concatenate([[0, 0.005, 0.01, 0.025], np.arange(1, 20) / 20, [0.975, 0.99, 0.995, 1]])
MARGIN = 0.2  # in standard deviations, past the furthest that a normal sample is likely to reach
SHAPES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "normal_score": lambda rank: scipy.special.ndtri(rank.clip(0.0025, 0.9975)),
    "rank": lambda rank: rank,
}


def candidates(X: FloatArray) -> list[Scores | None]:
    """The scales that are worth a trial. None is the columns' own."""
    ranks = {i: _ranks(X[:, i]) for i in _long_tailed(X)}
    found: list[Scores | None] = [None]
    for name, shape in SHAPES.items() if ranks else ():
        curves = {i: _standardised(x, shape(rank), X[:, i]) for i, (x, rank) in ranks.items()}
        found.append(Scores(curves, name))
    return found


def _long_tailed(X: FloatArray) -> list[int]:
    """The columns, but for indicators, that reach further than a normal sample would."""
    X = np.asfortranarray(X)  # so that the columns reduce fast
    low, high, mean = X.min(axis=0), X.max(axis=0), X.mean(axis=0)
    draws = X.size if is_wide(X) else len(X)  # among many columns, some reach far by chance
    far = np.maximum(high - mean, mean - low) > (np.sqrt(2 * np.log(draws)) + MARGIN) * X.std(
        axis=0
    )
    return [
        i for i in np.flatnonzero(far).tolist() if ((X[:, i] > low[i]) & (X[:, i] < high[i])).any()
    ]


def _ranks(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Some values of x and their ranks from 0 to 1, the same whichever way its sign runs."""
    x, positions = np.sort(x), LEVELS * (len(x) - 1)
    values = np.unique(
        x[np.concatenate([np.floor(positions + 1e-6), np.ceil(positions - 1e-6)]).astype(int)]
    )
    return values, midranks(x, values)


def _standardised(values: FloatArray, scores: FloatArray, x: FloatArray) -> FloatArray:
    scored = np.interp(x, values, scores)
    return np.array([values, (scores - scored.mean()) / scored.std()])


def _ridge(data: Data) -> float:
    return max(penalties.TRIAL, data.X.shape[1] / 2)


def squared_error(data: Data) -> float:
    ridge = penalties.spread(_ridge(data), np.zeros(data.X.shape[1], dtype=bool))
    errors = LinearRecipe(ridge, clipped=False).left_out(data) - data.response
    return float(data.weights @ (errors**2).sum(axis=1))


def weight_loss(data: Data) -> float:
    """A proper loss that, unlike the likelihood, grows as fast as a row's weight 1 / p does.

    With t the left-out log odds of the row's own class, it is exp(-t) - t.
    """
    none = np.zeros(data.X.shape[1], dtype=bool)
    ridge = penalties.spread(_ridge(data), none, penalties.LOGISTIC_INTERCEPT)
    eta = left_out_log_odds(data, ridge, penalties.rough_logistic(data, ridge))
    t = np.clip((2 * data.response - 1) * eta, -30.0, np.log(len(eta)))
    return float(data.weights @ (np.exp(-t) - t).sum(axis=1))
