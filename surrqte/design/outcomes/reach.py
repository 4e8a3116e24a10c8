"""How far some rows were followed. Only censoring limits that, since an event settles a row."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Reach:
    """The reverse Kaplan-Meier curve: the share of some rows that could still be seen at a time."""

    times: FloatArray  # at which rows were censored
    shares: FloatArray  # 1, and then the share just after each of those

    @classmethod
    def of(cls, followed: FloatArray, censored: BoolArray, weights: FloatArray) -> "Reach":
        """At any one time the events come before the censoring."""
        times, position = np.unique(followed, return_inverse=True)
        lost, leaving = (np.bincount(position, weights * x) for x in (censored, 1))
        later = np.append(np.cumsum(leaving[::-1])[-2::-1], 0.0)
        some = lost > 0
        return cls(times[some], np.append(1.0, np.cumprod(later[some] / (later + lost)[some])))

    def at(self, times: FloatArray) -> FloatArray:
        return self.shares[np.searchsorted(self.times, times)]

    def until(self, share: float) -> float:
        """The last time at which more than that share could be seen."""
        return float(np.append(self.times, np.inf)[np.sum(self.shares[1:] > share)])


WHOLE = Reach(np.zeros(0), np.ones(1))
