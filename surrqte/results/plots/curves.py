"""The arms' distributions and their contrasts, as curves."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte import _arguments, _limits
from surrqte._arrays import FloatArray
from surrqte.design.outcomes.timed import round_times
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import MEAN
from surrqte.inference.estimands.points import MOST_QUANTILES
from surrqte.inference.estimands.quantile import curve_levels
from surrqte.inference.query import Query
from surrqte.results.analysis import Analysis
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.pages import digits, words
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain
from surrqte.results.request import Request

BARS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])  # where along the curves several arms show limits


def levels(fit: Fit, at: Any = None) -> FloatArray:
    """Return the quantile levels of a curve, in order."""
    if at is not None:
        return np.unique(_arguments.quantiles(at, "at"))
    return curve_levels(fit) if len(fit.quantiles) <= MOST_QUANTILES else np.unique(fit.quantiles)


def _at_levels(analysis: Analysis, request: Request) -> EstimateTable:
    return EstimateTable.requested(analysis, replace(request, at=levels(analysis.fit, request.at)))


def _at_thresholds(analysis: Analysis, request: Request) -> EstimateTable:
    """Return the estimates at the thresholds asked for or, without warnings, along the axis."""
    if request.at is not None:
        at = np.unique(_arguments.numbers(request.at, "at", _limits.QUANTILES))
        return EstimateTable.requested(analysis, replace(request, at=at))
    query = replace(request.query(analysis.fit), at=analysis.fit.study.outcome.axis())
    panel = Panel.of(analysis, query, request.interval)
    return EstimateTable({None: replace(panel, hypothesis=request.hypothesis(query))}, request)


def _axes(fit: Fit, ax: Axes | None, at_risk: bool = False) -> Axes:
    """Return axes with room for each arm's line in the legend, and for its numbers at risk."""
    return canvas.axes(ax, 4.2 + 0.2 * (len(fit.arms) - 2) + at_risk * (0.3 + 0.35 * len(fit.arms)))


def _curves(table: EstimateTable, ax: Axes) -> None:
    """Draw each arm's or contrast's curve. Its limits are shaded or, with several arms, bars."""
    fit = table.first.analysis.labelled
    query = table.first.query
    at = query.at
    is_by_threshold = query.estimand.points.column == "threshold"
    is_discrete = all(
        curve.point_mass_sizes.sum() > 0.7 for curve in table.first.analysis.fit.curves
    )
    has_steps = is_by_threshold and (is_discrete or np.isfinite(fit.study.outcome.ceiling))
    step = "post" if has_steps else None
    style: dict[str, Any] = {
        "drawstyle": "steps-post" if has_steps else None,
        "marker": "o" if len(at) < 9 else None,
    }
    percent = digits.percent(table.level)
    kind = "simultaneous" if table.is_simultaneous else "pointwise"
    label = f"{percent} {kind} confidence intervals"
    series = canvas.series(fit, query)
    frame = canvas.drawable(table.frame(), query)
    for k, (colour, name) in enumerate(series):
        rows = frame[k * len(at) : (k + 1) * len(at)]
        ax.plot(at, rows["estimate"], label=plain(name), **canvas.line(colour), **style)
        if len(fit.arms) <= 2:
            canvas.shade(ax, at, rows, colour, 0.25 / len(series), label=label * colour, step=step)
        else:
            _bars(ax, at, rows, colour, canvas.offsets(len(series))[k])
    if len(fit.arms) > 2 and fit.has_errors:
        ax.plot([], [], "|", color=GREY, markersize=10, label=label)
    if (is_late := query.estimand.follow_up_needed(fit, at) > fit.reliable_until).any():
        start = fit.reliable_until if is_by_threshold else at[is_late][0]
        ax.axvspan(start, at[-1], color=GREY, alpha=0.2, linewidth=0, label="Too few at risk")
    if query.is_contrast:
        ax.axhline(query.null, color=GREY, linewidth=0.8)
    canvas.margins(ax, table)
    if len(query.pairs) == 1 and not table.is_simultaneous:
        band = replace(table, request=replace(table.request, joint=True)).frame()
        label = f"{percent} simultaneous confidence band"
        canvas.shade(ax, at, canvas.drawable(band, query), 1, 0.12, label=label, step=step)


def _bars(ax: Axes, at: FloatArray, rows: pd.DataFrame, colour: int, offset: float) -> None:
    places = at[0] + np.ptp(at) * (BARS + 0.1 * offset)
    nearest = np.unique(np.abs(at[:, None] - places).argmin(axis=0))
    bars = rows.iloc[nearest]
    with canvas.unbounded(ax, at[nearest], bars) as limits:
        ax.vlines(at[nearest], limits[0], limits[1], canvas.colour(colour), linewidth=1)
    ax.plot(at[nearest], bars["estimate"], **canvas.dot(colour))


def qte(analysis: Analysis, ax: Axes | None, request: Request) -> Axes:
    fit = analysis.labelled
    outcome = fit.study.outcome
    table = _at_levels(analysis, request)
    query = table.first.query
    _curves(table, ax := _axes(fit, ax))
    estimates = table.frame()["estimate"].to_numpy().reshape(-1, len(query.at))
    if (is_event := ~np.isfinite(estimates).all(axis=0)).any() and any(outcome.ends):
        name = plain(f"An arm's quantile: {outcome.ends_in_words}")
        strip: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "linewidth": 0}
        ax.fill_between(query.at, 0, 0.03, where=is_event, label=name, color=GREY, **strip)
    if len(fit.arms) == 2 and not any(outcome.ends):
        (mean,) = Panel.of(analysis, Query.of(fit, MEAN, scale=query.scale), "wald").uncertainties
        name = "Effect on the mean"
        ax.axhline(mean.estimate.item(), color=canvas.colour(1), linestyle=":", label=name)
    title = f"Quantile treatment effects {_for_whom(fit, query)}"
    return canvas.finish(
        ax, title, f"Quantile of {outcome.name}", canvas.effect_label(query, outcome.name)
    )


def _for_whom(fit: Fit, query: Query) -> str:
    has_one_reference = len(query.pairs) > 1 and not any(b for _, b in query.pairs)
    return words.population(fit) + f", against {fit.study.arm_name(0)}" * has_one_reference


def _arms_title(fit: Fit, what: str) -> str:
    whose = "Each arm's" if fit.study.has_treatment else "The"
    return f"{whose} {what} {words.population(fit)}"


def quantile(analysis: Analysis, ax: Axes | None, request: Request) -> Axes:
    """Draw the quantiles. Those that are an event, or are not reached, run along the edge."""
    fit = analysis.labelled
    table = _at_levels(analysis, request)
    at = table.first.query.at
    _curves(table, ax := _axes(fit, ax))
    values = table.frame()["estimate"].to_numpy().reshape(-1, len(at))
    low, high = canvas.edges(table.frame())
    for name, sign, edge in zip(fit.study.outcome.ends, (-1, 1), (low, high), strict=True):
        if (is_event := values == sign * np.inf).any():
            heights = edge + sign * 0.015 * (high - low) * np.arange(1, len(values) + 1)
            for a, in_arm in enumerate(is_event):
                y = np.where(in_arm, heights[a], np.nan)
                ax.plot(at, y, linewidth=2.5, color=canvas.colour(a))
            x = at[is_event.any(axis=0)][-1 if sign < 0 else 0]
            place: dict[str, Any] = {"ha": "left" if sign < 0 else "right", "va": "center"}
            offset = (-6 * sign, 0)
            ax.annotate(
                plain(name), (x, heights.mean()), offset, textcoords="offset points", **place
            )
    return canvas.finish(ax, _arms_title(fit, "quantiles"), "Quantile", fit.study.outcome.name)


def survival(analysis: Analysis, ax: Axes | None, request: Request) -> Axes:
    fit = analysis.labelled
    table = _at_thresholds(analysis, request)
    _curves(table, ax := _axes(fit, ax, at_risk=True))
    _at_risk(fit, ax)
    ax.set_yticks(np.linspace(0, 1, 6))
    title = _arms_title(fit, "survival curve")
    return canvas.finish(ax, title, fit.study.outcome.name, "Survival probability")


def cdf(analysis: Analysis, ax: Axes | None, request: Request) -> Axes:
    fit = analysis.labelled
    outcome = fit.study.outcome
    is_timed = bool(np.isfinite(outcome.ceiling))
    table = _at_thresholds(analysis, request)
    _curves(table, ax := _axes(fit, ax, is_timed))
    if is_timed:
        _at_risk(fit, ax)
    else:
        ax.set_yticks(np.linspace(0, 1, 6))
    title = _arms_title(fit, outcome.words.distribution)
    return canvas.finish(ax, title, outcome.name, words.capitalised(outcome.words.share))


def dte(analysis: Analysis, ax: Axes | None, request: Request) -> Axes:
    fit = analysis.labelled
    outcome = fit.study.outcome
    table = _at_thresholds(analysis, request)
    query = table.first.query
    _curves(table, ax := _axes(fit, ax))
    title = f"Distributional treatment effects {_for_whom(fit, query)}"
    label = canvas.effect_label(query, f"the {outcome.words.share}")
    return canvas.finish(ax, title, outcome.name, label)


def _at_risk(fit: Fit, ax: Axes) -> None:
    """Write the numbers at risk under the axis, each arm's on a line below its name."""
    study = fit.study
    ticks = np.append(0, round_times(study.outcome.ceiling, 6))
    at_risk = np.asarray(study.outcome.at_risk(ticks))
    ax.set_xticks(ticks)
    below: dict[str, Any] = {
        "xycoords": ax.get_xaxis_transform(),
        "textcoords": "offset points",
        "fontsize": "small",
    }
    heading = "Number at risk" + " in the source" * words.has_target(fit)
    ax.annotate(heading, (0, 0), (-12, -44), fontweight="bold", **below)
    for a in range(len(study.arms)):
        depth = -57 - 24 * a + 11 * (not study.has_treatment)
        style = {"color": canvas.colour(a), **below}
        name = textwrap.shorten(study.arm_name(a), 80) * study.has_treatment
        ax.annotate(plain(name), (0, 0), (-12, depth), **style)
        for time, count in zip(ticks, at_risk[:, study.arm == a].sum(axis=1), strict=True):
            ax.annotate(f"{count:,}", (time, 0), (0, depth - 11), ha="center", **style)
