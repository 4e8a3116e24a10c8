"""Out-of-fold predictions, computed on demand because a sample may hold millions of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray, blocks
from surrqte._records import record
from surrqte.learners.problem import Model, Tabulated

M = TypeVar("M", bound=Model)


@record("predictor")
@dataclass(frozen=True)
class Predictor:
    X: FloatArray
    folds: IntArray  # a row for each repeat
    models: tuple[tuple[Model, ...], ...]  # by repeat, then by fold

    def predict(self, repeat: int, rows: slice | IntArray = slice(None)) -> FloatArray:
        X, folds, predicted = self.X[rows], self.folds[repeat, rows], np.empty((0, 0))
        for block in blocks(len(X), 12):
            for k, model in enumerate(self.models[repeat]):
                if len(held := block.start + np.flatnonzero(folds[block] == k)):
                    values = model.predict(X[held])
                    if not len(predicted):
                        predicted = np.empty((len(X), values.shape[1]))
                    predicted[held] = values
        return predicted

    def take(self, rows: BoolArray) -> "Predictor":
        return Predictor(self.X[rows], self.folds[:, rows], self.models)

    def tabulated(self) -> "Predictor":
        """The same predictions with no models, for estimators whose code is not ours to store."""
        tables = tuple((Tabulated(self.predict(r)),) for r in range(len(self.models)))
        return Predictor(row_numbers(len(self.X)), 0 * self.folds, tables)


def row_numbers(rows: int) -> IntArray:
    """The one column that a `Tabulated` predicts from."""
    return np.arange(rows)[:, None]


def by_repeat(models: Sequence[M], folds: int) -> tuple[tuple[M, ...], ...]:
    return tuple(tuple(models[first : first + folds]) for first in range(0, len(models), folds))
