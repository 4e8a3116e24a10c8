"""The terms that the default search adds: products of linear, square, step and hinge factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._records import record

REACH = 5.0  # in standard deviations: factors are constant beyond this, to limit leverage
NAMES = {
    "line": "{0}",
    "square": "{0}^2",
    "step": "step({0}, {1:.2f} sd)",
    "bend": "hinge({0}, {1:.2f} sd)",
}

# A factor is (column, shape, cut, centre, scale). It is standardised by the last two, so that no
# term depends on the sign of a column.
Factor = tuple[int, str, float, float, float]
Product = tuple[Factor, ...]


def shaped(shape: str, x: FloatArray, cut: Any) -> FloatArray:
    """Return a factor before it is standardised. The shape "bend" is the hinge |x - cut|."""
    if shape == "step":
        return (x > cut) * 1.0
    distance = x - cut
    return distance if shape == "line" else distance**2 if shape == "square" else np.abs(distance)


class Factors(dict[Factor, FloatArray]):
    """The values of factors on some rows, each computed when it is first needed."""

    def __init__(self, X: FloatArray) -> None:
        self.rows = len(X)
        self.column = cache(lambda i: X[:, i].clip(-REACH, REACH))

    def __missing__(self, factor: Factor) -> FloatArray:
        i, shape, cut, centre, scale = factor
        return self.setdefault(factor, (shaped(shape, self.column(i), cut) - centre) / scale)

    def multiplied(self, terms: Sequence[Product], start: FloatArray | float = 1.0) -> FloatArray:
        """Return a column for each term: the product of `start` and the term's factors."""
        values = np.empty((len(terms), self.rows))
        values[:] = start
        for row, term in zip(values, terms, strict=True):
            for factor in term:
                row *= self[factor]
        return values.T


@record("products")
@dataclass(frozen=True)
class Products:
    """The original columns, followed by the selected terms."""

    terms: tuple[Product, ...]

    def expand(self, X: FloatArray) -> FloatArray:
        return np.vstack([X.T, Factors(X).multiplied(self.terms).T]).T

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return names + tuple(
            ":".join(NAMES[shape].format(names[i], cut) for i, shape, cut, *_ in term)
            for term in self.terms
        )
