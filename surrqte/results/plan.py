"""A plan for a two-phase study: whose outcome to measure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.gains import allocate
from surrqte.inference.query import Query
from surrqte.results.document import Paragraph, Shown, Summary, Table
from surrqte.results.frames import keys
from surrqte.results.pages import digits


@dataclass(frozen=True, repr=False, eq=False)
class ValidationPlan(Shown):
    """Whom to follow up, from `Results.plan_validation`.

    Attributes
    ----------
    probabilities : Series
        Each source row's probability of follow-up, on the source's index. A row that the fit
        excluded has the average probability.
    table : DataFrame
        ``contrast``, ``quantile``, and the standard errors that the same rows would give under this
        plan, ``std_error_planned``, and under equal probabilities, ``std_error_uniform``.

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
        p = self.probabilities
        errors = self.table[["std_error_planned", "std_error_uniform"]]
        show = digits.formatter([1.0], errors.min(axis=1))
        text = (
            f"Follow up {p.mean():.0%} of {len(p):,} participants, with probabilities from "
            f"{p.min():.2f} to {p.max():.2f} (see .probabilities)."
        )
        rows = [
            [*map(str, contrast), digits.point(quantile), show(planned), show(uniform)]
            for *contrast, quantile, planned, uniform in self.table.itertuples(index=False)
        ]
        keys = [str(column).capitalize() for column in self.table.columns[:-2]]
        table = Table([*keys, "SE with this plan", "SE with equal probabilities"], rows, len(keys))
        return Summary("A plan for follow-up", [Paragraph("", text), table])


def plan_validation(fit: Fit, rate: float, index: pd.Index) -> ValidationPlan:
    allocation = allocate(fit, rate)
    probabilities = np.full(len(index), rate)
    probabilities[fit.study.source.kept] = allocation.probabilities
    errors = {
        "std_error_planned": allocation.planned.ravel(),
        "std_error_uniform": allocation.uniform.ravel(),
    }
    table = pd.DataFrame(keys(fit, Query.of(fit, QUANTILE, fit.quantiles)) | errors)
    return ValidationPlan(pd.Series(probabilities, index, name="probability"), table)
