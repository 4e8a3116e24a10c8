"""Reference distributions: of one studentised error, and of the largest of several."""

from functools import lru_cache

import numpy as np
import scipy

from surrqte._arrays import FloatArray, symmetric_root

DRAWS = 10_000
BINS = 200  # into which the draws are grouped


def upper_tail(statistics: FloatArray | float, df: FloatArray | float) -> FloatArray:
    """Return P(T > t) for Student's t, which is normal if `df` is infinite."""
    if np.isinf(df).all():
        return scipy.special.ndtr(np.negative(statistics))
    return scipy.special.stdtr(df, np.negative(statistics))


def upper_quantile(tail: FloatArray | float, df: FloatArray | float) -> FloatArray:
    """Return the t for which P(T > t) = `tail`."""
    if np.isinf(df).all():
        return -scipy.special.ndtri(tail)
    return -scipy.special.stdtrit(df, np.clip(tail, 1e-100, 1 - 1e-16))


def critical_value(level: float, df: float) -> float:
    """Return the critical value of a two-sided confidence interval."""
    return float(upper_quantile((1 - level) / 2, df))


class LargestStatistic:
    """The distribution of the largest of several correlated t statistics, or of their magnitudes.

    A normal vector is a uniform direction times an independent radius. Only the direction is
    simulated, and the radius is integrated exactly (Deak 1980), which is far more precise than
    counting draws. The draws are the same on every call.
    """

    def __init__(self, covariance: FloatArray, df: float, two_sided: bool = True) -> None:
        varies = np.diag(covariance) > 0
        self.df = df
        self.sides = 2 if two_sided else 1
        self.size = max(int(varies.sum()), 1)
        correlation = np.ones((1, 1))
        if varies.any():
            errors = np.sqrt(np.diag(covariance)[varies])
            correlation = covariance[np.ix_(varies, varies)] / np.outer(errors, errors)
        draws = symmetric_root(correlation) @ _directions(self.size)
        highest, lowest = draws.max(axis=0), draws.min(axis=0)
        largest = np.maximum(highest, -lowest) if two_sided else np.append(highest, -lowest)
        self.largest = np.sort(largest).reshape(BINS, -1).mean(axis=1)  # for a radius of 1

    def p_values(self, statistics: FloatArray | float) -> FloatArray:
        """Return the probability that the largest statistic exceeds each of `statistics`."""
        t = np.asarray(statistics, dtype=float)[..., None]
        squared_radius = (t / np.where(self.largest == 0, 1e-150, self.largest)) ** 2
        if np.isinf(self.df):
            beyond = scipy.special.chdtrc(self.size, squared_radius)
        else:
            beyond = scipy.special.fdtrc(self.size, self.df, squared_radius / self.size)
        exceeds = np.where(t > 0, beyond * (self.largest > 0), 1 - beyond * (self.largest < 0))
        unadjusted = self.sides * upper_tail(t[..., 0], self.df)
        return exceeds.mean(axis=-1).clip(unadjusted, np.minimum(self.size * unadjusted, 1.0))

    def critical_value(self, alpha: float) -> float:
        """Return the value that the largest statistic exceeds with probability `alpha`."""
        low, high = upper_quantile(alpha / self.sides / np.array([1, self.size]), self.df)
        if self.size == 1:
            return float(low)
        return scipy.optimize.brentq(lambda t: self.p_values(t) - alpha, low - 1e-6, high + 1e-6)


@lru_cache(maxsize=2)
def _directions(size: int) -> FloatArray:
    normals = np.random.default_rng(0).standard_normal((size, DRAWS))
    return normals / np.linalg.norm(normals, axis=0)
