"""In a wide design, the columns that no default regression may shrink away.

A model that is tuned for its own response alone drops a column that bears on it only a little. If
another model needs that column, it is a confounder: leaving it out biases the estimate, and adds
an error that no influence value shows. So the regressions keep every column that any model needs.
This is the double selection of Belloni, Chernozhukov and Hansen. The weights do not do likewise,
since there a needless column costs far more precision.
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
from surrqte.learners.tuning.tuner import thin

FEWEST_COLUMNS = 20  # a shorter list is hardly shrunk, and a light penalty would only add noise


def needed_columns(study: Study) -> frozenset[str]:
    """Those that predict the outcome, its being observed, the arm, or being in the target."""
    history = study.columns.history(len(study.visits))
    columns, outcomes = len(history.names), np.bincount(study.arm, study.observed).min()
    if columns < FEWEST_COLUMNS or outcomes >= ROWS_FOR_A_COLUMN * columns:
        return frozenset()
    return frozenset(name for found in _screens(study, history) for name in found)


def _screens(study: Study, history: Design) -> Iterator[tuple[str, ...]]:
    covariates, arm = study.columns.covariates, study.arm
    source = replace(study.source, clusters=fold_units(study)[0])
    everyone, seen = np.arange(source.size), np.flatnonzero(study.observed)
    scores = _normal_scores(study)
    for design in (covariates, history) if study.visits else (covariates,):
        yield _screen(design, scores, seen, source, arm)
    yield _screen(history, study.observed * 1.0, everyone, source, arm)
    for a in range(len(study.arms) == 2, len(study.arms)):
        yield _screen(covariates, (arm == a) * 1.0, everyone, source, 0 * arm)
    if study.target is not None:
        weights = np.append(source.weights, study.target.weights)
        rows, both = np.arange(len(weights)), Sample(source.kept, weights, None)
        yield _screen(study.pooled_covariates, (rows >= source.size) * 1.0, rows, both, 0 * rows)


def _normal_scores(study: Study) -> FloatArray:
    """Of each arm's observed outcomes."""
    scores = np.zeros(study.source.size)
    for own in (study.observed & (study.arm == a) for a in range(len(study.arms))):
        y = study.outcome.values[own]
        scores[own] = scipy.special.ndtri(midranks(np.sort(y), y))
    return scores


def _screen(
    design: Design, response: FloatArray, rows: IntArray, sample: Sample, groups: IntArray
) -> tuple[str, ...]:
    """The columns that predict the response among `rows`, within their groups."""
    if not design.names:
        return ()
    rows = thin(rows)
    both = np.column_stack([response[rows], design.values[rows]])
    for own in (groups[rows] == g for g in np.unique(groups[rows])):
        both[own] -= both[own].mean(axis=0)
    clusters = None if sample.clusters is None else sample.clusters[rows]
    none = np.zeros(len(design.names), dtype=bool)
    return tuple(
        compress(
            design.names, screen(both[:, 1:], both[:, 0], sample.weights[rows], clusters, none)
        )
    )
