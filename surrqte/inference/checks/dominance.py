"""The doubt that a few rows decide an answer."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray, IntArray, blocks
from surrqte.design.log import counted, listed
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence, Values, side_by_side
from surrqte.inference.estimands import estimates
from surrqte.inference.variance import outside_variances, parts

MOST = np.array([0.5, 0.7, 0.8])  # the share of a variance that one, two and three rows may supply
FEW = len(MOST)
HEAVY = 0.02  # one row's share of the sum of squared weights


def dominant_rows(fit: Fit, indexes: Sequence[Any]) -> Iterator[str]:
    """Of the effects on the mean and on three of the quantiles, the one that is worst off."""
    if not fit.has_errors:
        return
    levels = np.unique(np.quantile(fit.quantiles, [0, 0.5, 1], method="nearest"))
    levels = levels.clip(0.25, 0.75)  # few rows always decide a tail, which has its own warning
    means = estimates(fit, "ate", None) if fit.study.outcome.has_mean else []
    if not (found := [*means, *(estimates(fit, "qte", levels) if _is_uneven(fit) else [])]):
        return
    names = [
        *["the mean"] * len(means),
        *[f"the quantile {x:.4g}" for x in levels] * (len(fit.arms) - 1),
    ]
    shares, rows, sample = _largest_shares(fit, side_by_side([each.influence for each in found]))
    # Near an atom one arm has no error at all, and the other's few outcomes beyond it have the
    # rest. Few events have their own warning, and intervals that allow for them.
    shares[:, np.concatenate([each.near_atom() | each.is_sparse for each in found])] = 0.0
    shares[:, np.isnan(np.concatenate([each.values for each in found]))] = 0.0
    worst = int(np.argmax(_excess(shares)))
    if ((total := np.cumsum(shares[:, worst])) > MOST).any():
        count = int(np.argmax(total > MOST)) + 1
        kept = fit.samples[sample].kept
        labels = indexes[sample][np.flatnonzero(kept)[rows[:count, worst]]]
        yield (
            f"{counted(count, 'row')} of {('source', 'target')[sample]} (index "
            f"{listed(labels)}) "
            f"{'supplies' if count == 1 else 'supply'} "
            f"{total[count - 1]:.0%} of the variance of the effect on {names[worst]}, so that "
            "estimate and its interval are unreliable. Look there for an extreme outcome or "
            "covariate, or for a large weight in fit.nuisances.values. Quantiles resist extreme "
            "outcomes."
        )


def _is_uneven(fit: Fit) -> bool:
    """A quantile resists extreme outcomes, so only a heavy row can decide one."""
    weights = [stage.weights for arm in fit.arms for stage in arm.stages]
    weights += [sample.weights for sample in fit.samples]
    return any(w.max() ** 2 > HEAVY * (w @ w) for w in weights)


def _excess(shares: FloatArray) -> FloatArray:
    return (shares.cumsum(axis=0) - MOST[:, None]).max(axis=0)


def _largest_shares(fit: Fit, influence: Influence) -> tuple[FloatArray, IntArray, int]:
    """The FEW largest shares of each variance, their rows, and the sample that those are in."""
    (source, values), *outside = parts(fit, influence)
    squares, rows, total = _largest(values, source.size, influence.size)
    theirs = outside_variances(fit, influence)
    total = np.maximum(total + theirs, 1e-300)
    for sample, values in outside if (theirs > MOST[0] * total).any() else ():  # else not worth it
        found = _largest(values, sample.size, len(influence.loadings))
        if (_excess(found[0] / total) > 0).any():
            return found[0] / total, found[1], 1
    return squares / total, rows, 0


def _largest(values: Values, size: int, columns: int) -> tuple[FloatArray, IntArray, FloatArray]:
    """The FEW largest squares in each column, their rows, and the sum of all the squares."""
    squares, rows, totals = [], [], []
    for block in blocks(size, columns):
        each = values(np.arange(block.start, block.stop)) ** 2
        top = np.argpartition(-each, min(FEW, len(each)) - 1, axis=0)[:FEW]
        squares.append(np.take_along_axis(each, top, 0))
        rows.append(top + block.start)
        totals.append(each.sum(axis=0))
    order = np.argsort(-np.vstack(squares), axis=0)[:FEW]
    largest, where = (np.take_along_axis(np.vstack(x), order, 0) for x in (squares, rows))
    return largest, where, np.sum(totals, axis=0)
