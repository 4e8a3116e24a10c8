"""The Gini coefficient, G = E |Y - Y'| / (2 E Y), for independent outcomes Y and Y'."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.estimation.curve import ranks
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands.base import Estimand, linearised
from surrqte.inference.estimates import Estimates
from surrqte.inference.sampling import SamplingDesign
from surrqte.learners.knots import Knots


class Gini(Estimand):
    effect_name = "gini"
    title = "Gini coefficient"
    noun = "Gini coefficient"
    bounds = (0.0, 1.0)

    def read_points(self, fit: Fit, at: Any, name: str) -> FloatArray:
        if any(fit.study.outcome.ends):
            raise SurrqteError(
                "the Gini coefficient needs a numeric value for every outcome, and a censored or "
                "ranked outcome does not have one. For its dispersion, use tidy('spread')."
            )
        return super().read_points(fit, at, name)

    def of_arms(self, fit: Fit, design: SamplingDesign, at: FloatArray) -> list[Estimates]:
        return [_gini(fit, design, a) for a in range(len(fit.arms))]


def _gini(fit: Fit, design: SamplingDesign, a: int) -> Estimates:
    """Estimate G from the arm's CDF. Its influence function is (E |y - Y'| - G y) / E Y."""
    distribution = ranks(fit.arms[a])
    y = distribution.steps
    cdf = distribution.cdf[1:]
    mass = np.diff(distribution.cdf)
    mean = mass @ y
    if y[0] < 0 or mean <= 0:
        whose = "the outcomes" + f" of {fit.study.arm_name(a)}" * fit.study.has_treatment
        raise SurrqteError(
            "the Gini coefficient is defined for an outcome that is never negative and not always "
            f"zero, but {whose} run from {y[0]:g} to {y[-1]:g}. "
            "For the dispersion of such an outcome, use tidy('spread')."
        )
    mean_distance = y * (2 * cdf - 1) + mean - 2 * np.cumsum(mass * y)
    gini = mass @ mean_distance / (2 * mean)
    question = PiecewiseLinear(y, (mean_distance - gini * y) / mean)
    return linearised(fit, design, a, question, np.array([gini]), may_be_skewed=True)


@dataclass(frozen=True)
class PiecewiseLinear:
    """The question whose Z interpolates `heights` between the outcomes `y`."""

    y: FloatArray
    heights: FloatArray

    def answer(self, y: FloatArray) -> FloatArray:
        return np.interp(np.nan_to_num(y), self.y, self.heights)[:, None]

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return weights @ self.answer(y)

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        means = knots.bin_means(self.answer(knots.outcomes + shift)[:, 0])
        return np.diff(predictions[:, :-1], axis=1, prepend=0.0) @ means[:, None]
