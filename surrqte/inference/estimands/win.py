"""The win probability: P(a treated outcome exceeds an independent control one), ties halved."""

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.curve import ranks
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands.base import Estimand
from surrqte.inference.estimates import Estimates, Term
from surrqte.inference.sampling import SamplingDesign
from surrqte.inference.scales import DIFFERENCE, Scale


class Win(Estimand):
    effect_name = "win"
    title = "Win probability"
    preposition = "for"
    noun = "win probability"
    null = 0.5
    has_arm_values = False

    def contrasts(
        self,
        fit: Fit,
        design: SamplingDesign,
        at: FloatArray,
        pairs: list[tuple[int, int]],
        scale: Scale,
    ) -> list[Estimates]:
        return [_win(fit, design, a, reference) for a, reference in pairs]

    def scales(self, fit: Fit) -> tuple[Scale, ...]:
        return (DIFFERENCE,)

    def difference_bounds(self) -> tuple[float, float]:
        return 0.0, 1.0


def _win(fit: Fit, design: SamplingDesign, a: int, b: int) -> Estimates:
    """Integrate F_b against dF_a. Each arm's error enters through its ranks in the other arm."""
    ranks_in_a, ranks_in_b = ranks(fit.arms[a]), ranks(fit.arms[b])
    value = np.diff(ranks_in_a.cdf) @ ranks_in_b.answer(ranks_in_a.steps)
    is_followed = min(fit.limits[a].last_time, fit.limits[b].last_time) >= fit.study.outcome.ceiling
    return Estimates(
        value if is_followed else np.full(1, np.nan),
        fit.arms[a].influence(ranks_in_b) - fit.arms[b].influence(ranks_in_a),
        design,
        (Term(a, ranks_in_b, np.ones(1)), Term(b, ranks_in_a, -np.ones(1))),
    )
