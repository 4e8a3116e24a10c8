"""Ties between numbers that differ only by floating-point rounding error."""

import numpy as np

from surrqte._arrays import FloatArray

# Subtraction magnifies rounding error: 2019.3 - 2019.2 has a relative error of 1e-12. Measurements
# have fewer than ten significant digits, so values that agree to ten digits are treated as equal.
TOLERANCE = 1e-10
LARGEST_ERROR = 1e-6  # so that long identifiers stay distinct
TYPED_DIGITS = 6  # the most significant digits expected in a threshold


def tied(x: FloatArray) -> FloatArray:
    """Return `x` with such numbers made equal, and rounded to the nearest short decimal."""
    finite = np.isfinite(x)
    values, positions = np.unique(x[finite], return_inverse=True)
    if len(values) < 2 or (values == np.round(values)).all():
        return x
    with np.errstate(all="ignore"):
        # The spread limits the tolerance, so that adding a large constant creates no ties.
        spread = np.ptp(np.quantile(values, [0.1, 0.9]))
        error = np.minimum(TOLERANCE * np.minimum(np.abs(values), spread), LARGEST_ERROR)
        scale = 10.0 ** np.clip(TYPED_DIGITS - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
        rounded = np.round(values * scale) / scale
        values = np.where(np.abs(rounded - values) <= error, rounded, values)
        starts = np.append(True, np.diff(values) > error[1:])
    values = values[starts][np.cumsum(starts) - 1]
    # A tiny value is treated as 0 only if it is far smaller than every other non-zero value.
    size = np.abs(values)
    near_zero = size[(size > 0) & (size < np.sqrt(TOLERANCE) * spread)]
    is_rounding_error = (near_zero > TOLERANCE**2 * spread) & (near_zero < TOLERANCE * spread / 100)
    if near_zero.size and is_rounding_error.all():
        values = np.where(size <= min(near_zero.max(), TOLERANCE), 0.0, values)
    result = x.copy()
    result[finite] = values[positions]
    return result
