"""The five methods, as five choices of nuisances for one estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._parallel import Runner
from surrqte.design.known import KnownValues
from surrqte.design.study import Study
from surrqte.estimation import outcomes, weights
from surrqte.estimation.arm import Arm
from surrqte.estimation.curve import Grid, trace
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Target, summarise_target
from surrqte.estimation.outcomes import Regressions
from surrqte.estimation.splits import Splits
from surrqte.estimation.weights import Weight
from surrqte.learners.tuning import Slot


@dataclass(frozen=True)
class Method:
    surrogates: bool = True
    regressions: bool = True
    weights: bool = True
    transport: bool = True


METHODS = {
    "surrogate": Method(),
    "no_surrogate": Method(surrogates=False),
    "ipw": Method(regressions=False),
    "plugin": Method(weights=False),
    "source": Method(transport=False),
}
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
        arms = range(len(study.arms))
        # These two are keyed by whether the surrogates are used. rho without them is always
        # fitted, because the gain from the surrogates is measured against it.
        wanted = [METHODS[name] for name in methods]
        validation = {False} | {self.uses_surrogates(method) for method in wanted}
        regressions = {self.uses_surrogates(method) for method in wanted if method.regressions}
        models = len(arms) * len(regressions) + self._fits("treatment_model")
        models += len(arms) * len(validation) * self._fits("validation_model")
        models += study.target is not None and self._fits("transport_model")
        runner.expect(models * len(splits.pairs))

        self.e = weights.treatment_weight(
            study, self._source_slot("treatment_model"), splits, runner
        )
        self.omega = self.no_transport = weights.fixed(np.ones(1), "not needed", splits)
        if study.target is not None:
            slot = self._pooled_slot("transport_model")
            self.omega = weights.transport_weight(study, study.target, slot, splits, runner)
        self.rho = {
            S: weights.validation_weight(
                study, self._source_slot("validation_model", S), splits, runner
            )
            for S in sorted(validation)
        }
        self.regressions = {
            S: [self._regressions(arm, S, runner) for arm in arms] for S in sorted(regressions)
        }
        self.targets = {S: self.summarise(found) for S, found in self.regressions.items()}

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


def estimate(nuisances: Nuisances, name: str, grid: Grid, quantiles: FloatArray) -> Fit:
    study, splits, method = nuisances.study, nuisances.splits, METHODS[name]
    surrogates = nuisances.uses_surrogates(method)
    if method.regressions:
        regressions, target = nuisances.regressions[surrogates], nuisances.targets[surrogates]
    else:
        regressions = [outcomes.no_regressions(study, a, splits) for a in range(len(study.arms))]
        target = nuisances.summarise(regressions)
    e, rho, omega = nuisances.e, nuisances.rho[surrogates], nuisances.omega
    if not method.transport:
        omega, target = nuisances.no_transport, None
    rho = weights.limit_product(study, e, rho, omega)

    def arms(repeats: slice) -> tuple[Arm, ...]:
        found = _arms(study, regressions, target, (e, rho, omega), repeats)
        return found if method.weights else tuple(replace(a, w=0 * a.w, v=0 * a.v) for a in found)

    by_repeat = np.array(
        [
            [trace(arm, grid).quantile(quantiles) for arm in arms(slice(r, r + 1))]
            for r in range(splits.repeats if splits.repeats > 1 else 0)
        ]
    ).reshape(-1, len(study.arms), len(quantiles))
    named = {"treatment_model": e, "validation_model": rho, "transport_model": omega}
    return Fit(
        study=study,
        method=name,
        arms=arms(slice(None)),
        target=target,
        grid=grid,
        folds=splits.folds,
        repeats=splits.repeats,
        seed=nuisances.seed,
        e=e.average,
        rho=rho.average,
        omega=omega.average,
        rho_without_surrogates=nuisances.rho[False].average,
        truncated={argument: int(weight.truncated.sum()) for argument, weight in named.items()},
        fitted={
            "outcome_model": tuple(r.outcome_fit for r in regressions),
            "baseline_model": tuple(r.baseline_fit for r in regressions),
            **{argument: weight.fitted for argument, weight in named.items()},
        },
        unused=nuisances.unused(method),
        quantiles=quantiles,
        effects_by_repeat=by_repeat[:, 1:] - by_repeat[:, :1],
    )


def _arms(
    study: Study,
    regressions: list[Regressions],
    target: Target | None,
    weighting: tuple[Weight, Weight, Weight],
    repeats: slice,
) -> tuple[Arm, ...]:
    """The estimator of each arm, from nuisances averaged over some of the repeats."""

    def average(values: FloatArray) -> FloatArray:
        chosen = values[repeats]
        return chosen[0] if len(chosen) == 1 else chosen.mean(axis=0)

    e, rho, omega = (average(weight.values) for weight in weighting)
    shares = study.source.weights / study.source.size
    arms, first = [], 0
    for a, found in enumerate(regressions):
        rows, g = np.flatnonzero(study.arm == a), average(found.g)
        w = (shares * omega / e)[rows]
        v = np.where(study.observed[rows], w / rho[rows], 0.0)
        if target is None:
            loadings, mean = np.zeros((0, g.shape[1])), shares @ g
        else:
            loadings = np.eye(len(target.covariance), g.shape[1], -first)
            mean = average(target.means) @ loadings
        first += g.shape[1]
        arms.append(
            Arm(
                found.knots,
                rows,
                study.outcome[rows],
                w / w.sum(),
                v / v.sum(),
                average(found.m),
                g,
                mean,
                shares if target is None else None,
                loadings,
            )
        )
    return tuple(arms)
