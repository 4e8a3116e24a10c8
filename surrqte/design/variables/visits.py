"""The order in which the surrogates were measured, and each participant's last visit.

A participant has reached a visit if anything from that visit onwards is recorded. A missing value
before their last visit is a skipped measurement, and not dropout.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from surrqte import _limits
from surrqte._arrays import BoolArray
from surrqte._errors import DataError
from surrqte.design.formula.parts import Factor
from surrqte.design.formula.roles import StatedVisit
from surrqte.design.log import Log, counted, listed, terms
from surrqte.design.outcomes import Outcome, Ranked, Timed, Visit
from surrqte.design.variables.missing import MissingByFactor

SIGNIFICANCE = 0.01  # the level of the tests that infer the order of visits from missing values


@dataclass(frozen=True)
class Schedule:
    """The visits, and the visit at which each surrogate is measured."""

    visits: tuple[Visit, ...]
    visit: dict[Factor, int]  # counting from 1
    unused: dict[Factor, BoolArray]  # the rows in which no model uses each surrogate


def find_schedule(
    missing: MissingByFactor, stated: Sequence[StatedVisit], outcome: Outcome, log: Log
) -> Schedule:
    """Return the visits as the formula states them, or else as the missing values imply."""
    if isinstance(outcome, Timed):
        return _timed_schedule(stated, outcome)
    completed = np.isfinite(outcome.values)
    had_event = np.isinf(outcome.values)
    groups = [list(each.factors) for each in stated] or _infer_order(missing, completed, ~had_event)
    recorded = [np.any([~missing[factor] for factor in group], axis=0) for group in groups]
    reached = np.logical_or.accumulate([completed, *recorded[::-1]])[:0:-1]
    _check_order(groups, missing, reached & ~had_event, completed, bool(stated), log)

    # Successive visits are merged if no one drops out between them.
    is_new = [k == 0 or (reached[k] != reached[k - 1]).any() for k in range(len(groups))]
    numbers = np.cumsum(is_new).tolist()
    _check_visit_count(sum(is_new))
    visit = {
        factor: number for group, number in zip(groups, numbers, strict=True) for factor in group
    }
    visits = tuple(
        Visit(tuple(f.name for f in visit if visit[f] == number), rows)
        for number, rows in enumerate(reached[is_new], 1)
    )
    # The visits of those who had an event are needed only if someone's status is unknown.
    not_needed = had_event & (isinstance(outcome, Ranked) and outcome.known.all())
    unused = {factor: ~visits[k - 1].reached | not_needed for factor, k in visit.items()}
    return Schedule(visits, visit, unused)


def _check_visit_count(visits: int) -> None:
    if visits > _limits.VISITS:
        raise DataError(
            f"the surrogates make {visits} visits, and the limit is {_limits.VISITS}. Combine "
            "successive visits in one visit()."
        )


def _infer_order(
    missing: MissingByFactor, completed: BoolArray, among: BoolArray
) -> list[list[Factor]]:
    """Return the surrogates grouped into visits, in order of the proportion who had dropped out.

    That proportion is estimated from the missing values in excess of those among the completers.
    """
    if not any(rows.any() for rows in missing.values()):
        return [list(missing)] if missing else []
    completed = completed[among]
    missing = {factor: rows[among] for factor, rows in missing.items()}
    dropout = {}
    is_monotone = False
    level = _corrected(SIGNIFICANCE, missing)
    for factor, rows in missing.items():
        if rows.any() and not rows.all() and not completed.all():
            completion_rate = completed[~rows].mean()
            n_completed = int(completed[rows].sum())
            if scipy.special.bdtr(n_completed, int(rows.sum()), completion_rate) < level:
                dropout[factor] = 1 - (~rows).mean() / max((~rows[completed]).mean(), 1e-9)
                is_monotone |= n_completed < completion_rate * rows.sum() / 2
    if not is_monotone:  # those with missing surrogates often have the outcome
        return [list(missing)]
    order = sorted(dropout, key=lambda factor: (dropout[factor], factor.name))
    groups = [[factor for factor in missing if factor not in dropout]]
    recorded = [completed, *(~missing[factor] for factor in order[:0:-1])]
    for k, continued in enumerate(np.logical_or.accumulate(recorded)[::-1]):
        second = missing[order[k]]
        if k == 0 or _dropout_p_value(missing[groups[-1][0]], second, continued) < level:
            groups.append([])
        groups[-1].append(order[k])
    position = {factor: k for k, factor in enumerate(missing)}
    return [sorted(group, key=position.__getitem__) for group in groups if group]


def _corrected(level: float, missing: MissingByFactor) -> float:
    """Return the level of one surrogate's test, with Bonferroni's correction if there are many."""
    return level / len(missing) if len(missing) > _limits.FEW_COLUMNS else level


def _dropout_p_value(first: BoolArray, second: BoolArray, continued: BoolArray) -> float:
    """Test whether more dropouts lack only the second surrogate than skipping would explain."""
    skip_rate = second[~first & continued].mean() if (~first & continued).any() else 0.0
    stopped = second[~first & ~continued]
    if not stopped.any():
        return 1.0
    return float(scipy.special.bdtrc(stopped.sum() - 1, len(stopped), skip_rate))


def _check_order(
    groups: list[list[Factor]],
    missing: MissingByFactor,
    reached: BoolArray,
    completed: BoolArray,
    is_stated: bool,
    log: Log,
) -> None:
    """Warn if those who skip a visit seldom have an outcome, which suggests a wrong order."""
    level = _corrected(1e-4, missing)
    for group, rows in zip(groups, reached, strict=True):
        for factor in group:
            skipped = missing[factor] & rows
            attended = ~missing[factor] & rows
            n_skipped = int(skipped.sum())
            n_completed = int(completed[skipped].sum())
            completion_rate = completed[attended].mean() if attended.any() else 0.0
            if (
                n_skipped > 0.02 * len(rows)
                and n_completed < completion_rate * n_skipped / 4
                and scipy.special.bdtr(n_completed, n_skipped, completion_rate) < level
            ):
                log.warn(
                    "nonmonotone_dropout",
                    "the missing surrogates fit no order of dropout: {participants} with {column} "
                    "missing have other surrogates from that visit onwards, but only {n_completed} "
                    "have the outcome. The missing values were imputed, so the estimates depend on "
                    "the models and may be biased. {remedy} Keep the column, because removing it "
                    "only hides the bias, and try sensitivity().",
                    participants=counted(n_skipped, "participant"),
                    column=terms(factor.name),
                    n_completed=n_completed,
                    remedy="Check the order of the visit() terms."
                    if is_stated
                    else "If the visits had an order, state it, as in visit(s1) + visit(s2).",
                )
                return


def _timed_schedule(stated: Sequence[StatedVisit], outcome: Timed) -> Schedule:
    """Return the visits of a time-to-event outcome. Those still at risk reach each visit."""
    if late := [f.name for each in stated for f in each.factors if each.at >= outcome.horizon]:
        raise DataError(
            f"the surrogate {listed(late)} is measured at or after the horizon "
            f"{outcome.horizon:g}, so it cannot be used. Remove it, or lengthen the horizon."
        )
    times = sorted({each.at for each in stated})
    _check_visit_count(len(times))
    latest_first = sorted(stated, key=lambda each: -each.at)
    visit = {f: times.index(each.at) + 1 for each in latest_first for f in each.factors}
    had_event = np.isfinite(outcome.values)
    at_risk = [(outcome.followed > at) | ((outcome.followed == at) & ~had_event) for at in times]
    visits = tuple(
        Visit(tuple(f.name for f in visit if visit[f] == k + 1), at_risk[k], at)
        for k, at in enumerate(times)
    )
    return Schedule(visits, visit, {factor: ~at_risk[k - 1] for factor, k in visit.items()})
