"""Plots that check a fit: its gain, balance, overlap and sensitivity."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import effective_sample_size
from surrqte.inference.checks.support import overlap_scores
from surrqte.inference.sensitivity.shift import shifted
from surrqte.inference.sensitivity.tipping import outcome_spread, tipping_points
from surrqte.results import frames, requests
from surrqte.results.pages import digits, outline, words
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain
from surrqte.results.plots.curves import levels

MOST_TERMS = 30


def efficiency(fit: Fit, level: float, ax: Axes | None) -> Axes:
    requests.require_regressions(fit, "the efficiency plot")
    ax, table = canvas.axes(ax), frames.efficiency(fit, levels(fit))
    for k, (label, rows) in enumerate(table.groupby("contrast", sort=False), 1):
        name = plain(f"{fit.study.treatment_name} = {label}")
        ax.plot(rows["quantile"], rows["variance_ratio"], label=name, **canvas.line(k))
    ax.axhline(1, color=GREY, linewidth=0.8)
    title = "What the surrogates gained (above 1: they help)"
    return canvas.finish(
        ax, title, f"Quantile of {fit.study.outcome.name}", "Variance without them / with them"
    )


def balance(fit: Fit, level: float, ax: Axes | None) -> Axes:
    """The source against the target; with no target, each arm against the population."""
    if not fit.study.columns.covariates.names:
        raise SurrqteError("the balance plot needs at least one covariate.")
    if fit.study.target is None and not fit.population.is_outside:
        table, who = frames.arm_balance(fit, observed=False), "arm minus population"
    else:
        table, who = frames.sample_balance(fit).assign(arm=""), "source minus target"
    every = table["smd_before"].abs().groupby(table["term"]).max().sort_values().index
    terms, groups = every[-MOST_TERMS:], list(table.set_index("term").groupby("arm", sort=False))
    ax = canvas.axes(ax, max(3.0, 1.6 + (0.16 + 0.06 * len(groups)) * len(terms)))
    ax.axvspan(-0.1, 0.1, color=GREY, alpha=0.15, linewidth=0, label="Within 0.1")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot([], [], "s", color=GREY, fillstyle="none", label="Before weighting")
    ax.plot([], [], "o", color=GREY, label="After weighting")
    for k, (arm, rows) in enumerate(groups):
        y = np.arange(len(terms)) - 0.7 * canvas.offsets(len(groups))[k]
        before = rows["smd_before"][terms]
        after = rows["smd_after"][terms]
        colour = canvas.colour(k)
        name = plain(f"{fit.study.treatment_name} = {arm}") if len(groups) > 1 else ""
        ax.hlines(y, before, after, color=colour, linewidth=0.8, label=name)
        ax.plot(before, y, "s", color=colour, fillstyle="none", markersize=5)
        ax.plot(after, y, "o", color=colour, markersize=5)
    ax.set_yticks(range(len(terms)), [plain(term) for term in terms])
    shown = f" (the {MOST_TERMS} least balanced terms)" if len(every) > MOST_TERMS else ""
    return canvas.finish(
        ax, f"Covariate balance{shown}", f"Standardised difference, {who}", "", columns=3
    )


def overlap(fit: Fit, level: float, ax: Axes | None) -> Axes:
    """Every group on the one score that tells them apart."""
    ax, study, groups = canvas.axes(ax), fit.study, overlap_scores(fit)
    if fit.population.sample is None:
        names, bins = [study.arm_name(a) for a in range(len(study.arms))], np.linspace(0, 1, 41)
        treated = names[1] if len(names) == 2 else f"any arm but {names[0]}"
        title, x = "Overlap between the arms", f"Chance of {treated}, given the covariates"
    else:
        groups = [(score.clip(1e-3, 1e3), weights) for score, weights in groups]
        scores, s = np.concatenate([score for score, _ in groups]), study.source.weights
        names, bins = ["Source", "Target"], np.geomspace(scores.min() / 1.2, scores.max() * 1.2, 31)
        size = f": {effective_sample_size(s * fit.omega):,.0f} effective rows of {len(s):,}"
        title = f"Overlap{size * fit.has_weights}"
        x = "Transport weight (above 1: commoner in the target)"
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    for k, (name, (score, weights)) in enumerate(zip(names, groups, strict=True)):
        shares = np.histogram(score, bins, weights=weights / weights.sum())[0]
        ax.stairs(shares, bins, fill=True, alpha=0.15, color=canvas.colour(k))
        ax.stairs(shares, bins, label=plain(name), linewidth=1.5, **canvas.line(k))
    return canvas.finish(ax, title, x, "Share of the group")


def sensitivity(fit: Fit, level: float, ax: Axes | None) -> Axes:
    """Up to three of the fit's quantiles; with several contrasts, the middle one."""
    arms, at, study = requests.shifted_arms(fit, None), outline.three(fit.quantiles), fit.study
    at = at if len(arms) == 1 else at[[len(at) // 2]]
    tips, spread = tipping_points(fit, arms, level, at).ravel(), outcome_spread(fit)
    tips[(tips == 0) | (np.abs(tips) > 4 * spread)] = np.nan
    shifts = np.linspace(-1, 1, 17) * np.nanmax(np.append(1.15 * np.abs(tips), spread))
    shifts = np.union1d(shifts, np.nan_to_num(tips))
    table = pd.concat(
        [frames.tidy(shifted(fit, dict.fromkeys(arms, float(d))), "qte", at, level) for d in shifts]
    )
    ax = canvas.axes(ax)
    curves = canvas.drawable(table).groupby(["contrast", "quantile"], sort=False)
    for k, (((_, quantile), rows), tip) in enumerate(zip(curves, tips, strict=True)):
        a = min(1 + k, len(arms))
        style: dict[str, Any] = canvas.line(1 + k) | {"color": canvas.colour(a)}
        label = f"{study.arm_name(a)}, quantile" if len(arms) > 1 else "Quantile"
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
    moved = f"{study.treatment_name} = {words.joined([study.arms[a] for a in arms])}"
    title = f"If outcomes were not missing at random, with {digits.percent(level)} intervals"
    x = f"Shift in the unobserved {study.outcome.name} of {moved}"
    return canvas.finish(ax, title, x, f"Effect on {study.outcome.name}")
