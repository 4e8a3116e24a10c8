"""The baseline covariates: their recorded values, and a check that they precede treatment."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from surrqte._arrays import IntArray
from surrqte.design.description import Covariate
from surrqte.design.formula.evaluate import Factors, Labels, typed
from surrqte.design.formula.parts import Factor
from surrqte.design.frames.columns import is_category
from surrqte.design.log import Log, terms
from surrqte.design.matrices import Design

NUMBERED_LABEL = re.compile(r"(.*?)([<>=\u2264\u2265 ]*)(-?\d+\.?\d*)")


def read_baseline(
    factors: Iterable[Factor], table: Factors, design: Design
) -> tuple[Covariate, ...]:
    """Return a covariate for each column in the terms. Values in the design are not kept twice."""
    covariates: dict[str, Covariate] = {}
    for factor in factors:
        for _, variable in factor.variables:
            if variable.header in covariates:
                continue
            column = table.column(variable, pooled=True, strict=factor.is_column).values
            covariate = Covariate(variable.name, is_date=column.dtype.kind == "M")
            if column.hasnans or not (factor.is_column and variable.name in design.names):
                has_order = is_category(table.source.column(variable.header))
                column = column.astype("category") if variable.as_labels else column
                covariate = _with_values(variable.name, column, has_order)
            covariates[variable.header] = covariate
    return tuple(covariates.values())


def _with_values(name: str, column: pd.Series, has_order: bool) -> Covariate:
    """Return a covariate that holds its own values. Levels are sorted unless they have an order."""
    if is_category(column) and not has_order:
        column = column.cat.reorder_categories(sorted(column.cat.categories, key=_reading_order))
    if isinstance(value := typed(column), Labels):
        codes = value.codes.astype(np.min_scalar_type(-len(value.levels)))
        levels = (f"{x:g}" if isinstance(x, float) else str(x) for x in value.levels)
        return Covariate(name, codes, tuple(levels))
    return Covariate(name, value.values[:, 0].copy(), is_date=column.dtype.kind == "M")


def _reading_order(level: Any) -> tuple[str, float, bool, str]:
    """Return a sort key that puts "<55" before "55-69", and "site 2" before "site 10"."""
    text = str(level).casefold()
    if parts := NUMBERED_LABEL.match(text):
        return parts[1], float(parts[3]), "<" not in parts[2], text
    return text, 0.0, False, text


def check_pretreatment(design: Design, arm: IntArray, log: Log) -> None:
    """Warn if covariates that '.' took from a frame with surrogates differ between the arms.

    Such a frame has measurements from after treatment, and '.' cannot tell them from the others.
    The columns are standardised, so each one's sum of squares between the arms is chi-squared.
    """
    sizes = np.bincount(arm)
    if len(sizes) == 1 or not design.names:
        return
    sums = np.array([np.bincount(arm, column) for column in design.values.T])
    between = (sums**2 / sizes).sum(axis=1) - sums.sum(axis=1) ** 2 / len(arm)
    differs = scipy.special.chdtrc(len(sizes) - 1, between) * len(design.names) < 0.001
    if differs.any():
        log.warn(
            "dot_after_treatment",
            "'.' takes every other column as a baseline covariate, and the arms differ in "
            "{columns} (p < 0.001). Adjusting for a column that was measured after treatment "
            "biases the estimates. List the baseline covariates by name.",
            columns=terms(design.names[j] for j in np.argsort(-between) if differs[j]),
        )
