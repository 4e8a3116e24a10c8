"""What every model is fitted from: its learner, its columns, and the folds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from surrqte._parallel import Runner
from surrqte.design.matrices import Design
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.crossfit.screening import needed_columns
from surrqte.estimation.crossfit.splits import Splits
from surrqte.learners.tuning.tuner import Slot

MODEL_ARGUMENTS = (
    "outcome_model",
    "baseline_model",
    "treatment_model",
    "validation_model",
    "transport_model",
)


@dataclass(frozen=True)
class Inputs:
    study: Study
    learners: Mapping[str, Any]  # by argument
    seed: int
    splits: Splits
    runner: Runner

    def is_known(self, argument: str) -> bool:
        return isinstance(self.learners[argument], KnownValues)

    def source(self, argument: str, visits: int = 0) -> Slot:
        """A model of the source rows, from what is known after that many visits."""
        columns = self.study.own_columns.get(argument, self.study.columns)
        return self._slot(argument, columns.history(visits))

    def pooled(self, argument: str) -> Slot:
        """A model of the source rows and then the target's, from their covariates."""
        columns = self.study.own_columns.get(argument, self.study.columns)
        return self._slot(argument, columns.covariates)

    def stage(self, argument: str, visits: int, may_be_known: bool) -> Slot:
        """A known value belongs to one stage, so the default fits the others."""
        slot = self.source(argument, visits)
        return replace(slot, learner=None) if self.is_known(argument) and not may_be_known else slot

    @property
    def only_regression(self) -> str:
        """Whose learner fits a chain of one stage. A known m may use surrogates, so cannot."""
        usable = not (self.is_known("outcome_model") and self.study.visits)
        unset = self.learners["baseline_model"] is None
        return "outcome_model" if usable and unset else "baseline_model"

    def _slot(self, argument: str, design: Design) -> Slot:
        learner = self.learners[argument]
        return Slot(argument, learner, design.values, design.names, self.seed, self._needed)

    @cached_property
    def _needed(self) -> frozenset[str]:
        return needed_columns(self.study)
