"""Variances: sums of products of influence values, over rows or over clusters."""

from collections.abc import Sequence

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence, independent_blocks, side_by_side


def clusters_by_arm(fit: Fit) -> list[int]:
    """How many clusters hold an observed outcome of each arm; empty without clusters."""
    clusters, observed = fit.study.source.clusters, fit.study.observed
    if clusters is None:
        return []
    return [len(np.unique(clusters[arm.rows[observed[arm.rows]]])) for arm in fit.arms]


def target_clusters(fit: Fit) -> int | None:
    if fit.target is None or fit.target.sample.clusters is None:
        return None
    return int(fit.target.sample.clusters.max()) + 1


def degrees_of_freedom(fit: Fit) -> float:
    """Those of the t reference: infinite without clusters, else set by the fewest of them."""
    limits = [np.inf]
    if (clusters := fit.study.source.clusters) is not None:
        limits += [clusters.max(), 2 * (min(clusters_by_arm(fit)) - 1)]
    if (count := target_clusters(fit)) is not None:
        limits.append(count - 1)
    return float(min(limits))


def corrections(fit: Fit) -> tuple[float, float]:
    """G / (G - 1) for the source and the target: G centred sums have G - 1 degrees of freedom."""
    counts = min(clusters_by_arm(fit), default=None), target_clusters(fit)
    source, target = (1.0 if G is None else G / (G - 1) for G in counts)
    return source, target


def covariance(fit: Fit, influence: Influence) -> FloatArray:
    source, target = corrections(fit)
    blocks = independent_blocks(influence.source, fit.study.source, influence.size)
    total = source * np.asarray(sum(block.T @ block for block in blocks))
    if fit.target is not None:
        total += target * influence.loadings.T @ fit.target.covariance @ influence.loadings
    return total


def standard_errors(fit: Fit, influence: Influence) -> FloatArray:
    return np.sqrt(variances(fit, [influence])[0, 0])


def variances(fit: Fit, influences: Sequence[Influence]) -> FloatArray:
    """In one pass: each one's variances, and then each one's covariances with the first."""

    def products(left: FloatArray, right: FloatArray) -> FloatArray:
        """Their axes are the rows, the influences and the estimates."""
        return np.array([np.einsum("iaj,iaj->aj", left, each) for each in (right, right[:, :1])])

    (source, target), both = corrections(fit), side_by_side(influences)
    shape = len(influences), influences[0].size
    blocks = independent_blocks(both.source, fit.study.source, shape[1])
    total = source * np.asarray(sum(products(*[b.reshape(len(b), *shape)] * 2) for b in blocks))
    if fit.target is not None:
        sides = both.loadings, fit.target.covariance @ both.loadings
        total += target * products(*(side.reshape(-1, *shape) for side in sides))
    total[0] = np.maximum(total[0], 0.0)
    return total
