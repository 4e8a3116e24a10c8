"""The cross-fitted nuisances of one study. Each is fitted when a method first needs it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from surrqte.design.study import Study
from surrqte.estimation.crossfit import regressions, weights
from surrqte.estimation.crossfit.inputs import MODEL_ARGUMENTS, Inputs
from surrqte.estimation.crossfit.regressions import Regressions
from surrqte.estimation.crossfit.splits import Splits
from surrqte.estimation.crossfit.steps import steps
from surrqte.estimation.crossfit.weights import Entry, FollowUp, Weight
from surrqte.estimation.follow_up.censoring import Hazards
from surrqte.estimation.follow_up.spans import Spans, cut_spans
from surrqte.estimation.methods import Method
from surrqte.estimation.populations import POPULATIONS, Population

T = TypeVar("T")


@dataclass
class CrossFitted:
    """The dicts are keyed by whether the chain has the surrogates. None is no regression at all."""

    inputs: Inputs
    _follow_ups: dict[bool, list[FollowUp]] = field(default_factory=dict)
    _regressions: dict[bool, list[Regressions]] = field(default_factory=dict)
    _populations: dict[bool | None, Population] = field(default_factory=dict)

    @property
    def study(self) -> Study:
        return self.inputs.study

    @property
    def splits(self) -> Splits:
        return self.inputs.splits

    @cached_property
    def _entry(self) -> Entry:
        return Entry(self.inputs)

    @cached_property
    def _weights(self) -> tuple[Weight, Weight]:
        return POPULATIONS[self.study.population].weights(self._entry)

    @cached_property
    def spans(self) -> list[Spans]:
        """For each arm, if some times are censored."""
        study, arms = self.study, range(len(self.study.arms))
        return (
            [cut_spans(study, study.times, a) for a in arms]
            if study.times and study.is_censored
            else []
        )

    def entry_weights(self, method: Method) -> tuple[Weight, Weight]:
        """e and omega. One that the method does not use is 1."""
        one = weights.fixed(np.ones(1), "not needed" if method.weights else "not used", self.splits)
        if not method.weights:
            return one, one
        e, omega = self._weights if method.transport else Population.weights(self._entry)
        return weights.limit_entry(self.study, e, omega)

    def follow_ups(self, surrogates: bool, method: Method) -> list[FollowUp]:
        if not method.weights:
            chains = (steps(self.study, a, surrogates) for a in range(len(self.study.arms)))
            return [weights.everyone_followed(chain, self.splits) for chain in chains]
        if surrogates not in self._follow_ups:
            found = self._by_arm(weights.follow_up, Hazards.follow_up, surrogates)
            self._follow_ups[surrogates] = found
        return self._follow_ups[surrogates]

    def regressions(self, surrogates: bool | None) -> list[Regressions]:
        if surrogates is None:
            arms = range(len(self.study.arms))
            return [regressions.no_regressions(self.study, a, self.splits) for a in arms]
        if surrogates not in self._regressions:
            found = self._by_arm(regressions.regressions, Hazards.regressions, surrogates)
            self._regressions[surrogates] = found
        return self._regressions[surrogates]

    def _by_arm(
        self, by_steps: Callable[..., T], by_spans: Callable[[Hazards], T], surrogates: bool
    ) -> list[T]:
        """A chain is made of visits or, for a censored time, of spans."""
        study, rest = self.study, (self.splits, self.inputs.runner)
        return [
            by_spans(
                Hazards(
                    self.inputs, np.flatnonzero(study.arm == a), self.spans[a], surrogates, *rest
                )
            )
            if self.spans
            else by_steps(self.inputs, a, steps(study, a, surrogates), *rest)
            for a in range(len(study.arms))
        ]

    def population(self, surrogates: bool | None, method: Method) -> Population:
        if not method.transport:
            return Population.of(self._entry, ())
        if surrogates not in self._populations:
            g = [each.target for each in self.regressions(surrogates)]
            self._populations[surrogates] = POPULATIONS[self.study.population].of(self._entry, g)
        return self._populations[surrogates]

    def unused(self, method: Method) -> tuple[str, ...]:
        """The model arguments that were given a learner and that `method` has no use for."""
        used, learners = set(), self.inputs.learners
        if method.regressions:
            both = (method.surrogates and self.study.visits) or self.study.ranking
            alone = "outcome_model" if self.spans else self.inputs.only_regression
            used |= {"outcome_model", "baseline_model"} if both else {alone}
        if method.weights:
            used.add("treatment_model")
            if self.inputs.is_known("validation_model") or not self.study.observed.all():
                used.add("validation_model")
            if method.transport and self.study.target is not None:
                used.add("transport_model")
        return tuple(k for k in MODEL_ARGUMENTS if learners[k] is not None and k not in used)
