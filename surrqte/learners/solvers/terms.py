"""The terms that the default search adds: products of lines, squares, steps and bends."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._records import record

REACH = 5.0  # in standard deviations: a factor is flat beyond it, so an outlier cannot own a term
NAMES = {
    "line": "{0}",
    "square": "{0}^2",
    "step": "step({0}, {1:.2f} sd)",
    "bend": "bend({0}, {1:.2f} sd)",
}


def within_reach(x: FloatArray) -> FloatArray:
    return np.minimum(np.maximum(x, -REACH), REACH)


def shaped(shape: str, x: FloatArray, cut: Any) -> FloatArray:
    if shape == "step":
        return (x > cut) * 1.0
    distance = x - cut
    return distance if shape == "line" else distance**2 if shape == "square" else np.abs(distance)


@record("shaped-column")
@dataclass(frozen=True, order=True)
class Factor:
    """A shape of one column. It is standardised, so no term depends on which way a sign runs."""

    column: int
    shape: str
    cut: float
    centre: float
    scale: float

    def of(self, X: FloatArray) -> FloatArray:
        values = shaped(self.shape, within_reach(X[:, self.column]), self.cut)
        return (values - self.centre) / self.scale


Product = tuple[Factor, ...]


def multiplied(terms: Sequence[Product], X: FloatArray) -> FloatArray:
    """A column for each term. The product of no factors is 1."""
    factors = {factor: factor.of(X) for factor in {factor for term in terms for factor in term}}
    values = np.empty((len(terms), len(X)))
    for row, term in zip(values, terms, strict=True):
        row[:] = reduce(np.multiply, map(factors.__getitem__, term)) if term else 1.0
    return values.T


@record("products")
@dataclass(frozen=True)
class Products:
    """The columns, then some terms. Each stays within the values that it took when it was found.

    Otherwise a product of long-tailed columns would run away on a new row.
    """

    terms: tuple[Product, ...]
    low: FloatArray
    high: FloatArray

    @classmethod
    def found_on(cls, X: FloatArray, terms: Sequence[Product]) -> "Products":
        values = multiplied(terms, X)
        return cls(tuple(terms), values.min(axis=0), values.max(axis=0))

    def expand(self, X: FloatArray) -> FloatArray:
        return np.hstack([X, multiplied(self.terms, X).clip(self.low, self.high)])

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return names + tuple(
            ":".join(NAMES[f.shape].format(names[f.column], f.cut) for f in term)
            for term in self.terms
        )
