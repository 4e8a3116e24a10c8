"""The design matrices of the covariates and the surrogates."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record


@dataclass(frozen=True)
class Category:
    """A categorical term, or an interaction of categorical terms."""

    name: str
    levels: IntArray  # the level of each row, numbered from 0
    columns: frozenset[str]  # the names of the columns that involve the term


@record("design")
@dataclass(frozen=True)
class Design:
    """A design matrix with standardised columns. `centre` and `scale` restore their units."""

    values: FloatArray
    names: tuple[str, ...]
    centre: FloatArray
    scale: FloatArray
    # These are needed only while the data are read, to recognise a blocked design.
    categories: tuple[Category, ...] = field(default=(), metadata={"stored": False})

    def head(self, rows: int) -> "Design":
        """Return the first `rows` rows."""
        return replace(self, values=self.values[:rows])

    def only(self, columns: BoolArray) -> "Design":
        """Return the selected columns."""
        if columns.all():
            return self
        names = tuple(compress(self.names, columns))
        return Design(self.values[:, columns], names, self.centre[columns], self.scale[columns])

    def beside(self, other: "Design") -> "Design":
        """Return these columns followed by those of `other`."""
        return Design(
            np.hstack([self.values, other.values]),
            self.names + other.names,
            np.concatenate([self.centre, other.centre]),
            np.concatenate([self.scale, other.scale]),
        )


@record("columns")
@dataclass(frozen=True)
class Columns:
    """The predictors of a model. The covariates have the source rows and then any target rows."""

    covariates: Design
    surrogates: Design
    visit: IntArray  # the visit at which each surrogate column is measured, counting from 1

    def history(self, visits: int) -> Design:
        """Return the source's covariates, with the surrogates of the first `visits` visits."""
        covariates = self.covariates.head(len(self.surrogates.values))
        measured = self.visit <= visits
        return self.surrogates.only(measured).beside(covariates) if measured.any() else covariates
