"""Common support: who has comparable participants in every arm of the source."""

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.estimation.crossfit.weights import RARE
from surrqte.estimation.fit import Fit
from surrqte.inference.diagnostics.overlap import overlap_warnings, truncation_warnings
from surrqte.learners.problem import Data
from surrqte.learners.tuning.defaults import for_classes
from surrqte.learners.tuning.tuner import subsample

TREATMENT, TRANSPORT = "treatment_model", "transport_model"


def _classes(fit: Fit, argument: str) -> tuple[IntArray, FloatArray]:
    """Return the classes that a model distinguishes, and the rows' sampling weights."""
    if argument == TREATMENT:
        return fit.study.arm, fit.study.source.weights
    weights = np.concatenate([sample.weights for sample in fit.samples])
    return (np.arange(len(weights)) >= fit.study.source.size) * 1, weights


def _subsample(classes: IntArray) -> IntArray:
    return np.concatenate(
        [subsample(np.flatnonzero(classes == k)) for k in range(classes.max() + 1)]
    )


def _probabilities(fit: Fit, argument: str, rows: IntArray) -> FloatArray:
    """Return the probability of each class, from a default model if the fit's does not apply."""
    classes, weights = _classes(fit, argument)
    counts = np.bincount(classes, weights)
    if len(counts) == 1:
        return np.ones((len(rows), 1))
    in_sample = rows.max() < len(classes)
    predicted = None
    if in_sample and not fit.study.group:
        predicted = fit.fitted[argument][0][0].out_of_fold(rows)
    if predicted is None:
        study = fit.study
        among_source = argument == TREATMENT and in_sample
        X = (study.columns.covariates if among_source else study.pooled_covariates).values
        some = _subsample(classes)
        scaled = weights[some] * (counts / np.bincount(classes[some], weights[some]))[classes[some]]
        data = Data(X[some], np.eye(len(counts))[classes[some], 1:], scaled / scaled.mean())
        predicted = np.tile(counts[1:] / counts.sum(), (len(rows), 1))
        if X.size:
            predicted = for_classes(data, lambda recipe: recipe).fit(data).predict(X[rows])
    return np.column_stack([1 - predicted.sum(axis=1), predicted]).clip(1e-9, 1 - 1e-9)


def _relative_probabilities(fit: Fit, argument: str, rows: IntArray) -> FloatArray:
    """Return the probability of each class divided by that class's overall proportion."""
    classes, weights = _classes(fit, argument)
    return _probabilities(fit, argument, rows) * weights.sum() / np.bincount(classes, weights)


def overlap_scores(fit: Fit) -> list[tuple[FloatArray, FloatArray]]:
    """Return each group's scores and weights, for a plot. A large group is subsampled.

    For the source and the target, the score is the transport weight. For the arms, it is the
    propensity score of any arm but the control.
    """
    has_target = len(fit.samples) > 1
    if fit.population.is_outside and not has_target:  # the weighted source stands in for it
        return [(fit.omega, fit.study.source.weights * w) for w in (1.0, fit.omega)]
    classes, weights = _classes(fit, TRANSPORT if has_target else TREATMENT)
    rows = _subsample(classes)
    if has_target:
        in_source, in_target = _relative_probabilities(fit, TRANSPORT, rows).T
        score = in_target / in_source
    else:
        score = 1 - _probabilities(fit, TREATMENT, rows)[:, 0]
    groups = (classes[rows] == k for k in range(classes.max() + 1))
    return [(score[group], weights[rows][group]) for group in groups]


def supported(fit: Fit) -> BoolArray:
    """Return which rows of the target, or of the source if there is none, have common support.

    This depends on the covariates alone, so it defines a population.
    """
    sizes = [sample.size for sample in fit.samples]
    has_target = len(sizes) > 1
    rows = np.arange(sum(sizes))[-sizes[-1] :]
    outside = fit.study.outside
    kept = ~outside if outside is not None and has_target else np.ones(len(rows), dtype=bool)
    if not [*overlap_warnings(fit), *truncation_warnings(fit)]:
        return kept
    if has_target:
        kept &= _relative_probabilities(fit, TREATMENT, rows).min(axis=1) >= RARE
        in_source, in_target = _relative_probabilities(fit, TRANSPORT, rows).T
        return kept & (in_source / in_target >= RARE)
    # Excluding rows raises the rare arm's average probability, and with it the cut-off.
    probabilities = _probabilities(fit, TREATMENT, rows)
    while kept.any():
        average = np.average(probabilities[kept], axis=0, weights=fit.study.source.weights[kept])
        if not (is_rare := kept & (probabilities < RARE * average).any(axis=1)).any():
            break
        kept &= ~is_rare
    return kept
