"""How alike the groups are: in their covariates' means, and on the score that tells them apart."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.learners.problem import Data
from surrqte.learners.tuning.defaults import for_classes
from surrqte.learners.tuning.tuner import thin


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
    study, X = fit.study, fit.study.columns.covariates.values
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


def overlap_scores(fit: Fit) -> list[tuple[FloatArray, FloatArray]]:
    """One score for every group, with its rows' weights. A large group is thinned.

    For the source and the target it is the transport weight. For the arms it is the chance of any
    arm but the control. A fit that has no model for it gets the default one.
    """
    study, n, target = fit.study, fit.study.source.size, fit.population.sample
    if target is None:
        groups, weights, argument = study.arm, study.source.weights, "treatment_model"
    else:
        weights = np.append(study.source.weights, target.weights)
        argument = "transport_model"
        groups = (np.arange(len(weights)) >= n) * 1
    members = [thin(np.flatnonzero(groups == k)) for k in range(groups.max() + 1)]
    rows, counts = np.concatenate(members), np.bincount(groups, weights)
    predicted = None if study.group else fit.fitted[argument][0][0].out_of_fold(rows)
    if predicted is None:
        X, Y = study.columns.covariates.values[rows], np.eye(len(members))[groups[rows], 1:]
        scaled = weights[rows] * (counts / np.bincount(groups[rows], weights[rows]))[groups[rows]]
        data = Data(X, Y, scaled / scaled.mean())
        model = for_classes(data, lambda recipe: recipe).fit(data) if X.size else None
        predicted = (
            np.tile(counts[1:] / counts.sum(), (len(X), 1)) if model is None else model.predict(X)
        )
    score = predicted.sum(axis=1).clip(1e-9, 1 - 1e-9)
    if target is not None:
        score = score / (1 - score) * counts[0] / counts[1]
    return [(score[groups[rows] == k], weights[own]) for k, own in enumerate(members)]
