"""Who has a counterpart in every arm of the source, by the scores that tell the groups apart."""

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.estimation.crossfit.weights import RARE
from surrqte.estimation.fit import Fit
from surrqte.inference.checks.doubts import overlap_doubts
from surrqte.learners.problem import Data
from surrqte.learners.tuning.defaults import for_classes
from surrqte.learners.tuning.tuner import thin


def _groups(fit: Fit, argument: str) -> tuple[IntArray, FloatArray]:
    """What that model tells apart, and the rows' weights."""
    if argument == "treatment_model":
        return fit.study.arm, fit.study.source.weights
    weights = np.concatenate([sample.weights for sample in fit.samples])
    return (np.arange(len(weights)) >= fit.study.source.size) * 1, weights


def _thinned(groups: IntArray) -> IntArray:
    return np.concatenate([thin(np.flatnonzero(groups == k)) for k in range(groups.max() + 1)])


def _chances(fit: Fit, argument: str, rows: IntArray) -> FloatArray:
    """Of each group. Where the fit has no model that speaks for these rows, a default one does."""
    (groups, weights), X = _groups(fit, argument), fit.study.pooled_covariates.values
    is_own = not fit.study.group and rows.max() < len(groups)
    predicted = fit.fitted[argument][0][0].out_of_fold(rows) if is_own else None
    if predicted is None:
        some, counts = _thinned(groups), np.bincount(groups, weights)
        scaled = weights[some] * (counts / np.bincount(groups[some], weights[some]))[groups[some]]
        data = Data(X[some], np.eye(len(counts))[groups[some], 1:], scaled / scaled.mean())
        predicted = np.tile(counts[1:] / counts.sum(), (len(rows), 1))
        if X.size:
            predicted = for_classes(data, lambda recipe: recipe).fit(data).predict(X[rows])
    return np.column_stack([1 - predicted.sum(axis=1), predicted]).clip(1e-9, 1 - 1e-9)


def _relative(fit: Fit, argument: str, rows: IntArray) -> FloatArray:
    """Each chance over its average."""
    groups, weights = _groups(fit, argument)
    return _chances(fit, argument, rows) * weights.sum() / np.bincount(groups, weights)


def overlap_scores(fit: Fit) -> list[tuple[FloatArray, FloatArray]]:
    """One score for every group, with its rows' weights. A large group is thinned.

    For the source and the target it is the transport weight. For the arms it is the chance of any
    arm but the control.
    """
    if fit.population.is_outside and not fit.samples[1:]:  # the weighted source stands for it
        return [(fit.omega, fit.study.source.weights * w) for w in (1.0, fit.omega)]
    argument = "transport_model" if fit.samples[1:] else "treatment_model"
    groups, weights = _groups(fit, argument)
    rows = _thinned(groups)
    if fit.samples[1:]:
        score = np.divide(*_relative(fit, argument, rows).T[::-1])
    else:
        score = 1 - _chances(fit, argument, rows)[:, 0]
    each = (groups[rows] == k for k in range(groups.max() + 1))
    return [(score[own], weights[rows][own]) for own in each]


def supported(fit: Fit) -> BoolArray:
    """Over the last of the fit's samples. Covariates alone decide it, so it picks a population."""
    sizes = [sample.size for sample in fit.samples]
    rows, outside = np.arange(sum(sizes))[-sizes[-1] :], fit.study.outside
    found = ~outside if outside is not None and sizes[1:] else np.ones(len(rows), dtype=bool)
    if not overlap_doubts(fit):
        return found
    if sizes[1:]:
        found &= _relative(fit, "treatment_model", rows).min(axis=1) >= RARE
        return found & (np.divide(*_relative(fit, "transport_model", rows).T) >= RARE)
    # Leaving rows out of the source raises the rare arm's average chance, and with it the bar.
    chances, weights = _chances(fit, "treatment_model", rows), fit.study.source.weights
    while found.any():
        usual = np.average(chances[found], axis=0, weights=weights[found])
        if not (rare := found & (chances < RARE * usual).any(axis=1)).any():
            break
        found &= ~rare
    return found
