"""Plots that check a fit: its gain, balance and overlap."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import effective_sample_size
from surrqte.inference.checks.support import overlap_scores
from surrqte.results import frames, requests
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain
from surrqte.results.plots.curves import levels

MOST_TERMS = 30


def efficiency(fit: Fit, ax: Axes | None, at: Any = None) -> Axes:
    requests.require_regressions(fit, "the efficiency plot")
    ax, table = canvas.axes(ax), frames.efficiency(fit, levels(fit, at))
    for k, (label, rows) in enumerate(table.groupby("contrast", sort=False), 1):
        name = plain(fit.study.named(label))
        ax.plot(rows["quantile"], rows["variance_ratio"], label=name, **canvas.line(k))
    ax.axhline(1, color=GREY, linewidth=0.8)
    title = "What the surrogates gained (above 1: they help)"
    return canvas.finish(
        ax, title, f"Quantile of {fit.study.outcome.name}", "Variance without them / with them"
    )


def balance(fit: Fit, ax: Axes | None, of: str | None = None) -> Axes:
    """By default the source against the target or, with none, each arm against the population."""
    if not fit.study.pooled_covariates.names:
        raise SurrqteError("the balance plot needs at least one covariate.")
    if of is None:
        of = "arms" if fit.study.target is None and not fit.population.is_outside else "source"
    if _arguments.choice(of, "of", ["source", "arms", "observed"]) == "source":
        table, who = frames.sample_balance(fit).assign(arm=""), "source minus target"
    else:
        table = frames.arm_balance(fit, observed=of == "observed")
        who = f"{'arm' if of == 'arms' else 'observed rows'} minus population"
    every = table["smd_before"].abs().groupby(table["term"]).max().sort_values().index
    terms, groups = every[-MOST_TERMS:], list(table.set_index("term").groupby("arm", sort=False))
    ax = canvas.axes(
        ax, max(3.0, 1.6 + 0.2 * len(groups) + (0.24 + 0.06 * len(groups)) * len(terms))
    )
    ax.axvspan(-0.1, 0.1, color=GREY, alpha=0.15, linewidth=0, label="Within 0.1")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot([], [], "s", color=GREY, fillstyle="none", label="Before weighting")
    ax.plot([], [], "o", color=GREY, label="After weighting")
    for k, (arm, rows) in enumerate(groups):
        y = np.arange(len(terms)) - 0.7 * canvas.offsets(len(groups))[k]
        before = rows["smd_before"][terms]
        after = rows["smd_after"][terms]
        colour = canvas.colour(k)
        name = plain(fit.study.named(arm)) if len(groups) > 1 else ""
        ax.hlines(y, before, after, color=colour, linewidth=0.8, label=name)
        ax.plot(before, y, "s", color=colour, fillstyle="none", markersize=5)
        ax.plot(after, y, "o", color=colour, markersize=5)
    ax.set_yticks(range(len(terms)), [canvas.wrapped(term, 28) for term in terms])
    shown = f" (the {MOST_TERMS} least balanced terms)" if len(every) > MOST_TERMS else ""
    return canvas.finish(
        ax, f"Covariate balance{shown}", f"Standardised difference, {who}", "", columns=3
    )


def overlap(fit: Fit, ax: Axes | None) -> Axes:
    """Every group on the one score that tells them apart."""
    ax, study, groups = canvas.axes(ax), fit.study, overlap_scores(fit)
    if not fit.population.is_outside:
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
