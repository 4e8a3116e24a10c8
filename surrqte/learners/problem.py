"""What a learner is asked to predict, and the shapes of its answers."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record

# "class": the response indicates each class but the first. "distribution": it is 1(Y <= y), or
# a prediction of that, at each knot y. "mean": it is one real column.
Kind = Literal["class", "distribution", "mean"]


@record("data")
@dataclass(frozen=True)
class Data:
    X: FloatArray
    response: FloatArray
    weights: FloatArray
    clusters: IntArray | None = None
    outcome: IntArray | None = None  # Y's place among the knots' outcomes, if the response is Y's

    def take(self, rows: IntArray | BoolArray) -> "Data":
        """X keeps its layout, since a long and narrow one is far quicker by column."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Data(
            self.X.T.take(rows, axis=1).T if np.isfortran(self.X) else self.X.take(rows, axis=0),
            self.response.take(rows, axis=0),
            self.weights[rows],
            None if self.clusters is None else self.clusters[rows],
            None if self.outcome is None else self.outcome[rows],
        )


class Model(Protocol):
    def predict(self, X: FloatArray) -> FloatArray:
        """A row for each row of X, and a column for each column of the response."""


class Recipe(Protocol):
    @property
    def name(self) -> str:
        """What the summary calls it."""

    def fit(self, data: Data) -> Model: ...


@record("constant")
@dataclass(frozen=True)
class Constant:
    """The same prediction for every row: the model, and the recipe, where there are no columns."""

    value: FloatArray
    name: str = "constant"

    def fit(self, data: Data) -> "Constant":
        return self

    def predict(self, X: FloatArray) -> FloatArray:
        return np.tile(self.value, (len(X), 1))


@record("table")
@dataclass(frozen=True)
class Tabulated:
    """Predictions made beforehand. Its one column of X is the row's number."""

    values: FloatArray
    name: str = "known"

    def fit(self, data: Data) -> "Tabulated":
        return self

    def predict(self, X: FloatArray) -> FloatArray:
        return self.values[X[:, 0]]


def with_intercept(X: FloatArray) -> FloatArray:
    design = np.empty((len(X), X.shape[1] + 1), order="F")  # by column, so that rows weight fast
    design[:, 0] = 1.0
    design[:, 1:] = X
    return design


def gram(X: FloatArray, weights: FloatArray) -> FloatArray:
    """X'WX. BLAS does half the work for a matrix times its own transpose."""
    rooted = X.T * np.sqrt(weights)
    return rooted @ rooted.T


def inverse_of(A: FloatArray) -> FloatArray:
    """Of a positive definite matrix, by its Cholesky factor, which is several times as fast."""
    factor, failed = scipy.linalg.lapack.dpotrf(A, lower=True)
    if failed:  # rounding has made it indefinite, which elimination does not mind
        return np.linalg.inv(A)
    root = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return root.T @ root


def cluster_sums(values: FloatArray, clusters: IntArray | None) -> FloatArray:
    """The columns of `values` summed within clusters; without clusters, `values` itself."""
    if clusters is None:
        return values
    order = np.argsort(clusters, kind="stable")
    return np.add.reduceat(values[order], np.unique(clusters[order], return_index=True)[1])
