"""An arm's quantiles: their influence values, and how they would move if F were in error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.curve import Curve
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Shares
from surrqte.inference.variance import variances

CURVE_LEVELS = np.arange(10, 91) / 100
WINDOW = 5.0  # standard errors of F on each side, over which the slope is measured
FURTHEST = 2.2  # the normal score past which that window stops, since outliers live there
END_REACH = 3.5  # standard errors of F, within which an infinite atom can bear on an interval
NEARBY = np.linspace(-2.5, 2.5, 41)[:, None]


@dataclass(frozen=True)
class Quantiles:
    curve: Curve
    levels: FloatArray
    values: FloatArray
    thresholds: FloatArray  # where F is linearised: the quantile, or just below it at some atoms
    cdf_influence: Influence
    cdf_errors: FloatArray
    cdf_covariance: FloatArray  # with the control's F at its own quantiles
    ceiling: float  # all that is known of an infinite time is that it exceeds this

    @property
    def influence(self) -> Influence:
        return self.cdf_influence * -self.slopes

    def inverted(self, z: FloatArray) -> FloatArray:
        """The quantiles if F were z standard errors lower, with a row for each z."""
        return self.curve.quantile(self.levels + z * self.cdf_errors)

    def perturbed(self, z: FloatArray) -> FloatArray:
        """The same, along a straight line where there is a density, and in steps among ties."""
        steps, share = self.inverted(z), self.lumpiness
        line = self.curve.finite_quantile(self.levels) + z * self.cdf_errors * self._smooth_slopes
        finite = self.curve.finite_quantile(self.levels + z * self.cdf_errors)
        return np.where(share == 1, steps, line + share * (finite - line))

    @property
    def slope_outcomes(self) -> FloatArray:
        """About how many equally weighted outcomes each slope rests on."""
        effective = self.levels * (1 - self.levels) / np.maximum(self.cdf_errors, 1e-9) ** 2
        return effective * np.minimum(2 * WINDOW * self.cdf_errors, 1.0)

    @cached_property
    def lumpiness(self) -> FloatArray:
        """From 0, where there is a density, to 1 among large ties or near an infinite atom."""
        return np.maximum(self._ties, self.near_end)

    @cached_property
    def near_end(self) -> BoolArray:
        (floor, ceiling), reach = self.curve.cdf[[0, -1]], END_REACH * self.cdf_errors
        below = (floor > 0) & (self.levels - reach <= floor)
        return below | ((ceiling < 1) & (self.levels + reach >= ceiling))

    @cached_property
    def _ties(self) -> FloatArray:
        """0 if the ties within reach are under half of F's standard error, and 1 at a whole one."""
        curve, errors = self.curve, np.maximum(self.cdf_errors, 1e-9)
        large = np.isfinite(curve.atoms) & (curve.atom_shares > errors.min() / 2)
        bottom, top = (side[:, None] for side in curve.sides(curve.atoms[large]))
        distance = np.maximum(bottom - self.levels, self.levels - top) / errors
        nearness = np.exp(-(np.maximum(distance - 1, 0) ** 2) / 2)
        size = curve.atom_shares[large, None] / errors * nearness
        return np.clip(2 * size.max(axis=0, initial=0.0) - 1, 0.0, 1.0)

    @cached_property
    def slopes(self) -> FloatArray:
        """1 / f. Among ties it is the spread of the quantile for each standard error of F."""
        slopes = self._smooth_slopes
        if self._ties.any():
            moved = self.curve.finite_quantile(self.levels + NEARBY * self.cdf_errors)
            mass = np.exp(-(NEARBY[:, 0] ** 2) / 2)
            moved, mass = moved - moved[:1], mass / mass.sum()
            spread = np.sqrt(mass @ (moved - mass @ moved) ** 2 / (mass @ NEARBY**2))
            slopes = slopes + self._ties * (spread / np.maximum(self.cdf_errors, 1e-9) - slopes)
        return slopes * np.isfinite(self.values)

    @cached_property
    def _smooth_slopes(self) -> FloatArray:
        """A regression on normal scores, on which most quantile functions are nearly straight."""
        reach, centre = np.maximum(WINDOW * self.cdf_errors, 1e-6), ndtri(self.levels)
        furthest = ndtr(np.maximum(FURTHEST, np.abs(centre) + 0.5))
        low, high = self._clear_of_masses(1 - furthest, furthest)
        low, high = np.maximum(self.levels - reach, low), np.minimum(self.levels + reach, high)
        z = np.linspace(ndtri(low), ndtri(high), 25)
        q, z = self.curve.finite_quantile(ndtr(z)), z - z.mean(axis=0)
        per_score = (z * (q - q[:1])).sum(axis=0) / np.maximum((z * z).sum(axis=0), 1e-300)
        return per_score * np.sqrt(2 * np.pi) * np.exp(centre**2 / 2)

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


def arm_quantiles(fit: Fit, levels: FloatArray) -> list[Quantiles]:
    values = [curve.quantile(levels) for curve in fit.curves]
    thresholds = list(map(_linearised_at, fit.curves, values))
    influences = [arm.influence(Shares(at)) for arm, at in zip(fit.arms, thresholds, strict=True)]
    own, shared = variances(fit, influences)
    by_arm = zip(fit.tied_curves, values, thresholds, influences, np.sqrt(own), shared, strict=True)
    ceiling = fit.study.ceiling
    return [Quantiles(c, levels, q, at, phi, s, cov, ceiling) for c, q, at, phi, s, cov in by_arm]
