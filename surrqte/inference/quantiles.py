"""An arm's quantiles, their influence values, and how an error in F would move them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.curve import Curve
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Indicators
from surrqte.inference.sampling import SamplingDesign

WINDOW = 5.0  # standard errors of F on each side, over which the slope is estimated
FURTHEST = 2.2  # the largest normal score in that window, which keeps outliers out of it
FEWEST_BEYOND = 1.5  # in a small study the window is narrowed, to leave this many outcomes outside
SECANT = np.array([[-2.0], [2.0]])  # standard errors of F: about the width of an interval
SECANT_DISCOUNT = 0.95  # because the larger of two noisy slopes is too large on average
SMALL_TIE = 0.4  # in standard errors of F; with a tie of this size an interval moves in steps
LARGE_TIE = 2.0  # from this size, percentiles can cover less than 92% if both arms have such ties
END_REACH = 3.5  # standard errors of F, within which a point mass can affect an interval
NEARBY = np.linspace(-2.5, 2.5, 41)[:, None]


@dataclass(frozen=True)
class Quantiles:
    """The quantiles of one arm, whose distribution function is F and whose density is f."""

    arm: int
    curve: Curve
    levels: FloatArray
    values: FloatArray
    thresholds: FloatArray  # where F is linearised: the quantile, or just below a point mass
    to_level: FloatArray  # converts the error of F at the threshold to its error at the level
    cdf_influence: Influence
    cdf_covariances: FloatArray  # with each arm's F, at that arm's quantiles

    @cached_property
    def cdf_errors(self) -> FloatArray:
        return np.sqrt(self.cdf_covariances[self.arm])

    @property
    def influence(self) -> Influence:
        return self.cdf_influence * -self.slopes

    def inverted(self, z: FloatArray) -> FloatArray:
        """Return the quantiles if F were z standard errors lower, with a row for each z."""
        return self.curve.quantile(self.levels + z * self.cdf_errors)

    def perturbed(self, z: FloatArray) -> FloatArray:
        """Return `inverted` among tied values, and its linear approximation elsewhere."""
        weight = self.stepwise_weight
        line = self.curve.finite_quantile(self.levels) + z * self.cdf_errors * self._smooth_slopes
        finite = self.curve.finite_quantile(self.levels + z * self.cdf_errors)
        return np.where(weight == 1, self.inverted(z), line + weight * (finite - line))

    @cached_property
    def stepwise_weight(self) -> FloatArray:
        """From 0 where there is a density, to 1 among ties, events or an empty range."""
        return np.maximum(self._tie_weight, self.near_infinity | self._near_empty_range)

    @property
    def _near_empty_range(self) -> BoolArray:
        """Where the quantile could jump across a range that has almost no outcomes.

        Such a range makes the quantile function rise more in half a standard error of F than it
        does, on average, in the two standard errors on each side.
        """
        levels = self.levels + np.arange(-21, 22)[:, None] / 4 * self.cdf_errors
        q = self.curve.finite_quantile(levels)
        step = q[10:-8] - q[8:-10]
        both_sides = q[18:] - q[:-18] - step
        is_interior = (levels[:-18] > 0) & (levels[18:] < 1)
        return (is_interior & (step > both_sides / 2)).any(axis=0)

    @property
    def has_large_ties(self) -> BoolArray:
        """Where a nearby finite value holds at least LARGE_TIE standard errors of F."""
        return self._largest_tie >= LARGE_TIE

    @property
    def near_point_mass(self) -> BoolArray:
        """Where a density has no meaning, because of ties or events."""
        return (self._largest_tie >= 1) | self.near_infinity

    @cached_property
    def near_infinity(self) -> BoolArray:
        """Where the quantile could be an event, such as death, or could lie beyond the horizon."""
        floor, ceiling = self.curve.cdf[[0, -1]]
        reach = END_REACH * self.cdf_errors
        below = (floor > 0) & (self.levels - reach <= floor)
        return below | ((ceiling < 1) & (self.levels + reach >= ceiling))

    @cached_property
    def _largest_tie(self) -> FloatArray:
        """The largest nearby tie in standard errors of F, discounted for its distance."""
        curve = self.curve
        errors = np.maximum(self.cdf_errors, 1e-9)
        finite = np.isfinite(curve.point_masses)
        bottom, top = (side[:, None] for side in curve.sides(curve.point_masses[finite]))
        distance = np.maximum(bottom - self.levels, self.levels - top) / errors
        nearness = np.exp(-(np.maximum(distance - 1, 0) ** 2) / 2)
        return (curve.point_mass_sizes[finite, None] / errors * nearness).max(axis=0, initial=0.0)

    @cached_property
    def _tie_weight(self) -> FloatArray:
        """A weight that rises from 0 to 1 as the ties grow from SMALL_TIE / 4 to SMALL_TIE."""
        return np.clip((4 * self._largest_tie / SMALL_TIE - 1) / 3, 0.0, 1.0)

    @cached_property
    def slopes(self) -> FloatArray:
        """1 / f. Among ties, the standard deviation of the quantile per standard error of F."""
        slopes = self._smooth_slopes
        if self._tie_weight.any():
            moved = self.curve.finite_quantile(self.levels + NEARBY * self.cdf_errors)
            moved = moved - moved[:1]
            mass = np.exp(-(NEARBY[:, 0] ** 2) / 2)
            mass = mass / mass.sum()
            spread = np.sqrt(mass @ (moved - mass @ moved) ** 2 / (mass @ NEARBY**2))
            spread /= np.maximum(self.cdf_errors, 1e-9)
            slopes = slopes + self._tie_weight * (spread - slopes)
        return slopes * np.isfinite(self.values)

    @cached_property
    def _smooth_slopes(self) -> FloatArray:
        """The larger of the trend, which is stable, and a secant, which detects an empty range."""
        errors = np.maximum(self.cdf_errors, 1e-9)
        low, high = self.curve.finite_quantile(self.levels + SECANT * errors)
        secant = (high - low) / (np.ptp(SECANT) * errors)
        return np.maximum(self._trend(errors), SECANT_DISCOUNT * secant)

    def _trend(self, errors: FloatArray) -> FloatArray:
        """Estimate 1 / f by regressing the quantile function on normal scores.

        Most quantile functions are nearly linear in those scores. The window is symmetric in
        them, so that curvature does not bias the slope.
        """
        centre = scipy.special.ndtri(self.levels)
        density = np.exp(-(centre**2) / 2) / np.sqrt(2 * np.pi)
        effective_size = self.levels * (1 - self.levels) / errors**2
        beyond = np.minimum(FEWEST_BEYOND / effective_size, 0.5)
        furthest = np.minimum(FURTHEST, -scipy.special.ndtri(beyond))
        reach = np.clip(WINDOW * errors / density, 1e-6, np.maximum(furthest - np.abs(centre), 0.5))
        low, high = self._clear_of_masses(
            scipy.special.ndtr(centre - reach), scipy.special.ndtr(centre + reach)
        )
        z = np.linspace(scipy.special.ndtri(low), scipy.special.ndtri(high), 25)
        q = self.curve.finite_quantile(scipy.special.ndtr(z))
        z = z - z.mean(axis=0)
        return (z * (q - q[:1])).sum(axis=0) / np.maximum((z * z).sum(axis=0), 1e-300) / density

    def _clear_of_masses(self, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Narrow a range of levels to exclude a point mass at either end, such as zero earnings."""
        curve = self.curve
        floor = curve.cdf[1 if curve.points[1] in curve.point_masses else 0]
        ceiling = curve.cdf[-2 if curve.points[-1] in curve.point_masses else -1]
        return np.clip(floor, low, self.levels), np.clip(ceiling, self.levels, high)


def _linearised_at(curve: Curve, values: FloatArray) -> FloatArray:
    """Return each quantile or, at a jump in F, the side on which F has the larger variance."""
    bottom, top = curve.sides(values)
    at_jump = np.isin(values, np.append(curve.point_masses, curve.points[-1]))
    return np.where(at_jump & (top + bottom > 1), np.nextafter(values, -np.inf), values)


def _to_level(curve: Curve, levels: FloatArray, values: FloatArray, at: FloatArray) -> FloatArray:
    """Return the factor that rescales the error of F from the side of a jump, `at`, to the level.

    A quantile moves when F crosses the level. So, as in a score interval, the variance F (1 - F)
    is evaluated at the level, and not at the side of the jump, which may be much nearer 1/2.
    """
    cdf = curve.sides(at)[1]
    at_level = levels * (1 - levels)
    at_side = np.maximum(cdf * (1 - cdf), at_level)
    at_point_mass = np.isin(values, curve.point_masses) & np.isfinite(values)
    return np.where(at_point_mass, np.sqrt(at_level / at_side), 1.0)


def arm_quantiles(fit: Fit, design: SamplingDesign, levels: FloatArray) -> list[Quantiles]:
    """Return every arm's quantiles at the given levels."""
    values = [curve.quantile(levels) for curve in fit.curves]
    thresholds = list(map(_linearised_at, fit.curves, values))
    to_levels = [_to_level(c, levels, values[a], thresholds[a]) for a, c in enumerate(fit.curves)]
    influences = [
        arm.influence(Indicators(at)) * to_level
        for arm, at, to_level in zip(fit.arms, thresholds, to_levels, strict=True)
    ]
    covariances = design.paired_covariances(influences)
    return [
        Quantiles(
            a, curve, levels, values[a], thresholds[a], to_levels[a], influences[a], covariances[a]
        )
        for a, curve in enumerate(fit.tied_curves)
    ]
