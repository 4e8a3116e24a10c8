"""One method's estimate of every arm's distribution."""

from dataclasses import dataclass
from functools import cached_property

from surrqte._arrays import FloatArray
from surrqte._records import record
from surrqte._version import VERSION
from surrqte.design.sample import Sample
from surrqte.design.study import Study
from surrqte.estimation.crossfit.models import NOT_USED, ModelRecord
from surrqte.estimation.curve import Curve, Grid, trace, with_ties
from surrqte.estimation.estimator import Arm
from surrqte.estimation.follow_up import CHAINS
from surrqte.estimation.limits import Limits
from surrqte.estimation.populations import Population


@record("fit")
@dataclass(frozen=True)
class Fit:
    """The estimator of each arm, with the weights and the records of the nuisance models."""

    study: Study
    method: str
    arms: tuple[Arm, ...]
    unaided: tuple[Arm, ...]  # the arms without the surrogates, if these can improve precision
    grid: Grid
    folds: int
    repeats: int
    seed: int
    # Out-of-fold values for each source row, averaged over the repeats.
    e: FloatArray  # the probability of the treatment received
    rho: FloatArray  # the probability that the outcome is observed
    omega: FloatArray  # the transport weight
    truncated: dict[str, int]  # the number of truncated weights, by model argument
    fitted: dict[str, tuple[tuple[ModelRecord, ...], ...]]  # by model argument, arm and stage
    unused: tuple[str, ...]  # the model arguments that were given but not needed
    quantiles: FloatArray
    effects_by_repeat: FloatArray  # from each split alone: the QTEs, or one population's quantiles
    until: FloatArray | None = (
        None  # the time up to which positivity holds for each row's censoring
    )
    version: str = VERSION  # of the package that made the fit

    @cached_property
    def tied_curves(self) -> tuple[Curve, ...]:
        """Each arm's CDF, with a jump at every tie that could affect a confidence interval."""
        return tuple(
            with_ties(arm, self.grid, curve)
            for arm, curve in zip(self.arms, self.curves, strict=True)
        )

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        """Each arm's CDF, up to the end of its follow-up."""
        ends = (min(limits.last_time, self.study.outcome.ceiling) for limits in self.limits)
        return tuple(trace(arm, self.grid, end) for arm, end in zip(self.arms, ends, strict=True))

    @cached_property
    def limits(self) -> tuple[Limits, ...]:
        """Each arm's effective sample size and, for a time, how long it was followed."""
        study = self.study
        limits = []
        for arm in self.arms:
            w = arm.w if arm.w.any() else study.source.weights[arm.rows]
            until = None if self.until is None else self.until[arm.rows]
            limits.append(Limits.of(study.outcome.reach(arm.rows, w), w, until))
        return tuple(limits)

    @cached_property
    def outcome_weights(self) -> FloatArray:
        """The inverse probability weight of each source row's outcome, or 0 if it is missing."""
        return self.study.source.weights * self.study.observed * self.omega / self.e / self.rho

    @property
    def reliable_until(self) -> float:
        """The time up to which every arm's follow-up supports a reliable estimate."""
        return min(limits.reliable_until for limits in self.limits)

    @property
    def population(self) -> Population:
        """The population for which the effects are estimated."""
        return self.arms[0].average.population

    @property
    def samples(self) -> list[Sample]:
        """The source, and then the sample from the target population if there is one."""
        samples = self.study.source, self.population.sample
        return [sample for sample in samples if sample is not None]

    @property
    def predicts_outcome(self) -> bool:
        """Whether each arm's `m` predicts its outcome, and is not a mixture over time."""
        return CHAINS[self.study.outcome.chain].predicts_outcome

    @property
    def has_weights(self) -> bool:
        return self.fitted["treatment_model"][0][0].name != NOT_USED

    @property
    def has_errors(self) -> bool:
        """Whether there are standard errors. The plug-in estimator has no valid ones."""
        return self.method != "plugin"
