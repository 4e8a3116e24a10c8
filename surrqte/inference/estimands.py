"""Every estimand as estimates with influence values, for each arm or each contrast."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.curve import step_cdf
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Mean, Shares
from surrqte.inference.quantiles import Quantiles, arm_quantiles

# Each contrast, and the estimand of one arm whose difference it is.
CONTRASTS = {"qte": "quantile", "dte": "cdf", "ate": "mean"}
ESTIMANDS = ("qte", "quantile", "dte", "cdf", "ate", "mean")


@dataclass(frozen=True)
class Estimates:
    values: FloatArray
    influence: Influence
    quantiles: tuple[Quantiles, ...] = ()  # the arm's, or the treated and the control arm's

    def __sub__(self, control: "Estimates") -> "Estimates":
        return Estimates(
            self.values - control.values,
            self.influence - control.influence,
            self.quantiles + control.quantiles,
        )

    @property
    def lumpiness(self) -> FloatArray:
        return np.max([np.zeros(len(self.values)), *(q.lumpiness for q in self.quantiles)], axis=0)

    def near_atom(self) -> BoolArray:
        """Where ties are so large that there is no density to speak of."""
        return self.lumpiness == 1


def estimates(fit: Fit, estimand: str, at: FloatArray | None) -> list[Estimates]:
    """`at` holds quantile levels or thresholds, and is None for means."""
    if estimand in CONTRASTS:
        control, *treated = estimates(fit, CONTRASTS[estimand], at)
        return [arm - control for arm in treated]
    if estimand == "quantile" and at is not None:
        return [Estimates(q.values, q.influence, (q,)) for q in arm_quantiles(fit, at)]
    found = []
    for arm in fit.arms:
        influence = arm.influence(Mean() if at is None else Shares(at))
        values = arm.estimate(Mean()) if at is None else step_cdf(arm, at)
        found.append(Estimates(values, influence))
    return found
