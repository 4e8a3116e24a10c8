"""Every factor that the search may use, and a rough score for each one times any other term.

The score takes a column as constant between its steps. So one pass over the rows, which sums the
residuals within those bins, serves all of a column's factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte.learners.solvers.terms import Factor, Product, shaped
from surrqte.learners.tuning.selection import SPANNED, best_first, beyond_doubt

STEPS = 45  # the equal parts of a column: an odd number, so that no cut is at the very centre
STEPS_TO_A_BEND = 5  # a misplaced bend costs far less than a misplaced step
LEVELS = np.arange(1, STEPS) / STEPS
INWARDS = 1e-6 * np.sign(0.5 - LEVELS)
SHORTLIST = 60  # exact scores cost a pass over the rows each, and a longer list finds no more
TIED = 1e-9  # in standard deviations: closer values differ only by rounding


@dataclass(frozen=True)
class Dictionary:
    factors: list[Factor]
    families: IntArray  # the lengths of the runs of factors that differ only in their cut
    tables: list[FloatArray]  # for each column, its factors' values in each of its bins
    bins: "scipy.sparse.csc_array"  # of every column, by the rows that they hold
    novelty: FloatArray  # the share of each factor's variance that its own column leaves

    @classmethod
    def of(cls, columns: dict[int, FloatArray]) -> "Dictionary":
        """From the values of some columns, none of them all tied."""
        factors: list[Factor] = []
        families, tables, bins, novelty, first = [], [], [], [], 0
        for i, x in columns.items():
            own, cuts = _binned(x)
            share = np.bincount(own) / len(x)
            means = np.bincount(own, x) / len(x) / share
            curved = {"square": share[None] @ means, **cuts} if len(means) > 2 else {}
            shapes = {"line": np.zeros(1), **curved}
            table = np.concatenate([shaped(s, means, at[:, None]) for s, at in shapes.items()])
            table -= (centres := table @ share)[:, None]
            table /= (scales := np.sqrt(table**2 @ share) + 1e-12)[:, None]
            moments = zip(centres.tolist(), scales.tolist(), strict=True)
            factors += [(i, s, c, *next(moments)) for s, at in shapes.items() for c in at.tolist()]
            families += [len(at) for at in shapes.values()]
            tables.append(table)
            novelty.append(1 - (table @ (share * table[0])) ** 2)
            bins.append(own + first)
            first += len(means)
        held = np.array(bins, dtype=np.int32).T.ravel()
        starts = np.arange(0, len(held) + 1, len(bins), dtype=np.int32)
        matrix = scipy.sparse.csc_array((np.ones(len(held)), held, starts), (first, len(x)))
        return cls(factors, np.array(families), tables, matrix, np.concatenate(novelty))

    def shortlist(
        self, parents: Sequence[Product], values: FloatArray, residual: FloatArray, least: float
    ) -> dict[Product, int]:
        """The most promising products of a parent and a factor, with the number of their rivals.

        The first parent is 1. A term's rivals are those that had the same chance to fit noise: few
        for a square, and very many for a step times another term. None is listed whose rough score
        is under the share `least` of what would be beyond doubt.
        """
        sums = self.bins @ np.multiply(values, residual[:, None], order="C")
        ends = accumulate(table.shape[1] for table in self.tables)
        parts = zip(self.tables, ends, strict=True)
        score = np.concatenate([T @ sums[end - T.shape[1] : end] for T, end in parts]).T ** 2
        score /= np.einsum("ij,ij->j", values, values)[:, None] + 1e-12
        score[0] *= (self.novelty > SPANNED) / np.maximum(self.novelty, SPANNED)
        # Neighbouring cuts are much alike, so only the best of each family goes forward.
        starts = np.cumsum(self.families) - self.families
        rivals = np.outer(
            [1] + [len(parents)] * (len(parents) - 1), self.families * len(self.tables)
        )
        merit = np.maximum.reduceat(score, starts, axis=1) / beyond_doubt(rivals)
        found: dict[Product, int] = {}
        high = np.flatnonzero(merit > least * (residual @ residual) / len(residual))
        for k in high[best_first(merit.take(high))[:SHORTLIST]].tolist():
            p, f = divmod(k, len(starts))
            best = starts[f] + score[p, starts[f] : starts[f] + self.families[f]].argmax()
            found.setdefault(tuple(sorted((*parents[p], self.factors[best]))), rivals[p, f])
        return found


def _binned(x: FloatArray) -> tuple[IntArray, dict[str, FloatArray]]:
    """Each row's bin between the steps, and each shape's cuts.

    A cut lies midway across the gap nearest to an even rank; of two as near, the more central.
    """
    n, ordered = len(x), np.sort(x)
    gaps = np.flatnonzero(ordered[1:] - ordered[:-1] > TIED) + 1
    steps = bends = (ordered[gaps - 1] + ordered[gaps]) / 2
    if len(gaps) >= STEPS // STEPS_TO_A_BEND:
        at = steps[np.searchsorted(gaps[1:] + gaps[:-1], 2 * n * LEVELS + INWARDS)]
        steps, bends = (_distinct(at[k - 1 :: k]) for k in (1, STEPS_TO_A_BEND))
    own = (x > steps[:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)
    return own.astype(np.intp), {"step": steps, "bend": bends}


def _distinct(ordered: FloatArray) -> FloatArray:
    return np.array([*dict.fromkeys(ordered.tolist())])
