"""The cross-fitted nuisances of one study. Each is fitted when a method first needs it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surrqte._parallel import Runner
from surrqte.design.study import Study
from surrqte.estimation import outcomes, weights
from surrqte.estimation.influence import Target, summarise_target
from surrqte.estimation.methods import Method
from surrqte.estimation.outcomes import Regressions
from surrqte.estimation.slots import MODEL_ARGUMENTS, Slots
from surrqte.estimation.splits import Splits
from surrqte.estimation.steps import steps
from surrqte.estimation.weights import FollowUp, Weight


@dataclass
class Nuisances:
    """The dicts are keyed by whether the chain has the surrogates. None is no regression at all."""

    slots: Slots
    splits: Splits
    runner: Runner
    _follow_ups: dict[bool, list[FollowUp]] = field(default_factory=dict)
    _regressions: dict[bool | None, list[Regressions]] = field(default_factory=dict)
    _targets: dict[bool | None, Target] = field(default_factory=dict)

    @property
    def study(self) -> Study:
        return self.slots.study

    @cached_property
    def e(self) -> Weight:
        slot = self.slots.source("treatment_model")
        return weights.treatment_weight(self.study, slot, self.splits, self.runner)

    @cached_property
    def omega(self) -> Weight:
        if self.study.target is None:
            return weights.fixed(np.ones(1), "not needed", self.splits)
        slot = self.slots.pooled("transport_model")
        return weights.transport_weight(
            self.study, self.study.target, slot, self.splits, self.runner
        )

    def entry_weights(self, method: Method) -> tuple[Weight, Weight]:
        """e and omega. One that the method does not use is 1."""
        if not method.weights:
            unused = weights.fixed(np.ones(1), "not used", self.splits)
            return unused, unused
        omega = (
            self.omega if method.transport else weights.fixed(np.ones(1), "not needed", self.splits)
        )
        return weights.limit_entry(self.study, self.e, omega)

    def follow_ups(self, surrogates: bool, method: Method) -> list[FollowUp]:
        if not method.weights:
            chains = (steps(self.study, a, surrogates) for a in range(len(self.study.arms)))
            return [weights.everyone_followed(chain, self.splits) for chain in chains]
        if surrogates not in self._follow_ups:
            self._follow_ups[surrogates] = [
                weights.follow_up(
                    self.slots, a, steps(self.study, a, surrogates), self.splits, self.runner
                )
                for a in range(len(self.study.arms))
            ]
        return self._follow_ups[surrogates]

    def regressions(self, surrogates: bool | None) -> list[Regressions]:
        if surrogates not in self._regressions:
            self._regressions[surrogates] = [
                outcomes.no_regressions(self.study, a, self.splits)
                if surrogates is None
                else outcomes.regressions(
                    self.slots, a, steps(self.study, a, surrogates), self.splits, self.runner
                )
                for a in range(len(self.study.arms))
            ]
        return self._regressions[surrogates]

    def target(self, surrogates: bool | None) -> Target | None:
        if self.study.target is not None and surrogates not in self._targets:
            covariates = self.study.columns.covariates.values[self.study.source.size :]
            predictors = [each.target for each in self.regressions(surrogates)]
            self._targets[surrogates] = summarise_target(self.study.target, predictors, covariates)
        return self._targets.get(surrogates)

    def unused(self, method: Method) -> tuple[str, ...]:
        """The model arguments that were given a learner and that `method` has no use for."""
        used, learners = set(), self.slots.learners
        if method.regressions:
            both = method.surrogates and self.study.visits
            used |= {"outcome_model", "baseline_model"} if both else {self.slots.only_regression}
        if method.weights:
            used.add("treatment_model")
            if self.slots.is_known("validation_model") or not self.study.observed.all():
                used.add("validation_model")
            if method.transport and self.study.target is not None:
                used.add("transport_model")
        return tuple(k for k in MODEL_ARGUMENTS if learners[k] is not None and k not in used)
