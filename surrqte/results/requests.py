"""What a caller asks of a finished fit: checked, with defaults filled in and doubts voiced."""

from collections.abc import Collection
from typing import Any

import numpy as np

from surrqte import _arguments, _limits
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError, warn
from surrqte.design.log import listed
from surrqte.design.variables.treatment import find_arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.inference.checks.diagnostics import informative_rows
from surrqte.inference.checks.doubts import FEWEST_IN_TAIL, quantile_doubts, reach_doubts
from surrqte.inference.estimands import (
    DIFFERENCES,
    ESTIMANDS,
    POINTS,
    USUAL_LEVELS,
    estimates,
    times_needed,
)
from surrqte.inference.quantiles import CURVE_LEVELS, arm_quantiles


def quantiles(fit: Fit, at: Any) -> FloatArray:
    if at is None:
        return fit.quantiles
    levels = _arguments.quantiles(at, "at")
    for doubt in quantile_doubts(fit, np.setdiff1d(levels, fit.quantiles)):
        warn(doubt)
    return levels


def curve_levels(fit: Fit) -> FloatArray:
    """From 0.1 to 0.9. For a time, they end a little past the last that any arm reaches."""
    last = 1.1 * max(curve.cdf[-1] for curve in fit.curves)
    if np.isinf(fit.study.outcome.ceiling) or last >= CURVE_LEVELS[-1]:
        return quantiles(fit, CURVE_LEVELS)
    first = max(last / 9, 1.01 * FEWEST_IN_TAIL / informative_rows(fit).min())
    return quantiles(fit, np.linspace(min(first, last / 2), last, len(CURVE_LEVELS)))


def points(
    fit: Fit, estimand: str, at: Any, among: Collection[str] = ESTIMANDS
) -> FloatArray | None:
    """Quantiles, thresholds or events; or None for a mean and for the win probability."""
    kind = POINTS.get(_arguments.choice(estimand, "estimand", among))
    allow(fit, estimand)
    found = None
    if estimand in USUAL_LEVELS:
        found = _tail_levels(fit, estimand, USUAL_LEVELS[estimand] if at is None else at)
    elif kind in ("quantile", "threshold"):
        found = quantiles(fit, at) if kind == "quantile" else _thresholds(fit, estimand, at)
    elif at is not None:
        raise SurrqteError(f"at= has no meaning for the estimand {estimand!r}.")
    elif kind == "event":
        found = np.array(list(fit.study.outcome.events.values()), dtype=float)
    for doubt in reach_doubts(fit, times_needed(fit, estimand, found)):
        warn(f"in the group {fit.study.group}, {doubt}" if fit.study.group else doubt)
    return found


def _tail_levels(fit: Fit, estimand: str, at: Any) -> FloatArray:
    levels = used = quantiles(fit, at)
    if estimand == "spread":
        if (levels >= 0.5).any():
            raise SurrqteError(
                "the spread runs from the quantile `at` to 1 - `at`, so at= must be below 0.5. For "
                "the interquartile range, write at=0.25."
            )
        used = np.append(levels, 1 - levels)
    if (absent := np.any([np.isnan(e.values) for e in estimates(fit, estimand, levels)], 0)).any():
        warn(
            f"at {listed(levels[absent].round(10), 3)}, an arm's {estimand.replace('_', ' ')} "
            f"holds outcomes that are {fit.study.outcome.ends_in_words!r}. They have no value, so "
            "nor has it, and the effect is NaN. Use the quantiles."
        )
    elif estimand == "spread" and any(q.near_atom.any() for q in arm_quantiles(fit, used)):
        warn(
            "an end of the spread lies at or near a value that many outcomes share, or an event, "
            "where its interval may not cover. The means of the tails are steadier."
        )
    return levels


def _thresholds(fit: Fit, estimand: str, at: Any) -> FloatArray:
    study, y = fit.study, fit.study.outcome.values
    if at is None:
        if isinstance(fit.grid, int) or len(fit.grid) > _limits.QUANTILES:
            return study.outcome.thresholds(np.arange(1, 20) / 20)
        return fit.grid[fit.grid <= study.outcome.ceiling]
    thresholds = _arguments.numbers(at, "at", _limits.QUANTILES)
    ceiling = study.outcome.ceiling
    thresholds = np.array(
        [_arguments.as_printed(t, ceiling) if t > ceiling else t for t in thresholds]
    )
    if (late := thresholds > study.outcome.ceiling).any():
        raise SurrqteError(
            f"the time {listed(thresholds[late], 3)} is beyond the horizon "
            f"{study.outcome.ceiling:g}, and risks are never extrapolated. Fit again with a later "
            "horizon=, if follow-up allows."
        )
    least, most = np.nanmin(y), np.nanmax(y)
    if np.isfinite(ceiling):  # any time within follow-up has a risk, but 0.5 may be a slip
        least, most = 1.0 if least > 1 else 0.0, ceiling
    if (off := (thresholds < least) | (thresholds > most)).any() and study.outcome.measured.any():
        y = y[study.outcome.measured]
        warn(
            f"the threshold {listed(thresholds[off], 3)} lies beyond the observed outcomes "
            f"({y.min():g} to {y.max():g}), where the data say little. For "
            f"{estimand!r}, at= takes values of the outcome, not quantiles."
        )
    return thresholds


def is_ratio(fit: Fit, scale: Any, estimand: str, at: FloatArray | None) -> bool:
    if _arguments.choice(scale, "scale", ["difference", "ratio"]) == "difference":
        return False
    if estimand not in DIFFERENCES:
        raise SurrqteError(f"scale='ratio' is for {listed(DIFFERENCES, 9)}, not for {estimand!r}.")
    arms = estimates(fit, DIFFERENCES[estimand], at)
    lacking = np.array([arm.values <= 0 for arm in arms])
    if arms[0].share is not None and arms[0].share.low == 0:  # then only 0 / 0 has no interval
        lacking[1:] &= lacking[0]
        lacking[0] = lacking[1:].any(axis=0)
    for a in np.flatnonzero(lacking.any(axis=1))[:1].tolist():
        where = ""
        if at is not None and POINTS[estimand] != "event":
            where = f" at {listed(at[lacking[a]].round(10), 3)}"
        warn(
            f"the {DIFFERENCES[estimand].replace('_', ' ')} of {fit.study.arm_name(a)} is not "
            f"above zero{where}, so that ratio does not exist and is NaN. Use the difference there."
        )
    return True


def route(fit: Fit, interval: Any, estimand: str, at: FloatArray | None) -> str:
    chosen = _arguments.choice(interval, "interval", ["auto", "wald", "inversion"])
    at_risk = chosen == "wald" and fit.has_errors and any(len(c.atoms) for c in fit.curves)
    if at_risk and any(found.near_atom().any() for found in estimates(fit, estimand, at)):
        warn(
            "some of these quantiles lie at or near a value that many outcomes share, where there "
            "is no density and Wald intervals may not cover. Use interval='auto'."
        )
    return chosen


def shifted_arms(fit: Fit, arm: Any) -> list[int]:
    if not fit.has_errors:
        raise SurrqteError("a sensitivity analysis needs weights, which method 'plugin' lacks.")
    allow(fit, "shift")
    if arm is None:
        return list(range(1, len(fit.arms)))
    several = np.iterable(arm) and not isinstance(arm, str | bytes)
    if several and isinstance(arm, tuple) and arm in fit.study.arms:
        several = False
    arms = {find_arm(each, fit.study.arms, "arm") for each in (arm if several else [arm])}
    if not arms:
        raise SurrqteError("arm must name at least one arm.")
    return sorted(arms)


def allow(fit: Fit, what: str) -> None:
    if reason := fit.study.outcome.refusals.get(what):
        raise SurrqteError(reason)


def require_errors(fit: Fit, what: str) -> None:
    if not fit.has_errors:
        raise SurrqteError(f"{what} needs standard errors, and method 'plugin' has no valid ones.")


def require_regressions(fit: Fit, what: str) -> None:
    require_errors(fit, what)
    if not METHODS[fit.method].regressions:
        raise SurrqteError(f"{what} needs the outcome models, which method 'ipw' does not fit.")
