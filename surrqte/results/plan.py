"""Plans for the next study: whose outcome to measure, and how many to recruit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surrqte import _arguments, _limits
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError, warn
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import POINTS
from surrqte.inference.gains import allocate
from surrqte.inference.size import needed_rows
from surrqte.results.document import Paragraph, Shown, Summary, Table
from surrqte.results.frames import keys
from surrqte.results.pages import digits


@dataclass(frozen=True, repr=False, eq=False)
class ValidationPlan(Shown):
    """Whom to follow up, from `Results.plan_validation`.

    Attributes
    ----------
    probabilities : Series
        Each source row's chance of follow-up, on the source's index. A row that the fit left out
        has the average chance.
    table : DataFrame
        ``contrast``, ``quantile``, and the standard errors that the same rows would give under this
        plan, ``std_error_planned``, and under equal chances, ``std_error_uniform``.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target)
    >>> float(fit.plan_validation(0.4).probabilities.mean().round(6))
    0.4
    """

    probabilities: pd.Series
    table: pd.DataFrame

    def _page(self) -> Summary:
        p, errors = self.probabilities, self.table[["std_error_planned", "std_error_uniform"]]
        show = digits.formatter(pd.DataFrame({"std_error": errors.min(axis=1), "estimate": 1.0}))
        text = (
            f"Follow up {p.mean():.0%} of {len(p):,} rows, with chances from {p.min():.2f} to "
            f"{p.max():.2f} (see .probabilities)."
        )
        rows = [
            [str(contrast), digits.point(quantile), show(planned), show(uniform)]
            for contrast, quantile, planned, uniform in self.table.itertuples(index=False)
        ]
        headers = ["Contrast", "Quantile", "SE with this plan", "SE with equal chances"]
        return Summary("A plan for follow-up", [Paragraph("", text), Table(headers, rows, 2)])


def plan_validation(fit: Fit, rate: float, index: pd.Index) -> ValidationPlan:
    allocation, probabilities = allocate(fit, rate), np.full(len(index), rate)
    probabilities[fit.study.source.kept] = allocation.probabilities
    errors = {
        "std_error_planned": allocation.planned.ravel(),
        "std_error_uniform": allocation.uniform.ravel(),
    }
    table = pd.DataFrame(keys(fit, "qte", fit.quantiles) | errors)
    return ValidationPlan(pd.Series(probabilities, index, name="probability"), table)


def sample_size(
    fit: Fit, effect: Any, estimand: str, at: FloatArray | None, level: float, power: float
) -> pd.DataFrame:
    effects, points = (
        _arguments.numbers(effect, "effect", _limits.QUANTILES),
        1 if at is None else len(at),
    )
    distance = np.abs(effects - 0.5 * (estimand == "win"))
    if len(effects) not in (1, points):
        raise SurrqteError(f"effect must be one number, or one for each of the {points} points.")
    if not distance.all():
        raise SurrqteError(
            f"an effect of {effects[distance == 0][0]:g} is no effect, and no study can show it."
        )
    if estimand == "win" and (distance >= 0.5).any():
        raise SurrqteError(
            "for 'win', effect is the win probability, such as 0.6: 0.5 is no effect."
        )
    if POINTS.get(estimand) in ("threshold", "event") and (distance >= 1).any():
        raise SurrqteError(f"for {estimand!r}, effect is a difference in shares, such as 0.05.")
    if power <= (1 - level) / 2:
        raise SurrqteError(f"a power of {power:g} needs no rows at all. The usual one is 0.8.")
    rows = needed_rows(fit, estimand, at, distance, level, power).ravel()
    if np.isinf(rows).any():
        warn(
            f"the target's own sampling error denies a power of {power:g} for so small an effect, "
            "however many rows the source has, so rows is infinite there. Enlarge the target."
        )
    if np.isnan(rows).any():
        warn("the pilot gives no standard error for some of these effects, so rows is NaN there.")
    return pd.DataFrame(keys(fit, estimand, at) | {"rows": rows})
