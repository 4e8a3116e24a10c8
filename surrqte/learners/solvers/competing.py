"""The probability of each competing event in each time interval, from cause-specific hazards."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte._records import record
from surrqte.learners.knots import bin_masses, complete
from surrqte.learners.problem import Model


@record("causes")
@dataclass(frozen=True)
class CausesModel:
    """The counterpart of `PeriodModel` for competing risks."""

    hazards: tuple[Model, ...]  # one for each cause
    width: int  # the first `width` columns of X are for the hazards, and the rest for the tail
    tail: Model | None
    bins: IntArray  # two rows: each bin's cause, and its interval counted from the period's start
    bin_means: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        hazards = np.array([model.predict(X[:, : self.width]) for model in self.hazards])
        rates = -np.log1p(-hazards.clip(max=1 - 1e-13))  # by cause, row and interval
        total = rates.sum(axis=0)
        cause, interval = self.bins
        survival = np.exp(-np.cumsum(np.hstack([0 * total[:, :1], total]), axis=1))
        incidence = -np.diff(survival, axis=1) * rates / np.maximum(total, 1e-300)
        masses = np.zeros((len(X), len(interval)))
        later = interval >= total.shape[1]
        in_period = (interval >= 0) & ~later
        masses[:, in_period] = incidence[cause[in_period], :, interval[in_period]].T
        rest = np.ones((len(X), later.sum()))
        if self.tail is not None:
            cdf = self.tail.predict(X[:, self.width :])[:, :-2].clip(0, 1)
            rest = bin_masses(np.maximum.accumulate(cdf, axis=1))[:, later] + 1e-12
        masses[:, later] = survival[:, -1:] * rest / rest.sum(axis=1, keepdims=True)
        return complete(masses.cumsum(axis=1)[:, :-1], masses @ self.bin_means[:, None])
