"""The order in which the surrogates were measured, and how far each row got.

A row has reached a visit if anything from that visit onwards is recorded. A gap before its last
visit is a skipped one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from surrqte import _limits
from surrqte._arrays import BoolArray
from surrqte._errors import DataError
from surrqte.design.formula.parts import Factor
from surrqte.design.formula.roles import Stated
from surrqte.design.log import Log, counted, listed
from surrqte.design.outcomes import Outcome, Ranked, Timed, Visit

Gaps = Mapping[Factor, BoolArray]
CHANCE = 0.01  # a pattern of gaps is believed if chance would give it less often than this


@dataclass(frozen=True)
class Schedule:
    visits: tuple[Visit, ...]
    visit: dict[Factor, int]  # counting from 1
    unused: dict[Factor, BoolArray]  # the rows at which no model reads a surrogate


def find_schedule(gaps: Gaps, stated: Sequence[Stated], outcome: Outcome, log: Log) -> Schedule:
    if isinstance(outcome, Timed):
        return _timed(stated, outcome)
    finished, ended = np.isfinite(outcome.values), np.isinf(outcome.values)
    groups = [list(each.factors) for each in stated] or _order_of_gaps(gaps, finished, ~ended)
    recorded = [np.any([~gaps[factor] for factor in group], axis=0) for group in groups]
    reached = np.logical_or.accumulate([finished, *recorded[::-1]])[:0:-1]
    _check_order(groups, gaps, reached, finished, ended, bool(stated), log)

    # Visits that no one leaves between are one.
    apart = [k == 0 or (reached[k] != reached[k - 1]).any() for k in range(len(groups))]
    numbers = np.cumsum(apart).tolist()
    _refuse_many(sum(apart))
    visit = {
        factor: number for group, number in zip(groups, numbers, strict=True) for factor in group
    }
    visits = tuple(
        Visit(tuple(f.name for f in visit if visit[f] == number), rows)
        for number, rows in enumerate(reached[apart], 1)
    )
    # The visits of those who had an event matter only for the vital status of rows that were lost.
    idle = ended & (isinstance(outcome, Ranked) and outcome.known.all())
    unused = {f: ~visits[k - 1].reached | idle for f, k in visit.items()}
    return Schedule(visits, visit, unused)


def _refuse_many(visits: int) -> None:
    if visits > _limits.VISITS:
        raise DataError(
            f"the surrogates make {visits} visits, and the limit is {_limits.VISITS}. Put "
            "neighbours together in one visit()."
        )


def _order_of_gaps(gaps: Gaps, finished: BoolArray, among: BoolArray) -> list[list[Factor]]:
    """Sort by the share that had left, which is the share of gaps beyond the finishers' own."""
    if not any(rows.any() for rows in gaps.values()):
        return [list(gaps)] if gaps else []
    finished, left, clear = finished[among], {}, False
    gaps = {factor: rows[among] for factor, rows in gaps.items()}
    for factor, rows in gaps.items():
        if rows.any() and not rows.all() and not finished.all():
            usual, count = finished[~rows].mean(), int(finished[rows].sum())
            if scipy.special.bdtr(count, int(rows.sum()), usual) < CHANCE:
                left[factor] = 1 - (~rows).mean() / max((~rows[finished]).mean(), 1e-9)
                clear |= count < usual * rows.sum() / 2
    if not clear:  # scattered gaps, in rows whose outcome is often there
        return [list(gaps)]
    order = sorted(left, key=lambda factor: (left[factor], factor.name))
    groups = [[factor for factor in gaps if factor not in left]]
    for k, factor in enumerate(order):
        goes_on = np.any([finished, *(~gaps[later] for later in order[k + 1 :])], axis=0)
        if k == 0 or _some_leave_between(gaps[groups[-1][0]], gaps[factor], goes_on):
            groups.append([])
        groups[-1].append(factor)
    return [[factor for factor in gaps if factor in group] for group in groups if group]


def _some_leave_between(first: BoolArray, second: BoolArray, goes_on: BoolArray) -> bool:
    """Whether more rows stop with only the first of two surrogates than skipping would explain."""
    skipping = second[~first & goes_on].mean() if (~first & goes_on).any() else 0.0
    stopped = second[~first & ~goes_on]
    return bool(
        stopped.any() and scipy.special.bdtrc(stopped.sum() - 1, len(stopped), skipping) < CHANCE
    )


def _check_order(
    groups: list[list[Factor]],
    gaps: Gaps,
    reached: BoolArray,
    finished: BoolArray,
    ended: BoolArray,
    stated: bool,
    log: Log,
) -> None:
    """If the order is right, a row that skips a visit goes on about as often as any other."""
    for group, rows in zip(groups, reached & ~ended, strict=True):
        for factor in group:
            skipped, usual = gaps[factor] & rows, finished[rows & ~gaps[factor]]
            count, size = int(finished[skipped].sum()), int(skipped.sum())
            rate = usual.mean() if len(usual) else 0.0
            if (
                size > 0.02 * len(rows)
                and count < rate * size / 4
                and scipy.special.bdtr(count, size, rate) < 1e-4
            ):
                remedy = (
                    "Check the order of the visit() terms."
                    if stated
                    else "If the visits had an order, state it, as in visit(s1) + visit(s2)."
                )
                log.doubt(
                    f"the gaps in the surrogates fit no order of dropout: {counted(size, 'row')} "
                    f"with a gap in {factor.name!r} have other surrogates from then on, yet only "
                    f"{count} have the outcome. They were filled and flagged, so the answer for "
                    f"them rests on the models and may be biased. {remedy} Keep the column, since "
                    "leaving it out only hides the bias, and try sensitivity()."
                )
                return


def _timed(stated: Sequence[Stated], outcome: Timed) -> Schedule:
    """A visit is for the rows that were still at risk at its time."""
    followed, horizon, ended = outcome.followed, outcome.horizon, np.isfinite(outcome.values)
    if late := [f.name for each in stated for f in each.factors if each.at >= horizon]:
        raise DataError(
            f"the surrogate {listed(late)} is measured at or after the horizon {horizon:g}, so it "
            "can play no part. Leave it out, or lengthen the horizon."
        )
    times = sorted({each.at for each in stated})
    _refuse_many(len(times))
    latest_first = sorted(stated, key=lambda each: -each.at)
    visit = {f: times.index(each.at) + 1 for each in latest_first for f in each.factors}
    at_risk = [(followed > at) | ((followed == at) & ~ended) for at in times]
    visits = tuple(
        Visit(tuple(f.name for f in visit if visit[f] == k + 1), at_risk[k], at)
        for k, at in enumerate(times)
    )
    return Schedule(visits, visit, {f: ~at_risk[k - 1] for f, k in visit.items()})
