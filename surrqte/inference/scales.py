"""The scales on which two arms are compared: the difference, the ratio and the odds ratio."""

import numpy as np
import scipy

from surrqte._arrays import FloatArray


class Scale:
    """The difference. On every scale, a contrast is a difference of transformed values.

    That difference is called the linear contrast. Standard errors and intervals are computed for
    it, and then converted to the reported scale.
    """

    name = "difference"
    heading = "Effect"
    is_ratio = False

    def link(self, values: FloatArray) -> FloatArray:
        """Transform an arm's values. A value beyond the domain is moved to its boundary."""
        return values

    def slope(self, values: FloatArray) -> FloatArray:
        """Return the derivative of `link`, which is NaN outside the interior of its domain."""
        return np.ones(len(values))

    def moved(self, values: FloatArray, contrast: FloatArray) -> FloatArray:
        """Return the values that have this linear contrast with `values`."""
        return values + contrast

    def reported(self, contrast: FloatArray) -> FloatArray:
        """Convert a linear contrast to the reported scale."""
        with np.errstate(over="ignore"):
            return np.exp(contrast) if self.is_ratio else contrast

    def linear(self, reported: float) -> float:
        """Convert a reported value, such as a margin, to a linear contrast."""
        return float(np.log(reported)) if self.is_ratio else reported


class Ratio(Scale):
    name = "ratio"
    heading = "Ratio"
    is_ratio = True

    def link(self, values: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))

    def slope(self, values: FloatArray) -> FloatArray:
        return 1 / np.where(values > 0, values, np.nan)

    def moved(self, values: FloatArray, contrast: FloatArray) -> FloatArray:
        return values * np.exp(contrast)


class OddsRatio(Scale):
    name = "odds_ratio"
    heading = "Odds ratio"
    is_ratio = True

    def link(self, values: FloatArray) -> FloatArray:
        return scipy.special.logit(values.clip(0.0, 1.0))

    def slope(self, values: FloatArray) -> FloatArray:
        return 1 / np.where((values > 0) & (values < 1), values * (1 - values), np.nan)

    def moved(self, values: FloatArray, contrast: FloatArray) -> FloatArray:
        return scipy.special.expit(self.link(values) + contrast)


DIFFERENCE = Scale()
RATIO = Ratio()
ODDS_RATIO = OddsRatio()
SCALES = {scale.name: scale for scale in (DIFFERENCE, RATIO, ODDS_RATIO)}
