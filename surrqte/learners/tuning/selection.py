"""Forward selection by least squares, and how strongly the data speak for a column."""

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.learners.problem import cluster_sums, with_intercept
from surrqte.learners.solvers.least_squares import Ridge

ROWS_FOR_A_COLUMN = 10  # with fewer, least squares on all the columns is too noisy to judge them by
SPANNED = 1e-3  # a column with less of its square left than this is in the model already
EXPLAINED = 1e-6  # a response with less of its square left than this has only rounding to fit


def is_wide(X: FloatArray) -> bool:
    return len(X) < ROWS_FOR_A_COLUMN * X.shape[1]


def beyond_doubt(rivals: FloatArray | int) -> FloatArray:
    """A squared t statistic that the best of so many useless columns reaches one time in twenty."""
    return 2 * np.log(rivals) + 4


def best_first(scores: FloatArray) -> IntArray:
    """Scores that differ only by rounding keep their order."""
    return np.argsort(-scores.astype(np.float32), kind="stable")


def screen(
    X: FloatArray, y: FloatArray, w: FloatArray, clusters: IntArray | None, given: BoolArray
) -> BoolArray:
    """The columns that help to predict y, beyond those that are `given`."""
    root, found = np.sqrt(w)[:, None], np.zeros(X.shape[1], dtype=bool)
    y, fit = (y - w @ y / w.sum()) * root[:, 0], least_squares(with_intercept(X[:, given]) * root)
    bars = np.full(X.shape[1], 2 * np.log(X.shape[1] + 10))  # about the best of noise
    found[list(forward(fit, X * root, y, clusters, bars, len(X) // ROWS_FOR_A_COLUMN))] = True
    return found


def least_squares(X: FloatArray) -> Ridge:
    return Ridge(X, np.ones(len(X)), X.T @ X, np.full(X.shape[1], 1e-2))


def evidence(fit: Ridge, y: FloatArray, clusters: IntArray | None) -> FloatArray:
    """The squared t statistic of each column but the intercept: the smaller of plain and robust."""
    X, operator = fit.X, fit.inverse @ fit.X.T
    coefficients = operator @ y
    residual = (y - X @ coefficients) * np.sqrt(len(y) / max(len(y) - X.shape[1], 1))
    robust = _squares(cluster_sums((operator * residual).T, clusters))
    plain = _squares(operator.T) * (residual @ residual) / len(y)
    return (coefficients**2 / (np.maximum(robust, plain) + np.finfo(float).tiny))[1:]


def _squares(X: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->j", X, X)


def forward(
    fit: Ridge,
    extra: FloatArray,
    y: FloatArray,
    clusters: IntArray | None,
    bars: FloatArray,
    most: int,
) -> dict[int, float]:
    """Add the best column while its squared t, plain and robust, beats its bar. Gives each one's.

    Each column counts for what the columns so far leave of it, D = extra - X B. Only the few whose
    plain score is high enough need that in full.
    """
    bars, X, across, size = bars.copy(), fit.X, fit.X.T @ extra, _squares(extra)
    B, floor = fit.inverse @ across, SPANNED * size + 1e-12
    size -= np.einsum("ij,ij->j", B, 2 * across - fit.gram @ B)
    residual = y - X @ fit.solve(y)
    directions, along = np.empty((most, len(y))), np.empty((most, len(size)))
    products = residual @ extra - (residual @ X) @ B
    chosen: dict[int, float] = {}
    while (k := len(chosen)) < most and (left := residual @ residual) > EXPLAINED * (y @ y):
        plain = (
            products**2
            / np.maximum(size, floor)
            / (left / max(len(y) - X.shape[1] - k, 1))
            * (size > floor)
        )
        high = np.flatnonzero(plain > bars)
        for best in high[best_first((plain - bars)[high])]:
            D = extra[:, best] - X @ B[:, best] - along[:k, best] @ directions[:k]
            D /= np.sqrt(size[best])
            if (robust := _jackknifed(D, residual, clusters)) > bars[best]:
                break
            bars[best] = np.inf
        else:
            break
        chosen[int(best)], gain = min(plain[best], robust), D @ residual
        directions[k], along[k] = D, D @ extra - (D @ X) @ B
        size, products = size - along[k] ** 2, products - gain * along[k]
        residual = residual - gain * D
    return chosen


def _jackknifed(D: FloatArray, residual: FloatArray, clusters: IntArray | None) -> float:
    """The squared t of a column of length 1, with its error from leaving out each row or cluster.

    So a column that owes its fit to a few of them scores little.
    """
    slope = D @ residual
    pull, leverage = (cluster_sums(D * x, clusters) for x in (residual - slope * D, D))
    if leverage.max() > 1 - SPANNED:
        return 0.0
    changes = pull / (1 - leverage)
    return slope**2 / (changes @ changes + 1e-12 * slope**2)
