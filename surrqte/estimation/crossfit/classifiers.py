"""A classifier's fits in each fold, which are kept so that several outcomes can share them."""

from dataclasses import dataclass, field

import numpy as np

from surrqte._arrays import IntArray
from surrqte._errors import CaughtWarning
from surrqte._parallel import Runner
from surrqte._threads import collecting_warnings
from surrqte.estimation.crossfit.predictor import by_repeat
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.solvers.bases import without_results
from surrqte.learners.tuning.tuner import Slot

# Each fold's statsmodels results hold a copy of its data. Above this many numbers in all, only the
# coefficients are kept, and the results are rebuilt from them on request.
KEPT_CELLS = 5_000_000


@dataclass
class Classifier:
    """A treatment, validation or transport model, which is tuned once and fitted once per split."""

    argument: str
    data: Data
    recipe: Recipe
    warnings: list[CaughtWarning]
    _by_split: dict[bytes, tuple[Model, ...]] = field(default_factory=dict)

    def is_for(self, slot: Slot, data: Data) -> bool:
        """Return whether it has the same model argument and the same training data."""
        return slot.argument == self.argument and all(
            np.array_equal(getattr(data, name), getattr(self.data, name))
            for name in ("response", "weights", "clusters", "X")
        )

    def models(self, folds: IntArray, count: int, runner: Runner) -> tuple[tuple[Model, ...], ...]:
        """Return the models by repeat and fold, and issue their warnings for each outcome."""
        keys = [split.tobytes() for split in folds]
        new = [r for r, key in enumerate(keys) if key not in self._by_split]
        is_small = count * (self.data.X.size + 8 * len(self.data.X)) <= KEPT_CELLS
        tasks = [
            (self.recipe, self.data, folds[r], k, is_small and r == 0)
            for r in new
            for k in range(count)
        ]
        with collecting_warnings() as caught:
            fitted = by_repeat(list(runner.map(_fit_fold, tasks)), count)
        for r, models in zip(new, fitted, strict=True):
            self._by_split.setdefault(keys[r], models)
        self.warnings += caught
        for warning in self.warnings:
            warning.reissue()
        return tuple(self._by_split[key] for key in keys)


def _fit_fold(recipe: Recipe, data: Data, folds: IntArray, fold: int, keep: bool) -> Model:
    model = recipe.fit(data.take(folds != fold))
    return model if keep else without_results(model)
