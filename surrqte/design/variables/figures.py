"""Reads a described target's summary statistics, and checks them against the source."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import DataError, FormulaError
from surrqte.design.described import Described, as_number, figures, rounding_tolerance
from surrqte.design.description import Description, Figure
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Factor, Parser, headers_of
from surrqte.design.formula.roles import Roles
from surrqte.design.frames.columns import as_numbers, is_category
from surrqte.design.frames.labels import level_numbers, matching
from surrqte.design.frames.numbers import truth
from surrqte.design.log import Change, Log, counted, listed, message, terms
from surrqte.design.variables.endpoints import find_placeholders
from surrqte.design.variables.treatment import read_levels

ROLE = "the described variable"
IF_MISSING_ROW = (
    "If the table has a row for missing or unknown values, omit it and divide the other "
    "proportions by their sum."
)


def described_factors(described: Described, parser: Parser, roles: Roles) -> dict[str, Factor]:
    """Return each key's factor. None may use a column that was measured after baseline."""
    baseline = headers_of([tuple(roles.covariates)])
    later = headers_of([roles.response.factors, tuple(roles.surrogates)]) - baseline
    if roles.treatment is not None:
        later |= headers_of([(roles.treatment,)])
    factors = {}
    for _, key, _ in figures(described):
        is_column = parser.source.matches(key) and not key.isidentifier()
        factors[key] = parser.expression(f"Q({key!r})" if is_column else key, ROLE)
        if used := headers_of([(factors[key],)]) & later:
            raise FormulaError(
                f"{ROLE} {key!r} uses {listed(sorted(used))}, which is the treatment, the outcome "
                "or a surrogate in the formula. Describe only baseline variables. If this is one, "
                "add it to the covariates."
            )
    return factors


def read_description(
    described: Described, factors: Mapping[str, Factor], table: Factors
) -> Description:
    """Return the described statistics, each with the source's values of its variable."""
    statistics: list[Figure] = []
    means = {key: value for kind, key, value in figures(described) if kind == "mean"}
    for kind, key, value in figures(described):
        if isinstance(value, dict):
            added = _proportions(key, value, factors[key], table)
        else:
            x = _numbers(key, factors[key], table)
            if kind == "quantiles":
                quantiles = sorted({as_number(p): _in_units(q, key, x) for p, q in value}.items())
                added = [Figure(key, "median", q, x, probability=p) for p, q in quantiles]
            else:
                centre = as_number(means[key]) if kind == "sd" else np.nan
                added = [Figure(key, kind, _in_units(value, key, x), x, centre)]
        columns = tuple(variable.name for _, variable in factors[key].variables)
        statistics += [replace(figure, columns=columns) for figure in added]
    for figure in statistics:
        _check_range(figure)
    size = None if described.size is None else float(described.size)
    description = Description(tuple(_with_rescaled_bands(statistics, table.log)), size)
    _report_limitations(description, table.log)
    return description


def _numbers(key: str, factor: Factor, table: Factors) -> FloatArray:
    """Return a numeric variable's values. A flag that is either "Y" or blank becomes 1 or 0."""
    series = table.series(factor, ROLE)
    if is_category(series) and level_numbers(series.cat.remove_unused_categories()) is None:
        raise DataError(
            f"{key!r} is categorical, so it has no mean, SD or quantiles. Give its proportions by "
            f"level, as in mean={{{key!r}: {{{series.dropna().iloc[0]!r}: 0.4}}}}."
        )
    x = as_numbers(series, ROLE)
    if _is_flag(factor, table):
        change = message("read the missing values of the flag {name} as 'no'", name=terms(key))
        table.log.note(Change(change))
        return np.nan_to_num(x)
    for column in table.inputs(factor):
        used = column[~np.isnan(x)].dropna()
        if column.dtype.kind in "if" and (codes := find_placeholders(used.to_numpy(float))):
            table.log.warn(
                "described_placeholder",
                "the described variable {name} is {codes} in {rows}, far from its other values, "
                "and that was matched as a real value. If it is a code for a missing value, "
                "replace it with NaN.",
                name=terms(column.name),
                codes=tuple(f"{code:.10g}" for code in codes),
                rows=counted(int(used.isin(codes).sum()), "row"),
            )
    return x


def _is_flag(factor: Factor, table: Factors) -> bool:
    """Return whether the factor marks "yes" with a single value, and is otherwise missing."""
    series = table.series(factor, ROLE)
    if not series.hasnans or any(column.nunique() > 1 for column in table.inputs(factor)):
        return False
    return _yes_or_no(series.dropna().iloc[0]) == "yes"


def _yes_or_no(label: Any) -> str:
    """Return "yes" or "no" for a label such as "Y", True or 0, and "" for any other."""
    value = label if truth(label) is None else truth(label)
    return "yes" if value == 1 else "no" if value == 0 else ""


def _in_units(value: Any, key: str, x: FloatArray) -> float:
    """Return a statistic as a number. A percentage in text is accepted only for a proportion."""
    if isinstance(value, str) and not 0 <= np.nanmin(x) <= np.nanmax(x) <= 1:
        raise DataError(
            f"{value!r} was given for {key!r}, whose values run from {np.nanmin(x):g} to "
            f"{np.nanmax(x):g}. If the column is in percent, write {100 * as_number(value):g}. For "
            f"a proportion of the participants, name the group, as in 'I({key} >= 2)'."
        )
    return as_number(value)


def _proportions(key: str, given: dict[Any, Any], factor: Factor, table: Factors) -> list[Figure]:
    """Return a statistic for each level that is given. Other levels make up the remainder."""
    levels, codes, _ = read_levels(table, factor, ROLE)
    if _is_flag(factor, table):
        levels, codes = ["no", *levels], _numbers(key, factor, table)
    answers = [_yes_or_no(level) for level in levels] if len(levels) == 2 else []
    proportions: dict[int, float] = {}
    for level, value in given.items():
        same_answer = [k for k, each in enumerate(answers) if each and each == _yes_or_no(level)]
        if len(matches := matching(level, levels) or same_answer) == 1:
            proportions[matches[0]] = proportions.get(matches[0], 0.0) + as_number(value)
        elif as_number(value) > 0:
            raise DataError(_unknown_level(key, level, levels))
    statistics = [
        Figure(key, "mean", value, np.where(codes < 0, np.nan, codes == k), level=str(levels[k]))
        for k, value in proportions.items()
    ]
    must_sum_to_one = len(proportions) == len(levels) or sum(proportions.values()) > 1
    return _rescaled(statistics, table.log) if must_sum_to_one else statistics


def _unknown_level(key: str, level: Any, levels: list[Any]) -> str:
    """Return the error message for a proportion at a level that the source does not have."""
    remedy = "Otherwise use the source's labels, or merge levels so that the two agree."
    if not any(isinstance(each, str) for each in levels):
        cut = levels[len(levels) // 2]
        remedy = f"Give each range as its own key, as in mean={{'I({key} < {cut})': 0.4}}."
    return (
        f"the source has no participant with {key!r} equal to {level!r}: its values are "
        f"{listed(levels, 6)}. {IF_MISSING_ROW} {remedy}"
    )


def _with_rescaled_bands(statistics: list[Figure], log: Log) -> list[Figure]:
    """Rescale each run of proportions whose groups divide up the source, such as age bands."""
    result = list(statistics)
    for start in range(len(result)):
        memberships = np.zeros(len(result[start].x))
        for stop, figure in enumerate(result[start:], start + 1):
            if not figure.is_proportion:
                break
            memberships = memberships + figure.x
            if stop > start + 1 and np.nanmin(memberships) == np.nanmax(memberships) == 1:
                result[start:stop] = _rescaled(result[start:stop], log)
                break
    return result


def _rescaled(statistics: list[Figure], log: Log) -> list[Figure]:
    """Return proportions that sum to 1, if they fail to only because they were rounded."""
    total = sum(figure.value for figure in statistics)
    names = list(dict.fromkeys(figure.term for figure in statistics))
    if abs(total - 1) > rounding_tolerance(len(statistics)):
        raise DataError(
            f"the proportions of {listed(names)} cover everyone in the source, but add up to "
            f"{total:.3g}, which rounding does not explain. {IF_MISSING_ROW}"
        )
    if abs(total - 1) > 1e-9:
        template = "rescaled the rounded proportions of {names}, which add up to {total:.4g}"
        log.note(Change(message(template, names=terms(names), total=total)))
    return [replace(figure, value=figure.value / total) for figure in statistics]


def _check_range(figure: Figure) -> None:
    """Refuse a statistic that no weighting of the source could match."""
    x, value = figure.x[figure.recorded], figure.value
    if figure.is_proportion and value > 1:
        raise DataError(
            f"{figure.name} is {value:g}, but that variable is 0 or 1, so its mean is a "
            f"proportion. If this is a percentage, write '{value:g}%'. If it is a count, divide "
            "it by the number of participants."
        )
    if figure.kind == "sd" and len(np.unique(x)) <= 2:
        raise DataError(f"{figure.name} follows from its mean, as it has two values. Omit it.")
    if np.nanmin(figure.deviations(0)) > 0 or np.nanmax(figure.deviations(1)) < 0:
        blanks = " If its missing values mean 'no', fill them with fillna()."
        raise DataError(
            f"{figure.name} is {value:g}, which no weighting of the source can reach: its values "
            f"run from {x.min():g} to {x.max():g}. Check the value and its units."
            + (blanks if figure.is_proportion and not figure.recorded.all() else "")
        )


def _report_limitations(description: Description, log: Log) -> None:
    """Record the quantiles that say little, and the participants who cannot be matched."""
    if coarse := [figure for figure in description.figures if figure.is_coarse]:
        comparison = ">=" if coarse[0].value > np.nanmin(coarse[0].x) else ">"
        log.warn(
            "described_ties",
            "{names} has few values or many ties, so a median or quantile says little about its "
            "distribution. The source was changed only as much as needed to agree with it, and "
            "the estimates may be biased. Give proportions instead, as in mean={{{key!r}: 0.3}}.",
            names=terms(dict.fromkeys(figure.term for figure in coarse)),
            key=f"I({coarse[0].term} {comparison} {coarse[0].value:g})",
        )
    incomplete = dict.fromkeys(f.term for f in description.figures if not f.recorded.all())
    if not description.complete.any():
        raise DataError(
            f"no participant has all of {listed(incomplete)} recorded. Describe fewer variables."
        )
    if incomplete:
        change = message(
            "gave no weight to {count} with a missing value of {names}, and weighted the others "
            "by the inverse probability of being complete",
            count=counted(int(np.sum(~description.complete)), "participant"),
            names=terms(incomplete),
        )
        advice = "This assumes that the values are missing at random, given the other covariates."
        log.note(Change(change, advice))
