"""Plots of the estimates if outcomes were missing not at random."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from surrqte._errors import SurrqteError
from surrqte.inference.query import Query, require_contrast
from surrqte.inference.sensitivity.shift import shifted
from surrqte.inference.sensitivity.tipping import conclusions, robust_sd, tipping_points
from surrqte.results.analysis import Analysis
from surrqte.results.estimates import EstimateTable
from surrqte.results.pages import digits, outline, words
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain
from surrqte.results.request import Request, checked_shift_query, shifted_arms

SHIFTS = 17  # along each curve, and along each side of the map
COLOURS = "#F0C29B", "#EEEEEE", "#9CC7E4"  # for the conclusions -1, 0 and 1


def _query(analysis: Analysis, request: Request, has_room: bool) -> Query:
    """Return the query, by default at three points if there is room and otherwise at one."""
    default = request.query(analysis.fit)
    points = default.estimand.points
    if request.at is None and points.column in ("quantile", "threshold"):
        at = outline.three(points.few(analysis.fit))
        request = replace(request, at=at if has_room else at[len(at) // 2])
    return checked_shift_query(analysis, request)


def sensitivity(
    analysis: Analysis,
    ax: Axes | None,
    level: float | None = None,
    estimand: str | None = None,
    at: Any = None,
    arm: Any = None,
    null: Any = None,
    alternative: str = "two-sided",
) -> Axes:
    """Draw the estimates against a shift in the missing outcomes, and mark the tipping points."""
    fit = analysis.fit
    study = analysis.labelled.study
    arms = shifted_arms(fit, arm)
    request = Request(estimand, at, level, null=null, alternative=alternative)
    query = _query(analysis, request, has_room=len(fit.arms) <= 2)
    hypothesis = request.hypothesis(query)
    level = level or analysis.level
    series = canvas.series(analysis.labelled, query)
    tips = np.full(len(series) * len(query.at), np.nan)
    if hypothesis is not None:
        tips = tipping_points(fit, query, hypothesis, arms, level).ravel()
    tips[(tips == 0) | (np.abs(tips) > 4 * robust_sd(fit))] = np.nan
    widest = np.nanmax(np.append(1.15 * np.abs(tips), robust_sd(fit)))
    shifts = np.union1d(np.linspace(-widest, widest, SHIFTS), np.nan_to_num(tips))
    moved = (replace(analysis, fit=shifted(fit, dict.fromkeys(arms, float(d)))) for d in shifts)
    tables = [EstimateTable.of(each, query, level=level).frame() for each in moved]
    frame = canvas.drawable(pd.concat(tables), query)
    points = outline.full_names(analysis.labelled, query)
    ax = canvas.axes(ax, 4.2 + 0.2 * len(series))
    for k, tip in enumerate(tips):
        (colour, name), point = series[k // len(points)], points[k % len(points)]
        style: dict[str, Any] = canvas.line(1 + k) | {"color": canvas.colour(colour)}
        label = f"{name}, {point.lower()}" if len(series) > 1 else point
        label += f" (tipping point {tip:.3g})" * bool(np.isfinite(tip))
        rows = frame.loc[[k]]
        ax.plot(shifts, rows["estimate"], label=plain(label), **style)
        canvas.shade(ax, shifts, rows, colour, 0.18 / len(tips))
        if hypothesis is not None and np.isfinite(tip):
            limits = rows[["conf_low", "conf_high"]].to_numpy().T
            distances = np.abs(limits[:, shifts == tip] - np.array(hypothesis.null))
            side, margin = np.unravel_index(np.argmin(distances), distances.shape)
            ax.plot(shifts, limits[side], linewidth=0.7, **style)
            ax.plot(tip, hypothesis.null[margin], "o", color=canvas.colour(colour), zorder=3)
    if np.isfinite(tips).any():
        ax.plot([], [], "o", color=GREY, label="Tipping point of the confidence limit (thin)")
    for value in hypothesis.null if hypothesis else ():
        ax.axhline(value, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    whose = f" of {study.named(words.joined([study.arms[a] for a in arms]))}" * study.has_treatment
    if len(arms) == len(fit.arms) - 1 > 2 and 0 not in arms:
        whose = " of every arm but the control"
    title = f"If outcomes were missing not at random, with {digits.percent(level)} intervals"
    label = canvas.axis_label(EstimateTable.of(analysis, query))
    return canvas.finish(ax, title, f"Shift in the missing {study.outcome.name}{whose}", label)


def tipping(
    analysis: Analysis,
    ax: Axes | None,
    level: float | None = None,
    estimand: str | None = None,
    at: Any = None,
    arm: Any = None,
    null: Any = None,
    alternative: str = "two-sided",
) -> Axes:
    """Map the conclusion about one effect, under shifts in a treated arm and in the control."""
    fit = analysis.fit
    study = analysis.labelled.study
    a, *others = [k for k in shifted_arms(fit, arm) if k] or [0]
    require_contrast(fit, estimand, "the tipping point map")
    request = Request(estimand, at, level, null=null, alternative=alternative)
    query = replace(_query(analysis, request, has_room=False), pairs=((a, 0),))
    if not a or (others and arm is not None) or len(query.at) > 1:
        raise SurrqteError("the map is of one effect, so give one treated arm= and one point at=.")
    hypothesis = request.required_hypothesis(query, "the tipping point map")
    level = level or analysis.level
    shifts = np.linspace(-2, 2, SHIFTS) * robust_sd(fit)
    treated, control = ([shifted(fit, {k: d}).arms[k] for d in shifts] for k in (a, 0))
    verdicts = np.zeros((SHIFTS, SHIFTS))
    for i, j in np.ndindex(SHIFTS, SHIFTS):
        arms = control[i], *fit.arms[1:a], treated[j], *fit.arms[a + 1 :]
        verdicts[i, j] = conclusions(replace(fit, arms=arms), query, hypothesis, level).item()
    ax = canvas.axes(ax, 5.2)
    ax.pcolormesh(shifts, shifts, verdicts, cmap=ListedColormap(COLOURS), vmin=-1.5, vmax=1.5)
    value = f"{hypothesis.null[0]:g}"
    above = "Within the margins" if hypothesis.is_equivalence else f"Above {value}"
    for verdict, name in enumerate([f"Below {value}", "Not significant", above], -1):
        if (verdicts == verdict).any():
            ax.plot([], [], "s", color=COLOURS[verdict + 1], markersize=9, label=name)
    ax.plot(0, 0, "o", color="black", label="Missing at random")
    ax.plot(shifts, shifts, color=GREY, linewidth=0.8)
    what = outline.full_names(analysis.labelled, query)[0].lower()
    title = f"Where the {digits.percent(level)} confidence interval lies, for the {what}"
    x, y = (f"Shift in the missing {study.outcome.name} of {study.arm_name(k)}" for k in (a, 0))
    return canvas.finish(ax, title, x, y, columns=4)
