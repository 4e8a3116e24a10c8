"""Every factor that the search may use, and a rough score for each one times any other term.

The score takes a column as constant between its steps. So one pass over the rows, which sums the
residuals within those bins, serves all of a column's factors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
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
    families: list[tuple[int, str]]  # a column and a shape, whose factors differ only in their cut
    sizes: IntArray  # of the families
    settings: FloatArray  # a row for each factor: its cut, centre and scale
    tables: list[FloatArray]  # for each column, its factors' values in each of its bins
    bins: "scipy.sparse.csc_array"  # of every column, by the rows that they hold
    novelty: FloatArray  # the share of each factor's variance that its own column leaves

    @classmethod
    def of(cls, columns: dict[int, FloatArray]) -> "Dictionary":
        """From the values of some columns, none of them all tied."""
        families, sizes, settings, tables, bins, novelty, first = [], [], [], [], [], [], 0
        for i, x in columns.items():
            own, share, means, cuts = _binned(x)
            curved = {"square": share[None] @ means, **cuts} if len(means) > 2 else {}
            shapes = {"line": np.zeros(1), **curved}
            table = np.concatenate([shaped(s, means, at[:, None]) for s, at in shapes.items()])
            table -= (centres := table @ share)[:, None]
            table /= (scales := np.sqrt(table**2 @ share) + 1e-12)[:, None]
            families += [(i, shape) for shape in shapes]
            sizes += [len(at) for at in shapes.values()]
            settings.append([np.concatenate([*shapes.values()]), centres, scales])
            tables.append(table)
            novelty.append(1 - (table @ (share * table[0])) ** 2)
            bins.append(own.astype(np.int32) + first)
            first += len(means)
        held = np.array(bins).T.ravel()
        starts = np.arange(0, len(held) + 1, len(bins), dtype=np.int32)
        matrix = scipy.sparse.csc_array((np.ones(len(held)), held, starts), (first, len(x)))
        return cls(
            families,
            np.array(sizes),
            np.concatenate(settings, axis=1).T,
            tables,
            matrix,
            np.concatenate(novelty),
        )

    @cached_property
    def starts(self) -> IntArray:
        """Each family's first factor."""
        return np.cumsum(self.sizes) - self.sizes

    def factor(self, family: int, member: int = 0) -> Factor:
        cut, centre, scale = self.settings[self.starts[family] + member].tolist()
        return *self.families[family], cut, centre, scale

    def lines(self) -> Iterator[Factor]:
        return (self.factor(f) for f, (_, shape) in enumerate(self.families) if shape == "line")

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
        starts, sizes = self.starts, self.sizes
        rivals = np.outer([1] + [len(parents)] * (len(parents) - 1), sizes * len(self.tables))
        merit = np.maximum.reduceat(score, starts, axis=1) / beyond_doubt(rivals)
        found: dict[Product, int] = {}
        high = np.flatnonzero(merit > least * (residual @ residual) / len(residual))
        for k in high[best_first(merit.take(high))[:SHORTLIST]].tolist():
            p, f = divmod(k, len(starts))
            best = self.factor(f, score[p, starts[f] : starts[f] + sizes[f]].argmax())
            found.setdefault(tuple(sorted((*parents[p], best))), rivals[p, f])
        return found


def _binned(x: FloatArray) -> tuple[IntArray, FloatArray, FloatArray, dict[str, FloatArray]]:
    """Each row's bin between the steps; each bin's share of the rows, and mean; each shape's cuts.

    A cut lies midway across the gap nearest to an even rank; of two as near, the more central.
    """
    n, ordered = len(x), np.sort(x)
    steps = bends = gaps = (ordered[1:] - ordered[:-1] > TIED).nonzero()[0] + 1
    if len(gaps) >= STEPS // STEPS_TO_A_BEND:
        at = gaps[(gaps[1:] + gaps[:-1]).searchsorted(2 * n * LEVELS + INWARDS)]
        steps, bends = (_distinct(at[k - 1 :: k]) for k in (1, STEPS_TO_A_BEND))
    cuts = {s: (ordered[k - 1] + ordered[k]) / 2 for s, k in (("step", steps), ("bend", bends))}
    own = (x > cuts["step"][:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)
    edges = np.concatenate([[0], steps, [n]])
    counts = edges[1:] - edges[:-1]
    return own, counts / n, np.add.reduceat(ordered, edges[:-1]) / counts, cuts


def _distinct(ordered: IntArray) -> IntArray:
    return np.array([*dict.fromkeys(ordered.tolist())])
