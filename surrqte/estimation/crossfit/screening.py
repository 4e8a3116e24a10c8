"""Double selection: the columns of a wide design that the default regressions must keep.

A model that is tuned for its own response drops a weak predictor. If that column also predicts
treatment, missingness or membership of the target, it is a confounder, and omitting it causes a
bias that the standard error does not show. So the regressions keep every column that predicts any
of these, as in Belloni, Chernozhukov and Hansen. The models for the weights do not, because an
unnecessary column there costs much more precision.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, product

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.matrices import Design
from surrqte.design.sample import Sample
from surrqte.design.study import Study
from surrqte.estimation.crossfit.sites import fold_units
from surrqte.learners.tuning import selection
from surrqte.learners.tuning.tuner import subsample

FEWEST_COLUMNS = 20  # fewer columns are hardly shrunk, so a smaller penalty would only add noise


def needed_columns(study: Study) -> frozenset[str]:
    """Return the columns that predict the outcome, missingness, treatment or target membership."""
    history = study.columns.history(len(study.visits))
    columns = len(history.names)
    outcomes = np.bincount(study.arm, study.observed).min()
    if columns < FEWEST_COLUMNS or outcomes >= selection.ROWS_FOR_A_COLUMN * columns:
        return frozenset()
    return frozenset(name for selected in _screens(study, history) for name in selected)


def _screens(study: Study, history: Design) -> Iterator[tuple[str, ...]]:
    """Yield the columns that are selected for each of those responses."""
    covariates = study.columns.covariates
    arm = study.arm
    source = replace(study.source, clusters=fold_units(study)[0])
    everyone = np.arange(source.size)
    observed = np.flatnonzero(study.observed)
    scores = study.outcome_scores()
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


def predictive_surrogates(
    study: Study, visit: int, candidates: FloatArray, given: FloatArray, most: int
) -> BoolArray:
    """Return which surrogates of a visit add to `given` in predicting the outcome or dropout.

    The selection sees every fold, so a false one would make standard errors too small. The
    critical value therefore allows for all the candidates in all the regressions.
    """
    reached = study.visits[visit - 1].reached
    scores = study.outcome_scores()
    responses = [(scores, reached & study.observed), (study.observed * 1.0, reached)]
    if np.isinf(study.outcome.values).any():
        responses.append((scores, reached & np.isfinite(study.outcome.values)))
    responses += [(later.reached * 1.0, reached) for later in study.visits[visit : visit + 1]]
    arms = study.arm[:, None] == np.arange(len(study.arms))
    groups = [*arms.T, reached] if study.has_treatment else [reached]
    comparisons = candidates.shape[1] * len(responses) * len(groups)
    thresholds = np.full(candidates.shape[1], selection.critical_value(comparisons))
    units = fold_units(study)[0]
    selected: list[int] = []
    for (response, has_response), in_group in product(responses, groups):
        rows = subsample(np.flatnonzero(has_response & in_group))
        if len(rows) and np.ptp(response[rows]):
            fit = selection.least_squares(np.hstack([arms[rows], given[rows]]))
            y = response[rows] - response[rows].mean()
            clusters = None if units is None else units[rows]
            steps = min(most, len(rows) // selection.ROWS_FOR_A_COLUMN)
            selected += selection.forward(fit, candidates[rows], y, clusters, thresholds, steps)
    return np.isin(np.arange(candidates.shape[1]), selected)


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
    kept = selection.screen(
        centred[:, 1:], centred[:, 0], sample.weights[rows], clusters, none_given
    )
    return tuple(compress(design.names, kept))
