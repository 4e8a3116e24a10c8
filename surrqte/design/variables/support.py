"""Checks of positivity: covariate values that the target has and the source does not."""

from collections.abc import Mapping

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors, Labels, Numbers, typed
from surrqte.design.formula.parts import Factor
from surrqte.design.log import Log, listed, message, terms


def check_support(covariates: Mapping[Factor, Numbers | Labels], table: Factors) -> None:
    """Warn about, or refuse, a target with levels or values that the source does not cover."""
    n = table.source_rows
    for factor, value in covariates.items():
        if isinstance(value, Labels):
            _check_levels(value, factor.name, n, table.log)
        elif value.values.shape[1] == 1:
            _check_range(value.values[:, 0], factor.name, n, table.log)
        else:  # a spline basis hides the range, so check the columns from which it was made
            for _, variable in factor.variables:
                raw = typed(table.column(variable, pooled=True, strict=False).values)
                if isinstance(raw, Numbers):
                    _check_range(raw.values[:, 0], variable.name, n, table.log)


def _check_levels(value: Labels, name: str, n: int, log: Log) -> None:
    new_codes = np.setdiff1d(value.codes[n:], value.codes[:n])
    outside = np.isin(value.codes[n:], new_codes)
    finding = message(
        "{proportion:.1%} of the target has {column} at a level that the source lacks ({levels}).",
        proportion=outside.mean(),
        column=terms(name),
        levels=listed(value.levels[code] for code in new_codes),
    )
    if outside.mean() > 0.5:
        raise DataError(
            f"{finding} Most of the target lies outside the source, so the effect cannot be "
            "estimated. Restrict the target to the levels that the source has."
        )
    if outside.any():
        log.warn(
            "level_outside_source",
            "{finding} This violates positivity, so the estimates for that part are "
            "extrapolations. Restrict the target with target[fit.supported], or merge levels.",
            finding=finding,
            outside=outside,
        )


def _check_range(x: FloatArray, name: str, n: int, log: Log) -> None:
    low, high = np.nanmin(x[:n]), np.nanmax(x[:n])
    outside = (x[n:] < low) | (x[n:] > high)
    if outside.mean() > (0 if low == high else 0.05 + 8 / n):
        log.warn(
            "value_outside_source",
            "{proportion:.1%} of the target has {column} outside the source's range ({low:.4g} to "
            "{high:.4g}). The estimates for that part are extrapolations, and the confidence "
            "intervals do not allow for that. Restrict the target with target[fit.supported].",
            proportion=outside.mean(),
            column=terms(name),
            low=low,
            high=high,
            outside=outside,
        )
