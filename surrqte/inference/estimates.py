"""Estimates with their influence values, which can be contrasted and combined without a fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Question
from surrqte.inference.proportions import Proportions
from surrqte.inference.quantiles import Quantiles
from surrqte.inference.sampling import SamplingDesign
from surrqte.inference.scales import DIFFERENCE, Scale


@dataclass(frozen=True)
class Term:
    """To first order, an estimate is a sum of terms, each `factor` times E Z in one arm."""

    arm: int
    question: Question  # which defines Z
    factor: FloatArray


class ArmLimits(Protocol):
    """Confidence limits for one arm's estimates, where Wald's limits would be unreliable."""

    @property
    def method(self) -> str:
        """The key of the method's description."""

    @property
    def applies(self) -> BoolArray:
        """Which estimates need these limits. The others get Wald's."""

    def limits(self, errors: FloatArray, z: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """Return the limits at the critical value z, given the standard errors."""


@dataclass(frozen=True)
class Estimates:
    """One arm's estimates, or one contrast's, at some points.

    The values of a contrast are linear contrasts on `scale`, such as logarithms of ratios.
    """

    values: FloatArray
    influence: Influence
    design: SamplingDesign
    terms: tuple[Term, ...] = ()
    quantiles: tuple[Quantiles, ...] = ()  # of the arm, or of both arms, if these are quantiles
    arm_limits: ArmLimits | None = None
    may_be_skewed: bool = False  # whether a few observations can have most of the influence
    scale: Scale = DIFFERENCE
    arms: tuple["Estimates", ...] = ()  # of a contrast: the arm's estimates, and the reference's

    def versus(self, reference: "Estimates", scale: Scale = DIFFERENCE) -> "Estimates":
        """Return the contrast of this arm with a reference arm."""
        first, second = self._linked(scale), reference._linked(scale)
        with np.errstate(invalid="ignore"):  # two infinite quantiles have no difference
            values = first.values - second.values
        subtracted = tuple(replace(term, factor=-term.factor) for term in second.terms)
        return Estimates(
            values,
            first.influence - second.influence,
            self.design,
            terms=first.terms + subtracted,
            quantiles=self.quantiles + reference.quantiles,
            may_be_skewed=self.may_be_skewed,
            scale=scale,
            arms=(self, reference),
        )

    def _linked(self, scale: Scale) -> "Estimates":
        """Apply the scale's link function by the delta method."""
        if not scale.is_ratio:
            return self
        slope = scale.slope(self.values)
        values = np.where(np.isnan(slope), np.nan, scale.link(self.values))
        slope = np.nan_to_num(slope)
        terms = tuple(replace(term, factor=term.factor * slope) for term in self.terms)
        return replace(self, values=values, influence=self.influence * slope, terms=terms)

    @property
    def each_arm(self) -> tuple["Estimates", ...]:
        """The two arms of a contrast, or else these estimates themselves."""
        return self.arms or (self,)

    @property
    def proportions(self) -> Proportions | None:
        """One arm's estimates as proportions, if they are bounded on both sides."""
        return self.arm_limits if isinstance(self.arm_limits, Proportions) else None

    @property
    def linear_values(self) -> FloatArray:
        """The values, with an infinite log ratio where exactly one proportion is 0 or 1."""
        proportions = self.arms[0].proportions if self.arms else None
        if not self.scale.is_ratio or proportions is None or proportions.low < 0:
            return self.values
        first, second = (self.scale.link(arm.values) for arm in self.arms)
        with np.errstate(invalid="ignore"):
            return first - second

    @cached_property
    def errors(self) -> FloatArray:
        """The standard errors. An estimate that is infinite or undefined has none."""
        if self.quantiles or (self.arms and self.needs_arm_limits.any()):
            errors = self._errors_from_arms()
        else:
            errors = np.sqrt(self.design.variances(self.influence))
        return np.where(np.isfinite(self.values), errors, np.nan)

    def _errors_from_arms(self) -> FloatArray:
        """Combine the arms' standard errors, which saves a pass over the data."""
        errors, correlation = self.arm_errors
        if not self.arms:
            return np.abs(self.terms[0].factor * errors[0])
        if self.quantiles:
            factors = [term.factor for term in self.terms]
        else:
            slopes = [np.nan_to_num(self.scale.slope(arm.values)) for arm in self.arms]
            factors = [slopes[0], -slopes[1]]
        first, second = np.array(factors) * errors
        return np.sqrt(np.maximum(first**2 + second * (second + 2 * correlation * first), 0.0))

    @cached_property
    def arm_errors(self) -> tuple[FloatArray, FloatArray]:
        """Each arm's standard errors, and the correlation between the first arm and the last.

        For quantiles, they refer to the distribution functions at those quantiles.
        """
        if self.quantiles:
            errors = np.array([each.cdf_errors for each in self.quantiles])
            covariance = self.quantiles[0].cdf_covariances[self.quantiles[-1].arm]
        else:
            paired = self.design.paired_covariances([arm.influence for arm in self.each_arm])
            errors = np.sqrt(paired.diagonal().T)
            covariance = paired[0, -1]
        return errors, correlation_of(covariance, errors)

    @property
    def needs_arm_limits(self) -> BoolArray:
        """Which estimates have an arm for which Wald's limits are unreliable."""
        limits = (arm.arm_limits for arm in self.each_arm)
        return self._in_any_arm(each.applies for each in limits if each is not None)

    @property
    def is_stepwise(self) -> BoolArray:
        """Which estimates are quantiles that would move in steps, because of tied values."""
        return self._in_any_arm(each.stepwise_weight > 0 for each in self.quantiles)

    @property
    def near_point_mass(self) -> BoolArray:
        """Which estimates are quantiles at which the outcome has no density."""
        return self._in_any_arm(each.near_point_mass for each in self.quantiles)

    def _in_any_arm(self, flags: Iterable[BoolArray]) -> BoolArray:
        return np.any([np.zeros(len(self.values), dtype=bool), *flags], axis=0)


def correlation_of(covariance: FloatArray, errors: FloatArray) -> FloatArray:
    """Return the correlation of the first and the last arm. It is 0 if either has no variance."""
    product = errors[0] * errors[-1]
    return np.divide(covariance, product, out=0 * product, where=product > 1e-18)
