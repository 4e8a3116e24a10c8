"""Checks that the source and the target have the same values of their covariates."""

from collections.abc import Mapping

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors, Labels, Numbers, typed
from surrqte.design.formula.parts import Factor
from surrqte.design.log import Log, listed, message, terms

ROWS_FOR_A_GRID = 10_000  # enough rows of a sample to show how it was rounded


def check_support(covariates: Mapping[Factor, Numbers | Labels], table: Factors) -> None:
    """Warn about, or refuse, a target with levels or values that the source does not cover."""
    n = table.source_rows
    for factor, value in covariates.items():
        if isinstance(value, Labels):
            _check_levels(value, factor.name, n, table.log)
        elif value.values.shape[1] == 1:
            _check_numbers(value.values[:, 0], factor.name, n, table.log)
        else:  # a spline basis hides the range, so check the columns from which it was made
            for _, variable in factor.variables:
                raw = typed(table.column(variable, pooled=True, strict=False).values)
                if isinstance(raw, Numbers):
                    _check_numbers(raw.values[:, 0], variable.name, n, table.log)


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


def _check_numbers(x: FloatArray, name: str, n: int, log: Log) -> None:
    _check_range(x, name, n, log)
    source, target = (part[:: len(part) // ROWS_FOR_A_GRID + 1] for part in (x[:n], x[n:]))
    source, target = source[~np.isnan(source)], target[~np.isnan(target)]
    for coarse, fine, frames in (
        (target, source, ("target", "source")),
        (source, target, ("source", "target")),
    ):
        if step := _coarser_step(coarse, fine):
            log.warn(
                "rounded_in_one_sample",
                "{column} is recorded in steps of {step:.4g} in {coarse}, but more finely in "
                "{fine}. Rounding or grouping looks like a difference between the populations, "
                "and may bias the estimates. Round it in the same way in both data frames.",
                column=terms(name),
                step=step,
                coarse=frames[0],
                fine=frames[1],
            )


def _coarser_step(coarse: FloatArray, fine: FloatArray) -> float:
    """Return the spacing of a grid that holds all of `coarse` and little of `fine`, or else 0.

    Truncation to a grid lowers a mean by half a step. That is ignored if it is less than the
    standard error of the mean.
    """
    values = np.unique(coarse)
    if not 1 < len(values) <= len(coarse) / 2 or len(np.unique(fine)) <= len(values):
        return 0.0
    step = float(np.diff(values).min())

    def on_grid(x: FloatArray) -> float:
        steps = (x - values[0]) / step
        return float(np.mean(np.abs(steps - steps.round()) < 1e-3))

    is_material = step / 2 > fine.std() / np.sqrt(min(len(coarse), len(fine)))
    return step if is_material and on_grid(values) == 1 and on_grid(fine) < 0.5 else 0.0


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
