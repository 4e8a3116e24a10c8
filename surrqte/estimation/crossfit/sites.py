"""Clusters that have fixed effects, as with a covariate C(site) and cluster="site".

A cluster normally stays in one fold, so that no model sees the cluster that it predicts. But a
fixed effect cannot be estimated without data from its own cluster. So the rows of such a cluster
are assigned to folds individually. Influence values are still summed over the whole cluster,
except as `with_fixed_sites` describes.
"""

from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.blocks import SOURCE_MODELS
from surrqte.design.log import Remark
from surrqte.design.study import Study
from surrqte.learners.problem import cluster_sums, with_intercept

# A cluster has a fixed effect if the R^2 of its indicator on the covariates exceeds this. The R^2
# is 1 for a level of its own, and 1/2 for a level of two clusters, which may both fall in one fold.
FIXED_EFFECT = 0.45


def fold_units(study: Study) -> tuple[IntArray | None, IntArray | None]:
    """Return the groups of rows that must share a fold, in the source and in the target."""
    n = study.source.size
    source = study.source.clusters
    if source is not None:
        is_fixed = _r_squared(study, slice(n), source) > FIXED_EFFECT
        if is_fixed.any() and _has_several_arms(study, source)[is_fixed].mean() >= 0.5:
            source = _split_into_rows(source, is_fixed)
    target = None if study.target is None else study.target.clusters
    if target is not None:
        target = _split_into_rows(target, _r_squared(study, slice(n, None), target) > FIXED_EFFECT)
    return source, target


def with_fixed_sites(study: Study, units: IntArray | None) -> Study:
    """Return a transported study with the clusters over which influence values are summed.

    A site's fixed effect moves the site's mean residual into g, so the source's influence values
    nearly sum to zero within the site. Unless the target is clustered too, that variance would be
    lost, so those rows are treated as independent. Inference is then conditional on the sites.
    """
    clusters = study.source.clusters
    same = units is not None and clusters is not None and units.max() == clusters.max()
    if clusters is None or same or study.target is None or study.target.clusters is not None:
        return study
    note = (
        "Clusters that are also covariates are treated as fixed, because the target lies in the "
        "same clusters, so the standard errors treat their observations as independent. To "
        "generalise to other sites, also give target_cluster=."
    )
    return replace(
        study, source=replace(study.source, clusters=units), notes=(*study.notes, Remark(note))
    )


def unadjustable_sites(study: Study) -> int:
    """Return the number of clusters with a fixed effect, if most of them have only one arm."""
    if (clusters := study.source.clusters) is None:
        return 0
    is_fixed = _r_squared(study, slice(study.source.size), clusters) > 0.99
    if is_fixed.mean() <= 0.5 or _has_several_arms(study, clusters)[is_fixed].mean() >= 0.5:
        return 0
    return int(is_fixed.sum())


def _r_squared(study: Study, rows: slice, clusters: IntArray) -> FloatArray:
    """Return the uncentred R^2 of each cluster's indicator on the covariates of all the models."""
    designs = [study.own_columns.get(model, study.columns).covariates for model in SOURCE_MODELS]
    if study.target is not None:
        transport = study.own_columns.get("transport_model")
        designs.append(study.pooled_covariates if transport is None else transport.covariates)
    distinct = {id(design): design.values[rows] for design in designs}.values()
    X = with_intercept(np.hstack([values for values in distinct if len(values) == len(clusters)]))
    sums = cluster_sums(X, clusters)
    inverse = np.linalg.pinv(X.T @ X, 1e-10, hermitian=True)
    return np.einsum("ij,ij->i", sums @ inverse, sums) / np.bincount(clusters)


def _has_several_arms(study: Study, clusters: IntArray) -> BoolArray:
    cells = np.unique(clusters * len(study.arms) + study.arm)
    return np.bincount(cells // len(study.arms)) > 1


def _split_into_rows(clusters: IntArray, is_split: BoolArray) -> IntArray | None:
    """Make each row of the selected clusters a unit. Return None if every row is then a unit."""
    if is_split.all():
        return None
    row_units = len(is_split) + np.arange(len(clusters))
    return np.unique(np.where(is_split[clusters], row_units, clusters), return_inverse=True)[1]
