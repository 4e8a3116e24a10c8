"""Numbers that differ by the rounding error of binary arithmetic alone."""

import numpy as np

from surrqte._arrays import FloatArray

# Subtraction magnifies the 1e-16 of a float: 2019.3 - 2019.2 is out by a relative 1e-12. No
# measurement has ten digits, so values that agree as far as that are one value.
TOLERANCE = 1e-10
LARGEST_ERROR = 1e-6  # so that long identifiers stay apart
TYPED_DIGITS = 6  # a threshold that someone types has no more


def tied(x: FloatArray) -> FloatArray:
    """`x` with such numbers made equal, and equal to the short decimal that they stand for."""
    finite = np.isfinite(x)
    values, places = np.unique(x[finite], return_inverse=True)
    if len(values) < 2 or (values == np.round(values)).all():
        return x
    with np.errstate(all="ignore"):
        # Beside the size of each value, the spread: a far origin must not blur close values.
        spread = np.ptp(np.quantile(values, [0.1, 0.9]))
        error = np.minimum(TOLERANCE * np.minimum(np.abs(values), spread), LARGEST_ERROR)
        scale = 10.0 ** np.clip(TYPED_DIGITS - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.round(values * scale) / scale
        values = np.where(np.abs(short - values) <= error, short, values)
        starts = np.append(True, np.diff(values) > error[1:])
    values = values[starts][np.cumsum(starts) - 1]
    # A tiny value is a spoilt 0 only if it stands apart, and does not end a tail of small values.
    size = np.abs(values)
    near = size[(size > 0) & (size < np.sqrt(TOLERANCE) * spread)]
    if near.size and near.min() > TOLERANCE**2 * spread and near.max() < TOLERANCE * spread / 100:
        values = np.where(size <= min(near.max(), TOLERANCE), 0.0, values)
    found = x.copy()
    found[finite] = values[places]
    return found
