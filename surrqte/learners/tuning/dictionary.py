"""Every factor that the search may use, and a rough score for each one times any other term.

The score takes a column as constant between its steps. So one pass over the rows, which sums the
residuals within those bins, serves all of a column's factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte.learners.solvers.terms import Factor, Product, shaped, within_reach

# The equal parts that steps and bends cut a column into. A misplaced step costs far more than a
# misplaced bend. Both are odd, so that no cut has to choose a side of the median.
PARTS = {"step": 45, "bend": 9}


@dataclass(frozen=True)
class Family:
    """The factors of one shape and column, which differ in their cut."""

    column: int
    shape: str
    cuts: FloatArray
    centres: FloatArray
    scales: FloatArray

    def __getitem__(self, k: int) -> Factor:
        numbers = (float(each[k]) for each in (self.cuts, self.centres, self.scales))
        return Factor(self.column, self.shape, *numbers)


@dataclass(frozen=True)
class Dictionary:
    families: list[Family]
    tables: list[FloatArray]  # for each column, its factors' values in each of its bins
    bins: "scipy.sparse.csc_array"  # of every column, by the rows that they hold
    novelty: FloatArray  # the share of each factor's variance that its own column leaves

    @classmethod
    def of(cls, X: FloatArray, columns: IntArray) -> "Dictionary":
        """The `columns` must vary."""
        families, tables, bins, novelty, first = [], [], [], [], 0
        for i in columns.tolist():
            x = within_reach(X[:, i])
            cuts = _cuts(np.sort(x))
            own = np.searchsorted(cuts["step"], x)
            share = np.bincount(own) / len(x)
            means = np.bincount(own, x) / len(x) / share
            shapes = {"line": np.zeros(1)}
            if len(means) > 2:
                shapes |= {"square": share[None] @ means, **cuts}
            table = np.vstack([shaped(s, means, at[:, None]) for s, at in shapes.items()])
            table -= (centres := table @ share)[:, None]
            table /= (scales := np.sqrt(table**2 @ share) + 1e-12)[:, None]
            start = 0
            for shape, at in shapes.items():
                part = slice(start, start := start + len(at))
                families.append(Family(i, shape, at, centres[part], scales[part]))
            tables.append(table)
            novelty.append(1 - (table @ (share * table[0])) ** 2)
            bins.append(own + first)
            first += len(means)
        rows = np.arange(len(X) + 1) * len(bins)
        held = np.ones(rows[-1]), np.column_stack(bins).ravel(), rows
        return cls(families, tables, scipy.sparse.csc_array(held), np.concatenate(novelty))

    def shortlist(
        self, parents: Sequence[Product], values: FloatArray, residual: FloatArray, size: int
    ) -> dict[Product, float]:
        """The most promising products of a parent and a factor, with the number of their rivals.

        The first parent is 1. A term's rivals are those that had the same chance to fit noise: few
        for a square, and very many for a step times another term.
        """
        sums = self.bins @ np.multiply(values, residual[:, None], order="C")
        ends = np.cumsum([table.shape[1] for table in self.tables]).tolist()
        parts = zip(self.tables, ends, strict=True)
        score = np.vstack([table @ sums[end - table.shape[1] : end] for table, end in parts]) ** 2
        score /= np.einsum("ij,ij->j", values, values) + 1e-12
        score[:, 0] *= (self.novelty > 1e-6) / np.maximum(self.novelty, 1e-6)
        # Neighbouring cuts are much alike, so only the best of each family goes forward.
        counts = np.array([len(family.cuts) for family in self.families])
        starts = np.cumsum(counts) - counts
        rivals = np.outer(counts * len(self.tables), [1] + [len(parents)] * (len(parents) - 1))
        merit = np.maximum.reduceat(score, starts) / np.log(10 * rivals)
        found: dict[Product, float] = {}
        for k in np.argsort(-merit.astype(np.float32), axis=None, kind="stable")[:size].tolist():
            f, p = divmod(k, len(parents))
            factor = self.families[f][int(score[starts[f] : starts[f] + counts[f], p].argmax())]
            found.setdefault(tuple(sorted((*parents[p], factor))), rivals[f, p])
        return found


def _cuts(ordered: FloatArray) -> dict[str, FloatArray]:
    """Midway across the gaps nearest to even ranks; of two as near, the more central."""
    n, gaps = len(ordered), np.flatnonzero(ordered[1:] > ordered[:-1]) + 1
    middles, borders = (ordered[gaps - 1] + ordered[gaps]) / 2, (gaps[1:] + gaps[:-1]) / 2
    if len(gaps) < PARTS["bend"]:
        return dict.fromkeys(PARTS, middles)
    ranks = {shape: np.arange(1, parts) * n / parts for shape, parts in PARTS.items()}
    return {
        shape: middles[np.unique(np.searchsorted(borders, at + 1e-6 * np.sign(n / 2 - at)))]
        for shape, at in ranks.items()
    }
