"""Diagnostic plots: the efficiency gain, covariate balance and overlap."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte.estimation.limits import effective_sample_size
from surrqte.inference.diagnostics.support import overlap_scores
from surrqte.results import frames
from surrqte.results.analysis import Analysis
from surrqte.results.pages import words
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain
from surrqte.results.plots.curves import levels
from surrqte.results.request import Request, checked_query, require_regressions

MOST_TERMS = 30


def efficiency(analysis: Analysis, ax: Axes | None, at: Any = None) -> Axes:
    fit = analysis.labelled
    require_regressions(fit, "the efficiency plot")
    query = checked_query(analysis, Request(at=levels(fit, at)))
    table = frames.efficiency(fit, query.at, analysis.level)
    table = table.rename(columns={"variance_ratio": "estimate"})
    ax = canvas.axes(ax)
    for k, (colour, name) in enumerate(canvas.series(fit, query)):
        rows = table.iloc[k * len(query.at) : (k + 1) * len(query.at)]
        ax.plot(query.at, rows["estimate"], label=plain(name), **canvas.line(colour))
        if len(fit.arms) <= 2:
            label = f"{100 * analysis.level:g}% pointwise confidence intervals"
            canvas.shade(ax, query.at, rows, colour, 0.25, label=label)
    ax.axhline(1, color=GREY, linewidth=0.8)
    title = "Efficiency gain from the surrogates (above 1: they help)"
    return canvas.finish(
        ax, title, f"Quantile of {fit.study.outcome.name}", "Variance without them / with them"
    )


def balance(analysis: Analysis, ax: Axes | None, of: str | None = None) -> Axes:
    """Draw a Love plot. By default it compares the source with the target, or else the arms."""
    fit = analysis.labelled
    if not fit.study.columns.covariates.names:
        raise SurrqteError("the balance plot needs at least one covariate.")
    if of is None:
        within_source = "arms" if fit.study.has_treatment else "observed"
        of = "source" if words.has_target(fit) else within_source
    if _arguments.choice(of, "of", ["source", "arms", "observed"]) == "source":
        table = frames.sample_balance(fit)
        who = "source minus target"
    else:
        table = frames.arm_balance(fit, observed=of == "observed")
        who = f"{'arm' if of == 'arms' else 'observed participants'} minus population"
    if table.empty:
        raise SurrqteError("the source and the target share no covariate. Use of='arms'.")
    table = table.assign(arm=table.get("arm", ""))
    every = table["smd_before"].abs().groupby(table["term"]).max().sort_values().index
    terms = every[-MOST_TERMS:]
    groups = list(table.set_index("term").groupby("arm", sort=False))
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
        ax, f"Covariate balance{shown}", f"Standardised mean difference, {who}", "", columns=3
    )


def overlap(analysis: Analysis, ax: Axes | None) -> Axes:
    """Draw histograms of the transport weight or, with no target, of the propensity score."""
    fit = analysis.labelled
    study = fit.study
    if not (study.has_treatment or fit.population.is_outside):
        raise SurrqteError(
            "the overlap plot needs a treatment or a target, and this fit has neither."
        )
    ax = canvas.axes(ax)
    groups = overlap_scores(fit)
    if not fit.population.is_outside:
        names = [study.arm_name(a) for a in range(len(study.arms))]
        bins = np.linspace(0, 1, 41)
        treated = names[1] if len(names) == 2 else f"any arm but {names[0]}"
        title = "Overlap between the arms"
        x = f"Propensity score: probability of {treated}"
    else:
        groups = [(score.clip(1e-3, 1e3), weights) for score, weights in groups]
        scores = np.concatenate([score for score, _ in groups])
        names = ["Source", "Target"]
        bins = np.geomspace(scores.min() / 1.2, scores.max() * 1.2, 31)
        size = effective_sample_size(study.source.weights * fit.omega)
        title = "Overlap"
        title += f": effective sample size {size:,.0f} of {study.source.size:,}" * fit.has_weights
        x = "Transport weight (above 1: more common in the target)"
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    for k, (name, (score, weights)) in enumerate(zip(names, groups, strict=True)):
        proportions = np.histogram(score, bins, weights=weights / weights.sum())[0]
        ax.stairs(proportions, bins, fill=True, alpha=0.15, color=canvas.colour(k))
        ax.stairs(proportions, bins, label=plain(name), linewidth=1.5, **canvas.line(k))
    return canvas.finish(ax, title, x, "Proportion of the group")
