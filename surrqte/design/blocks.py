"""Designs in which treatment was assigned within small blocks, such as matched pairs.

Cross-fitting cannot give such a block a coefficient. If a school has one treated class, then the
treated arm's model has seen that school when it predicts a control class, and has not when it
predicts the treated class. The predictions then depend on the treatment received, which biases
the estimate whatever the learner.

So the models adjust for a block through its allocation ratio and its covariate means (the
generalised Mundlak estimator of Arkhangelsky and Imbens), and each block becomes one cluster. The
block's own effect then cancels from the influence values of a contrast, as in a paired t test.
It does not cancel between clusters of unequal size, so each arm's regressions also use the block's
mean outcome in all the arms.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._messages import Diagnostic, diagnostic, message, terms
from surrqte.design.block_summaries import (
    allocation_ratios,
    mean_outcomes,
    size_interaction_p_value,
    size_variation,
    with_summaries,
)
from surrqte.design.log import Change, Note, Remark
from surrqte.design.matrices import Category, Columns
from surrqte.design.study import RARE_SHARE, Study

REGRESSIONS = ("outcome_model", "baseline_model")
SOURCE_MODELS = (*REGRESSIONS, "treatment_model", "validation_model")
FEWEST_BLOCKS = 5  # fewer blocks would leave a paired analysis too few degrees of freedom

AS_CLUSTERS = (
    "treated the {count:,} levels of {term} as the blocks of a matched or stratified design, and "
    "computed standard errors with each block as one cluster"
)
AS_SUMMARIES = (
    "adjusted for {term} through each level's allocation ratio and covariate means, because one "
    "arm is too small within the levels to estimate a coefficient for each"
)
SHARED = "added each block's mean outcome, over all the arms, to any outcome regression on {term}"
NOT_SHARED = (
    "The effect appears to vary with cluster size (p < 0.05). So the regressions do not use the "
    "mean outcome in each level of {term}, which would give too little weight to large clusters."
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
    counts = _arm_counts(study, category.levels, clusters)

    source = study.source
    blocks = np.unique(category.levels[: source.size], return_inverse=True)[1]
    count = int(blocks.max()) + 1
    figures = {"count": count, "term": terms(category.name)}
    notes: list[Note] = [Change(message(AS_SUMMARIES, **figures))]
    warnings = list(_incomplete_blocks(category, counts))
    shared: dict[str, FloatArray] = {}
    holds_clusters = source.clusters is None or clusters is not None
    if count >= FEWEST_BLOCKS and holds_clusters and not _is_in_sampling_design(study, category):
        study = replace(study, source=replace(source, clusters=blocks), blocks=count)
        notes = [Change(message(AS_CLUSTERS, **figures))]
        if clusters is not None:
            shared, note = _shared_between_arms(study, category, clusters, blocks)
            notes.append(note)
            if shared:
                warnings += _unequal_clusters(category, clusters, blocks)

    allocation = allocation_ratios(counts)
    columns = {
        model: with_summaries(
            each, category.name, allocation, shared if model in REGRESSIONS else {}
        )
        for model, each in _model_columns(study).items()
    }
    return replace(
        study,
        own_columns={**study.own_columns, **columns},
        notes=(*study.notes, *notes),
        doubts=(*study.doubts, *warnings),
    )


def blocks_of_clusters(study: Study) -> IntArray | None:
    """Return each row's level of the finest category within which whole clusters were assigned."""
    if (clusters := _assigned_clusters(study)) is None:
        return None
    levels = [category.levels[: len(clusters)] for category in _categories(study)]
    nesting = [each for each in levels if _is_constant_within(each, clusters)]
    return max(nesting, key=np.max, default=None)


def _shared_between_arms(
    study: Study, category: Category, clusters: IntArray, blocks: IntArray
) -> tuple[dict[str, FloatArray], Note]:
    """Return the blocks' mean outcomes as a covariate, unless that would cause bias, and a note."""
    term = terms(category.name)
    if size_interaction_p_value(study, clusters, blocks) < 0.05:
        return {}, Remark(message(NOT_SHARED, term=term))
    covariates = {"mean outcome": mean_outcomes(study, clusters, blocks)}
    return covariates, Change(message(SHARED, term=term))


def _unequal_clusters(
    category: Category, clusters: IntArray, blocks: IntArray
) -> Iterator[Diagnostic]:
    """Warn if an undetected interaction with cluster size could cause a material bias.

    One that is just too weak to be significant biases the mean effect by about twice the
    `size_variation`, in standard errors. Half a standard error lowers a coverage of 95% to 92%.
    """
    if 2 * (variation := size_variation(clusters, blocks)) > 0.5:
        yield diagnostic(
            "unequal_clusters",
            "cluster sizes vary within the levels of {term} (coefficient of variation "
            "{variation:.2f}). Adjusting the outcome regressions for these levels assumes that the "
            "effect does not depend on cluster size, and the estimates may be biased if it does. "
            "If every level has the same allocation ratio, you can avoid the assumption by "
            "removing that term and passing the block as cluster=.",
            term=terms(category.name),
            variation=variation,
        )


def _incomplete_blocks(category: Category, counts: IntArray) -> Iterator[Diagnostic]:
    """Warn if more than a few units are in blocks that lack an arm."""
    sizes = counts.sum(axis=1)
    is_incomplete = (counts.min(axis=1) == 0) & (sizes > 0)
    if sizes[is_incomplete].sum() > RARE_SHARE * sizes.sum():
        yield diagnostic(
            "incomplete_blocks",
            "an arm is absent from {incomplete:,} of the {count:,} levels of {term}. The estimates "
            "cannot be adjusted for those levels, and may be biased unless that happened by "
            "chance. Check by fitting again without them.",
            incomplete=int(is_incomplete.sum()),
            count=int((sizes > 0).sum()),
            term=terms(category.name),
        )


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
    """Return whether a survey fixes the clusters, or a target sample also records the blocks."""
    in_target = len(category.levels) > study.source.size
    matched = () if study.target is None else study.pooled_covariates.categories
    in_target |= any(each.name == category.name for each in matched)
    return study.source.strata is not None or in_target
