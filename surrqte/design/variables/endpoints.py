"""Reading the values and the times of an outcome, in the forms in which trials record them."""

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
from surrqte.design.log import Change, counted, listed, message, terms
from surrqte.design.variables import sampling
from surrqte.design.variables.events import advice_for_blanks, read_causes, read_status
from surrqte.design.variables.wording import STATUS_NAME

# The codes that codebooks use for "missing", "refused" and "does not apply".
_NINES = [10**digits - 1 for digits in range(2, 10)]
_CODES = [x for n in _NINES for x in (n, n - 1, n - 2, n // 9 * 8, n // 9 * 7, n + 0.9)]
PLACEHOLDERS = np.array([9, -1, -7, -8, -9, *_CODES, *(-x for x in _CODES)])
FAR = 3  # a placeholder lies at least this many standard deviations beyond the other values
BY_CHANCE = 1e-3  # the proportion of values that may agree to ten digits by chance
RIGHT_CENSORED = r"(?:[>\u2265]=?\s*[\d.,]+|[\d.,]+\s*\+)"
LEFT_CENSORED = r"[<\u2264]=?\s*[\d.,]+"


def read_values(
    table: Factors, factor: Factor, observed: str | None, had_event: BoolArray
) -> FloatArray:
    """Return a numeric outcome, with NaN where it is missing or the participant had an event."""
    remedy = "replace it with NaN, or give observed= a column that is false in those rows"
    if observed is None:
        values = _numbers(table, factor, "the outcome", had_event)
        _check_placeholders(table, factor, values, remedy)
        if not had_event.any() and _uses_only_flags(table, factor):
            values = sampling.blank_as_false(values, factor.name, table.log)
        return values
    is_observed = sampling.read_observed(table.source, observed)
    masked = Factors(table.source, None, table.functions, table.log, only=is_observed)
    is_observed = is_observed[table.source.used]
    values = _numbers(masked, factor, "the outcome", had_event | ~is_observed)
    if count := int((is_observed & ~had_event & np.isnan(values)).sum()):
        raise DataError(
            f"{observed!r} says that the outcome {factor.name!r} is observed in "
            f"{counted(count, 'row')} where it is missing. Correct one or the other."
        )
    _check_placeholders(masked, factor, values, remedy)
    rows = counted(int((~is_observed & ~had_event).sum()), "row")
    done = "treated the outcome as missing in {rows} where {column} is false"
    table.log.note(Change(message(done, rows=rows, column=terms(observed))))
    hidden = table.source.column(factor.variables[0][1].header)[table.source.used][~is_observed]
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
    """Return each time and its status: 0 if censored, 1 for the event and 2 if competing."""
    name = response.value.name
    followed = _numbers(table, response.value, "the time")
    time = table.series(response.value, "the time")
    if time.dtype.kind == "M" or are_eight_digit_dates(followed):
        span = "end - start" if time.dtype.kind == "M" else "as.Date(end) - as.Date(start)"
        raise DataError(
            f"the time {name!r} contains dates. Subtract the start, as in Surv({span}, ...)."
        )
    if response.cause is None:
        status = np.nan_to_num(read_status(table, event), nan=-1).astype(int)
        blank = f" {advice_for_blanks(event)}"
    else:
        status = read_causes(table, event, response.cause, response.censored)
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
                f"{fault} in {counted(int(rows.sum()), 'row')}. Give each participant the time of "
                f"their event or, if censored, the last time that they were event-free.{advice}"
            )
    remedy = "censor those participants at the last time that they were event-free"
    _check_placeholders(table, response.value, followed, remedy)
    if response.horizon is not None:  # it may have rounding error too, as 730 / 365.25 does
        both = tied(np.append(followed, response.horizon))
        followed = np.where(both[:-1] == both[-1], response.horizon, followed)
    return followed, status


def _numbers(
    table: Factors, factor: Factor, role: str, unused: BoolArray | bool = False
) -> FloatArray:
    """Return a factor as numbers. Values that differ only by rounding error are made equal."""
    try:
        values = as_numbers(table.series(factor, role, unused=unused), role)
    except DataError:
        for column in table.inputs(factor):
            _refuse_censoring_marks(column, role)
        raise
    rounded = tied(values)
    changed = not np.array_equal(rounded, values, equal_nan=True)
    if changed and pd.Series(rounded).nunique() < (1 - BY_CHANCE) * pd.Series(values).nunique():
        note = "Values of {column} that differ only by rounding error were treated as ties."
        table.log.note(message(note, column=terms(factor.name)))
    return rounded.copy()


def _refuse_censoring_marks(column: pd.Series, role: str) -> None:
    texts = [str(level) for level in column.cat.categories] if is_category(column) else []
    above = [text for text in texts if re.fullmatch(RIGHT_CENSORED, text)]
    below = [text for text in texts if re.fullmatch(LEFT_CENSORED, text)]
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
        f"{role} {column.name!r} contains {listed(above or below, 3)}, which are censored values: "
        "only a bound is known. Reading them as numbers or as missing would bias the estimates. "
        f"{advice} as the outcome."
    ) from None


def _uses_only_flags(table: Factors, factor: Factor) -> bool:
    """Return whether every column has one label and blanks, as CDISC's "Y" flags do."""
    return all(is_category(column) and column.nunique() == 1 for column in table.inputs(factor))


def _check_placeholders(table: Factors, factor: Factor, values: FloatArray, remedy: str) -> None:
    """Warn if a code for a missing value, such as 999, was analysed as a real value."""
    recorded = ~np.isnan(values)
    for column in table.inputs(factor):
        if is_text(column) or column.dtype.kind in "mM":
            continue
        x = number(column).to_numpy()[recorded]
        if not (rows := np.isin(x, find_placeholders(x[~np.isnan(x)]))).any():
            continue
        coded = values[recorded][rows]
        others = values[recorded][~rows]
        # An expression may already have recoded them.
        if ((coded > others.max()) | (coded < others.min())).any():
            table.log.warn(
                "placeholder",
                "{column} is {codes} in {rows}, far from its other values ({low:.4g} to "
                "{high:.4g}), and that was analysed as a real value. If it is a code for a missing "
                "value, {remedy}.",
                column=terms(column.name),
                codes=" or ".join(f"{code:.10g}" for code in np.unique(x[rows])),
                rows=counted(int(rows.sum()), "row"),
                low=np.nanmin(x[~rows]),
                high=np.nanmax(x[~rows]),
                remedy=remedy,
            )


def find_placeholders(x: FloatArray) -> list[float]:
    """Return the values of `x` that look like codes for a missing value."""
    short = np.flatnonzero(x == np.round(x, 1))  # so that few values need looking up
    coded = short[np.isin(x[short], PLACEHOLDERS)]
    others = np.delete(x, coded)
    if not coded.size or len(others) < 2 or (low := others.min()) == (high := others.max()):
        return []
    step = np.diff(np.unique(others)).min()
    suspects = []
    for value, count in pd.Series(x[coded]).value_counts().items():
        beyond = max(value - high, low - value)
        # A skewed outcome may well have one large value, but not the same one twice.
        far = beyond > max(FAR * others.std(), 2 * step) and (count > 1 or beyond > high - low)
        if far or (value <= -7 and low >= 0):
            suspects.append(value)
    return suspects
