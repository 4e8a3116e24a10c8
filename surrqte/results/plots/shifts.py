"""Plots of the answer if outcomes were not missing at random."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import CONTRASTS, POINTS
from surrqte.inference.sensitivity.shift import shifted
from surrqte.inference.sensitivity.tipping import outcome_spread, tipping_points
from surrqte.results import frames, requests
from surrqte.results.pages import digits, outline, words
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain

CELLS = 17  # along each side of the map, and along the curves
# For an interval that lies below no effect, holds it, or lies above it.
VERDICTS = {"Below": "#F0C29B", "Holds": "#EEEEEE", "Above": "#9CC7E4"}


def sensitivity(fit: Fit, ax: Axes | None, level: float, at: Any = None, arm: Any = None) -> Axes:
    """Up to three of the fit's quantiles; with several contrasts, the middle one."""
    arms, study, count = requests.shifted_arms(fit, arm), fit.study, len(fit.arms) - 1
    if at is None:
        at = outline.three(fit.quantiles)
        at = at if count == 1 else at[[len(at) // 2]]
    at = np.unique(requests.quantiles(fit, at))
    tips, spread = tipping_points(fit, arms, level, at).ravel(), outcome_spread(fit)
    tips[(tips == 0) | (np.abs(tips) > 4 * spread)] = np.nan
    shifts = np.linspace(-1, 1, CELLS) * np.nanmax(np.append(1.15 * np.abs(tips), spread))
    shifts = np.union1d(shifts, np.nan_to_num(tips))
    moved = (shifted(fit, dict.fromkeys(arms, float(d))) for d in shifts)
    table = pd.concat([frames.tidy(each, "qte", at, level) for each in moved])
    ax = canvas.axes(ax, 4.2 + 0.2 * count)
    curves = canvas.drawable(table).groupby(["contrast", "quantile"], sort=False)
    for k, (((_, quantile), rows), tip) in enumerate(zip(curves, tips, strict=True)):
        a = 1 + k // len(at)
        style: dict[str, Any] = canvas.line(1 + k) | {"color": canvas.colour(a)}
        label = f"{study.arm_name(a)}, quantile" if count > 1 else "Quantile"
        label += f" {digits.point(quantile)}" + f" (tips at {tip:.3g})" * bool(np.isfinite(tip))
        ax.plot(shifts, rows["estimate"], label=plain(label), **style)
        canvas.shade(ax, shifts, rows, a, 0.18 / len(tips))
        if np.isfinite(tip):
            limit = "conf_low" if rows["estimate"][shifts == 0].item() > 0 else "conf_high"
            ax.plot(shifts, rows[limit], linewidth=0.7, **style)
            ax.plot(tip, 0, "o", color=canvas.colour(a), zorder=3)
    if np.isfinite(tips).any():
        ax.plot([], [], "o", color=GREY, label="Tipping point: the limit (thin) reaches 0")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    whose = study.named(words.joined([study.arms[a] for a in arms]))
    whose = "every arm but the control" if len(arms) == count > 2 and 0 not in arms else whose
    title = f"If outcomes were not missing at random, with {digits.percent(level)} intervals"
    x = f"Shift in the unobserved {study.outcome.name} of {whose}"
    return canvas.finish(ax, title, x, f"Effect on {study.outcome.name}")


def tipping(
    fit: Fit, ax: Axes | None, level: float, estimand: str = "qte", at: Any = None, arm: Any = None
) -> Axes:
    """One effect, by default at the middle quantile, under shifts in an arm and the control."""
    study, (a, *others) = fit.study, [k for k in requests.shifted_arms(fit, arm) if k] or [0]
    points = requests.points(fit, estimand, at, CONTRASTS)
    if points is not None and at is None:
        points = np.unique(points)[[len(np.unique(points)) // 2]]
    if not a or (others and arm is not None) or (points is not None and len(points) > 1):
        raise SurrqteError("the map is of one effect, so give one treated arm= and one point at=.")
    shifts = np.linspace(-2, 2, CELLS) * outcome_spread(fit)
    treated, control = ([shifted(fit, {k: d}).arms[k] for d in shifts] for k in (a, 0))
    signs, null = np.zeros((CELLS, CELLS)), 0.5 * (estimand == "win")
    for i, j in np.ndindex(CELLS, CELLS):
        arms = control[i], *fit.arms[1:a], treated[j], *fit.arms[a + 1 :]
        row = frames.tidy(replace(fit, arms=arms), estimand, points, level).iloc[a - 1]
        signs[i, j] = (
            np.nan
            if np.isnan(row.conf_low)
            else int(row.conf_low > null) - int(row.conf_high < null)
        )
    ax, colours = canvas.axes(ax, 5.2), ListedColormap(list(VERDICTS.values()))
    ax.pcolormesh(shifts, shifts, signs, cmap=colours, vmin=-1.5, vmax=1.5)
    for sign, (verdict, colour) in enumerate(VERDICTS.items(), -1):
        if (signs == sign).any():
            ax.plot([], [], "s", color=colour, markersize=9, label=f"{verdict} {null:g}")
    ax.plot(0, 0, "o", color="black", label="Missing at random")
    ax.plot(shifts, shifts, color=GREY, linewidth=0.8)
    what = words.estimand(fit, estimand).lower()
    if points is not None and POINTS[estimand] != "event":
        what = f"{what}, at {digits.point(points[0])}"
    title = f"Where the {digits.percent(level)} interval lies for the effect on the {what}"
    x, y = (f"Shift in the unobserved {study.outcome.name} of {study.arm_name(k)}" for k in (a, 0))
    return canvas.finish(ax, title, x, y, columns=4)
