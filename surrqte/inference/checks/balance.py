"""How alike the groups are in their covariates' means."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit


@dataclass(frozen=True)
class Balance:
    """The standardised covariates of the source, and the population's means to set them against."""

    X: FloatArray
    population: FloatArray
    spread: FloatArray  # the root of the mean of the source's and the population's variances

    def means(self, weights: FloatArray) -> FloatArray:
        return weights @ self.X / weights.sum()

    def difference(self, weights: FloatArray) -> FloatArray:
        return (self.means(weights) - self.population) / self.spread


def _moments(X: FloatArray, w: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean = w @ X / w.sum()
    return mean, np.einsum("i,ij,ij->j", w, X, X) / w.sum() - mean**2


def balance(fit: Fit, with_target: bool = False) -> Balance:
    """Against the population that the fit is for or, `with_target`, any target that it ignored."""
    study, X = fit.study, fit.study.pooled_covariates.values
    source, members = X[: study.source.size], fit.population.members(study)
    if study.target is not None and with_target:
        members = X[len(source) :], study.target.weights
    mean, variance = _moments(*members)
    spread = np.sqrt(np.maximum((_moments(source, study.source.weights)[1] + variance) / 2, 1e-12))
    return Balance(source, mean, spread)


def arm_weights(fit: Fit, observed: bool) -> list[tuple[FloatArray, FloatArray]]:
    """For each arm, or its rows with an outcome: their weights before and after the fit's own."""
    study = fit.study
    before = study.source.weights * (study.observed if observed else 1.0)
    after = before * fit.omega / fit.e / (fit.rho if observed else 1.0)
    return [(before * (study.arm == a), after * (study.arm == a)) for a in range(len(study.arms))]
