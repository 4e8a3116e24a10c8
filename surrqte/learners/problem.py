"""The training data of a learner, the interfaces of recipes and models, and matrix helpers."""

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
    """The predictors, responses and sampling weights of one regression."""

    X: FloatArray
    response: FloatArray
    weights: FloatArray
    clusters: IntArray | None = None
    outcome: IntArray | None = None  # Y's position among the sorted outcomes, if Y is the response

    def take(self, rows: IntArray | BoolArray) -> "Data":
        """Return some rows. X keeps its memory layout, because a tall X is faster by column."""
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
        """Return predictions, with a row for each row of X and a column for each response."""


class Recipe(Protocol):
    """A learner whose tuning parameters are fixed."""

    @property
    def name(self) -> str:
        """The learner's name in the summary."""

    def fit(self, data: Data) -> Model: ...


@record("constant")
@dataclass(frozen=True)
class Constant:
    """An intercept-only model. It is also its own recipe."""

    value: FloatArray
    name: str = "constant"

    def fit(self, data: Data) -> "Constant":
        return self

    def predict(self, X: FloatArray) -> FloatArray:
        return np.tile(self.value, (len(X), 1))


@record("table")
@dataclass(frozen=True)
class Tabulated:
    """A table of predictions. The only column of X is the row number."""

    values: FloatArray
    name: str = "known"

    def fit(self, data: Data) -> "Tabulated":
        return self

    def predict(self, X: FloatArray) -> FloatArray:
        return self.values[X[:, 0]]


def with_intercept(X: FloatArray) -> FloatArray:
    design = np.empty((len(X), X.shape[1] + 1), order="F")  # by column, so weighting is fast
    design[:, 0] = 1.0
    design[:, 1:] = X
    return design


def gram(X: FloatArray, weights: FloatArray) -> FloatArray:
    """Return X'WX, as a matrix times its own transpose, which BLAS computes in half the time."""
    rooted = X.T * np.sqrt(weights)
    return rooted @ rooted.T


def inverse_of(A: FloatArray) -> FloatArray:
    """Return the inverse of a positive definite matrix from its Cholesky factor, for speed."""
    factor, failed = scipy.linalg.lapack.dpotrf(A, lower=True)
    if failed:  # rounding has made it indefinite, so use the general method
        return np.linalg.inv(A)
    root = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return root.T @ root


def cluster_sums(values: FloatArray, clusters: IntArray | None) -> FloatArray:
    """Return the sums of `values` within clusters, or `values` if there are no clusters."""
    if clusters is None:
        return values
    order = np.argsort(clusters, kind="stable")
    return np.add.reduceat(values[order], np.unique(clusters[order], return_index=True)[1])
