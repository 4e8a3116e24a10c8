"""The record of one nuisance model: what was chosen, and the first split's fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte._records import record
from surrqte._threads import borrowed
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.tuning.tuner import Slot, additions

KNOWN, NOT_NEEDED, NOT_USED = "known", "not needed", "not used"  # in place of a learner's name


@record("fitted")
@dataclass(frozen=True)
class ModelRecord:
    name: str
    added: tuple[str, ...] = ()  # columns that the learner made
    columns: tuple[str, ...] = ()
    data: Data | None = None
    folds: IntArray | None = None
    models: tuple[Model | None, ...] = ()  # for an outcome, the regressions for its mean
    responses: tuple[Any, ...] = ()  # where each fold has its own
    predicts: str = ""  # if that is not what its argument usually predicts
    predicted: FloatArray | None = None  # out of fold, from an estimator that will not be stored
    parts: tuple[str, ...] = ()  # the learners of a blend
    rescaled: tuple[str, ...] = ()  # those of `added` that are only a column on another scale

    @property
    def learners(self) -> tuple[str, ...]:
        """Those that it blends; none if nothing was needed."""
        return self.parts or (self.name,) * (self.name not in (NOT_NEEDED, NOT_USED))

    @property
    def terms(self) -> tuple[str, ...]:
        """The steps, curves and interactions."""
        return tuple(name for name in self.added if name not in self.rescaled)

    @property
    def is_known(self) -> bool:
        return self.name == KNOWN

    def results(self, response: str, classes: Sequence[str]) -> list[Any]:
        """For each fold, a statsmodels results object or a fitted scikit-learn estimator."""
        if self.data is None:
            return []
        with borrowed():
            from surrqte.learners.solvers.inspection import inspectable

        found = []
        for fold, model in enumerate(self.models):
            data = self.data.take(np.asarray(self.folds) != fold)
            if self.responses:
                data = replace(data, response=self.responses[fold])
            found.append(inspectable(model, data, self.columns, response, classes))
        return [results for results in found if results is not None]

    def out_of_fold(self, rows: IntArray) -> FloatArray | None:
        """The first split's predictions for some rows of the data, if its models are at hand."""
        if self.predicted is not None:
            return self.predicted[rows]
        models = [model for model in self.models if model is not None]
        if self.data is None or self.folds is None or not models:
            return None
        predicted = np.empty((len(rows), self.data.response.shape[1]))
        for fold in np.unique(self.folds[rows]):
            held = self.folds[rows] == fold
            predicted[held] = models[fold].predict(self.data.X[rows[held]])
        return predicted


def describe(
    recipe: Recipe, slot: Slot, data: Data, folds: IntArray, models: tuple[Model, ...]
) -> ModelRecord:
    made = additions(recipe, slot.names)
    record = ModelRecord(recipe.name, made.rescaled + made.terms, slot.names, data, folds, models)
    return replace(record, parts=made.blended, rescaled=made.rescaled)
