"""A plan for whose outcome to measure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from surrqte.estimation.fit import Fit
from surrqte.inference.gains import allocate
from surrqte.results.document import Paragraph, Summary, Table
from surrqte.results.frames import keys
from surrqte.results.pages import digits


@dataclass(frozen=True, repr=False, eq=False)
class ValidationPlan:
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

    def __repr__(self) -> str:
        return self._page().as_text()

    def _repr_html_(self) -> str:
        return self._page().as_html()


def plan_validation(fit: Fit, rate: float, index: pd.Index) -> ValidationPlan:
    allocation, probabilities = allocate(fit, rate), np.full(len(index), rate)
    probabilities[fit.study.source.kept] = allocation.probabilities
    errors = {
        "std_error_planned": allocation.planned.ravel(),
        "std_error_uniform": allocation.uniform.ravel(),
    }
    table = pd.DataFrame(keys(fit, "qte", fit.quantiles) | errors)
    return ValidationPlan(pd.Series(probabilities, index, name="probability"), table)
