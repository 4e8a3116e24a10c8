"""How much each arm knows of the fit's population, and for a time, how far."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.design.outcomes.reach import Reach

FEWEST_AT_RISK = 10  # effective rows that censoring must leave, for a risk to be trusted
RARE_SHARE = 0.05  # of the population, that may have had almost no chance of something


def effective_sample_size(weights: FloatArray) -> float:
    """The number of equally weighted rows that would be as precise: (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True)
class Limits:
    reach: Reach
    size: float  # effective rows, before any is censored
    last: float  # past this no row was followed, and there is no answer
    sure: float  # past this so few rows like the population's were, that an answer is flagged

    @classmethod
    def of(cls, reach: Reach, w: FloatArray, until: FloatArray | None) -> "Limits":
        """`until` is the time to which each row had a fair chance of being followed."""
        size = effective_sample_size(w)
        sure = reach.until(min((FEWEST_AT_RISK - 1e-6) / size, 0.5 - 1e-9))
        if until is not None:
            order = np.argsort(until)
            sure = min(
                sure, until[order][np.searchsorted(np.cumsum(w[order]), RARE_SHARE * w.sum())]
            )
        return cls(reach, size, reach.until(0.0), float(sure))
