"""The design matrices of the covariates and the surrogates."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record


@record("design")
@dataclass(frozen=True)
class Design:
    """Named columns with mean 0 and variance 1; `centre` and `scale` give the units back."""

    values: FloatArray
    names: tuple[str, ...]
    centre: FloatArray
    scale: FloatArray

    def head(self, rows: int) -> "Design":
        return Design(self.values[:rows], self.names, self.centre, self.scale)

    def only(self, columns: BoolArray) -> "Design":
        if columns.all():
            return self
        names = tuple(compress(self.names, columns))
        return Design(self.values[:, columns], names, self.centre[columns], self.scale[columns])

    def beside(self, other: "Design") -> "Design":
        return Design(
            np.hstack([self.values, other.values]),
            self.names + other.names,
            np.concatenate([self.centre, other.centre]),
            np.concatenate([self.scale, other.scale]),
        )


@record("columns")
@dataclass(frozen=True)
class Columns:
    """What a model may see. Covariates run over the source rows, then the target rows."""

    covariates: Design
    surrogates: Design
    visit: IntArray  # at which each surrogate column is measured, counting from 1

    def history(self, visits: int) -> Design:
        """What is known of the source rows after that many visits."""
        covariates = self.covariates.head(len(self.surrogates.values))
        known = self.visit <= visits
        return self.surrogates.only(known).beside(covariates) if known.any() else covariates
