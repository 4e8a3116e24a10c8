"""The record of one nuisance model: what was chosen, and the first split's fits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrqte._arrays import IntArray
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.solvers.bases import ExpandedModel
from surrqte.learners.solvers.foreign import ForeignModel
from surrqte.learners.tuning.tuner import Slot, added_terms


@dataclass(frozen=True)
class Fitted:
    name: str
    added: tuple[str, ...] = ()  # nonlinear terms
    columns: tuple[str, ...] = ()
    data: Data | None = None
    folds: IntArray | None = None
    models: tuple[Model | None, ...] = ()  # for an outcome, the regressions for its mean
    responses: tuple[Any, ...] = ()  # where each fold has its own

    def results(self) -> list[Any]:
        """For each fold, a statsmodels results object or a fitted scikit-learn estimator."""
        from surrqte.learners.solvers.statsmodels_fits import as_statsmodels

        found = []
        for fold, model in enumerate(self.models):
            inner = model.model if isinstance(model, ExpandedModel) else model
            if isinstance(inner, ForeignModel):
                found.append(inner.parts[0])
            elif model is not None and self.data is not None:
                data = self.data.take(np.asarray(self.folds) != fold)
                if self.responses:
                    data = replace(data, response=self.responses[fold])
                found.append(as_statsmodels(model, data, self.columns))
        return found


def record(
    recipe: Recipe, slot: Slot, data: Data, folds: IntArray, models: tuple[Model, ...]
) -> Fitted:
    return Fitted(recipe.name, added_terms(recipe, slot.names), slot.names, data, folds, models)
