"""The inputs of every nuisance model: its learner, its columns and the folds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from surrqte import _limits
from surrqte._parallel import Runner
from surrqte.design.formula.roles import USES_SURROGATES
from surrqte.design.matrices import Design
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.crossfit.components import with_summarised_surrogates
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
    """A study and the settings of its cross-fitting. It gives each model a slot to be tuned."""

    original: Study  # with every surrogate column
    learners: Mapping[str, Any]  # by argument
    seed: int
    splits: Splits
    runner: Runner

    @cached_property
    def study(self) -> Study:
        """The study, with a summary of the surrogates if a model cannot use them all."""
        if all(map(self._uses_every_surrogate, USES_SURROGATES)):
            return self.original
        return with_summarised_surrogates(self.original)

    def _uses_every_surrogate(self, argument: str) -> bool:
        """Return whether the user chose this learner, and a design can hold all the surrogates."""
        is_narrow = len(self.original.columns.surrogates.names) <= _limits.DESIGN_COLUMNS
        return is_narrow and self.learners[argument] is not None

    def is_known(self, argument: str) -> bool:
        return isinstance(self.learners[argument], KnownValues)

    def source(self, argument: str, visits: int = 0) -> Slot:
        """Return the slot of a model for the source, given the history up to that many visits."""
        study = self.original if self._uses_every_surrogate(argument) else self.study
        columns = study.own_columns.get(argument, study.columns)
        return self._slot(argument, columns.history(visits))

    def baseline(self, argument: str) -> Slot:
        """Return the slot of a regression on the covariates, with the target's rows if it can."""
        columns = self.study.own_columns.get(argument, self.study.columns)
        return self._slot(argument, columns.covariates)

    def shared_baseline(self) -> Slot:
        """Return the slot of h, a regression on the covariates that both samples have.

        Known values of the baseline model are those of g, so the default learner then fits h.
        """
        slot = self._slot("baseline_model", self.study.pooled_covariates)
        return replace(slot, learner=None) if self.is_known("baseline_model") else slot

    def transport(self) -> Slot:
        """Return the slot of the transport model, for the source's rows and then the target's."""
        columns = self.study.own_columns.get("transport_model")
        design = self.study.pooled_covariates if columns is None else columns.covariates
        return self._slot("transport_model", design)

    def stage(self, argument: str, visits: int, may_be_known: bool) -> Slot:
        """Return a stage's slot. Known values apply to one stage, and the default fits the rest."""
        slot = self.source(argument, visits)
        return replace(slot, learner=None) if self.is_known(argument) and not may_be_known else slot

    @property
    def only_regression(self) -> str:
        """The argument whose learner fits a chain of one stage.

        A known outcome model cannot serve, if it may depend on the surrogates.
        """
        is_usable = not (self.is_known("outcome_model") and self.study.visits)
        is_default = self.learners["baseline_model"] is None
        return "outcome_model" if is_usable and is_default else "baseline_model"

    def _slot(self, argument: str, design: Design) -> Slot:
        learner = self.learners[argument]
        return Slot(argument, learner, design.values, design.names, self.seed, self._needed)

    @cached_property
    def _needed(self) -> frozenset[str]:
        return needed_columns(self.study)
