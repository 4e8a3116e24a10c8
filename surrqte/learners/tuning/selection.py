"""Forward selection by least squares, with tests that allow for the number of candidates."""

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.learners.problem import cluster_sums, with_intercept
from surrqte.learners.solvers.least_squares import Ridge

ROWS_FOR_A_COLUMN = 10  # with fewer, a regression on all the columns is too noisy to rank them
COLLINEAR = 1e-3  # a column is redundant if the model leaves less than this part of its variance
EXACT_FIT = 1e-6  # selection stops if the model leaves less than this part of the response's


def is_wide(X: FloatArray) -> bool:
    """Return whether the design has too few rows for its number of columns."""
    return len(X) < ROWS_FOR_A_COLUMN * X.shape[1]


def critical_value(comparisons: FloatArray | int) -> FloatArray:
    """Return approximately the 5% critical value of the largest of so many squared t statistics."""
    return 2 * np.log(comparisons) + 4


def best_first(scores: FloatArray) -> IntArray:
    """Return the decreasing order of the scores. Those that differ only by rounding are tied."""
    return np.argsort(-scores.astype(np.float32), kind="stable")


def screen(
    X: FloatArray, y: FloatArray, w: FloatArray, clusters: IntArray | None, given: BoolArray
) -> BoolArray:
    """Return the columns that forward selection adds to a regression of y on those `given`."""
    root_weights = np.sqrt(w)[:, None]
    y = (y - w @ y / w.sum()) * root_weights[:, 0]
    fit = least_squares(with_intercept(X[:, given]) * root_weights)
    # This is about the largest squared t statistic that pure noise would give.
    thresholds = np.full(X.shape[1], 2 * np.log(X.shape[1] + 10))
    chosen = forward(fit, X * root_weights, y, clusters, thresholds, len(X) // ROWS_FOR_A_COLUMN)
    return np.isin(np.arange(X.shape[1]), list(chosen))


def least_squares(X: FloatArray) -> Ridge:
    """Return an unweighted regression whose tiny penalty allows collinear columns."""
    return Ridge(X, np.ones(len(X)), X.T @ X, np.full(X.shape[1], 1e-2))


def squared_t(fit: Ridge, y: FloatArray, clusters: IntArray | None) -> FloatArray:
    """Return each slope's squared t, with the larger of its model-based and robust variances."""
    X = fit.X
    operator = fit.inverse @ X.T
    coefficients = operator @ y
    residual = (y - X @ coefficients) * np.sqrt(len(y) / max(len(y) - X.shape[1], 1))
    robust = _sums_of_squares(cluster_sums((operator * residual).T, clusters))
    model_based = _sums_of_squares(operator.T) * (residual @ residual) / len(y)
    return (coefficients**2 / (np.maximum(robust, model_based) + np.finfo(float).tiny))[1:]


def _sums_of_squares(X: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->j", X, X)


def forward(
    fit: Ridge,
    candidates: FloatArray,
    y: FloatArray,
    clusters: IntArray | None,
    thresholds: FloatArray,
    most: int,
) -> dict[int, float]:
    """Add up to `most` candidates, one at a time, and return the squared t statistic of each.

    A candidate enters if its model-based and jackknife statistics both exceed its threshold.
    These depend on its residual from the columns in the model, D = candidate - X B. Updating sums
    of squares gives the model-based statistics, so D is formed only for candidates that pass those.
    """
    X = fit.X
    thresholds = thresholds.copy()
    cross_products = X.T @ candidates
    B = fit.inverse @ cross_products
    squares = _sums_of_squares(candidates)
    floor = COLLINEAR * squares + 1e-12
    squares -= np.einsum("ij,ij->j", B, 2 * cross_products - fit.gram @ B)  # now D'D
    residual = y - X @ fit.solve(y)
    products = residual @ candidates - (residual @ X) @ B  # D'residual
    directions = np.empty((most, len(y)))  # the D of each chosen column, scaled to length 1
    projections = np.empty((most, len(squares)))  # of every candidate on each direction
    chosen: dict[int, float] = {}
    while (k := len(chosen)) < most and (rss := residual @ residual) > EXACT_FIT * (y @ y):
        variance = rss / max(len(y) - X.shape[1] - k, 1)
        model_based = products**2 / np.maximum(squares, floor) / variance * (squares > floor)
        passing = np.flatnonzero(model_based > thresholds)
        for best in passing[best_first((model_based - thresholds)[passing])]:
            D = candidates[:, best] - X @ B[:, best] - projections[:k, best] @ directions[:k]
            D /= np.sqrt(squares[best])
            if (jackknife := _jackknife_squared_t(D, residual, clusters)) > thresholds[best]:
                break
            thresholds[best] = np.inf
        else:
            break
        chosen[int(best)] = min(model_based[best], jackknife)
        slope = D @ residual
        directions[k] = D
        projections[k] = D @ candidates - (D @ X) @ B
        squares = squares - projections[k] ** 2
        products = products - slope * projections[k]
        residual = residual - slope * D
    return chosen


def _jackknife_squared_t(D: FloatArray, residual: FloatArray, clusters: IntArray | None) -> float:
    """Return the squared t of a column of length 1, with a jackknife over rows or clusters.

    It is small if the column's fit depends on a few of them.
    """
    slope = D @ residual
    scores = cluster_sums(D * (residual - slope * D), clusters)
    leverage = cluster_sums(D * D, clusters)
    if leverage.max() > 1 - COLLINEAR:
        return 0.0
    changes = scores / (1 - leverage)
    return slope**2 / (changes @ changes + 1e-12 * slope**2)
