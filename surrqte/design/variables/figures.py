"""A described target's figures, each as a column of the source whose mean should be zero."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import DataError, FormulaError
from surrqte.design.described import ROUNDING, Described, figures
from surrqte.design.description import Description, Figure
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Factor, Parser, headers_of
from surrqte.design.formula.roles import Roles
from surrqte.design.frames.columns import as_numbers, is_category
from surrqte.design.frames.labels import matching, spelt_numbers
from surrqte.design.log import listed
from surrqte.design.variables.treatment import read_levels


def described_factors(described: Described, parser: Parser, roles: Roles) -> dict[str, Factor]:
    """By key. None may use a column that was measured after treatment."""
    baseline = headers_of([tuple(roles.covariates)])
    later = headers_of([roles.response.factors, tuple(roles.surrogates)]) - baseline
    if roles.treatment is not None:
        later |= headers_of([(roles.treatment,)])
    found = {}
    for _, key, _ in figures(described):
        is_column = parser.source.matches(key) and not key.isidentifier()
        found[key] = parser.expression(f"Q({key!r})" if is_column else key, "the described figure")
        if used := headers_of([(found[key],)]) & later:
            raise FormulaError(
                f"the described figure {key!r} uses {listed(sorted(used))}, which the formula has "
                "as the treatment, the outcome or a surrogate. Describe only what was known before "
                "treatment. If it was, add it to the covariates."
            )
    return found


def read_description(
    described: Described, factors: Mapping[str, Factor], table: Factors
) -> Description:
    found: list[Figure] = []
    means = {key: value for kind, key, value in figures(described) if kind == "mean"}
    for kind, key, value in figures(described):
        if isinstance(value, dict):
            found += _shares(key, value, factors[key], table)
            continue
        x = _numbers(kind, key, factors[key], table)
        centre = float(means[key]) if kind == "sd" else np.nan
        found.append(_reachable(Figure(key, kind, float(value), x, centre)))
    return Description(tuple(found), described.size and float(described.size))


def _numbers(kind: str, key: str, factor: Factor, table: Factors) -> FloatArray:
    series = table.series(factor, "the described figure")
    if is_category(series) and spelt_numbers(series.cat.remove_unused_categories()) is None:
        level = series.dropna().iloc[0]
        raise DataError(
            f"{key!r} is a category, and has no {kind}. Give its shares by level, as in "
            f"mean={{{key!r}: {{{level!r}: 0.4}}}}."
        )
    return as_numbers(series, "the described figure")


def _shares(key: str, shares: dict[Any, float], factor: Factor, table: Factors) -> Iterator[Figure]:
    levels, codes, _ = read_levels(table, factor, "the described figure")
    given: dict[int, float] = {}
    for level, share in shares.items():
        if len(found := matching(level, levels)) == 1:
            given[found[0]] = given.get(found[0], 0.0) + share
        elif share > 0:
            raise DataError(
                f"the share of {key!r} at {level!r} cannot be reached: the source has only the "
                f"levels {listed(levels, 12)}."
            )
    total = sum(given.values())
    if len(given) == len(levels) and total < 1 - ROUNDING:
        raise DataError(
            f"the shares of {key!r} name every level of the source, but add up to {total:.3g}."
        )
    total = total if len(given) == len(levels) else max(total, 1.0)
    for k, share in given.items():
        x = np.where(codes < 0, np.nan, codes == k)
        yield _reachable(Figure(f"{key}[{levels[k]}]", "mean", share / total, x))


def _reachable(figure: Figure) -> Figure:
    x, value = figure.x[~np.isnan(figure.x)], figure.value
    low, high = x.min(), x.max()
    if figure.kind == "mean" and np.isin(x, (0, 1)).all() and 1 < value <= 100:
        raise DataError(
            f"{figure.name} is {value:g}, but that column holds only 0 and 1, so its mean is a "
            f"share. If that is a percentage, write {value / 100:g}."
        )
    if figure.kind == "sd" and len(np.unique(x)) <= 2:
        raise DataError(f"{figure.name} follows from its mean, as it has two values. Leave it out.")
    if (c := figure.gaps[~np.isnan(figure.x)]).min() > 0 or c.max() < 0:
        raise DataError(
            f"{figure.name} is {value:g}, which no weighting of the source can reach: its values "
            f"run from {low:g} to {high:g}. Check the figure and its units."
        )
    return figure
