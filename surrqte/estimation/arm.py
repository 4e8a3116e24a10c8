"""The estimator, for one arm.

    F(y) = population mean of g  +  sum w (m - g)  +  sum v (Z - m),    Z = 1(Y <= y)

The weights w ~ omega / e and v ~ w M / rho each sum to 1. The mean is the same with Y for Z.
If the unobserved outcomes lie `shift` higher than observed ones like them, Z and m are those of
Y + shift, and the second sum gains M (Z at no shift - Z), which restores the observed outcomes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte.estimation.influence import Influence
from surrqte.learners.knots import Knots

# Thresholds for a CDF, or None for the mean.
At = FloatArray | None


@dataclass(frozen=True)
class Arm:
    knots: Knots
    rows: IntArray  # the arm's rows of the source; the next four run over these
    outcome: FloatArray
    w: FloatArray
    v: FloatArray
    m: FloatArray
    g: FloatArray  # for every source row
    population_mean: FloatArray  # of g
    source_shares: FloatArray | None  # each source row's share, if the source is the population
    loadings: FloatArray  # from the target's features to g
    shift: float = 0.0

    @cached_property
    def _sums(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        w = np.zeros(len(self.g))
        w[self.rows] = self.w
        return self.v @ self.m, self.w @ self.m, w @ self.g

    @cached_property
    def _running(self) -> FloatArray:
        """The sums of v and of w over the observed outcomes up to each rank."""
        order = np.argsort(self.outcome, kind="stable")[: len(self.knots.outcomes)]
        return np.pad(np.cumsum([self.v[order], self.w[order]], axis=1), ((0, 0), (1, 0)))

    def _observed_sums(self, at: At, shift: float) -> FloatArray:
        """sum v Z and sum w M Z."""
        y = self.knots.outcomes + shift
        if at is None:
            return np.diff(self._running) @ y[:, None]
        return self._running[:, np.searchsorted(y, at, side="right")]

    def _read(self, prediction: FloatArray, at: At, shift: float = 0.0) -> FloatArray:
        return (
            prediction[-1:] + shift if at is None else self.knots.interpolate(prediction, at, shift)
        )

    def terms(self, at: At) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The estimator's three terms: population, surrogate and outcome."""
        population = self._read(self.population_mean, at)
        (vm, wm, wg), (vZ, wZ) = self._sums, self._observed_sums(at, self.shift)
        restored = self._observed_sums(at, 0.0)[1] - wZ
        surrogate = self._read(wm, at, self.shift) + restored - self._read(wg, at)
        return population, surrogate, vZ - self._read(vm, at, self.shift)

    def estimate(self, at: At) -> FloatArray:
        population, surrogate, outcome = self.terms(at)
        return population + surrogate + outcome

    def _basis(self, at: At, shift: float) -> FloatArray:
        return np.eye(self.m.shape[1])[:, -1:] if at is None else self.knots.basis(at, shift)

    def influence(self, at: At) -> Influence:
        """Each term is a weighted mean, so a row's value is its weight times its deviation."""
        population, surrogate, outcome = self.terms(at)
        basis, shifted = self._basis(at, 0.0), self._basis(at, self.shift)
        position = np.full(len(self.g), -1)
        position[self.rows] = np.arange(len(self.rows))

        def response(y: FloatArray) -> FloatArray:
            return np.nan_to_num(y)[:, None] if at is None else y[:, None] <= at

        def values(rows: IntArray) -> FloatArray:
            own = position[rows] >= 0
            i = position[rows[own]]
            y, w, v = self.outcome[i], self.w[i, None], self.v[i, None]
            Z, g = response(y + self.shift), self.g[rows[own]] @ basis
            m = self.m[i] @ shifted + (self.shift if at is None else 0.0)
            within = w * (m - g - surrogate) + v * (Z - m - outcome)
            if self.shift:
                within += w * (response(y) * 1.0 - Z)
            if self.source_shares is None:
                phi = np.zeros((len(rows), basis.shape[1]))
            else:
                phi = self.source_shares[rows, None] * (self.g[rows] @ basis - population)
            phi[own] += within
            return phi

        return Influence(values, self.loadings @ basis)
