"""The outcome: a number, a number with an event that outranks it, or a censored time."""

import numpy as np

from surrqte._arguments import as_printed
from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, FormulaError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Factor
from surrqte.design.formula.roles import Response
from surrqte.design.log import Change, counted
from surrqte.design.outcomes import Outcome, Ranked, Timed
from surrqte.design.outcomes.competing import Competing
from surrqte.design.outcomes.reach import Reach
from surrqte.design.variables.endpoints import read_flags, read_times, read_values

AT_RISK, AT_RISK_SHARE = 20, 0.05  # of each arm, that censoring must leave at the default horizon


def read_outcome(
    table: Factors, response: Response, observed: str | None, arm: IntArray
) -> Outcome:
    if response.event is not None:
        if observed is not None:
            raise FormulaError("Surv() says which times are censored, so leave out observed=.")
        return _times(table, response, response.event, arm)
    events = [
        None if f is None else read_flags(table, f) for f in (response.lowest, response.highest)
    ]
    ended = np.any([e == 1 for e in events if e is not None] or [np.zeros(len(arm))], axis=0)
    outcome = Outcome(response.value.name, read_values(table, response.value, observed, ended))
    if response.lowest is not None or response.highest is not None:
        outcome = _ranked(table, response, outcome.values, events)
    seen = outcome.values[~np.isnan(outcome.values)]
    if not np.isfinite(seen).any():
        raise DataError(f"the outcome {response.value.name!r} is missing in every row.")
    if seen.min() == seen.max():
        raise DataError(
            f"the outcome {response.value.name!r} is {seen[0]:g} wherever it is observed."
        )
    return outcome


def _ranked(
    table: Factors, response: Response, values: FloatArray, events: list[FloatArray | None]
) -> Outcome:
    factors, known = (response.lowest, response.highest), np.ones(len(values), dtype=bool)
    recorded = ~table.gaps(response.value, "the outcome") if response.value.is_column else ~known
    for factor, flags, end in zip(factors, events, (-np.inf, np.inf), strict=True):
        if factor is None or flags is None:
            continue
        if count := int(np.isinf(values[flags == 1]).sum()):
            raise DataError(f"{counted(count, 'row')} would rank both lowest and highest.")
        if count := int(recorded[flags == 1].sum()):
            table.log.note(
                Change(
                    f"set aside the value of {response.value.name!r} in {counted(count, 'row')} "
                    f"where {factor.name!r} is true"
                )
            )
        values[flags == 1] = end
        known &= ~np.isnan(flags)
    if count := int((~known & np.isfinite(values)).sum()):
        table.log.note(
            Change(f"took {counted(count, 'row')} with an outcome to be free of the event")
        )
    is_missing = np.isnan(values)
    if is_missing.any() and not known[is_missing].any():
        table.log.note(
            "The event's status is unknown for everyone whose outcome is missing. The estimates "
            "assume that events were no easier to trace than their absence. If every event was "
            "recorded, as in a complete death registry, replace the missing statuses with 0."
        )
    low, high = ("" if factor is None else factor.name for factor in factors)
    return Ranked(response.value.name, values, low, high, known | ~np.isnan(values))


def _times(table: Factors, response: Response, event: Factor, arm: IntArray) -> Outcome:
    followed, status = read_times(table, response, event)
    happened = status == 1
    horizon = _horizon(followed, status == 0, arm, response.horizon, table)
    values = np.where(followed >= horizon, np.inf, np.nan)
    counts = happened & (followed <= horizon)
    if not counts.any():
        raise DataError(
            f"no row has the event by the horizon {horizon:g}, so there is nothing to estimate. "
            "Lengthen the horizon."
        )
    values[counts] = followed[counts]
    if response.cause is None:
        return Timed(response.value.name, values, followed, horizon)
    outcome = Competing(
        response.value.name, values, followed, horizon, f"{event.name} = {response.cause}"
    )
    others = (status == 2) & (followed <= horizon)
    values[others] = outcome.placed(followed[others])[1]
    return outcome


def _horizon(
    followed: FloatArray, censored: BoolArray, arm: IntArray, given: float | None, table: Factors
) -> float:
    latest = limit = float(followed.max())
    for own in (arm == a for a in np.unique(arm)):
        n = int(own.sum())
        reach = Reach.of(followed[own], censored[own], np.ones(n))
        enough = min(max(AT_RISK, int(AT_RISK_SHARE * n)), (n + 1) // 2)
        latest, limit = min(latest, reach.until((enough - 1e-6) / n)), min(limit, reach.until(0.0))
    in_every_arm, in_one_arm = (" in every arm", " in one arm") if arm.any() else ("", "")
    if given is None:
        table.log.note(
            f"Set the horizon at {latest:g}, the latest time at which enough participants remain "
            f"uncensored{in_every_arm}. To choose another, write horizon= in Surv()."
        )
        return latest
    if (given := as_printed(given, limit) if given > limit else given) > limit:
        raise DataError(
            f"the horizon {given:g} is beyond follow-up, which ends at {limit:g}{in_one_arm}. "
            f"Enough participants remain uncensored{in_every_arm} up to {latest:g}."
        )
    return latest if f"{given:g}" == f"{latest:g}" and given > latest else given
