"""The rows of one frame that are analysed, and how they were sampled."""

from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record


@record("strata")
@dataclass(frozen=True)
class Strata:
    """The strata of a survey. A survey without strata has one.

    A first-stage unit is a cluster or, without clusters, a row.
    """

    of_rows: IntArray  # the stratum of each analysed row, numbered from 0
    units: IntArray  # first-stage units sampled in each stratum, even those with no analysed row
    fractions: FloatArray  # each stratum's sampling fraction, or 0 if it is not known


@record("sample")
@dataclass(frozen=True)
class Sample:
    """The rows of one frame that the analysis uses."""

    kept: BoolArray  # over the rows of the user's frame
    weights: FloatArray  # with mean 1
    clusters: IntArray | None  # numbered from 0, with no number shared between strata
    strata: Strata | None = None  # only for a `Survey`

    @property
    def size(self) -> int:
        return len(self.weights)

    def take(self, rows: BoolArray) -> "Sample":
        """Return a subpopulation. A survey's other units still count in its variance."""
        kept = self.kept.copy()
        kept[self.kept] = rows
        weights = self.weights[rows]
        clusters = self.clusters
        if clusters is not None:
            clusters = np.unique(clusters[rows], return_inverse=True)[1]
        strata = self.strata and replace(self.strata, of_rows=self.strata.of_rows[rows])
        return Sample(kept, weights / weights.mean(), clusters, strata)
