"""Every estimand as estimates with influence values, for each arm or each contrast."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.curve import step_cdf
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Mean, Shares
from surrqte.inference.quantiles import BAND_WINDOW, POINTWISE_WINDOW, Quantiles, arm_quantiles

# Each contrast, and the estimand of one arm whose difference it is.
CONTRASTS = {"qte": "quantile", "dte": "cdf", "ate": "mean"}
ESTIMANDS = ("qte", "quantile", "dte", "cdf", "ate", "mean")


@dataclass(frozen=True)
class Estimates:
    values: FloatArray
    influence: Influence
    band_influence: Influence  # differs for quantiles, whose density has a wider window
    quantiles: tuple[Quantiles, ...] = ()  # the arm's, or the treated and the control arm's

    def __sub__(self, control: "Estimates") -> "Estimates":
        return Estimates(
            self.values - control.values,
            self.influence - control.influence,
            self.band_influence - control.band_influence,
            self.quantiles + control.quantiles,
        )

    def near_atom(self, window: float = POINTWISE_WINDOW) -> BoolArray:
        nowhere = np.zeros(len(self.values), dtype=bool)
        return np.any([nowhere, *(q.near_atom(window) for q in self.quantiles)], axis=0)


def estimates(fit: Fit, estimand: str, at: FloatArray | None) -> list[Estimates]:
    """`at` holds quantile levels or thresholds, and is None for means."""
    if estimand in CONTRASTS:
        control, *treated = estimates(fit, CONTRASTS[estimand], at)
        return [arm - control for arm in treated]
    if estimand == "quantile" and at is not None:
        return [
            Estimates(q.values, q.influence(), q.influence(BAND_WINDOW), (q,))
            for q in arm_quantiles(fit, at)
        ]
    found = []
    for arm in fit.arms:
        influence = arm.influence(Mean() if at is None else Shares(at))
        values = arm.estimate(Mean()) if at is None else step_cdf(arm, at)
        found.append(Estimates(values, influence, influence))
    return found
