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
    """The models of every fold, with the rows to predict and the fold of each row."""

    X: FloatArray
    folds: IntArray  # a row for each repeat
    models: tuple[tuple[Model, ...], ...]  # by repeat, then by fold

    def predict(self, repeat: int, rows: slice | IntArray = slice(None)) -> FloatArray:
        """Return each row's prediction from the model that was fitted without its fold."""
        X = self.X[rows]
        folds = self.folds[repeat, rows]
        predicted = np.empty((0, 0))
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
        """Return the predictions without the models, because scikit-learn's cannot be stored."""
        tables = tuple((Tabulated(self.predict(r)),) for r in range(len(self.models)))
        return Predictor(row_numbers(len(self.X)), 0 * self.folds, tables)


def row_numbers(rows: int) -> IntArray:
    """Return the column of row numbers from which a `Tabulated` model predicts."""
    return np.arange(rows)[:, None]


def by_repeat(models: Sequence[M], folds: int) -> tuple[tuple[M, ...], ...]:
    """Group a flat sequence of models by repeat."""
    return tuple(tuple(models[first : first + folds]) for first in range(0, len(models), folds))
