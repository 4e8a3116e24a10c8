"""Each arm's effective sample size in the population, and the length of its follow-up."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.design.outcomes.reach import CensoringCurve
from surrqte.design.study import RARE_SHARE

FEWEST_AT_RISK = 10  # the effective sample size that censoring must leave for a reliable risk


def effective_sample_size(weights: FloatArray) -> float:
    """Return Kish's effective sample size, (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True)
class Limits:
    """The limits of one arm's follow-up. Without censoring, both times are infinite."""

    reach: CensoringCurve  # the censoring distribution
    size: float  # the effective sample size, before any censoring
    last_time: float  # after this time no one was followed, so there is no estimate
    reliable_until: float  # after this time few were followed, so an estimate comes with a warning

    @classmethod
    def of(cls, reach: CensoringCurve, w: FloatArray, until: FloatArray | None) -> "Limits":
        """Return the limits. `until` is the time up to which positivity holds for each row."""
        size = effective_sample_size(w)
        reliable_until = reach.until(min((FEWEST_AT_RISK - 1e-6) / size, 0.5 - 1e-9))
        if until is not None:
            order = np.argsort(until)
            position = np.searchsorted(np.cumsum(w[order]), RARE_SHARE * w.sum())
            reliable_until = min(reliable_until, until[order][position])
        return cls(reach, size, reach.until(0.0), float(reliable_until))
