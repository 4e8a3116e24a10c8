"""The columns behind an outcome, as trials code them: values, flags of events, and times."""

import re

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.operators import is_text, number
from surrqte.design.formula.parts import Factor
from surrqte.design.formula.roles import Response
from surrqte.design.frames.columns import as_numbers, is_category
from surrqte.design.frames.dates import are_eight_digit_dates
from surrqte.design.frames.frame import quoted
from surrqte.design.frames.rounding import tied
from surrqte.design.log import Change, counted, listed, message
from surrqte.design.variables import sampling
from surrqte.design.variables.events import if_blank_is_false, read_causes, read_flags, read_status
from surrqte.design.variables.wording import STATUS_NAME

__all__ = ["read_flags", "read_times", "read_values"]

# What codebooks use for "missing", "refused" and "does not apply".
_NINES = [10**digits - 1 for digits in range(2, 10)]
_CODES = [x for n in _NINES for x in (n, n - 1, n - 2, n // 9 * 8, n // 9 * 7, n + 0.9)]
PLACEHOLDERS = np.array([9, -1, -7, -8, -9, *_CODES, *(-x for x in _CODES)])
FAR = 3  # standard deviations beyond all the other values, which a real one very seldom is
BY_CHANCE = 1e-3  # in a large sample, a smaller share of values agree to ten digits by chance
ABOVE, BELOW = r"(?:[>\u2265]=?\s*[\d.,]+|[\d.,]+\s*\+)", r"[<\u2264]=?\s*[\d.,]+"


def read_values(
    table: Factors, factor: Factor, observed: str | None, ended: BoolArray
) -> FloatArray:
    remedy = "make them gaps, or pass observed= a column that is false in those rows"
    if observed is None:
        values = _numbers(table, factor, "the outcome", ended)
        _check_placeholders(table, factor, values, remedy)
        if not ended.any() and _uses_only_flags(table, factor):
            values = sampling.blank_as_false(values, factor.name, table.log)
        return values
    counts = sampling.read_observed(table.source, observed)
    own = Factors(table.source, None, table.functions, table.log, only=counts)
    counts = counts[table.source.used]
    values = _numbers(own, factor, "the outcome", ended | ~counts)
    if count := int((counts & ~ended & np.isnan(values)).sum()):
        raise DataError(
            f"{observed!r} says that the outcome {factor.name!r} is observed in "
            f"{counted(count, 'row')} where it is missing. Correct one or the other."
        )
    _check_placeholders(own, factor, values, remedy)
    rows = counted(int((~counts & ~ended).sum()), "row")
    table.log.note(Change(f"treated the outcome as missing in {rows} where {observed!r} is false"))
    hidden = table.source.column(factor.variables[0][1].header)[table.source.used][~counts]
    if (distinct := hidden.nunique()) > 10:
        template = (
            "observed= hides {distinct:,} different recorded values. If those are censored times, "
            "the estimates are biased. In that case, write {surv} as the outcome instead."
        )
        figures = {"distinct": distinct, "surv": f"Surv({factor.spelling}, {quoted(observed)})"}
        if STATUS_NAME.search(observed):
            table.log.warn("censored_times_as_missing", template, **figures)
        else:
            table.log.note(message(template, **figures))
    return values


def read_times(table: Factors, response: Response, event: Factor) -> tuple[FloatArray, IntArray]:
    """How long each row was followed, and how that ended: 0 censored, 1 the event, 2 another."""
    name, followed = response.value.name, _numbers(table, response.value, "the time")
    time = table.series(response.value, "the time")
    if time.dtype.kind == "M" or are_eight_digit_dates(followed):
        span = "end - start" if time.dtype.kind == "M" else "as.Date(end) - as.Date(start)"
        raise DataError(
            f"the time {name!r} holds dates. Subtract the start, as in Surv({span}, ...)."
        )
    if response.cause is None:
        status = np.nan_to_num(read_status(table, event), nan=-1).astype(int)
    else:
        status = read_causes(table, event, response.cause, response.censored)
    blank = f" {if_blank_is_false(event)}"
    if response.cause is not None:
        label = response.censored[0] if response.censored else 0
        blank = (
            f" If a blank means that the time is censored, write {event.spelling}.fillna("
            f"{label!r}), censored={label!r} in Surv()."
        )
    faults = {
        f"the time {name!r} is missing": (np.isnan(followed), ""),
        f"the time {name!r} is negative": (followed < 0, ""),
        f"the event {event.name!r} is missing": (status < 0, blank),
    }
    for fault, (rows, advice) in faults.items():
        if rows.any():
            raise DataError(
                f"{fault} in {counted(int(rows.sum()), 'row')}. Give each row the time of its "
                f"event, or else the last time at which it was known to have had none.{advice}"
            )
    remedy = "give those rows the last time at which they were known to have had no event"
    _check_placeholders(table, response.value, followed, remedy)
    if response.horizon is not None:  # which may itself be a sum, such as 730 / 365.25
        both = tied(np.append(followed, response.horizon))
        followed = np.where(both[:-1] == both[-1], response.horizon, followed)
    return followed, status


def _numbers(
    table: Factors, factor: Factor, role: str, unused: BoolArray | bool = False
) -> FloatArray:
    try:
        values = as_numbers(table.series(factor, role, unused=unused), role)
    except DataError:
        for _, variable in factor.variables:
            _refuse_censoring_marks(table.column(variable, False, strict=False).values, role)
        raise
    found = tied(values)
    changed = not np.array_equal(found, values, equal_nan=True)
    if changed and _distinct(found) < (1 - BY_CHANCE) * _distinct(values):
        table.log.note(f"Values of {factor.name!r} that differ only by rounding error are ties.")
    return found.copy()


def _distinct(x: FloatArray) -> int:
    return len(np.unique(x[~np.isnan(x)]))


def _refuse_censoring_marks(column: pd.Series, role: str) -> None:
    texts = [str(level) for level in column.cat.categories] if is_category(column) else []
    above, below = ([t for t in texts if re.fullmatch(mark, t)] for mark in (ABOVE, BELOW))
    has_numbers = len(above) == len(texts) or any(re.fullmatch(r"[\d.,]+", t) for t in texts)
    if not (has_numbers and (above or below)):
        return
    name = quoted(column.name)
    advice = (
        f"For times, write Surv({name}.str.strip('+>=\u2265 '), !{name}.str.contains('[+>\u2265]'))"
        if above
        else f"If they all lie below every measured value, write "
        f"ranked({name}.str.strip('<=\u2264 '), lowest={name}.str.contains('[<\u2264]'))"
    )
    raise DataError(
        f"{role} {column.name!r} holds {listed(above or below, 3)}, which are censored values: "
        f"only a bound is known. Reading them as numbers or as gaps would bias the answer. "
        f"{advice} as the outcome."
    ) from None


def _uses_only_flags(table: Factors, factor: Factor) -> bool:
    """Whether its columns are like CDISC's "Y" or blank. A blank among numbers is a gap."""
    columns = (table.column(v, False, strict=False).values for _, v in factor.variables)
    return all(is_category(column) and column.nunique() == 1 for column in columns)


def _check_placeholders(table: Factors, factor: Factor, values: FloatArray, remedy: str) -> None:
    seen = ~np.isnan(values)
    for _, variable in factor.variables:
        column = table.column(variable, False, strict=False).values
        if is_text(column) or column.dtype.kind in "mM":
            continue
        x = number(column).to_numpy()[seen]
        if not (rows := np.isin(x, _placeholders(x[~np.isnan(x)]))).any():
            continue
        made, others = values[seen][rows], values[seen][~rows]
        # An expression may have dealt with them already.
        if ((made > others.max()) | (made < others.min())).any():
            low, high = np.nanmin(x[~rows]), np.nanmax(x[~rows])
            table.log.doubt(
                f"{variable.name!r} is {' or '.join(f'{v:.10g}' for v in np.unique(x[rows]))} in "
                f"{counted(int(rows.sum()), 'row')}, far from its other values ({low:.4g} to "
                f"{high:.4g}), and that was analysed as a real value. If it stands for a missing "
                f"one, {remedy}."
            )


def _placeholders(x: FloatArray) -> list[float]:
    short = np.flatnonzero(x == np.round(x, 1))  # so that few values need looking up
    coded = short[np.isin(x[short], PLACEHOLDERS)]
    others = np.delete(x, coded)
    if not coded.size or len(others) < 2 or (low := others.min()) == (high := others.max()):
        return []
    found = []
    for value, count in pd.Series(x[coded]).value_counts().items():
        beyond, step = max(value - high, low - value), np.diff(np.unique(others)).min()
        # A skewed outcome may well have one large value, but not the same one twice.
        far = beyond > max(FAR * others.std(), 2 * step) and (count > 1 or beyond > high - low)
        if far or (value <= -7 and low >= 0):
            found.append(value)
    return found
