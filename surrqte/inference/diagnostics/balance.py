"""Covariate balance: standardised mean differences from the population of interest."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.design.matrices import Design
from surrqte.estimation.fit import Fit


@dataclass(frozen=True)
class Balance:
    """The source's standardised covariates, and the population's means of them."""

    design: Design  # over the source's rows
    population: FloatArray
    spread: FloatArray  # the root of the average of the source's and the population's variances

    def means(self, weights: FloatArray) -> FloatArray:
        return weights @ self.design.values / weights.sum()

    def difference(self, weights: FloatArray) -> FloatArray:
        """Return the standardised mean differences of the weighted source."""
        return (self.means(weights) - self.population) / self.spread

    def largest(self, weights: FloatArray) -> tuple[str, float]:
        """Return the least balanced covariate, and its absolute standardised mean difference."""
        differences = np.abs(self.difference(weights))
        return self.design.names[np.argmax(differences)], float(differences.max())


def _moments(X: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean = weights @ X / weights.sum()
    return mean, np.einsum("i,ij,ij->j", weights, X, X) / weights.sum() - mean**2


def _against(fit: Fit, design: Design, members: FloatArray, weights: FloatArray) -> Balance:
    source = design.head(fit.study.source.size)
    mean, variance = _moments(members, weights)
    pooled = (_moments(source.values, fit.study.source.weights)[1] + variance) / 2
    return Balance(source, mean, np.sqrt(np.maximum(pooled, 1e-12)))


def population_balance(fit: Fit) -> Balance:
    """Return the balance on all the covariates, against the population that the fit is for.

    If the target lacks some covariates, the source under its transport weights stands in for it.
    """
    study = fit.study
    design = study.columns.covariates
    if study.shared is not None:
        return _against(fit, design, design.values, study.source.weights * fit.omega)
    return _against(fit, design, *fit.population.members(study))


def target_balance(fit: Fit) -> Balance:
    """Return the balance against the target sample, if there is one, even if the fit ignored it."""
    study = fit.study
    if study.target is None:
        return population_balance(fit)
    design = study.pooled_covariates
    return _against(fit, design, design.values[study.source.size :], study.target.weights)


def arm_weights(fit: Fit, observed: bool) -> list[tuple[FloatArray, FloatArray]]:
    """Return each arm's weights, or its observed outcomes', before and after weighting."""
    study = fit.study
    before = study.source.weights * (study.observed if observed else 1.0)
    after = before * fit.omega / fit.e / (fit.rho if observed else 1.0)
    return [(before * (study.arm == a), after * (study.arm == a)) for a in range(len(study.arms))]
