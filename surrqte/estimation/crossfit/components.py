"""A summary of many surrogates: their principal components, and those that matter individually.

Surrogates are recorded for far more participants than the outcome is. Their components are
therefore estimated from everyone who reached the visit. This uses no outcomes, so it needs no
cross-fitting. A strong surrogate that is unrelated to the others is in no component, and is kept.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
import scipy

from surrqte import _limits
from surrqte._arrays import BoolArray, FloatArray, normal_scores
from surrqte._messages import counted
from surrqte.design.log import Change
from surrqte.design.matrices import Columns, Design
from surrqte.design.study import Study
from surrqte.estimation.crossfit.screening import predictive_surrogates
from surrqte.learners.tuning.selection import ROWS_FOR_A_COLUMN


def with_summarised_surrogates(study: Study) -> Study:
    """Return the study with a summary in place of the surrogates of each visit that has many."""
    original = study.columns
    outcomes = int(np.bincount(study.arm, study.observed).min())
    room = min(outcomes, _limits.DESIGN_COLUMNS) // max(len(study.visits), 1)
    most = max(room, _limits.FEW_COLUMNS)  # components of one visit, and also individual columns
    is_narrow = len(original.visit) <= _limits.DESIGN_COLUMNS
    few = max(outcomes / ROWS_FOR_A_COLUMN if is_narrow else 0, _limits.FEW_COLUMNS)
    designs: list[Design] = []
    notes = []
    for k, visit in enumerate(study.visits, 1):
        design = original.surrogates.only(original.visit == k)
        if (width := len(design.names)) > few:
            scores = principal_components(design.values, visit.reached, most)
            if width > most:
                covariates = original.covariates.values[: len(scores)]
                given = np.hstack([covariates, scores, *(each.values for each in designs)])
                design = design.only(predictive_surrogates(study, k, design.values, given, most))
            count = scores.shape[1]
            where = f" of visit {k}" * (len(study.visits) > 1)
            if count or width > most:
                done = f"represented the {width:,} surrogate columns{where} by "
                done += f"{counted(count, 'principal component')} and "
                notes.append(Change(done + counted(len(design.names), "original column")))
            names = tuple(f"component {j + 1}{where}" for j in range(count))
            design = Design(scores, names, np.zeros(count), np.ones(count)).beside(design)
        designs.append(design)
    if not notes:
        return study
    surrogates = reduce(Design.beside, designs)
    visits = np.repeat(np.arange(len(designs)) + 1, [len(each.names) for each in designs])

    def summarised(columns: Columns) -> Columns:
        has_all = columns.surrogates is original.surrogates
        return Columns(columns.covariates, surrogates, visits) if has_all else columns

    return replace(
        study,
        columns=summarised(original),
        own_columns={argument: summarised(each) for argument, each in study.own_columns.items()},
        notes=(*study.notes, *notes),
    )


def principal_components(values: FloatArray, rows: BoolArray, most: int) -> FloatArray:
    """Return up to `most` standardised components of some rows. They are 0 in the other rows.

    The columns are replaced by their normal scores, so that outliers do not form components. In n
    rows, p independent columns of variance v give eigenvalues up to v (1 + sqrt(p / n))^2, which is
    the Marchenko-Pastur limit. A component must exceed it for v = 1 or, among the first few, for
    the v that the earlier components leave, so that a dominant one does not hide the others.
    """
    n = int(rows.sum())
    if n < 2:
        return values[:, :0]
    Z = values.T[:, rows].copy(order="C")  # a row for each column
    for column in Z:
        column[:] = normal_scores(column)
        column -= column.mean()
        column /= np.linalg.norm(column) or 1.0
    gram = Z.T @ Z if n < len(Z) else Z @ Z.T
    leading = max(len(gram) - most, 0), len(gram) - 1
    eigenvalues, vectors = (x[..., ::-1] for x in scipy.linalg.eigh(gram, subset_by_index=leading))
    k = np.arange(len(eigenvalues))
    remaining = np.trace(gram) - eigenvalues.cumsum() + eigenvalues + 1e-8
    v = np.where(k < most / ROWS_FOR_A_COLUMN, remaining / (len(Z) - k) * n / (n - k), 1.0)
    is_signal = eigenvalues > v * (1 + np.sqrt(len(Z) / n)) ** 2
    vectors = vectors[:, np.logical_and.accumulate(is_signal)]
    components = vectors if n < len(Z) else Z.T @ vectors
    scores = np.zeros((len(values), components.shape[1]))
    scores[rows] = components / components.std(axis=0)
    return scores
