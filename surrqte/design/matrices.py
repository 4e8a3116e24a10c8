"""The design matrices of the covariates and the surrogates."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record


@dataclass(frozen=True)
class Category:
    """A categorical term, an interaction of such terms, or a set of exclusive 0/1 columns."""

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


def indicator_categories(design: Design) -> Iterator[Category]:
    """Yield the categories that the user coded as 0/1 columns, as with `pd.get_dummies`.

    Each is a longest run of such columns in which no row has more than one 1.
    """
    is_binary = np.isclose(design.scale**2, design.centre * (1 - design.centre), atol=0)
    of_terms = [name for x in design.categories if len(x.columns) > 1 for name in x.columns]
    columns = np.flatnonzero(is_binary & ~np.isin(design.names, of_terms))
    if len(columns) < 2:
        return
    indicators = np.array([design.values[:, j] > 0 for j in columns], dtype=np.float32)
    overlaps = np.tril(indicators @ indicators.T > 0, -1)
    # The run that ends at a column starts after the last one that overlaps any of its members.
    starts = np.maximum.accumulate((overlaps * np.arange(1, len(columns) + 1)).max(axis=1))
    for start, last in dict(zip(starts, range(len(columns)), strict=True)).items():
        if last > start:
            names = [design.names[j] for j in columns[start : last + 1]]
            codes = np.arange(1, len(names) + 1, dtype=np.float32) @ indicators[start : last + 1]
            levels = np.unique(codes, return_inverse=True)[1]
            yield Category(f"{names[0]} to {names[-1]}", levels, frozenset(names))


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
