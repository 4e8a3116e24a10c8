"""Designs in which treatment was assigned within small blocks, such as matched pairs.

Cross-fitting cannot give such a block a coefficient. If a school has one treated class, then the
treated arm's model has seen that school when it predicts a control class, and has not when it
predicts the treated class. The predictions then depend on the treatment received, which biases
the estimate whatever the learner.

So the models adjust for a block through its allocation ratio and its covariate means (the
generalised Mundlak estimator of Arkhangelsky and Imbens), and each block becomes one cluster. The
block's own effect then cancels from the influence values of a contrast, as in a paired t test.
"""

from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._messages import message, terms
from surrqte.design.log import Change
from surrqte.design.matrices import Category, Columns, Design
from surrqte.design.study import Study

SOURCE_MODELS = ("outcome_model", "baseline_model", "treatment_model", "validation_model")
FEWEST_BLOCKS = 10  # fewer blocks would leave a paired analysis too few degrees of freedom

AS_CLUSTERS = (
    "treated the {count:,} levels of {term} as the blocks of a matched or stratified design, and "
    "computed standard errors with each block as one cluster"
)
AS_SUMMARIES = (
    "adjusted for {term} through each level's allocation ratio and covariate means, because one "
    "arm is too small within the levels to estimate a coefficient for each"
)


def with_blocks(study: Study) -> Study:
    """Return the study prepared for a blocked analysis, if a covariate defines small blocks."""
    categories = _categories(study)
    if not study.has_treatment or not categories:
        return study
    clusters = _assigned_clusters(study)
    candidates = [c for c in categories if _has_small_blocks(study, c.levels, clusters)]
    if not candidates:
        return study
    category = max(candidates, key=lambda each: each.levels.max())  # the finest, if they are nested
    allocation = _allocation(_arm_counts(study, category.levels, clusters))
    columns = {
        model: _with_summaries(each, category.name, allocation)
        for model, each in _model_columns(study).items()
    }

    source = study.source
    blocks = np.unique(category.levels[: source.size], return_inverse=True)[1]
    count = int(blocks.max()) + 1
    template = AS_SUMMARIES
    holds_clusters = source.clusters is None or clusters is not None
    if count >= FEWEST_BLOCKS and holds_clusters and not _is_in_sampling_design(study, category):
        study = replace(study, source=replace(source, clusters=blocks), blocks=count)
        template = AS_CLUSTERS
    note = Change(message(template, count=count, term=terms(category.name)))
    return replace(study, own_columns={**study.own_columns, **columns}, notes=(*study.notes, note))


def blocks_of_clusters(study: Study) -> IntArray | None:
    """Return each row's level of the finest category within which whole clusters were assigned."""
    if (clusters := _assigned_clusters(study)) is None:
        return None
    levels = [category.levels[: len(clusters)] for category in _categories(study)]
    nesting = [each for each in levels if _is_constant_within(each, clusters)]
    return max(nesting, key=np.max, default=None)


def _model_columns(study: Study) -> dict[str, Columns]:
    return {model: study.own_columns.get(model, study.columns) for model in SOURCE_MODELS}


def _categories(study: Study) -> list[Category]:
    designs = (columns.covariates for columns in _model_columns(study).values())
    return list({each.name: each for design in designs for each in design.categories}.values())


def _is_constant_within(values: IntArray, clusters: IntArray) -> bool:
    of_cluster = np.empty(clusters.max() + 1, dtype=values.dtype)
    of_cluster[clusters] = values
    return np.array_equal(of_cluster[clusters], values)


def _assigned_clusters(study: Study) -> IntArray | None:
    """Return the clusters if treatment was assigned to whole clusters, and otherwise None."""
    clusters = study.source.clusters
    return clusters if clusters is not None and _is_constant_within(study.arm, clusters) else None


def _arm_counts(study: Study, levels: IntArray, clusters: IntArray | None) -> IntArray:
    """Return the number of clusters, or else of participants, by level and arm."""
    arms = len(study.arms)
    cells = levels[: study.source.size] * arms + study.arm
    if clusters is not None:
        cells = cells[np.unique(clusters, return_index=True)[1]]
    return np.bincount(cells, minlength=(levels.max() + 1) * arms).reshape(-1, arms)


def _has_small_blocks(study: Study, levels: IntArray, clusters: IntArray | None) -> bool:
    """Return whether the levels are blocks, too many of which are too small for a coefficient.

    Independent assignment of participants does not bias cross-fitting, and often leaves one
    participant alone in an arm by chance. So the rule is stricter for them than for clusters.
    A cluster that is alone in its arm is predicted as the reference level. Those errors tend to
    have the same sign, so two such blocks can already cause bias.
    """
    if clusters is not None and not _is_constant_within(levels[: len(clusters)], clusters):
        return False
    counts = _arm_counts(study, levels, clusters)
    smallest_arm = counts.min(axis=1)

    def proportion_in(is_chosen: BoolArray) -> float:
        return counts[is_chosen].sum() / counts.sum()

    if clusters is None:
        return proportion_in(smallest_arm == 1) >= 0.8
    if (smallest_arm == 1).sum() > 1:
        return proportion_in(smallest_arm > 0) >= 0.5
    return proportion_in(np.isin(smallest_arm, (1, 2))) >= 0.5


def _is_in_sampling_design(study: Study, category: Category) -> bool:
    """Return whether a survey fixes the clusters, or the target is matched on the blocks."""
    matched = () if study.target is None else study.pooled_covariates.categories
    return study.source.strata is not None or any(c.name == category.name for c in matched)


def _allocation(counts: IntArray) -> FloatArray:
    """Return the proportion of each block that was assigned to each arm.

    A block that lacks an arm, as after the loss of a cluster, is given the average of the others.
    """
    is_complete = counts.min(axis=1) > 0
    counts = np.where(is_complete[:, None], counts, counts[is_complete].sum(axis=0))
    return counts / counts.sum(axis=1, keepdims=True)


def _with_summaries(columns: Columns, name: str, allocation: FloatArray) -> Columns:
    """Replace a category's columns, if the model has them, with summaries of its levels."""
    design = columns.covariates
    category = next((each for each in design.categories if each.name == name), None)
    if category is None:
        return columns
    others = design.only(~np.isin(design.names, list(category.columns)))
    source_values = others.values[: len(columns.surrogates.values)]
    source_levels = category.levels[: len(source_values)]
    totals = np.zeros((len(allocation), len(others.names)))
    np.add.at(totals, source_levels, source_values)
    means = totals / np.bincount(source_levels, minlength=len(allocation)).clip(1)[:, None]

    arms = allocation.shape[1]
    summaries = {f"allocation[{arm}]": allocation[:, arm] for arm in range(arms == 2, arms)}
    for j, column in enumerate(others.names):
        if not np.allclose(means[source_levels, j], source_values[:, j]):
            summaries[f"mean({column})"] = means[:, j]
    for label, by_level in summaries.items():
        values = by_level[category.levels, None]
        if np.ptp(values) > 1e-8:
            centre = values.mean(axis=0)
            scale = values.std(axis=0)
            names = (f"{label} by {name}",)
            others = others.beside(Design((values - centre) / scale, names, centre, scale))
    return replace(columns, covariates=others)
