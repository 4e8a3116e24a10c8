"""An arm's quantiles: their influence values, and how they would move if F were in error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.curve import Curve
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Shares
from surrqte.inference.variance import variances

CURVE_LEVELS = np.arange(10, 91) / 100
WINDOW = 5.0  # standard errors of F on each side, over which the slope is measured
FURTHEST = 2.2  # the normal score past which that window stops, since outliers live there
FEWEST_BEYOND = 1.5  # outcomes; in a small study the window stops sooner, to leave these beyond it
SECANT = np.array([[-2.0], [2.0]])  # standard errors of F: about the reach of an interval
SECANT_DISCOUNT = 0.95  # since the larger of two noisy slopes is too large on average
SMALL_TIE = 0.4  # in standard errors of F; a tie of this size makes an interval move in whole steps
END_REACH = 3.5  # standard errors of F, within which an infinite atom can bear on an interval
NEARBY = np.linspace(-2.5, 2.5, 41)[:, None]


@dataclass(frozen=True)
class Quantiles:
    curve: Curve
    levels: FloatArray
    values: FloatArray
    thresholds: FloatArray  # where F is linearised: the quantile, or just below it at some atoms
    to_level: FloatArray  # what turns F's error at the threshold into its error at the level
    cdf_influence: Influence
    cdf_errors: FloatArray
    cdf_covariance: FloatArray  # with the control's F at its own quantiles

    @property
    def influence(self) -> Influence:
        return self.cdf_influence * -self.slopes

    def inverted(self, z: FloatArray) -> FloatArray:
        """The quantiles if F were z standard errors lower, with a row for each z."""
        return self.curve.quantile(self.levels + z * self.cdf_errors)

    def perturbed(self, z: FloatArray) -> FloatArray:
        """The same, along a straight line where there is a density, and in steps among ties."""
        steps, share = self.inverted(z), self.stepwise_share
        line = self.curve.finite_quantile(self.levels) + z * self.cdf_errors * self._smooth_slopes
        finite = self.curve.finite_quantile(self.levels + z * self.cdf_errors)
        return np.where(share == 1, steps, line + share * (finite - line))

    @cached_property
    def stepwise_share(self) -> FloatArray:
        """From 0, where there is a density, to 1 among ties or near an infinite atom."""
        return np.maximum(self._tied_share, self.near_end)

    @property
    def near_atom(self) -> BoolArray:
        """Where ties are so large that there is no density to speak of."""
        return (self._ties >= 1) | self.near_end

    @cached_property
    def near_end(self) -> BoolArray:
        (floor, ceiling), reach = self.curve.cdf[[0, -1]], END_REACH * self.cdf_errors
        below = (floor > 0) & (self.levels - reach <= floor)
        return below | ((ceiling < 1) & (self.levels + reach >= ceiling))

    @cached_property
    def _ties(self) -> FloatArray:
        """The largest tie within reach, in standard errors of F. One further off counts for
        less."""
        curve, errors = self.curve, np.maximum(self.cdf_errors, 1e-9)
        finite = np.isfinite(curve.atoms)
        bottom, top = (side[:, None] for side in curve.sides(curve.atoms[finite]))
        distance = np.maximum(bottom - self.levels, self.levels - top) / errors
        nearness = np.exp(-(np.maximum(distance - 1, 0) ** 2) / 2)
        return (curve.atom_shares[finite, None] / errors * nearness).max(axis=0, initial=0.0)

    @cached_property
    def _tied_share(self) -> FloatArray:
        """It rises from 0 to 1 as the ties grow from a quarter of SMALL_TIE to all of it."""
        return np.clip((4 * self._ties / SMALL_TIE - 1) / 3, 0.0, 1.0)

    @cached_property
    def slopes(self) -> FloatArray:
        """1 / f. Among ties it is the spread of the quantile for each standard error of F."""
        slopes = self._smooth_slopes
        if self._tied_share.any():
            moved = self.curve.finite_quantile(self.levels + NEARBY * self.cdf_errors)
            mass = np.exp(-(NEARBY[:, 0] ** 2) / 2)
            moved, mass = moved - moved[:1], mass / mass.sum()
            spread = np.sqrt(mass @ (moved - mass @ moved) ** 2 / (mass @ NEARBY**2))
            spread /= np.maximum(self.cdf_errors, 1e-9)
            slopes = slopes + self._tied_share * (spread - slopes)
        return slopes * np.isfinite(self.values)

    @cached_property
    def _smooth_slopes(self) -> FloatArray:
        """The trend is the steadier, but only the secant sees a gap in the outcomes close by."""
        errors = np.maximum(self.cdf_errors, 1e-9)
        low, high = self.curve.finite_quantile(self.levels + SECANT * errors)
        secant = (high - low) / (np.ptp(SECANT) * errors)
        return np.maximum(self._trend(errors), SECANT_DISCOUNT * secant)

    def _trend(self, errors: FloatArray) -> FloatArray:
        """A regression on normal scores, on which most quantile functions are nearly straight.

        Its window is symmetric in those scores, so that a bend does not bias it.
        """
        centre = scipy.special.ndtri(self.levels)
        density = np.exp(-(centre**2) / 2) / np.sqrt(2 * np.pi)
        outcomes = self.levels * (1 - self.levels) / errors**2  # as if equally weighted
        beyond = np.minimum(FEWEST_BEYOND / outcomes, 0.5)
        furthest = np.minimum(FURTHEST, -scipy.special.ndtri(beyond))
        reach = np.clip(WINDOW * errors / density, 1e-6, np.maximum(furthest - np.abs(centre), 0.5))
        low, high = self._clear_of_masses(
            scipy.special.ndtr(centre - reach), scipy.special.ndtr(centre + reach)
        )
        z = np.linspace(scipy.special.ndtri(low), scipy.special.ndtri(high), 25)
        q, z = self.curve.finite_quantile(scipy.special.ndtr(z)), z - z.mean(axis=0)
        return (z * (q - q[:1])).sum(axis=0) / np.maximum((z * z).sum(axis=0), 1e-300) / density

    def _clear_of_masses(self, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Narrow a range of levels to stop at a mass at either end, such as zero earnings."""
        curve = self.curve
        floor = curve.cdf[1 if curve.points[1] in curve.atoms else 0]
        ceiling = curve.cdf[-2 if curve.points[-1] in curve.atoms else -1]
        return np.clip(floor, low, self.levels), np.clip(ceiling, self.levels, high)


def _linearised_at(curve: Curve, values: FloatArray) -> FloatArray:
    """Of a jump's two sides, the one nearer 1/2 is the less certain."""
    bottom, top = curve.sides(values)
    at_jump = np.isin(values, np.append(curve.atoms, curve.points[-1]))
    return np.where(at_jump & (top + bottom > 1), np.nextafter(values, -np.inf), values)


def _to_level(curve: Curve, levels: FloatArray, values: FloatArray, at: FloatArray) -> FloatArray:
    """An atom's side can lie well nearer 1/2 than the level does, and F is less certain there.

    What moves a quantile is F's crossing the level. So, as in a score interval, the variance of F
    is scaled from F (1 - F) at that side, `at`, to what it would be at the level.
    """
    F, at_level = curve.sides(at)[1], levels * (1 - levels)
    at_side = np.maximum(F * (1 - F), at_level)
    at_atom = np.isin(values, curve.atoms) & np.isfinite(values)
    return np.where(at_atom, np.sqrt(at_level / at_side), 1.0)


def arm_quantiles(fit: Fit, levels: FloatArray) -> list[Quantiles]:
    values = [curve.quantile(levels) for curve in fit.curves]
    thresholds = list(map(_linearised_at, fit.curves, values))
    to_levels = [_to_level(c, levels, values[a], thresholds[a]) for a, c in enumerate(fit.curves)]
    influences = [
        arm.influence(Shares(at)) * to_level
        for arm, at, to_level in zip(fit.arms, thresholds, to_levels, strict=True)
    ]
    own, shared = variances(fit, influences)
    errors = np.sqrt(own)
    return [
        Quantiles(curve, levels, values[a], thresholds[a], to_levels[a], phi, errors[a], shared[a])
        for a, (curve, phi) in enumerate(zip(fit.tied_curves, influences, strict=True))
    ]
