"""An arm's quantiles: their influence values, and intervals that need no density."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.curve import Curve
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Shares
from surrqte.inference.variance import standard_errors

CURVE_LEVELS = np.arange(10, 91) / 100
# Half-widths of the window for 1 / f, in standard errors of F. A band takes the worst of many
# studentised errors, so noise in the density hurts it more.
POINTWISE_WINDOW = 2.5
BAND_WINDOW = 3.5
UNUSED_TAIL = 0.2  # the window stops short of this much of each tail, where outliers live


@dataclass(frozen=True)
class Quantiles:
    curve: Curve
    levels: FloatArray
    values: FloatArray
    thresholds: FloatArray  # where F is linearised: the quantile, or just below it at some atoms
    cdf_influence: Influence
    cdf_errors: FloatArray

    def limits(self, multiple: float | FloatArray) -> tuple[FloatArray, FloatArray]:
        """The quantiles of F plus and minus `multiple` standard errors."""
        reach = multiple * self.cdf_errors
        return self.curve.quantile(self.levels - reach), self.curve.quantile(self.levels + reach)

    def slopes(self, window: float) -> FloatArray:
        """1 / f, as the slope of the quantile function over the window."""
        reach = np.maximum(window * self.cdf_errors, 1e-6)
        low = np.maximum(self.levels - reach, UNUSED_TAIL * self.levels)
        high = np.minimum(self.levels + reach, 1 - UNUSED_TAIL * (1 - self.levels))
        return (self.curve.quantile(high) - self.curve.quantile(low)) / (high - low)

    def influence(self, window: float = POINTWISE_WINDOW) -> Influence:
        return self.cdf_influence * -self.slopes(window)

    def near_atom(self, window: float) -> BoolArray:
        """Where the window holds a jump that rivals F's standard error, and so no density."""
        return self.curve.has_atom(*self.limits(window), least=self.cdf_errors / 2)


def arm_quantiles(fit: Fit, levels: FloatArray) -> list[Quantiles]:
    found = []
    for arm, curve in zip(fit.arms, fit.curves, strict=True):
        values = curve.quantile(levels)
        # Of a jump's two sides, the one nearer 1/2 is the less certain.
        below = np.nextafter(values, -np.inf)
        top, bottom = (np.interp(y, curve.points, curve.cdf) for y in (values, below))
        at_jump = np.isin(values, np.append(curve.atoms, curve.points[-1]))
        thresholds = np.where(at_jump & (top + bottom > 1), below, values)
        influence = arm.influence(Shares(thresholds))
        errors = standard_errors(fit, influence)
        found.append(Quantiles(curve, levels, values, thresholds, influence, errors))
    return found
