"""The plots. Series differ in line style as well as in colour, and no global style is touched."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.estimation.shift import shifted
from surrqte.inference.balance import overlap_scores
from surrqte.inference.diagnostics import effective_sample_size
from surrqte.inference.quantiles import CURVE_LEVELS
from surrqte.inference.tipping import outcome_spread
from surrqte.results import digits, requests, summary, tables

try:
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("plots need matplotlib. Install it with: pip install matplotlib") from error

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "osD^v"
GREY = "#888888"
MOST_TERMS = 30


def _axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain(text: object) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from the legend."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def _style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}


def _finish(ax: Axes, title: str, x: str, y: str, headroom: bool = False) -> Axes:
    """`headroom` clears a strip for the legend, where the data fill the whole frame."""
    ax.set_title(_plain(title), loc="left", fontsize="medium")
    ax.set(xlabel=_plain(x), ylabel=_plain(y))
    entries = len(ax.get_legend_handles_labels()[0])
    if headroom:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + (high - low) * 0.075 * np.ceil(entries / 2))
        ax.legend(fontsize="small", loc="upper left", ncols=2, frameon=False)
    elif entries:
        ax.legend(fontsize="small", framealpha=0.6)
    return ax


def _levels(fit: Fit) -> FloatArray:
    own = len(fit.quantiles) > summary.MOST_QUANTILES
    return np.unique(fit.quantiles) if own else requests.quantiles(fit, CURVE_LEVELS)


def _population(fit: Fit) -> str:
    return f"the {'source' if fit.target is None else 'target'} population"


def _shade(
    ax: Axes, x: Any, rows: pd.DataFrame, k: int, alpha: float, label: str | None, step: Any = None
) -> None:
    if rows["conf_low"].notna().any():
        colour = _style(k)["color"]
        low, high = rows["conf_low"], rows["conf_high"]
        ax.fill_between(
            x, low, high, color=colour, alpha=alpha, linewidth=0, label=label, step=step
        )


def _curves(fit: Fit, level: float, ax: Axes, estimand: str, at: FloatArray) -> None:
    """Each arm's or contrast's curve with its intervals; a lone curve gets its band too."""
    table, percent = tables.tidy(fit, estimand, at, level), digits.percent(level)
    groups = list(table.groupby(table.columns[0], sort=False))
    atoms = tables.POINTS[estimand] == "threshold" and all(
        c.atom_shares.sum() > 0.7 for c in fit.curves
    )
    step, alone = "post" if atoms else None, len(groups) == 1
    for k, (label, rows) in enumerate(groups):
        name = _plain(f"{fit.study.treatment_name} = {label}")
        drawing: dict[str, Any] = {
            "drawstyle": "steps-post" if atoms else "default",
            "marker": "o" if len(at) < 9 else None,
        }
        ax.plot(at, rows["estimate"], label=name, **_style(k), **drawing)
        _shade(
            ax,
            at,
            rows,
            k,
            0.25 if alone else 0.13,
            f"{percent} pointwise intervals" if k == len(groups) - 1 else None,
            step,
        )
    if estimand in ("qte", "dte"):
        ax.axhline(0, color=GREY, linewidth=0.8)
        band = tables.tidy(fit, estimand, at, level, joint=True)
        for k, (_, rows) in enumerate(
            band.groupby("contrast", sort=False) if fit.has_errors else ()
        ):
            label = f"{percent} simultaneous band" if k == len(groups) - 1 else None
            if alone:
                _shade(ax, at, rows, k, 0.12, label, step)
            else:
                thin: dict[str, Any] = _style(k) | {"linewidth": 0.6, "alpha": 0.6}
                ax.plot(at, rows["conf_low"], label=label, **thin)
                ax.plot(at, rows["conf_high"], **thin)


def qte(fit: Fit, level: float, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    _curves(fit, level, ax, "qte", _levels(fit))
    means = tables.tidy(fit, "ate", None, level)["estimate"]
    for k, mean in enumerate(means):
        colour = COLOURS[1] if len(means) == 1 else _style(k)["color"]
        ax.axhline(
            mean,
            color=colour,
            linestyle=":",
            label="Effect on the mean" if k == len(means) - 1 else None,
        )
    y = fit.study.outcome_name
    return _finish(
        ax,
        f"Quantile treatment effects in {_population(fit)}",
        f"Quantile of {y}",
        f"Effect on {y}",
        headroom=True,
    )


def quantile(fit: Fit, level: float, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    _curves(fit, level, ax, "quantile", _levels(fit))
    return _finish(
        ax, f"Each arm's quantiles in {_population(fit)}", "Quantile", fit.study.outcome_name
    )


def _thresholds(fit: Fit) -> FloatArray:
    return tables.default_thresholds(fit, np.linspace(0.02, 0.98, 97))


def cdf(fit: Fit, level: float, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    _curves(fit, level, ax, "cdf", _thresholds(fit))
    return _finish(
        ax,
        f"Each arm's distribution in {_population(fit)}",
        fit.study.outcome_name,
        "Share at or below",
    )


def dte(fit: Fit, level: float, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    _curves(fit, level, ax, "dte", _thresholds(fit))
    title = f"Distributional treatment effects in {_population(fit)}"
    return _finish(ax, title, fit.study.outcome_name, "Effect on the share at or below")


def efficiency(fit: Fit, level: float, ax: Axes | None) -> Axes:
    requests.require_regressions(fit, "the efficiency plot")
    ax, table = _axes(ax), tables.efficiency(fit, _levels(fit))
    for k, (label, rows) in enumerate(table.groupby("contrast", sort=False)):
        name = _plain(f"{fit.study.treatment_name} = {label}")
        ax.plot(rows["quantile"], rows["variance_ratio"], label=name, **_style(k))
    ax.axhline(1, color=GREY, linewidth=0.8)
    title = "What the surrogates gained (above 1: they help)"
    return _finish(
        ax, title, f"Quantile of {fit.study.outcome_name}", "Variance without them / with them"
    )


def balance(fit: Fit, level: float, ax: Axes | None) -> Axes:
    """The source against the target; with no target, each arm against the population."""
    if not fit.study.columns.covariates.names:
        raise SurrqteError("the balance plot needs at least one covariate.")
    if fit.study.target is None:
        table, who = tables.arm_balance(fit, observed=False), "arm minus population"
    else:
        table, who = tables.sample_balance(fit).assign(arm=""), "source minus target"
    every = table["smd_before"].abs().groupby(table["term"]).max().sort_values().index
    terms, groups = every[-MOST_TERMS:], list(table.set_index("term").groupby("arm", sort=False))
    ax = _axes(ax, max(3.0, 1.6 + (0.16 + 0.06 * len(groups)) * len(terms)))
    ax.axvspan(-0.1, 0.1, color=GREY, alpha=0.15, linewidth=0, label="Within 0.1")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot([], [], "s", color=GREY, fillstyle="none", label="Before weighting")
    ax.plot([], [], "o", color=GREY, label="After weighting")
    for k, (arm, rows) in enumerate(groups):
        y = np.arange(len(terms)) - 0.7 * (k - (len(groups) - 1) / 2) / len(groups)
        before, after, colour = (
            rows["smd_before"][terms],
            rows["smd_after"][terms],
            _style(k)["color"],
        )
        name = _plain(f"{fit.study.treatment_name} = {arm}") if len(groups) > 1 else ""
        ax.hlines(y, before, after, color=colour, linewidth=0.8, label=name)
        ax.plot(before, y, "s", color=colour, fillstyle="none", markersize=5)
        ax.plot(after, y, "o", color=colour, markersize=5)
    ax.set_yticks(range(len(terms)), [_plain(term) for term in terms])
    shown = f" (the {MOST_TERMS} least balanced terms)" if len(every) > MOST_TERMS else ""
    return _finish(ax, f"Covariate balance{shown}", f"Standardised difference, {who}", "")


def overlap(fit: Fit, level: float, ax: Axes | None) -> Axes:
    """Every group on the one score that tells them apart."""
    ax, study, groups = _axes(ax), fit.study, overlap_scores(fit)
    if fit.target is None:
        names, bins = (
            [f"{study.treatment_name} = {arm}" for arm in study.arms],
            np.linspace(0, 1, 41),
        )
        treated = names[1] if len(names) == 2 else f"any arm but {names[0]}"
        title, x = "Overlap between the arms", f"Chance of {treated}, given the covariates"
    else:
        groups = [(score.clip(1e-3, 1e3), weights) for score, weights in groups]
        scores, s = np.concatenate([score for score, _ in groups]), study.source.weights
        names, bins = ["Source", "Target"], np.geomspace(scores.min() / 1.2, scores.max() * 1.2, 31)
        size = f": {effective_sample_size(s * fit.omega):,.0f} effective rows of {len(s):,}"
        title, x = (
            f"Overlap{size * fit.has_weights}",
            "Transport weight (above 1: commoner in the target)",
        )
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    for k, (name, (score, weights)) in enumerate(zip(names, groups, strict=True)):
        shares = np.histogram(score, bins, weights=weights / weights.sum())[0]
        ax.stairs(shares, bins, fill=True, alpha=0.15, color=_style(k)["color"])
        ax.stairs(shares, bins, label=_plain(name), linewidth=1.5, **_style(k))
    return _finish(ax, title, x, "Share of the group", headroom=True)


def sensitivity(fit: Fit, level: float, ax: Axes | None) -> Axes:
    """Up to three of the fit's quantiles; with several contrasts, the middle one."""
    arms, at = requests.shifted_arms(fit, None), _three_quantiles(fit)
    at = at if len(arms) == 1 else at[[len(at) // 2]]
    shifts = np.linspace(-2, 2, 17) * outcome_spread(fit)
    ax, table = (
        _axes(ax),
        pd.concat([tables.tidy(shifted(fit, d, arms), "qte", at, level) for d in shifts]),
    )
    for k, ((contrast, at_level), rows) in enumerate(
        table.groupby(["contrast", "quantile"], sort=False)
    ):
        label = f"Quantile {at_level:.4g}" + (f", {contrast}" if len(arms) > 1 else "")
        ax.plot(shifts, rows["estimate"], label=_plain(label), **_style(k))
        _shade(ax, shifts, rows, k, 0.13, None)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    study = fit.study
    moved = f"{study.treatment_name} = {' or '.join(str(study.arms[a]) for a in arms)}"
    title = f"If outcomes were not missing at random, with {digits.percent(level)} intervals"
    x = f"Shift in the unobserved {study.outcome_name} of {moved}"
    return _finish(ax, title, x, f"Effect on {study.outcome_name}")


def comparison(fits: Mapping[str, Fit], level: float, ax: Axes | None) -> Axes:
    ax, first = _axes(ax), next(iter(fits.values()))
    draw = _method_curves if len(first.arms) == 2 else _method_intervals
    draw(fits, level, ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    title = f"Quantile treatment effects by method, with {digits.percent(level)} intervals"
    y = first.study.outcome_name
    return _finish(ax, title, f"Quantile of {y}", f"Effect on {y}", headroom=True)


def _method_curves(fits: Mapping[str, Fit], level: float, ax: Axes) -> None:
    at = _levels(next(iter(fits.values())))
    for k, (method, fit) in enumerate(fits.items()):
        rows = tables.tidy(fit, "qte", at, level)
        ax.plot(at, rows["estimate"], label=method, **_style(k))
        if method == summary.reference_method(fits):
            _shade(ax, at, rows, k, 0.15, f"Intervals of {method}")


def _method_intervals(fits: Mapping[str, Fit], level: float, ax: Axes) -> None:
    """With several contrasts the curves would tangle, so each estimate stands alone."""
    for k, (method, fit) in enumerate(fits.items()):
        rows = tables.tidy(fit, "qte", _three_quantiles(fit), level)
        x, colour = np.arange(len(rows)) + 0.14 * (k - (len(fits) - 1) / 2), COLOURS[k]
        ax.vlines(x, rows["conf_low"], rows["conf_high"], color=colour, linewidth=1)
        ax.plot(x, rows["estimate"], MARKERS[k], color=colour, markersize=4, label=method)
    ticks = [_plain(f"{row.quantile:.4g}\n{row.contrast}") for row in rows.itertuples()]
    ax.set_xticks(range(len(ticks)), ticks, fontsize="small")


def _three_quantiles(fit: Fit) -> FloatArray:
    levels = np.unique(fit.quantiles)
    return levels[np.unique([0, len(levels) // 2, len(levels) - 1])]


KINDS: dict[str, Callable[[Fit, float, Axes | None], Axes]] = {
    draw.__name__: draw
    for draw in (qte, quantile, cdf, dte, efficiency, balance, overlap, sensitivity)
}
