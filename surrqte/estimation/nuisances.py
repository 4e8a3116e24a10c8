"""Which nuisances the chosen methods need, and which learner and columns fit each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surrqte._parallel import Runner
from surrqte.design.known import KnownValues
from surrqte.design.study import Study
from surrqte.estimation import outcomes, weights
from surrqte.estimation.influence import Target, summarise_target
from surrqte.estimation.methods import METHODS, Method
from surrqte.estimation.outcomes import Regressions
from surrqte.estimation.splits import Splits
from surrqte.learners.tuning import Slot

MODEL_ARGUMENTS = (
    "outcome_model",
    "baseline_model",
    "treatment_model",
    "validation_model",
    "transport_model",
)


class Nuisances:
    """Every cross-fitted nuisance that some methods need, each fitted once on shared folds."""

    def __init__(
        self,
        study: Study,
        learners: Mapping[str, Any],
        methods: Sequence[str],
        splits: Splits,
        seed: int,
        runner: Runner,
    ) -> None:
        self.study, self.learners, self.splits, self.seed = study, learners, splits, seed
        wanted, arms = [METHODS[name] for name in methods], range(len(study.arms))
        # Validation and outcome models come with or without the surrogates. rho without them is
        # always fitted, because their gain is measured against it.
        validation = {False} | {self.uses_surrogates(method) for method in wanted}
        regressions = {self.uses_surrogates(method) for method in wanted if method.regressions}
        runner.expect(self._count_models(len(validation), len(regressions)) * len(splits.pairs))

        slot = self._source_slot("treatment_model")
        self.e = weights.treatment_weight(study, slot, splits, runner)
        self.omega = self.no_transport = weights.fixed(np.ones(1), "not needed", splits)
        if study.target is not None:
            slot = self._pooled_slot("transport_model")
            self.omega = weights.transport_weight(study, study.target, slot, splits, runner)
        self.rho, self.regressions, self.targets = {}, {}, {}
        for surrogates in sorted(validation):
            slot = self._source_slot("validation_model", surrogates)
            self.rho[surrogates] = weights.validation_weight(study, slot, splits, runner)
        for surrogates in sorted(regressions):
            found = [self._regressions(arm, surrogates, runner) for arm in arms]
            self.regressions[surrogates], self.targets[surrogates] = found, self.summarise(found)

    def _count_models(self, validations: int, regressions: int) -> int:
        by_arm = regressions + validations * self._fits("validation_model")
        transport = self.study.target is not None and self._fits("transport_model")
        return len(self.study.arms) * by_arm + self._fits("treatment_model") + transport

    def uses_surrogates(self, method: Method) -> bool:
        return method.surrogates and self.study.has_surrogates

    def summarise(self, regressions: list[Regressions]) -> Target | None:
        if self.study.target is None:
            return None
        covariates = self.study.columns.covariates.values[self.study.source.size :]
        return summarise_target(self.study.target, [r.target for r in regressions], covariates)

    def _fits(self, argument: str) -> bool:
        return not isinstance(self.learners[argument], KnownValues)

    def _source_slot(self, argument: str, surrogates: bool = False) -> Slot:
        design = self.study.own_columns.get(argument, self.study.columns).source(surrogates)
        return Slot(argument, self.learners[argument], design.values, design.names, self.seed)

    def _pooled_slot(self, argument: str) -> Slot:
        design = self.study.own_columns.get(argument, self.study.columns).covariates
        return Slot(argument, self.learners[argument], design.values, design.names, self.seed)

    def _regressions(self, arm: int, surrogates: bool, runner: Runner) -> Regressions:
        if not surrogates:
            slot = self._pooled_slot(self._only_regression())
            return outcomes.direct_regressions(self.study, arm, slot, self.splits, runner)
        outcome = self._source_slot("outcome_model", surrogates=True)
        baseline = self._pooled_slot("baseline_model")
        return outcomes.nested_regressions(self.study, arm, outcome, baseline, self.splits, runner)

    def _only_regression(self) -> str:
        """Whose learner fits m = g. A known m may depend on the surrogates, so it cannot."""
        usable = self._fits("outcome_model") or not self.study.has_surrogates
        return (
            "outcome_model"
            if usable and self.learners["baseline_model"] is None
            else "baseline_model"
        )

    def unused(self, method: Method) -> tuple[str, ...]:
        """The model arguments that were given a learner and that `method` has no use for."""
        used = {"treatment_model"}
        if method.regressions:
            both = self.uses_surrogates(method)
            used |= {"outcome_model", "baseline_model"} if both else {self._only_regression()}
        if not (self.study.observed.all() and self._fits("validation_model")):
            used.add("validation_model")
        if method.transport and self.study.target is not None:
            used.add("transport_model")
        return tuple(k for k in MODEL_ARGUMENTS if self.learners[k] is not None and k not in used)
