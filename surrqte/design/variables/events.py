"""Whether each row had an event, from the flags, codes and labels that trials use for it."""

from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.operators import is_in, is_text, number
from surrqte.design.formula.parts import Factor
from surrqte.design.frames.frame import quoted
from surrqte.design.log import counted, listed, terms
from surrqte.design.variables.sampling import blank_as_false
from surrqte.design.variables.wording import EVENT_LABEL, NO_EVENT_LABEL, NO_EVENT_NAME, is_variant

# Few trials lose track of more of their rows, so past this the blanks may well mean "no event".
MOST_UNKNOWN = 0.5


def read_flags(table: Factors, factor: Factor) -> FloatArray:
    """1, 0, or NaN where it is not known, for an event that ranks first or last."""
    flags = _codes(table, factor)
    if flags is None or not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
        raise DataError(
            f"the event {factor.name!r} must be true or false (1 or 0), but holds "
            f"{_held(table, factor)}. {_comparison(table, factor)}"
        )
    if not (flags == 1).any():
        if factor.is_column:
            table.log.note(f"The event {factor.name!r} is never true, so it ranks no row.")
        elif _misses_its_code(table, factor):
            raise DataError(_never(table, factor))
        else:  # a trial may well have no deaths
            table.log.doubt(f"{_never(table, factor)} If there was none, the fit is right.")
    elif np.isnan(flags).mean() > MOST_UNKNOWN:
        table.log.doubt(
            f"the event {factor.name!r} is blank in {counted(int(np.isnan(flags).sum()), 'row')}. "
            "It is false in others, so a blank was read as unknown, which may overstate its "
            f"chance. {if_blank_is_false(factor)}"
        )
    _check_direction(table, factor, flags == 1)
    _check_other_labels(table, factor, flags == 1, flags == 0)
    return flags


def read_status(table: Factors, factor: Factor) -> FloatArray:
    """1 for the event, 0 for a censored time, and NaN where it is missing."""
    codes = _codes(table, factor)
    found = set() if codes is None else set(np.unique(codes[~np.isnan(codes)]).tolist())
    if codes is None or not (found <= {0, 1} or found <= {1, 2}):
        competing = (
            " That counts every other value as censored. If some are competing events, write "
            f"Surv(time, {factor.spelling}, cause=..., censored=...) with the values of each."
        )
        raise DataError(
            f"the event {factor.name!r} must have two codes (0 and 1, false and true, or 1 and 2), "
            f"but holds {_held(table, factor)}. {_comparison(table, factor)}"
            + competing
            * (table.series(factor, "the event").nunique() > 2)
        )
    if 2 in found:
        table.log.note(f"Read {factor.name!r} as R does: 2 is an event, and 1 a censored time.")
        codes = codes - 1
        _check_ranks(table, factor, codes == 1)
    if not (codes == 1).any():
        raise DataError(_never(table, factor))
    _check_direction(table, factor, codes == 1)
    _check_other_labels(table, factor, codes == 1, codes == 0, censors=True)
    return codes


def read_causes(table: Factors, factor: Factor, cause: Any, censored: tuple[Any, ...]) -> IntArray:
    """1 for the cause, 0 for a censored time, 2 for any other event, and -1 where it is missing."""
    column = table.series(factor, "the event")

    def rows(*values: Any) -> BoolArray:
        return is_in(column, list(values)).fillna(False).to_numpy(bool)

    stated = [("cause", cause), *(("censored", x) for x in censored if censored != (0,))]
    for argument, value in stated:
        if not rows(value).any():
            raise DataError(
                f"{argument}= names {listed([value])}, which no row of {factor.name!r} has. It "
                f"holds {_held(table, factor)}."
            )
    happened, ended = rows(cause), rows(*censored)
    if (happened & ended).any():
        raise DataError(
            f"{listed([cause])} is the cause, and also means censored ({listed(censored)}). Say "
            f"with censored= which other values of {factor.name!r} mean that."
        )
    status = np.select([happened, ended, column.notna().to_numpy()], [1, 0, 2], -1)
    others = list(column[status == 2].unique())
    if others:
        table.log.note(f"Read {_shown(others)} in {factor.name!r} as competing events.")
    if others and censored and not ended.any():
        table.log.doubt(
            f"no row of {factor.name!r} is 0, so none is censored, and {_shown(others)} counted as "
            "a competing event. Name the values that mean censored with censored=, or write "
            "censored=[] if there are none."
        )
    else:
        _check_competing_labels(table, factor, others, censored)
    _check_direction(table, factor, status > 0)
    _check_other_labels(table, factor, happened, status == 2)
    return status


def _check_competing_labels(
    table: Factors, factor: Factor, competing: list[Any], censored: tuple[Any, ...]
) -> None:
    """Warn about competing events whose labels suggest that the time was censored."""
    suspect = [
        label
        for label in competing
        if isinstance(label, str)
        and (NO_EVENT_LABEL.search(label) or any(is_variant(label, code) for code in censored))
    ]
    if suspect:
        table.log.warn(
            "censoring_as_competing_event",
            "{labels} in {column} was analysed as a competing event, but the wording suggests "
            "censoring. If so, the cumulative incidence is underestimated. To treat those times as "
            "censored, write censored={codes} in Surv().",
            labels=listed(suspect),
            column=terms(factor.name),
            codes=repr([*censored, *suspect]),
        )


def _check_other_labels(
    table: Factors, factor: Factor, is_event: BoolArray, is_other: BoolArray, censors: bool = False
) -> None:
    """Warn if one label marks the event, and the label of other rows suggests an event too.

    `censors` says whether those other rows count as censored.
    """
    variable = factor.variables[0][1]
    column = table.column(variable, False, strict=False).values
    event_labels = _values(column[is_event]) if is_text(column) else []
    if len(factor.variables) > 1 or len(event_labels) != 1:
        return
    others = _values(column[is_other])
    figures = {
        "column": terms(variable.name),
        "event": event_labels[0],
        "code": quoted(variable.name),
    }
    events = [x for x in others if EVENT_LABEL.search(str(x)) and not NO_EVENT_LABEL.search(str(x))]
    if variants := [label for label in others if is_variant(label, event_labels[0])]:
        table.log.warn(
            "similar_event_labels",
            "{labels} in {column} resembles {event!r}, but was not counted as that event. If "
            "they mean the same, the risk of the event is underestimated. To combine them, write "
            "{code}.replace([{labels}], {event!r}) in place of {code}.",
            labels=listed(variants, len(variants)),
            **figures,
        )
    elif censors and events and not NO_EVENT_LABEL.search(str(event_labels[0])):
        table.log.warn(
            "competing_event_as_censoring",
            "{labels} in {column} was treated as censoring. If it prevents {event!r}, the risk of "
            "that event is overestimated. For competing risks, write Surv(time, {code}, "
            "cause={event!r}, censored={censored}). To censor it deliberately, add it to that list.",
            labels=listed(events),
            censored=repr([label for label in others if label not in events]),
            **figures,
        )


def if_blank_is_false(factor: Factor) -> str:
    return f"If a blank means that there was no event, write {factor.spelling}.fillna(0)."


def _codes(table: Factors, factor: Factor) -> FloatArray | None:
    """None for labels that spell no numbers."""
    column = table.series(factor, "the event")
    if is_text(column):
        return None
    return blank_as_false(number(column).to_numpy(), factor.name, table.log)


def _plain(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _shown(values: Any) -> str:
    return listed(map(_plain, values), 8)


def _values(column: pd.Series) -> list[Any]:
    return sorted(column.dropna().unique().tolist(), key=lambda x: (isinstance(x, str), x))


def _held(table: Factors, factor: Factor) -> str:
    return _described(table.series(factor, "the event"))


def _described(column: pd.Series) -> str:
    parts = [_shown(_values(column)), "blanks" * column.hasnans]
    return " and ".join(filter(None, parts))


def _never(table: Factors, factor: Factor) -> str:
    held = (
        f"{variable.name!r} holds {_described(table.column(variable, False, strict=False).values)}"
        for _, variable in factor.variables
    )
    return (
        f"the event {factor.name!r} is never true: {'; '.join(held)}. Check which value marks "
        "the event."
    )


def _misses_its_code(table: Factors, factor: Factor) -> bool:
    """Whether its one column has several labels, or two codes: one of them is surely the event."""
    column, *others = (table.column(v, False, strict=False).values for _, v in factor.variables)
    return not others and (column.nunique() > 1 if is_text(column) else column.nunique() == 2)


def _comparison(table: Factors, factor: Factor) -> str:
    """Advice that picks a value only where its meaning is plain, since a guess could swap them."""
    column, name = table.series(factor, "the event"), factor.spelling
    values = _values(column)
    options = [x for x in values if x != 0 and not NO_EVENT_LABEL.search(str(x))]
    if NO_EVENT_NAME.search(factor.name) and 0 in values:
        return f"If 0 marks the event, as it does in CDISC's CNSR, write {name} == 0."
    if column.hasnans and (NO_EVENT_NAME.search(factor.name) or not options):
        return f"If a blank marks the event, write is.na({name})."
    options = [x for x in options if EVENT_LABEL.search(str(x))] or options or values
    tests = " or ".join(f"{name} == {listed([_plain(x)])}" for x in options[:4])
    which = ", whichever marks it" * (len(options) > 1)
    return f"Write a comparison that is true when the event happened, such as {tests}{which}."


def _check_ranks(table: Factors, factor: Factor, happened: BoolArray) -> None:
    """as.numeric() makes the second level the event, whatever that level says."""
    variable = factor.variables[0][1]
    column = table.column(variable, False, strict=False).values
    labels = _values(column[happened]) if is_text(column) else []
    if len(labels) == 1 and NO_EVENT_LABEL.search(str(labels[0])):
        table.log.doubt(
            f"the rows in which {variable.name!r} is {listed(labels)} were counted as the events. "
            f"If they had none, write {quoted(variable.name)} != {listed(labels)} as the event."
        )


def _check_direction(table: Factors, factor: Factor, happened: BoolArray) -> None:
    """Warn if the event is true just where a flag of censoring is."""
    variable = factor.variables[0][1]
    found = NO_EVENT_NAME.search(variable.name)
    # Some software calls its event "censor", and a comparison shows that it is meant. CNSR has
    # only the meaning that CDISC gives it.
    if not found or not (factor.is_column or found[0].lower() == "cnsr"):
        return
    if is_text(column := table.column(variable, False, strict=False).values):
        return
    codes, name = number(column).to_numpy(), quoted(variable.name)
    if (happened == (codes > 0)).all():
        opposite = f"{name} == 0" if (codes == 0).any() else f"is.na({name})"
        table.log.doubt(
            f"by its name, {variable.name!r} is true for the rows that had no event, yet those "
            "rows were counted as the events, which would make every result wrong. Write "
            f"{opposite} as the event. If it does mark the event, rename it."
        )
