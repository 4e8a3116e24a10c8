"""Reading the outcome: a number, a number ranked with an event, or a time to an event."""

import numpy as np

from surrqte._arguments import as_printed
from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, FormulaError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Factor
from surrqte.design.formula.roles import Response
from surrqte.design.log import Change, counted, message, terms
from surrqte.design.outcomes import Competing, Outcome, Ranked, Timed
from surrqte.design.outcomes.reach import CensoringCurve
from surrqte.design.variables.endpoints import read_times, read_values
from surrqte.design.variables.events import read_flags

# At the default horizon, each arm must have this number and this proportion still uncensored.
MIN_UNCENSORED = 20
MIN_UNCENSORED_PROPORTION = 0.05


def read_outcome(
    table: Factors, response: Response, observed: str | None, arm: IntArray
) -> Outcome:
    """Return the outcome that the left side of the formula describes."""
    if response.event is not None:
        if observed is not None:
            raise FormulaError("Surv() already says which times are censored, so remove observed=.")
        return _timed_outcome(table, response, response.event, arm)
    events = [
        None if f is None else read_flags(table, f) for f in (response.lowest, response.highest)
    ]
    had_event = np.any([e == 1 for e in events if e is not None] or [np.zeros(len(arm))], axis=0)
    outcome = Outcome(response.value.name, read_values(table, response.value, observed, had_event))
    if response.lowest is not None or response.highest is not None:
        outcome = _ranked_outcome(table, response, outcome.values, events)
    recorded = outcome.values[~np.isnan(outcome.values)]
    if not np.isfinite(recorded).any():
        raise DataError(f"the outcome {response.value.name!r} is missing in every row.")
    if recorded.min() == recorded.max():
        raise DataError(
            f"the outcome {response.value.name!r} is {recorded[0]:g} wherever it is observed, "
            "so there is nothing to estimate."
        )
    return outcome


def _ranked_outcome(
    table: Factors, response: Response, values: FloatArray, events: list[FloatArray | None]
) -> Outcome:
    factors = response.lowest, response.highest
    known = np.ones(len(values), dtype=bool)
    recorded = ~table.missing(response.value, "the outcome") if response.value.is_column else ~known
    for factor, flags, end in zip(factors, events, (-np.inf, np.inf), strict=True):
        if factor is None or flags is None:
            continue
        if count := int(np.isinf(values[flags == 1]).sum()):
            raise DataError(
                f"{counted(count, 'participant')} had both events, and would rank both lowest and "
                "highest. Count only the first event of each."
            )
        if count := int(recorded[flags == 1].sum()):
            done = message(
                "ignored the value of {outcome} for {participants} with the event {event}",
                outcome=terms(response.value.name),
                participants=counted(count, "participant"),
                event=terms(factor.name),
            )
            table.log.note(Change(done))
        values[flags == 1] = end
        known &= ~np.isnan(flags)
    if count := int((~known & np.isfinite(values)).sum()):
        table.log.note(
            Change(f"assumed no event for {counted(count, 'participant')} with a measured outcome")
        )
    is_missing = np.isnan(values)
    if is_missing.any() and not known[is_missing].any():
        table.log.note(
            "The event status is unknown for everyone whose outcome is missing. The estimates "
            "assume that dropouts with the event were no easier to trace than the others. If all "
            "events were recorded, as in a death registry, replace the missing statuses with 0."
        )
    low, high = ("" if factor is None else factor.name for factor in factors)
    return Ranked(response.value.name, values, low, high, known | ~np.isnan(values))


def _timed_outcome(table: Factors, response: Response, event: Factor, arm: IntArray) -> Outcome:
    followed, status = read_times(table, response, event)
    horizon = _horizon(followed, status == 0, arm, response.horizon, table)
    values = np.where(followed >= horizon, np.inf, np.nan)
    has_event = (status == 1) & (followed <= horizon)
    if not has_event.any():
        raise DataError(
            f"no one has the event by the horizon {horizon:g}, so there is nothing to estimate. "
            "Lengthen the horizon."
        )
    values[has_event] = followed[has_event]
    if response.cause is None:
        return Timed(response.value.name, values, followed, horizon)
    outcome = Competing(
        response.value.name, values, followed, horizon, f"{event.name} = {response.cause}"
    )
    is_competing = (status == 2) & (followed <= horizon)
    values[is_competing] = outcome.placed(followed[is_competing])[1]
    return outcome


def _horizon(
    followed: FloatArray, censored: BoolArray, arm: IntArray, given: float | None, table: Factors
) -> float:
    """Return the default horizon, or the given one after checking that follow-up reaches it."""
    default = end = float(followed.max())
    for in_arm in (arm == a for a in np.unique(arm)):
        n = int(in_arm.sum())
        reach = CensoringCurve.of(followed[in_arm], censored[in_arm], np.ones(n))
        enough = min(max(MIN_UNCENSORED, int(MIN_UNCENSORED_PROPORTION * n)), (n + 1) // 2)
        default = min(default, reach.until((enough - 1e-6) / n))
        end = min(end, reach.until(0.0))
    in_every_arm, in_one_arm = (" in every arm", " in one arm") if arm.any() else ("", "")
    if given is None:
        table.log.note(
            f"Set the horizon at {default:g}, the latest time at which enough participants remain "
            f"uncensored{in_every_arm}. To choose another, write horizon= in Surv()."
        )
        return default
    if (given := as_printed(given, end) if given > end else given) > end:
        raise DataError(
            f"the horizon {given:g} is beyond follow-up, which ends at {end:g}{in_one_arm}. "
            f"Enough participants remain uncensored{in_every_arm} up to {default:g}."
        )
    return default if f"{given:g}" == f"{default:g}" and given > default else given
