"""The mean of the outcomes below a quantile, or above it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte._messages import Diagnostic, diagnostic
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import effective_sample_size
from surrqte.estimation.questions import Excess
from surrqte.inference.estimands.base import Estimand
from surrqte.inference.estimands.points import Levels
from surrqte.inference.estimands.quantile import latest_quantile
from surrqte.inference.estimates import Estimates, Term
from surrqte.inference.precision import FEWEST_TO_TRUST, effective_sizes
from surrqte.inference.quantiles import END_REACH, Quantiles, arm_quantiles
from surrqte.inference.sampling import SamplingDesign

CANDIDATES = np.linspace(-END_REACH, END_REACH, 15)[:, None]  # in standard errors of F


@dataclass(frozen=True)
class Profile:
    """Limits for a tail mean whose quantile is at the edge of a point mass.

    The mean below the level t is the maximum over q of q - E (q - Y)+ / t, and the mean above it
    is a minimum. At a point mass this function has a corner, and the standard error at the
    estimated quantile may be zero. So each limit is optimised over the plausible quantiles.
    """

    values: FloatArray  # with a row for each plausible quantile
    errors: FloatArray
    applies: BoolArray
    is_upper: bool

    method = "profile"

    def limits(self, errors: FloatArray, z: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        optimum = np.min if self.is_upper else np.max
        pairs = list(zip(self.values, self.errors, strict=True))
        low = optimum([value - z * error for value, error in pairs], axis=0)
        high = optimum([value + z * error for value, error in pairs], axis=0)
        return low, high


class LowerTail(Estimand):
    effect_name = "lower_tail"
    title = "Lower tail means"
    noun = "lower tail mean"
    points = Levels(usual=0.25)
    is_upper = False

    def of_arms(self, fit: Fit, design: SamplingDesign, at: FloatArray) -> list[Estimates]:
        return [self._of_arm(fit, design, each) for each in arm_quantiles(fit, design, at)]

    def _of_arm(self, fit: Fit, design: SamplingDesign, quantiles: Quantiles) -> Estimates:
        """Estimate the tail mean. To first order, an error in the quantile does not affect it."""
        curve = fit.curves[quantiles.arm]
        holds_event = curve.cdf[-1] < 1 - 1e-9 if self.is_upper else curve.cdf[0] > 0
        values, term = self._at(fit, quantiles.arm, quantiles.levels, quantiles.values)
        return Estimates(
            np.where(np.isinf(quantiles.values) | holds_event, np.nan, values),
            fit.arms[term.arm].influence(term.question) * term.factor,
            design,
            (term,),
            arm_limits=self._profile(fit, design, quantiles),
            may_be_skewed=True,
        )

    def _at(self, fit: Fit, a: int, levels: FloatArray, q: FloatArray) -> tuple[FloatArray, Term]:
        """Return q - E (q - Y)+ / t, or q + E (Y - q)+ / (1 - t), at the levels t."""
        arm = fit.arms[a]
        factor = 1 / (1 - levels) if self.is_upper else -1 / levels
        question = Excess(np.where(np.isinf(q), 0.0, q), self.is_upper, arm.knots)
        return q + factor * arm.estimate(question), Term(a, question, factor)

    def _profile(self, fit: Fit, design: SamplingDesign, quantiles: Quantiles) -> Profile | None:
        levels = quantiles.levels
        candidates = quantiles.curve.finite_quantile(levels + CANDIDATES * quantiles.cdf_errors)
        applies = quantiles.near_point_mass & ~quantiles.near_infinity
        applies &= np.ptp(candidates, axis=0) > 0
        if not applies.any():
            return None
        candidates = np.where(applies, candidates, quantiles.curve.finite_quantile(levels))
        repeated = np.tile(levels, len(candidates))
        values, term = self._at(fit, quantiles.arm, repeated, candidates.ravel())
        variances = design.variances(fit.arms[term.arm].influence(term.question) * term.factor)
        shape = candidates.shape
        return Profile(
            values.reshape(shape), np.sqrt(variances).reshape(shape), applies, self.is_upper
        )

    def follow_up_needed(self, fit: Fit, at: FloatArray) -> FloatArray:
        return super().follow_up_needed(fit, at) if self.is_upper else latest_quantile(fit, at)

    def warnings(
        self, fit: Fit, at: FloatArray, estimates: list[Estimates]
    ) -> Iterator[Diagnostic]:
        yield from super().warnings(fit, at, estimates)
        yield from undefined_warnings(fit, at, estimates, self.noun)
        sizes = np.array([self._sizes(fit, a, at) for a in range(len(fit.arms))])
        is_defined = np.any([~np.isnan(each.values) for each in estimates], axis=0)
        if (is_small := (sizes.min(axis=0).round() < FEWEST_TO_TRUST) & is_defined).any():
            yield diagnostic(
                "small_tail",
                "the {noun} at {points} rests on an effective sample size of only {size:.0f} in "
                "{arm}. Below {fewest}, its confidence interval may be too narrow. Choose a "
                "quantile nearer the median, or use the quantile itself.",
                arm=int(sizes[:, is_small].min(axis=1).argmin()),
                points=at[is_small],
                noun=self.noun,
                size=sizes[:, is_small].min(),
                fewest=FEWEST_TO_TRUST,
            )

    def _sizes(self, fit: Fit, a: int, levels: FloatArray) -> FloatArray:
        """Return the effective sample size of the outcomes in each of arm a's tails."""
        arm = fit.arms[a]
        weights = fit.outcome_weights[arm.rows]
        sizes = effective_sizes(fit)[a] * (1 - levels if self.is_upper else levels)
        for j, q in enumerate(fit.curves[a].quantile(levels)):
            in_tail = weights[arm.outcome >= q if self.is_upper else arm.outcome <= q]
            sizes[j] = effective_sample_size(in_tail) if in_tail.any() else sizes[j]
        return sizes


class UpperTail(LowerTail):
    effect_name = "upper_tail"
    title = "Upper tail means"
    noun = "upper tail mean"
    points = Levels(usual=0.75)
    is_upper = True


def undefined_warnings(
    fit: Fit, at: FloatArray, estimates: list[Estimates], noun: str
) -> Iterator[Diagnostic]:
    """Warn where an estimand would need a numeric value for an event or an unreached time."""
    is_undefined = np.any([np.isnan(arm.values) for x in estimates for arm in x.each_arm], axis=0)
    if is_undefined.any():
        yield diagnostic(
            "undefined_estimand",
            "at {points}, the {noun} involves outcomes that are {end!r}. They have no numeric "
            "value, so the estimate is NaN. Use the quantiles.",
            points=at[is_undefined],
            noun=noun,
            end=fit.study.outcome.ends_in_words,
        )
