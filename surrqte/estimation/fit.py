"""One method's estimate of every arm's distribution."""

from dataclasses import dataclass, replace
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
    study: Study
    method: str
    arms: tuple[Arm, ...]
    unaided: tuple[Arm, ...]  # the arms without the surrogates, if they can have gained anything
    grid: Grid
    folds: int
    repeats: int
    seed: int
    # Out-of-fold values for each source row, averaged over the repeats.
    e: FloatArray
    rho: FloatArray
    omega: FloatArray
    truncated: dict[str, int]  # by argument, as is `fitted`
    fitted: dict[str, tuple[tuple[ModelRecord, ...], ...]]  # then by arm, then by stage
    unused: tuple[str, ...]  # model arguments that were given to no effect
    quantiles: FloatArray
    effects_by_repeat: FloatArray  # from each split alone: the QTEs, or one population's quantiles
    until: FloatArray | None = None  # the time to which each row had a fair chance of follow-up
    version: str = VERSION  # of the package that made it

    @cached_property
    def tied_curves(self) -> tuple[Curve, ...]:
        """For intervals: with a jump at every tie that could bear on one, however small."""
        return tuple(
            with_ties(a, self.grid, c) for a, c in zip(self.arms, self.curves, strict=True)
        )

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        ends = (min(each.last, self.study.outcome.ceiling) for each in self.limits)
        return tuple(trace(arm, self.grid, end) for arm, end in zip(self.arms, ends, strict=True))

    @cached_property
    def limits(self) -> tuple[Limits, ...]:
        found, study = [], self.study
        for arm in self.arms:
            w = arm.w if arm.w.any() else study.source.weights[arm.rows]
            until = None if self.until is None else self.until[arm.rows]
            found.append(Limits.of(study.outcome.reach(arm.rows, w), w, until))
        return tuple(found)

    @cached_property
    def outcome_weights(self) -> FloatArray:
        """Of each source row's outcome, by weighting alone; 0 if it has none."""
        return self.study.source.weights * self.study.observed * self.omega / self.e / self.rho

    @property
    def sure(self) -> float:
        """The time up to which every arm follows the population well."""
        return min(each.sure for each in self.limits)

    @cached_property
    def without_surrogates(self) -> "Fit":
        return replace(self, arms=self.unaided or self.arms)

    @property
    def population(self) -> Population:
        """Whom the answer is for."""
        return self.arms[0].average.population

    @property
    def samples(self) -> list[Sample]:
        """The source, and then any rows that stand for the population."""
        return [each for each in (self.study.source, self.population.sample) if each is not None]

    @property
    def knows_m(self) -> bool:
        """Whether each arm's `m` predicts its outcome, and is not a mixture over time."""
        return CHAINS[self.study.outcome.chain].knows_m

    @property
    def has_weights(self) -> bool:
        return self.fitted["treatment_model"][0][0].name != NOT_USED

    @property
    def has_errors(self) -> bool:
        """The plug-in's error is that of its regressions, which no influence value shows."""
        return self.method != "plugin"
