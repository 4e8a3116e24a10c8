"""The summaries of a block that the models use in place of a coefficient for it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte.design.matrices import Columns, Design
from surrqte.design.study import Study


def allocation_ratios(counts: IntArray) -> FloatArray:
    """Return the proportion of each block that was assigned to each arm.

    A block that lacks an arm, as after the loss of a cluster, is given the average of the others.
    """
    is_complete = counts.min(axis=1) > 0
    counts = np.where(is_complete[:, None], counts, counts[is_complete].sum(axis=0))
    return counts / counts.sum(axis=1, keepdims=True)


def with_summaries(
    columns: Columns, name: str, allocation: FloatArray, others_by_row: Mapping[str, FloatArray]
) -> Columns:
    """Replace a category's columns, if the model has them, with summaries of its levels."""
    design = columns.covariates
    category = next((each for each in design.categories if each.name == name), None)
    if category is None:
        return columns
    kept = design.only(~np.isin(design.names, list(category.columns)))
    source_values = kept.values[: len(columns.surrogates.values)]
    source_levels = category.levels[: len(source_values)]
    means = _group_means(source_values, source_levels, len(allocation))

    arms = allocation.shape[1]
    by_level = {f"allocation[{arm}]": allocation[:, arm] for arm in range(arms == 2, arms)}
    for j, column in enumerate(kept.names):
        if not np.allclose(means[source_levels, j], source_values[:, j]):
            by_level[f"mean({column})"] = means[:, j]
    by_row = {label: values[category.levels] for label, values in by_level.items()}
    for label, summary in {**by_row, **others_by_row}.items():
        values = summary[:, None]
        if np.ptp(values) > 1e-8:
            centre = values.mean(axis=0)
            scale = values.std(axis=0)
            names = (f"{label} by {name}",)
            kept = kept.beside(Design((values - centre) / scale, names, centre, scale))
    return replace(columns, covariates=kept)


def mean_outcomes(study: Study, clusters: IntArray, blocks: IntArray) -> FloatArray:
    """Return, for each row, the average of the clusters' mean outcomes in its block.

    The outcomes are normal scores within arms. If treatment preserves their ranks, the average does
    not depend on which clusters were treated, so it can serve as a baseline covariate. Clusters
    count equally. Otherwise the error in each arm's scores would not cancel, and the standard
    errors would be too small. If some outcomes are missing, a row's own score is left out, because
    the average would depend on whether it was observed.
    """
    scores = study.outcome_scores()
    totals = np.bincount(clusters, scores)[clusters]
    counts = np.bincount(clusters, study.observed)[clusters]
    means = totals / counts.clip(1)
    one_per_cluster = 1 / np.bincount(clusters)[clusters]
    block_totals = np.bincount(blocks, means * one_per_cluster)[blocks]
    if not study.observed.all():
        block_totals += (totals - scores) / (counts - study.observed).clip(1) - means
    return block_totals / np.bincount(blocks, one_per_cluster)[blocks]


def size_interaction_p_value(study: Study, clusters: IntArray, blocks: IntArray) -> float:
    """Test whether the effect varies with cluster size, by least squares with block effects.

    If it does, `mean_outcomes` depends on whether a block's larger clusters were treated.
    """
    first_rows = np.unique(clusters, return_index=True)[1]
    counts = np.bincount(clusters, study.observed)
    means = np.bincount(clusters, study.outcome_scores()) / counts.clip(1)
    sizes = np.bincount(clusters)[:, None] / np.bincount(clusters).mean() - 1
    arms = study.arm[first_rows, None] == np.arange(1, len(study.arms))
    table = np.column_stack([means, sizes, arms, arms * sizes])[counts > 0]
    groups = np.unique(blocks[first_rows][counts > 0], return_inverse=True)[1]
    table -= _group_means(table, groups, groups.max() + 1)[groups]

    def fit(X: FloatArray) -> tuple[float, int]:
        coefficients, _, rank, _ = np.linalg.lstsq(X, table[:, 0], rcond=1e-8)
        return np.sum((table[:, 0] - X @ coefficients) ** 2), int(rank)

    squares, rank = fit(table[:, 1:])
    null_squares, null_rank = fit(table[:, 1 : -arms.shape[1]])
    df = len(table) - groups.max() - 1 - rank
    if rank == null_rank or df < 1 or null_squares < 1e-12:
        return 1.0
    return float(
        scipy.special.betainc(df / 2, (rank - null_rank) / 2, min(squares / null_squares, 1))
    )


def size_variation(clusters: IntArray, blocks: IntArray) -> float:
    """Return the coefficient of variation of the cluster sizes about their blocks' means."""
    sizes = np.bincount(clusters)[:, None]
    groups = blocks[np.unique(clusters, return_index=True)[1]]
    deviations = sizes - _group_means(sizes, groups, groups.max() + 1)[groups]
    return float(deviations.std() / sizes.mean())


def _group_means(values: FloatArray, groups: IntArray, count: int) -> FloatArray:
    totals = np.zeros((count, values.shape[1]))
    np.add.at(totals, groups, values)
    return totals / np.bincount(groups, minlength=count).clip(1)[:, None]
