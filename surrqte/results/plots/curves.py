"""The arms' distributions and their differences, as curves."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte._arrays import FloatArray
from surrqte.design.outcomes.timed import round_times
from surrqte.design.study import Study
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import CONTRASTS, POINTS, times_needed
from surrqte.results import frames, requests
from surrqte.results.pages import digits, outline, words
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain

BARS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])  # along a curve, where several arms show limits


def levels(fit: Fit, at: Any = None) -> FloatArray:
    if at is None and len(fit.quantiles) <= outline.MOST_QUANTILES:
        return requests.curve_levels(fit)
    return np.unique(requests.quantiles(fit, at))


def _thresholds(fit: Fit, estimand: str, at: Any) -> FloatArray:
    requests.allow(fit, estimand)
    if at is None:
        return fit.study.outcome.axis()
    return np.unique(np.asarray(requests.points(fit, estimand, at)))


def _axes(fit: Fit, ax: Axes | None, at_risk: bool = False) -> Axes:
    """With room for each arm's line in the legend, and for its numbers at risk."""
    return canvas.axes(ax, 4.2 + 0.2 * (len(fit.arms) - 2) + at_risk * (0.3 + 0.35 * len(fit.arms)))


def _curves(
    fit: Fit, level: float, ax: Axes, estimand: str, at: FloatArray, ratio: bool = False
) -> pd.DataFrame:
    """Each arm's or contrast's curve. With two arms its limits are shaded; with more, barred."""
    table, percent = frames.tidy(fit, estimand, at, level, ratio=ratio), digits.percent(level)
    arms, shown = range(estimand in CONTRASTS, len(fit.arms)), canvas.drawable(table)
    jumps = np.isfinite(fit.study.outcome.ceiling) or all(
        c.atom_shares.sum() > 0.7 for c in fit.curves
    )
    step = "post" if jumps and POINTS[estimand] == "threshold" else None
    drawing: dict[str, Any] = {
        "drawstyle": step and "steps-post",
        "marker": "o" if len(at) < 9 else None,
    }
    label = f"{percent} pointwise intervals"
    for k, a in enumerate(arms):
        rows, name = shown[k * len(at) : (k + 1) * len(at)], fit.study.arm_name(a)
        name += f" vs {fit.study.arms[0]}" * (estimand in CONTRASTS and len(fit.arms) == 2)
        ax.plot(at, rows["estimate"], label=plain(name), **canvas.line(a), **drawing)
        if len(fit.arms) == 2:
            canvas.shade(ax, at, rows, a, 0.25 / len(arms), label=label * a, step=step)
        else:
            places = at[0] + np.ptp(at) * (BARS + 0.1 * canvas.offsets(len(arms))[k])
            i = np.unique(np.abs(at[:, None] - places).argmin(axis=0))
            bars = rows.iloc[i]
            with canvas.unbounded(ax, at[i], bars) as limits:
                ax.vlines(at[i], limits[0], limits[1], canvas.colour(a), linewidth=1)
            ax.plot(at[i], bars["estimate"], **canvas.dot(a))
    if len(fit.arms) > 2 and fit.has_errors:
        ax.plot([], [], "|", color=GREY, markersize=10, label=label)
    if (late := times_needed(fit, estimand, at) > fit.sure).any():
        start = fit.sure if POINTS[estimand] == "threshold" else at[late][0]
        ax.axvspan(start, at[-1], color=GREY, alpha=0.2, linewidth=0, label="Too few followed")
    if estimand in CONTRASTS:
        ax.axhline(float(ratio), color=GREY, linewidth=0.8)
        if len(fit.arms) == 2:
            band = canvas.drawable(frames.tidy(fit, estimand, at, level, joint=True, ratio=ratio))
            canvas.shade(ax, at, band, 1, 0.12, label=f"{percent} simultaneous band", step=step)
    return table


def qte(fit: Fit, ax: Axes | None, level: float, at: Any = None, scale: str = "difference") -> Axes:
    at, study = levels(fit, at), fit.study
    ratio = requests.is_ratio(fit, scale, "qte", at)
    table = _curves(fit, level, ax := _axes(fit, ax), "qte", at, ratio)
    if (ended := ~np.isfinite(table["estimate"].to_numpy()).reshape(-1, len(at)).all(axis=0)).any():
        strip: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "color": GREY,
            "linewidth": 0,
        }
        name = plain(f"An arm's quantile: {study.outcome.ends_in_words}")
        ax.fill_between(at, 0, 0.03, where=ended, label=name, **strip)
    if len(fit.arms) == 2 and not any(study.outcome.ends):
        mean = frames.tidy(fit, "ate", None, level, ratio=ratio)["estimate"].item()
        ax.axhline(mean, color=canvas.colour(1), linestyle=":", label="Effect on the mean")
    title, y = f"Quantile treatment effects {_against(fit)}", study.outcome.name
    return canvas.finish(
        ax, title, f"Quantile of {y}", f"{'Ratio of' if ratio else 'Effect on'} {y}"
    )


def _against(fit: Fit) -> str:
    return words.population(fit) + f", against {fit.study.arm_name(0)}" * (len(fit.arms) > 2)


def quantile(fit: Fit, ax: Axes | None, level: float, at: Any = None) -> Axes:
    """Quantiles that are an event, or are not reached, run along the edge under that name."""
    at, ax = levels(fit, at), _axes(fit, ax)
    table = _curves(fit, level, ax, "quantile", at)
    values, (low, high) = table["estimate"].to_numpy().reshape(-1, len(at)), canvas.edges(table)
    for name, sign, edge in zip(fit.study.outcome.ends, (-1, 1), (low, high), strict=True):
        if (ended := values == sign * np.inf).any():
            heights = edge + sign * 0.015 * (high - low) * np.arange(1, len(values) + 1)
            for a, own in enumerate(ended):
                ax.plot(
                    at, np.where(own, heights[a], np.nan), linewidth=2.5, color=canvas.colour(a)
                )
            x, side = (at[ended.any(0)][-1], "left") if sign < 0 else (at[ended.any(0)][0], "right")
            place, gap = (x, heights.mean()), (-6 * sign, 0)
            ax.annotate(plain(name), place, gap, textcoords="offset points", ha=side, va="center")
    title = f"Each arm's quantiles {words.population(fit)}"
    return canvas.finish(ax, title, "Quantile", fit.study.outcome.name)


def survival(fit: Fit, ax: Axes | None, level: float, at: Any = None) -> Axes:
    at, ax = _thresholds(fit, "survival", at), _axes(fit, ax, at_risk=True)
    _curves(fit, level, ax, "survival", at)
    _at_risk(fit.study, ax)
    ax.set_yticks(np.linspace(0, 1, 6))
    title = f"Each arm's survival {words.population(fit)}"
    return canvas.finish(ax, title, fit.study.outcome.name, "Share free of the event")


def cdf(fit: Fit, ax: Axes | None, level: float, at: Any = None) -> Axes:
    outcome, timed = fit.study.outcome, bool(np.isfinite(fit.study.outcome.ceiling))
    at, ax = _thresholds(fit, "cdf", at), _axes(fit, ax, timed)
    _curves(fit, level, ax, "cdf", at)
    if timed:
        _at_risk(fit.study, ax)
    else:
        ax.set_yticks(np.linspace(0, 1, 6))
    title, y = (
        f"Each arm's {outcome.words.distribution} {words.population(fit)}",
        outcome.words.share,
    )
    return canvas.finish(ax, title, outcome.name, y[0].upper() + y[1:])


def dte(fit: Fit, ax: Axes | None, level: float, at: Any = None, scale: str = "difference") -> Axes:
    ratio = requests.is_ratio(fit, scale, "dte", fit.study.outcome.landmarks()[-1:])
    at, outcome = _thresholds(fit, "dte", at), fit.study.outcome
    _curves(fit, level, ax := _axes(fit, ax), "dte", at, ratio)
    y = f"{'Ratio of' if ratio else 'Effect on'} the {outcome.words.share}"
    return canvas.finish(ax, f"Distributional treatment effects {_against(fit)}", outcome.name, y)


def _at_risk(study: Study, ax: Axes) -> None:
    """The source's numbers at risk under the axis, each arm's on a line below its name."""
    ticks = np.append(0, round_times(study.outcome.ceiling, 6))
    at_risk = np.asarray(study.outcome.at_risk(ticks))
    ax.set_xticks(ticks)
    below: dict[str, Any] = {
        "xycoords": ax.get_xaxis_transform(),
        "textcoords": "offset points",
        "fontsize": "small",
    }
    ax.annotate("At risk in the source", (0, 0), (-12, -44), fontweight="bold", **below)
    for a in range(len(study.arms)):
        depth, own = -57 - 24 * a, {"color": canvas.colour(a), **below}
        ax.annotate(plain(textwrap.shorten(study.arm_name(a), 80)), (0, 0), (-12, depth), **own)
        for t, count in zip(ticks, at_risk[:, study.arm == a].sum(axis=1), strict=True):
            ax.annotate(f"{count:,}", (t, 0), (0, depth - 11), ha="center", **own)
