"""The arms' distributions and their differences, as curves."""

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


def levels(fit: Fit) -> FloatArray:
    own = len(fit.quantiles) > outline.MOST_QUANTILES
    return np.unique(fit.quantiles) if own else requests.curve_levels(fit)


def _curves(fit: Fit, level: float, ax: Axes, estimand: str, at: FloatArray) -> pd.DataFrame:
    """Each arm's or contrast's curve. With two arms its limits are shaded; with more, barred."""
    table, percent = frames.tidy(fit, estimand, at, level), digits.percent(level)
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
        name += f" vs {fit.study.arms[0]}" * (estimand in CONTRASTS)
        ax.plot(at, rows["estimate"], label=plain(name), **canvas.line(a), **drawing)
        if len(fit.arms) == 2:
            canvas.shade(ax, at, rows, a, 0.25 / len(arms), label=label * a, step=step)
        else:
            places = at[0] + np.ptp(at) * (BARS + 0.1 * canvas.offsets(len(arms))[k])
            i = np.unique(np.abs(at[:, None] - places).argmin(axis=0))
            bars = rows.iloc[i]
            ax.vlines(at[i], bars["conf_low"], bars["conf_high"], canvas.colour(a), linewidth=1)
            ax.plot(at[i], bars["estimate"], **canvas.dot(a))
    if len(fit.arms) > 2 and fit.has_errors:
        ax.plot([], [], "|", color=GREY, markersize=10, label=label)
    if (late := times_needed(fit, estimand, at) > fit.sure).any():
        start = fit.sure if POINTS[estimand] == "threshold" else at[late][0]
        ax.axvspan(start, at[-1], color=GREY, alpha=0.2, linewidth=0, label="Too few followed")
    if estimand in CONTRASTS:
        ax.axhline(0, color=GREY, linewidth=0.8)
        if len(fit.arms) == 2:
            band = canvas.drawable(frames.tidy(fit, estimand, at, level, joint=True))
            canvas.shade(ax, at, band, 1, 0.12, label=f"{percent} simultaneous band", step=step)
    return table


def qte(fit: Fit, level: float, ax: Axes | None) -> Axes:
    ax, at, study = canvas.axes(ax), levels(fit), fit.study
    table = _curves(fit, level, ax, "qte", at)
    if (ended := ~np.isfinite(table["estimate"].to_numpy()).reshape(-1, len(at)).all(axis=0)).any():
        strip: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "color": GREY,
            "linewidth": 0,
        }
        name = plain(f"An arm's quantile: {study.outcome.ends_in_words}")
        ax.fill_between(at, 0, 0.03, where=ended, label=name, **strip)
    if len(fit.arms) == 2 and not any(study.outcome.ends):
        mean = frames.tidy(fit, "ate", None, level)["estimate"].item()
        ax.axhline(mean, color=canvas.colour(1), linestyle=":", label="Effect on the mean")
    title, y = f"Quantile treatment effects {words.population(fit)}", study.outcome.name
    return canvas.finish(ax, title, f"Quantile of {y}", f"Effect on {y}")


def quantile(fit: Fit, level: float, ax: Axes | None) -> Axes:
    """Quantiles that are an event, or are not reached, run along the edge under that name."""
    ax, at = canvas.axes(ax), levels(fit)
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


def survival(fit: Fit, level: float, ax: Axes | None) -> Axes:
    requests.allow(fit, "survival")
    ax, study = canvas.axes(ax, 4.2 + 0.2 * (len(fit.arms) + 1)), fit.study
    _curves(fit, level, ax, "survival", study.outcome.axis())
    _at_risk(study, ax)
    ax.set_yticks(np.linspace(0, 1, 6))
    title = f"Each arm's survival {words.population(fit)}"
    return canvas.finish(ax, title, study.outcome.name, "Share free of the event")


def cdf(fit: Fit, level: float, ax: Axes | None) -> Axes:
    study, timed = fit.study, np.isfinite(fit.study.outcome.ceiling)
    ax = canvas.axes(ax, 4.2 + 0.2 * (len(fit.arms) + 1) * timed)
    _curves(fit, level, ax, "cdf", fit.study.outcome.axis())
    if timed:
        _at_risk(study, ax)
    else:
        ax.set_yticks(np.linspace(0, 1, 6))
    what = study.outcome.words.distribution
    title, y = f"Each arm's {what} {words.population(fit)}", study.outcome.words.share
    return canvas.finish(ax, title, study.outcome.name, y[0].upper() + y[1:])


def dte(fit: Fit, level: float, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax)
    _curves(fit, level, ax, "dte", fit.study.outcome.axis())
    title = f"Distributional treatment effects {words.population(fit)}"
    return canvas.finish(
        ax, title, fit.study.outcome.name, f"Effect on the {fit.study.outcome.words.share}"
    )


def _at_risk(study: Study, ax: Axes) -> None:
    """The source's numbers at risk, as a table under the axis."""
    ticks = np.append(0, round_times(study.outcome.ceiling, 6))
    at_risk = np.asarray(study.outcome.at_risk(ticks))
    ax.set_xticks(ticks)
    below: dict[str, Any] = {
        "xycoords": ax.get_xaxis_transform(),
        "textcoords": "offset points",
        "fontsize": "small",
    }
    ax.annotate("At risk in the source", (0, 0), (-22, -44), ha="left", **below)
    for a in range(len(study.arms)):
        depth, own = -57 - 12 * a, {"color": canvas.colour(a), **below}
        ax.annotate(plain(study.arm_name(a)), (0, 0), (-22, depth), ha="right", **own)
        for t, count in zip(ticks, at_risk[:, study.arm == a].sum(axis=1), strict=True):
            ax.annotate(f"{count:,}", (t, 0), (0, depth), ha="center", **own)
