"""The record of one nuisance model: its learner, its terms, and the fits of the first split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte._records import record
from surrqte._threads import fit_settings
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.tuning.tuner import Slot, additions

KNOWN, NOT_NEEDED, NOT_USED = "known", "not needed", "not used"  # in place of a learner's name


@record("fitted")
@dataclass(frozen=True)
class ModelRecord:
    name: str
    added: tuple[str, ...] = ()  # the columns that the learner added
    columns: tuple[str, ...] = ()
    data: Data | None = None
    folds: IntArray | None = None
    models: tuple[Model | None, ...] = ()  # for an outcome, the regressions for its mean
    responses: tuple[Any, ...] = ()  # each fold's response, if they differ between folds
    predicts: str = ""  # the response, if it is not the usual one for this model argument
    predicted: FloatArray | None = None  # out of fold, from an estimator that will not be stored
    parts: tuple[str, ...] = ()  # the learners of a blend
    rescaled: tuple[str, ...] = ()  # the added columns that are rank transformations

    @property
    def learners(self) -> tuple[str, ...]:
        """The names of its learners. There are none if no model was fitted."""
        return self.parts or (self.name,) * (self.name not in (NOT_NEEDED, NOT_USED))

    @property
    def terms(self) -> tuple[str, ...]:
        """The nonlinear terms and interactions that the search selected."""
        return tuple(name for name in self.added if name not in self.rescaled)

    @property
    def is_known(self) -> bool:
        return self.name == KNOWN

    def results(self, response: str, classes: Sequence[str]) -> list[Any]:
        """Return each fold's statsmodels results or fitted scikit-learn estimator."""
        if self.data is None:
            return []
        with fit_settings():
            from surrqte.learners.solvers.inspection import inspectable

        fits = []
        for fold, model in enumerate(self.models):
            data = self.data.take(np.asarray(self.folds) != fold)
            if self.responses:
                data = replace(data, response=self.responses[fold])
            fits.append(inspectable(model, data, self.columns, response, classes))
        return [results for results in fits if results is not None]

    def out_of_fold(self, rows: IntArray) -> FloatArray | None:
        """Return the first split's predictions for some rows, if its models are available."""
        if self.predicted is not None:
            return self.predicted[rows]
        models = [model for model in self.models if model is not None]
        if self.data is None or self.folds is None or not models:
            return None
        predicted = np.empty((len(rows), self.data.response.shape[1]))
        for fold in np.unique(self.folds[rows]):
            held_out = self.folds[rows] == fold
            predicted[held_out] = models[fold].predict(self.data.X[rows[held_out]])
        return predicted


def describe(
    recipe: Recipe, slot: Slot, data: Data, folds: IntArray, models: tuple[Model, ...]
) -> ModelRecord:
    """Return the record of a recipe and of the models that it fitted."""
    added = additions(recipe, slot.names)
    record = ModelRecord(recipe.name, added.rescaled + added.terms, slot.names, data, folds, models)
    return replace(record, parts=added.blended, rescaled=added.rescaled)
