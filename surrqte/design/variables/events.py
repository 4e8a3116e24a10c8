"""Reading event indicators from the flags, codes and labels that trials use."""

from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.operators import is_in, is_text, number
from surrqte.design.formula.parts import Factor
from surrqte.design.frames.frame import quoted
from surrqte.design.log import Log, counted, listed, message, terms
from surrqte.design.variables.sampling import blank_as_false
from surrqte.design.variables.treatment import plain_label
from surrqte.design.variables.wording import EVENT_LABEL, NO_EVENT_LABEL, NO_EVENT_NAME, is_variant

# Few trials lose more than this proportion to follow-up, so more blanks may mean "no event".
MOST_UNKNOWN = 0.5


def read_flags(table: Factors, factor: Factor) -> FloatArray:
    """Return the indicator of the event in ranked(): 1, 0, or NaN where it is unknown."""
    column = table.series(factor, "the event")
    flags = _numeric_codes(column, table.log)
    if flags is None or not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
        raise DataError(
            f"the event {factor.name!r} must be true or false (1 or 0), but contains "
            f"{_contents(column)}. {_suggest_comparison(column, factor)}"
        )
    if not (flags == 1).any():
        if factor.is_column:
            table.log.note(message("The event {name} is never true.", name=terms(factor.name)))
        elif _must_contain_event(table, factor):
            raise DataError(_never_true_message(table, factor))
        else:  # a trial may well have no deaths
            template = "{finding} If no one had the event, the fit is correct."
            table.log.warn("event_never_true", template, finding=_never_true_message(table, factor))
    elif np.isnan(flags).mean() > MOST_UNKNOWN:
        table.log.warn(
            "event_mostly_blank",
            "the event {column} is blank in {rows}. It is false in others, so a blank was read as "
            "unknown, which may overestimate the probability of the event. {advice}",
            column=terms(factor.name),
            rows=counted(int(np.isnan(flags).sum()), "row"),
            advice=advice_for_blanks(factor),
        )
    _check_direction(table, factor, flags == 1)
    _check_other_labels(table, factor, flags == 1, flags == 0)
    return flags


def read_status(table: Factors, factor: Factor) -> FloatArray:
    """Return the event indicator of Surv(): 1, 0 if censored, or NaN if missing."""
    column = table.series(factor, "the event")
    codes = _numeric_codes(column, table.log)
    distinct = set() if codes is None else set(np.unique(codes[~np.isnan(codes)]).tolist())
    if codes is None or not (distinct <= {0, 1} or distinct <= {1, 2}):
        competing = (
            " That counts every other value as censored. If some are competing events, write "
            f"Surv(time, {factor.spelling}, cause=..., censored=...) with the values of each."
        )
        advice = competing if column.nunique() > 2 else ""
        raise DataError(
            f"the event {factor.name!r} must have two codes (0 and 1, false and true, or 1 and 2), "
            f"but contains {_contents(column)}. "
            f"{_suggest_comparison(column, factor)}{advice}"
        )
    if 2 in distinct:
        note = "Read {column} as R does: 2 is an event, and 1 is a censored time."
        table.log.note(message(note, column=terms(factor.name)))
        codes = codes - 1
        _check_second_level(table, factor, codes == 1)
    if not (codes == 1).any():
        raise DataError(_never_true_message(table, factor))
    _check_direction(table, factor, codes == 1)
    _check_other_labels(table, factor, codes == 1, codes == 0, censors=True)
    return codes


def read_causes(table: Factors, factor: Factor, cause: Any, censored: tuple[Any, ...]) -> IntArray:
    """Return 1 for the cause, 0 if censored, 2 for a competing event, and -1 if missing."""
    column = table.series(factor, "the event")

    def rows(*values: Any) -> BoolArray:
        return is_in(column, list(values)).fillna(False).to_numpy(bool)

    stated = [("cause", cause), *(("censored", x) for x in censored if censored != (0,))]
    for argument, value in stated:
        if not rows(value).any():
            raise DataError(
                f"{argument}= names {listed([value])}, which no row of {factor.name!r} has. It "
                f"contains {_contents(column)}."
            )
    happened = rows(cause)
    is_censored = rows(*censored)
    if (happened & is_censored).any():
        raise DataError(
            f"{listed([cause])} is the cause, and also means censored ({listed(censored)}). Use "
            f"censored= to name the values of {factor.name!r} that mean censored."
        )
    status = np.select([happened, is_censored, column.notna().to_numpy()], [1, 0, 2], -1)
    others = list(column[status == 2].unique())
    if others:
        note = "Read {labels} in {column} as competing events."
        table.log.note(message(note, labels=_list_labels(others), column=terms(factor.name)))
    if others and censored and not is_censored.any():
        table.log.warn(
            "nothing_censored",
            "no value of {column} is 0, so no time is censored, and {labels} counted as competing "
            "events. Name the values that mean censored with censored=, or write censored=[] if "
            "there are none.",
            column=terms(factor.name),
            labels=_list_labels(others),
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
    column = table.inputs(factor)[0]
    event_labels = _sorted_values(column[is_event]) if is_text(column) else []
    if len(factor.variables) > 1 or len(event_labels) != 1:
        return
    others = _sorted_values(column[is_other])
    figures = {"column": terms(column.name), "event": event_labels[0], "code": quoted(column.name)}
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
            "cause={event!r}, censored={censored}). To censor it on purpose, add it to that list.",
            labels=listed(events),
            censored=repr([label for label in others if label not in events]),
            **figures,
        )


def advice_for_blanks(factor: Factor) -> str:
    return f"If a blank means that there was no event, write {factor.spelling}.fillna(0)."


def _numeric_codes(column: pd.Series, log: Log) -> FloatArray | None:
    """Return the event column as numbers, or None if it contains other labels."""
    if is_text(column):
        return None
    return blank_as_false(number(column).to_numpy(), column.name, log)


def _list_labels(values: Any) -> str:
    return listed(map(plain_label, values), 8)


def _sorted_values(column: pd.Series) -> list[Any]:
    return sorted(column.dropna().unique().tolist(), key=lambda x: (isinstance(x, str), x))


def _contents(column: pd.Series) -> str:
    parts = [_list_labels(_sorted_values(column)), "blanks" if column.hasnans else ""]
    return " and ".join(filter(None, parts))


def _never_true_message(table: Factors, factor: Factor) -> str:
    contents = (f"{column.name!r} contains {_contents(column)}" for column in table.inputs(factor))
    return (
        f"the event {factor.name!r} is never true: {'; '.join(contents)}. Check which value marks "
        "the event."
    )


def _must_contain_event(table: Factors, factor: Factor) -> bool:
    """Return whether the only column has several labels or two codes, so one must be the event."""
    column, *others = table.inputs(factor)
    return not others and (column.nunique() > 1 if is_text(column) else column.nunique() == 2)


def _suggest_comparison(column: pd.Series, factor: Factor) -> str:
    """Return advice on writing the event. It picks a value only if the label makes that clear."""
    name = factor.spelling
    values = _sorted_values(column)
    options = [x for x in values if x != 0 and not NO_EVENT_LABEL.search(str(x))]
    if NO_EVENT_NAME.search(factor.name) and 0 in values:
        return f"If 0 marks the event, as it does in CDISC's CNSR, write {name} == 0."
    if column.hasnans and (NO_EVENT_NAME.search(factor.name) or not options):
        return f"If a blank marks the event, write is.na({name})."
    options = [x for x in options if EVENT_LABEL.search(str(x))] or options or values
    tests = " or ".join(f"{name} == {listed([plain_label(x)])}" for x in options[:4])
    which = ", whichever marks it" if len(options) > 1 else ""
    return f"Write a comparison that is true when the event happened, such as {tests}{which}."


def _check_second_level(table: Factors, factor: Factor, happened: BoolArray) -> None:
    """Warn if as.numeric() made the second level the event, although its label says otherwise."""
    column = table.inputs(factor)[0]
    labels = _sorted_values(column[happened]) if is_text(column) else []
    if len(labels) == 1 and NO_EVENT_LABEL.search(str(labels[0])):
        table.log.warn(
            "event_reversed",
            "the rows in which {column} is {label!r} were counted as the events. If those "
            "participants had no event, write {code} != {label!r} as the event.",
            column=terms(column.name),
            label=labels[0],
            code=quoted(column.name),
        )


def _check_direction(table: Factors, factor: Factor, happened: BoolArray) -> None:
    """Warn if the event indicator seems to be a censoring indicator."""
    variable = factor.variables[0][1]
    match = NO_EVENT_NAME.search(variable.name)
    # Some software calls its event "censor", and a comparison shows that it is meant. CNSR has
    # only the meaning that CDISC gives it.
    if not match or not (factor.is_column or match[0].lower() == "cnsr"):
        return
    if is_text(column := table.inputs(factor)[0]):
        return
    codes = number(column).to_numpy()
    name = quoted(variable.name)
    if (happened == (codes > 0)).all():
        table.log.warn(
            "event_reversed",
            "the name {column} suggests that it is true for those who had no event, but they were "
            "counted as the events, which would make every result wrong. Write {opposite} as the "
            "event. If the column does mark the event, rename it.",
            column=terms(variable.name),
            opposite=f"{name} == 0" if (codes == 0).any() else f"is.na({name})",
        )
