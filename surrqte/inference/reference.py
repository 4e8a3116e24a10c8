"""The laws that studentised errors are compared with: one at a time, and their largest."""

from functools import lru_cache

import numpy as np
import scipy

from surrqte._arrays import FloatArray

DRAWS = 10_000


def critical_value(level: float, df: float) -> float:
    tail = (1 + level) / 2
    return float(scipy.special.ndtri(tail) if np.isinf(df) else scipy.special.stdtrit(df, tail))


def p_values(statistics: FloatArray, df: float) -> FloatArray:
    t = -np.abs(statistics)
    return 2 * (scipy.special.ndtr(t) if np.isinf(df) else scipy.special.stdtr(df, t))


def extremes(covariance: FloatArray, df: float) -> tuple[FloatArray, FloatArray]:
    """Draws of the largest and the smallest studentised error.

    Normal multipliers on the influence values give a normal vector with their covariance, so the
    draws come from that directly. They are the same on every call.
    """
    varies = np.diag(covariance) > 0
    if not varies.any():
        return np.zeros(DRAWS), np.zeros(DRAWS)
    errors = np.sqrt(np.diag(covariance)[varies])
    values, vectors = np.linalg.eigh(covariance[np.ix_(varies, varies)] / np.outer(errors, errors))
    root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    draws = root @ _normals(len(root))
    if np.isfinite(df):
        draws /= np.sqrt(np.random.default_rng(1).chisquare(df, DRAWS) / df)
    return draws.max(axis=0), draws.min(axis=0)


@lru_cache(maxsize=2)
def _normals(size: int) -> FloatArray:
    return np.random.default_rng(0).standard_normal((size, DRAWS))


def largest_deviations(covariance: FloatArray, df: float) -> FloatArray:
    largest, smallest = extremes(covariance, df)
    return np.maximum(largest, -smallest)


def band_value(covariance: FloatArray, level: float, df: float) -> float:
    """The multiple of the standard errors that holds all the estimates at once."""
    pointwise = critical_value(level, df)
    if len(covariance) == 1:
        return pointwise
    return max(float(np.quantile(largest_deviations(covariance, df), level)), pointwise)
