"""From the hazards of several kinds of event to the chance of each kind in each span of time."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte._records import record
from surrqte.learners.knots import bin_masses, complete
from surrqte.learners.problem import Model


@record("causes")
@dataclass(frozen=True)
class CausesModel:
    """As `PeriodModel`, for a row that is at risk at a period's start, but with competitors."""

    hazards: tuple[Model, ...]  # of each kind of event
    width: int  # X has that many columns for the hazards, and the rest for the tail
    tail: Model | None
    bins: IntArray  # a row of the bins' causes, and one of their spans, from the period's first
    bin_means: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        hazards = np.array([model.predict(X[:, : self.width]) for model in self.hazards])
        rates = -np.log1p(-hazards.clip(max=1 - 1e-13))  # by cause, row and span
        total, (cause, span) = rates.sum(axis=0), self.bins
        passed = np.exp(-np.cumsum(np.hstack([0 * total[:, :1], total]), axis=1))
        leaving = -np.diff(passed, axis=1) * rates / np.maximum(total, 1e-300)
        masses, later = np.zeros((len(X), len(span))), span >= total.shape[1]
        own = (span >= 0) & ~later
        masses[:, own] = leaving[cause[own], :, span[own]].T
        rest = np.ones((len(X), later.sum()))
        if self.tail is not None:
            cdf = self.tail.predict(X[:, self.width :])[:, :-2].clip(0, 1)
            rest = bin_masses(np.maximum.accumulate(cdf, axis=1))[:, later] + 1e-12
        masses[:, later] = passed[:, -1:] * rest / rest.sum(axis=1, keepdims=True)
        return complete(masses.cumsum(axis=1)[:, :-1], masses @ self.bin_means[:, None])
