"""The test statistic that corresponds to a family of confidence intervals."""

from collections.abc import Callable

import numpy as np

from surrqte._arrays import FloatArray

Limits = Callable[[FloatArray], tuple[FloatArray, FloatArray]]
BASE = 8  # the critical value, which is below 32, is found one digit at a time
STEPS = 4 / BASE ** np.arange(7)


def implied_statistics(limits: Limits, null: float, size: int) -> tuple[FloatArray, FloatArray]:
    """Return the critical values at which the lower limit, and the upper limit, reach `null`.

    `limits` takes critical values with a row for each trial and a column for each estimate.
    """
    z = np.zeros(size)
    for step in STEPS:
        low, high = limits(z + step * np.arange(1, BASE)[:, None])
        z += step * ((low > null) | (high < null)).sum(axis=0)
    low, high = (limit[0] for limit in limits(np.full((1, size), STEPS[-1])))
    signed = np.where(low > null, z, np.where(high < null, -z, 0.0))
    return signed, -signed
