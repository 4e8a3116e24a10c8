"""Double selection: the columns of a wide design that the default regressions must keep.

A model that is tuned for its own response drops a weak predictor. If that column also predicts
treatment, missingness or membership of the target, it is a confounder, and omitting it causes a
bias that the standard error does not show. So the regressions keep every column that predicts any
of these, as in Belloni, Chernozhukov and Hansen. The models for the weights do not, because an
unnecessary column there costs much more precision.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte.design.matrices import Design
from surrqte.design.sample import Sample
from surrqte.design.study import Study
from surrqte.estimation.crossfit.sites import fold_units
from surrqte.learners.knots import midranks
from surrqte.learners.tuning.selection import ROWS_FOR_A_COLUMN, screen
from surrqte.learners.tuning.tuner import subsample

FEWEST_COLUMNS = 20  # fewer columns are hardly shrunk, so a smaller penalty would only add noise


def needed_columns(study: Study) -> frozenset[str]:
    """Return the columns that predict the outcome, missingness, treatment or target membership."""
    history = study.columns.history(len(study.visits))
    columns = len(history.names)
    outcomes = np.bincount(study.arm, study.observed).min()
    if columns < FEWEST_COLUMNS or outcomes >= ROWS_FOR_A_COLUMN * columns:
        return frozenset()
    return frozenset(name for selected in _screens(study, history) for name in selected)


def _screens(study: Study, history: Design) -> Iterator[tuple[str, ...]]:
    """Yield the columns that are selected for each of those responses."""
    covariates = study.columns.covariates
    arm = study.arm
    source = replace(study.source, clusters=fold_units(study)[0])
    everyone = np.arange(source.size)
    observed = np.flatnonzero(study.observed)
    scores = _normal_scores(study)
    for design in (covariates, history) if study.visits else (covariates,):
        yield _screen(design, scores, observed, source, arm)
    yield _screen(history, study.observed * 1.0, everyone, source, arm)
    for a in range(len(study.arms) == 2, len(study.arms)):
        yield _screen(covariates, (arm == a) * 1.0, everyone, source, 0 * arm)
    if study.target is not None:
        weights = np.append(source.weights, study.target.weights)
        rows = np.arange(len(weights))
        pooled = Sample(source.kept, weights, None)
        yield _screen(study.pooled_covariates, (rows >= source.size) * 1.0, rows, pooled, 0 * rows)


def _normal_scores(study: Study) -> FloatArray:
    """Return the normal scores of the observed outcomes within each arm."""
    scores = np.zeros(study.source.size)
    for in_arm in (study.observed & (study.arm == a) for a in range(len(study.arms))):
        y = study.outcome.values[in_arm]
        scores[in_arm] = scipy.special.ndtri(midranks(np.sort(y), y))
    return scores


def _screen(
    design: Design, response: FloatArray, rows: IntArray, sample: Sample, groups: IntArray
) -> tuple[str, ...]:
    """Return the columns that predict the response among `rows`, after centring within groups."""
    if not design.names:
        return ()
    rows = subsample(rows)
    centred = np.column_stack([response[rows], design.values[rows]])
    for in_group in (groups[rows] == g for g in np.unique(groups[rows])):
        centred[in_group] -= centred[in_group].mean(axis=0)
    clusters = None if sample.clusters is None else sample.clusters[rows]
    none_given = np.zeros(len(design.names), dtype=bool)
    selected = screen(centred[:, 1:], centred[:, 0], sample.weights[rows], clusters, none_given)
    return tuple(compress(design.names, selected))
