"""A plan for whose outcome to measure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from surrqte.estimation.fit import Fit
from surrqte.inference.gains import allocate
from surrqte.results.tables import keys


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

    def __repr__(self) -> str:
        p = self.probabilities
        return (
            f"Follow up {p.mean():.0%} of {len(p):,} rows, with chances from {p.min():.2f} to "
            f"{p.max():.2f} (see .probabilities).\n{self.table.to_string(index=False)}"
        )


def plan_validation(fit: Fit, rate: float, index: pd.Index) -> ValidationPlan:
    allocation, probabilities = allocate(fit, rate), np.full(len(index), rate)
    probabilities[fit.study.source.kept] = allocation.probabilities
    errors = {
        "std_error_planned": allocation.planned.ravel(),
        "std_error_uniform": allocation.uniform.ravel(),
    }
    table = pd.DataFrame(keys(fit, "qte", fit.quantiles) | errors)
    return ValidationPlan(pd.Series(probabilities, index, name="probability"), table)
