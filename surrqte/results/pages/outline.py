"""Which estimates a reader is shown first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.results import frames
from surrqte.results.pages import digits

MOST_QUANTILES = 9
FEW_VALUES = 12  # an outcome with no more has quantiles that say little
LOW_LEVELS = np.array([0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])


@dataclass(frozen=True)
class Lines:
    """Some rows of a table: one estimand at some points, with the name of each."""

    estimand: str
    at: FloatArray | None
    names: Sequence[str]


def lines(estimand: str, at: FloatArray, pattern: str = "{}") -> Lines:
    return Lines(estimand, at, [pattern.format(digits.point(x)) for x in at])


def shown_quantiles(fit: Fit) -> FloatArray:
    count = len(fit.quantiles)
    return fit.quantiles[np.linspace(0, count - 1, min(count, MOST_QUANTILES)).round().astype(int)]


def three(points: FloatArray) -> FloatArray:
    points = np.unique(points)
    return points[np.unique([0, len(points) // 2, len(points) - 1])]


def existing_quantiles(fit: Fit) -> FloatArray:
    """Of a time: the fit's that some arm reaches and, if need be, lower ones that all reach."""
    at = shown_quantiles(fit)
    if fit.study.times is None:
        return at
    reached = [curve.cdf[-1] for curve in fit.curves]
    at = at[at <= max(reached)]
    return (
        at
        if (at <= min(reached)).any()
        else np.append(LOW_LEVELS[min(reached) >= LOW_LEVELS][-2:], at)
    )


def round_times(horizon: float, most: int = 4) -> FloatArray:
    """Evenly spaced round times, and then the horizon."""
    steps = np.outer(
        10.0 ** (np.floor(np.log10(horizon)) + np.array([-1, 0])), [1, 2, 3, 5]
    ).ravel()
    step = steps[steps * most >= horizon][0]
    times = np.round(step * np.arange(1, most), 12)
    return np.append(times[times < horizon - step / 3], horizon)


def few_points(fit: Fit, estimand: str) -> FloatArray:
    """The quantiles or thresholds to show, where there is room for only a few."""
    if frames.POINTS[estimand] == "quantile":
        return shown_quantiles(fit)
    if fit.study.times is None:
        return frames.default_thresholds(fit.study, np.array([0.25, 0.5, 0.75]))
    return round_times(fit.study.times.horizon)


def leading(fit: Fit) -> Lines:
    """What stands for the whole effect where there is room for one estimand."""
    estimand = "qte" if fit.study.times is None else "dte"
    return lines(estimand, few_points(fit, estimand))


def heading(fit: Fit, estimand: str) -> str:
    if frames.POINTS.get(estimand) == "threshold":
        return "At or below" if fit.study.times is None else "Risk by"
    return "Quantile" if estimand in frames.POINTS else ""


def sections(fit: Fit) -> list[tuple[str, list[Lines]]]:
    """The summary's tables, each under its heading. Lines in one table share their units."""
    study, at = fit.study, existing_quantiles(fit)
    y, win = study.outcome[np.isfinite(study.outcome)], Lines("win", None, ["Win probability"])
    if study.times is not None:
        risks = lines("dte", round_times(study.times.horizon), "Risk by {}")
        times = [Lines("ate", None, ["Restricted mean"]), lines("qte", at, "Quantile {}")]
        return [("Chance", [risks]), ("Time", times if len(at) else times[:1])]
    if study.ranking is not None:
        lowest = Lines("dte", np.array([-np.inf]), study.ends[:1])
        chances = [lowest, win] if study.ends[0] else [win]
        return [("Quantile", [lines("qte", at)]), ("Chance", chances)]
    main = "Quantile", [lines("qte", at), Lines("ate", None, ["Mean"])]
    return [main, ("Chance", [win])] if len(np.unique(y)) <= FEW_VALUES else [main]
