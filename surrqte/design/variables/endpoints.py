"""The columns behind an outcome, as trials code them: values, flags of events, and times."""

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Factor
from surrqte.design.formula.roles import Response
from surrqte.design.frames.columns import as_numbers
from surrqte.design.log import Change, counted, listed
from surrqte.design.variables import sampling


def _numbers(
    table: Factors, factor: Factor, role: str, unused: BoolArray | bool = False
) -> FloatArray:
    return as_numbers(table.series(factor, role, unused=unused), role).copy()


def read_values(
    table: Factors, factor: Factor, observed: str | None, ended: BoolArray
) -> FloatArray:
    if observed is None:
        return _numbers(table, factor, "the outcome", ended)
    counts = sampling.read_observed(table.source, observed)
    own = Factors(table.source, None, table.functions, table.log, only=counts)
    counts = counts[table.source.used]
    values = _numbers(own, factor, "the outcome", ended | ~counts)
    if count := int((counts & ~ended & np.isnan(values)).sum()):
        raise DataError(
            f"{observed!r} says that the outcome {factor.name!r} is observed in "
            f"{counted(count, 'row')} where it is missing. Correct one or the other."
        )
    rows = counted(int((~counts & ~ended).sum()), "row")
    table.log.note(Change(f"treated the outcome as missing in {rows} where {observed!r} is false"))
    hidden = table.source.column(factor.variables[0][1].header)[table.source.used][~counts]
    if (distinct := hidden.nunique()) > 10:
        table.log.note(
            f"observed= hides {distinct:,} different recorded values. If those are censored times, "
            f"this answer is biased: write Surv({factor.name}, {observed}) as the outcome instead."
        )
    return values


def read_flags(table: Factors, factor: Factor) -> FloatArray:
    flags = _numbers(table, factor, "the event")
    if (odd := ~np.isin(flags, (0, 1)) & ~np.isnan(flags)).any():
        raise DataError(
            f"the event {factor.name!r} must be true or false (1 or 0), but holds "
            f"{listed(np.unique(flags[odd]))}. Write a comparison, such as {factor.name} == 2."
        )
    return flags


def read_times(table: Factors, response: Response, event: Factor) -> tuple[FloatArray, IntArray]:
    """How long each row was followed, and how that ended: 0 censored, 1 the event, 2 another."""
    name, time = response.value.name, table.series(response.value, "the time")
    if time.dtype.kind == "M":
        raise DataError(
            f"the time {name!r} holds dates. Subtract the start, as in Surv(end - start, ...)."
        )
    followed, codes = as_numbers(time, "the time"), _numbers(table, event, "the event")
    faults = {
        f"the time {name!r} is missing": np.isnan(followed),
        f"the time {name!r} is negative": followed < 0,
        f"the event {event.name!r} is missing": np.isnan(codes),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(
                f"{fault} in {counted(int(rows.sum()), 'row')}. Give each row the time of its "
                "event, or else the last time at which it was known to have had none."
            )
    return followed, _happened(codes, event.name, table) * 1


def _happened(codes: FloatArray, name: str, table: Factors) -> BoolArray:
    found = set(np.unique(codes).tolist())
    if found <= {0, 1}:
        return codes == 1
    if found <= {1, 2}:
        table.log.note(f"Read {name!r} as R does: 2 is an event, and 1 a censored time.")
        return codes == 2
    raise DataError(
        f"the event {name!r} must have two codes (0 and 1, false and true, or 1 and 2), but holds "
        f"{listed(f'{code:g}' for code in sorted(found))}. Competing risks are not supported. To "
        f"count every kind of event, write a comparison such as {name} > 0."
    )
