"""Which estimates a reader is shown first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import POINTS
from surrqte.results.pages import digits

MOST_QUANTILES = 9
LOW_LEVELS = np.array([0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])


@dataclass(frozen=True)
class Lines:
    """Some rows of a table: one estimand at some points, with the name of each."""

    estimand: str
    at: FloatArray | None
    names: Sequence[str]


def lines(fit: Fit, estimand: str, at: FloatArray, pattern: str = "{}") -> Lines:
    if POINTS[estimand] == "event":
        return Lines(estimand, at, list(fit.study.outcome.events))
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
    if np.isinf(fit.study.outcome.ceiling):
        return at
    reached = [curve.cdf[-1] for curve in fit.curves]
    at = at[at <= max(reached)]
    return (
        at
        if (at <= min(reached)).any()
        else np.append(LOW_LEVELS[min(reached) >= LOW_LEVELS][-2:], at)
    )


def finite_quantiles(fit: Fit) -> FloatArray:
    """Those of `existing_quantiles` that, of a time, every arm reaches."""
    at, is_time = existing_quantiles(fit), np.isfinite(fit.study.outcome.ceiling)
    return at[at <= min(curve.cdf[-1] for curve in fit.curves)] if is_time else at


def few_points(fit: Fit, estimand: str) -> FloatArray:
    """The quantiles or thresholds to show, where there is room for only a few."""
    if POINTS[estimand] == "quantile":
        return shown_quantiles(fit)
    if POINTS[estimand] == "event":
        return np.array(list(fit.study.outcome.events.values()), dtype=float)
    return fit.study.outcome.landmarks()


def leading(fit: Fit) -> Lines:
    """What stands for the whole effect where there is room for one estimand."""
    estimand = fit.study.outcome.lead
    return lines(fit, estimand, few_points(fit, estimand))


def heading(fit: Fit, estimand: str) -> str:
    if POINTS.get(estimand) == "threshold":
        return "Time" if estimand == "survival" else fit.study.outcome.words.threshold
    return POINTS.get(estimand, "").capitalize()


def sections(fit: Fit) -> list[tuple[str, list[Lines]]]:
    """The summary's tables, each under its heading. Lines in one table share their units."""
    return [
        (first, [shown for each in estimands if (shown := _rows(fit, each)).names])
        for first, estimands in fit.study.outcome.sections
    ]


def _rows(fit: Fit, estimand: str) -> Lines:
    words = fit.study.outcome.words
    if estimand == "event":
        return lines(fit, estimand, few_points(fit, estimand))
    if estimand not in POINTS:
        return Lines(estimand, None, [words.names[estimand]])
    at = existing_quantiles(fit) if estimand == "qte" else few_points(fit, estimand)
    return lines(fit, estimand, at, words.rows.get(estimand, "{}"))
