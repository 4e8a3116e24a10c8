"""The distance between two symmetric quantiles, such as the interquartile range."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte._messages import Diagnostic, diagnostic
from surrqte.estimation.fit import Fit
from surrqte.estimation.questions import Combined, Indicators
from surrqte.inference.estimands.base import Estimand
from surrqte.inference.estimands.points import Levels
from surrqte.inference.estimands.quantile import latest_quantile
from surrqte.inference.estimands.tails import undefined_warnings
from surrqte.inference.estimates import Estimates, Term
from surrqte.inference.quantiles import Quantiles, arm_quantiles
from surrqte.inference.sampling import SamplingDesign


class Spread(Estimand):
    effect_name = "spread"
    title = "Interquantile ranges"
    noun = "interquantile range"
    points = Levels(usual=0.25)
    bounds = (0.0, np.inf)

    def of_arms(self, fit: Fit, design: SamplingDesign, at: FloatArray) -> list[Estimates]:
        return [_range(q, design) for q in arm_quantiles(fit, design, np.append(at, 1 - at))]

    def read_points(self, fit: Fit, at: Any, name: str) -> FloatArray:
        levels = super().read_points(fit, at, name)
        if (levels >= 0.5).any():
            raise SurrqteError(
                "the spread runs from the quantile `at` to 1 - `at`, so at= must be below 0.5. For "
                "the interquartile range, write at=0.25."
            )
        return levels

    def follow_up_needed(self, fit: Fit, at: FloatArray) -> FloatArray:
        return latest_quantile(fit, 1 - at)

    def warnings(
        self, fit: Fit, at: FloatArray, estimates: list[Estimates]
    ) -> Iterator[Diagnostic]:
        yield from super().warnings(fit, at, estimates)
        if undefined := list(undefined_warnings(fit, at, estimates, self.noun)):
            yield from undefined
            return
        ends = arm_quantiles(fit, estimates[0].design, np.append(at, 1 - at))
        if any(each.near_point_mass.any() for each in ends):
            yield diagnostic(
                "spread_among_ties",
                "one end of the interquantile range is at or near tied values or an event, so its "
                "confidence interval may be too narrow. The tail means are more stable.",
            )


def _range(quantiles: Quantiles, design: SamplingDesign) -> Estimates:
    """Subtract the lower quantiles, which come first, from the upper ones."""
    low, high = np.split(quantiles.values, 2)
    is_finite = np.isfinite(low) & np.isfinite(high)
    values = np.subtract(high, low, out=np.full(len(low), np.nan), where=is_finite)
    signs = np.vstack([-np.eye(len(low)), np.eye(len(low))])
    question = Combined(Indicators(quantiles.thresholds), -quantiles.slopes[:, None] * signs)
    term = Term(quantiles.arm, question, np.ones(len(low)))
    return Estimates(values, quantiles.influence @ signs, design, (term,))
