"""The candidate factors of the search, and approximate scores for their interactions.

The scores treat each column as constant between its cut points. So one pass over the rows, which
sums the residuals within those bins, is enough to score all the factors of a column.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte.learners.solvers.terms import Factor, Product, shaped
from surrqte.learners.tuning.selection import COLLINEAR, best_first, critical_value

STEPS = 45  # quantile bins of a column. The number is odd, so that no cut is at the median.
STEPS_TO_A_HINGE = 5  # the position of a hinge matters much less than that of a step
LEVELS = np.arange(1, STEPS) / STEPS
INWARDS = 1e-6 * np.sign(0.5 - LEVELS)  # breaks ties towards the median
SHORTLIST = 60  # each exact score needs a pass over the rows, and a longer list does not help
TIED = 1e-9  # in standard deviations: closer values differ only by rounding


@dataclass(frozen=True)
class Dictionary:
    """The standardised factors of some columns, in families that differ only in their cut."""

    families: list[tuple[int, str]]  # the column and the shape of each family
    sizes: IntArray  # the number of factors in each family
    settings: FloatArray  # a row for each factor: its cut, centre and scale
    tables: list[FloatArray]  # for each column, its factors' values in each of its bins
    bins: "scipy.sparse.csc_array"  # indicates the rows in each bin of each column
    nonlinearity: FloatArray  # each factor's 1 - R^2 on its own column

    @classmethod
    def of(cls, columns: dict[int, FloatArray]) -> "Dictionary":
        """Build the dictionary from the values of some non-constant columns."""
        families, sizes, settings, tables, bins, nonlinearity = [], [], [], [], [], []
        first_bin = 0
        for i, x in columns.items():
            row_bins, proportions, means, cuts = _binned(x)
            curved = {"square": proportions[None] @ means, **cuts} if len(means) > 2 else {}
            shapes = {"line": np.zeros(1), **curved}
            table = np.concatenate([shaped(s, means, at[:, None]) for s, at in shapes.items()])
            table -= (centres := table @ proportions)[:, None]
            table /= (scales := np.sqrt(table**2 @ proportions) + 1e-12)[:, None]
            families += [(i, shape) for shape in shapes]
            sizes += [len(at) for at in shapes.values()]
            settings.append([np.concatenate([*shapes.values()]), centres, scales])
            tables.append(table)
            nonlinearity.append(1 - (table @ (proportions * table[0])) ** 2)
            bins.append(row_bins.astype(np.int32) + first_bin)
            first_bin += len(means)
        indices = np.array(bins).T.ravel()
        starts = np.arange(0, len(indices) + 1, len(bins), dtype=np.int32)
        matrix = scipy.sparse.csc_array(
            (np.ones(len(indices)), indices, starts), (first_bin, len(x))
        )
        return cls(
            families,
            np.array(sizes),
            np.concatenate(settings, axis=1).T,
            tables,
            matrix,
            np.concatenate(nonlinearity),
        )

    @cached_property
    def starts(self) -> IntArray:
        """The position of each family's first factor."""
        return np.cumsum(self.sizes) - self.sizes

    def factor(self, family: int, member: int = 0) -> Factor:
        cut, centre, scale = self.settings[self.starts[family] + member].tolist()
        return *self.families[family], cut, centre, scale

    def linear_factors(self) -> Iterator[Factor]:
        return (self.factor(f) for f, (_, shape) in enumerate(self.families) if shape == "line")

    def shortlist(
        self, parents: Sequence[Product], values: FloatArray, residual: FloatArray, least: float
    ) -> dict[Product, int]:
        """Return the best products of a parent and a factor, each with its number of comparisons.

        `values` has a column for each parent, and the first parent is the constant. The number of
        comparisons counts the candidates of the same form: few for a square, and very many for a
        step times another term. A product needs at least `least` times its critical value.
        """
        sums = self.bins @ np.multiply(values, residual[:, None], order="C")
        ends = accumulate(table.shape[1] for table in self.tables)
        parts = zip(self.tables, ends, strict=True)
        score = np.concatenate([T @ sums[end - T.shape[1] : end] for T, end in parts]).T ** 2
        score /= np.einsum("ij,ij->j", values, values)[:, None] + 1e-12
        score[0] *= (self.nonlinearity > COLLINEAR) / np.maximum(self.nonlinearity, COLLINEAR)
        # Neighbouring cuts are highly correlated, so only the best of each family is kept.
        starts = self.starts
        sizes = self.sizes
        comparisons = np.outer([1] + [len(parents)] * (len(parents) - 1), sizes * len(self.tables))
        merit = np.maximum.reduceat(score, starts, axis=1) / critical_value(comparisons)
        shortlist: dict[Product, int] = {}
        high = np.flatnonzero(merit > least * (residual @ residual) / len(residual))
        for k in high[best_first(merit.take(high))[:SHORTLIST]].tolist():
            p, f = divmod(k, len(starts))
            best = self.factor(f, score[p, starts[f] : starts[f] + sizes[f]].argmax())
            shortlist.setdefault(tuple(sorted((*parents[p], best))), comparisons[p, f])
        return shortlist


def _binned(x: FloatArray) -> tuple[IntArray, FloatArray, FloatArray, dict[str, FloatArray]]:
    """Return each row's bin, each bin's proportion of the rows and mean, and each shape's cuts.

    A cut lies midway between the two distinct values that are nearest to a quantile.
    """
    n = len(x)
    ordered = np.sort(x)
    steps = hinges = jumps = (ordered[1:] - ordered[:-1] > TIED).nonzero()[0] + 1
    if len(jumps) >= STEPS // STEPS_TO_A_HINGE:
        at = jumps[(jumps[1:] + jumps[:-1]).searchsorted(2 * n * LEVELS + INWARDS)]
        steps, hinges = (np.unique(at[k - 1 :: k]) for k in (1, STEPS_TO_A_HINGE))
    cuts = {s: (ordered[k - 1] + ordered[k]) / 2 for s, k in (("step", steps), ("bend", hinges))}
    row_bins = (x > cuts["step"][:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)
    edges = np.concatenate([[0], steps, [n]])
    counts = edges[1:] - edges[:-1]
    return row_bins, counts / n, np.add.reduceat(ordered, edges[:-1]) / counts, cuts
