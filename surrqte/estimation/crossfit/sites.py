"""Clusters that the covariates single out, as C(site) does with cluster="site".

Folds keep a cluster whole so that no model learns the cluster's own level from the rows that it
then predicts. But that is just what a term for the site is there to learn. So the rows of such a
cluster are dealt out one by one, while errors are still summed over the whole of it, except as
`with_fixed_sites` says.
"""

from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.blocks import SOURCE_MODELS
from surrqte.design.log import Remark
from surrqte.design.study import Study
from surrqte.learners.problem import cluster_sums, with_intercept

# The share of a cluster's indicator that the covariates explain. It is 1 for a term of its own, and
# 1/2 for a term that two clusters share, which one fold may well hold both of.
SINGLED_OUT = 0.45


def fold_units(study: Study) -> tuple[IntArray | None, IntArray | None]:
    """For the source and the target, the groups of rows that go to one fold."""
    n, source, target = study.source.size, study.source.clusters, None
    if source is not None:
        apart = _own_share(study, slice(n), source) > SINGLED_OUT
        if apart.any() and _hold_several_arms(study, source)[apart].mean() >= 0.5:
            source = _taken_apart(source, apart)
    if study.target is not None and (target := study.target.clusters) is not None:
        target = _taken_apart(target, _own_share(study, slice(n, None), target) > SINGLED_OUT)
    return source, target


def with_fixed_sites(study: Study, units: IntArray | None) -> Study:
    """For a transported fit: the study with the groups of rows whose errors are to be summed.

    A site's term takes up its rows' shared error, and hands it to g. Summed over the site, what is
    left nearly cancels. So unless the target's g is summed by site too, that error would be lost,
    and it is counted row by row. The answer is then for these very sites, as the target is.
    """
    clusters = study.source.clusters
    same = units is not None and clusters is not None and units.max() == clusters.max()
    if clusters is None or same or study.target is None or study.target.clusters is not None:
        return study
    note = (
        "Clusters with a term of their own count as fixed, since the target lies in the same ones, "
        "so their errors are taken row by row. To speak for other sites, give target_cluster= too."
    )
    return replace(
        study, source=replace(study.source, clusters=units), notes=(*study.notes, Remark(note))
    )


def unadjustable_sites(study: Study) -> int:
    """How many clusters have a term of their own, if treatment went by whole clusters."""
    if (clusters := study.source.clusters) is None:
        return 0
    own = _own_share(study, slice(study.source.size), clusters) > 0.99
    mixed = _hold_several_arms(study, clusters)
    return int(own.sum()) if own.mean() > 0.5 > mixed[own].sum() / max(own.sum(), 1) else 0


def _own_share(study: Study, rows: slice, clusters: IntArray) -> FloatArray:
    designs = [study.own_columns.get(model, study.columns).covariates for model in SOURCE_MODELS]
    if study.target is not None:
        transport = study.own_columns.get("transport_model")
        designs.append(study.pooled_covariates if transport is None else transport.covariates)
    distinct = {id(design): design.values[rows] for design in designs}.values()
    X = with_intercept(np.hstack([values for values in distinct if len(values) == len(clusters)]))
    sums = cluster_sums(X, clusters)
    inverse = np.linalg.pinv(X.T @ X, 1e-10, hermitian=True)
    return np.einsum("ij,ij->i", sums @ inverse, sums) / np.bincount(clusters)


def _hold_several_arms(study: Study, clusters: IntArray) -> BoolArray:
    cells = np.unique(clusters * len(study.arms) + study.arm)
    return np.bincount(cells // len(study.arms)) > 1


def _taken_apart(clusters: IntArray, apart: BoolArray) -> IntArray | None:
    if apart.all():
        return None
    alone = len(apart) + np.arange(len(clusters))
    return np.unique(np.where(apart[clusters], alone, clusters), return_inverse=True)[1]
