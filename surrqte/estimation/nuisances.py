"""The cross-fitted nuisance models of one study."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surrqte.design.study import Study
from surrqte.estimation.crossfit.inputs import MODEL_ARGUMENTS, Inputs
from surrqte.estimation.crossfit.models import NOT_USED
from surrqte.estimation.crossfit.regressions import Regressions, no_regressions
from surrqte.estimation.crossfit.weights import Entry, Weight, limit_entry
from surrqte.estimation.follow_up import CHAINS, ByVisits
from surrqte.estimation.methods import Method
from surrqte.estimation.populations import POPULATIONS, Population


@dataclass
class CrossFitted:
    """The models that the methods share. Each is fitted when a method first needs it."""

    inputs: Inputs
    _populations: dict[tuple[bool, bool], Population] = field(default_factory=dict)

    @property
    def study(self) -> Study:
        return self.inputs.study

    def chains(self, method: Method) -> list[ByVisits]:
        """Return each arm's chain of follow-up."""
        return self._chains[self._has_surrogates(method)]

    def entry_weights(self, method: Method) -> tuple[Weight, Weight]:
        """Return e and omega, truncated. A weight that the method does not use is 1."""
        if not method.weights:
            return (self._entry.fixed(np.ones(1), NOT_USED),) * 2
        e, omega = self._weights if method.transport else Population.weights(self._entry)
        return limit_entry(self.study, e, omega)

    def regressions(self, method: Method) -> list[Regressions]:
        """Return each arm's outcome regressions. A method without them predicts 0."""
        chains = self.chains(method)
        if not method.regressions:
            return [no_regressions(self.inputs, chain.arm) for chain in chains]
        if self._needs_h(method):
            return [chain.regressions_with_h for chain in chains]
        return [chain.regressions for chain in chains]

    def population(self, method: Method) -> Population:
        """Return the population over which the method averages its predictions."""
        if not method.transport:
            return Population.of(self._entry, ())
        if (key := (method.regressions, self._has_surrogates(method))) not in self._populations:
            g = [regressions.target for regressions in self.regressions(method)]
            self._populations[key] = POPULATIONS[self.study.population].of(self._entry, g)
        return self._populations[key]

    def unused(self, method: Method) -> tuple[str, ...]:
        """Return the model arguments that were given a learner, but that the method ignores."""
        used = self.chains(method)[0].regression_arguments if method.regressions else set()
        if self._needs_h(method):
            used.add("baseline_model")
        if method.weights:
            if self.study.has_treatment:
                used.add("treatment_model")
            if self.inputs.is_known("validation_model") or not self.study.observed.all():
                used.add("validation_model")
            if method.transport and self.study.target is not None:
                used.add("transport_model")
        given = (name for name in MODEL_ARGUMENTS if self.inputs.learners[name] is not None)
        return tuple(name for name in given if name not in used)

    def _needs_h(self, method: Method) -> bool:
        """Return whether g uses covariates that the target lacks."""
        return method.regressions and method.transport and self.study.shared is not None

    def _has_surrogates(self, method: Method) -> bool:
        return method.surrogates and bool(self.study.visits)

    @cached_property
    def _chains(self) -> dict[bool, list[ByVisits]]:
        """The arms' chains, without and with the surrogates."""
        chain = CHAINS[self.study.outcome.chain]
        return {
            surrogates: [chain(self.inputs, arm, surrogates) for arm in range(len(self.study.arms))]
            for surrogates in (False, True)
        }

    @cached_property
    def _entry(self) -> Entry:
        return Entry(self.inputs)

    @cached_property
    def _weights(self) -> tuple[Weight, Weight]:
        return POPULATIONS[self.study.population].weights(self._entry)
