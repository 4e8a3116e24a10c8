"""Several fits side by side, each estimate with its interval on a line of its own."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte import _arguments
from surrqte.inference.estimands import CONTRASTS, POINTS, USUAL_LEVELS
from surrqte.results.pages import digits, effects, outline, several, words
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain

Verdicts = Callable[[pd.DataFrame, str, bool], list[str]]


def forest(
    fits: Mapping[str, Any],
    lead: Any,
    by: str,
    ax: Axes | None,
    has_markers: bool = False,
    verdicts: Verdicts | None = None,
    *,
    estimand: str | None = None,
    at: Any = None,
    scale: str = "difference",
    level: float | None = None,
) -> Axes:
    """A block for each point, with a line for each fit and contrast. The fits are `Results`."""
    fit, level, ratio = lead._shown, level or lead._level, scale == "ratio"
    outcome = fit.study.outcome
    estimand = _arguments.choice(estimand or outcome.lead, "estimand", CONTRASTS)
    if (
        at is None
        and POINTS.get(estimand) in ("quantile", "threshold")
        and estimand not in USUAL_LEVELS
    ):
        at = outline.three(outline.few_points(fit, estimand))
        at = (
            at[at <= min(each._fit.study.outcome.ceiling for each in fits.values())]
            if estimand == "dte"
            else at
        )
    found = several.gathered(fits, estimand, at, {"scale": scale, "level": level})[0]
    table = canvas.drawable(several.in_order(found, "point", "name", "whom")).reset_index(drop=True)
    block, whom = pd.factorize(table["point"])[0], pd.factorize(table["whom"])[0]
    y = -(np.arange(len(table)) + 1.5 * block)
    ax = canvas.axes(
        ax, min(1.9 + 0.22 * (2 - y[-1] + whom.max() + len(fits) * has_markers / 2), 40), 8.5
    )
    markers = (
        dict(zip(map(str, fits), canvas.MARKERS * len(fits), strict=False)) if has_markers else {}
    )
    for k, label in enumerate(table["whom"].unique()):
        own, colour = table[whom == k], canvas.colour(k + 1)
        with canvas.unbounded(ax, y[whom == k], own, across=True) as limits:
            ax.hlines(y[whom == k], limits[0], limits[1], colour, linewidth=1.2)
        ax.plot([], [], color=colour, label=plain(fit.study.named(label)))
        for name, rows in own.groupby("name", sort=False):
            ax.plot(rows["estimate"], y[rows.index], **canvas.dot(k + 1, markers.get(name, "")))
    for name, marker in markers.items():
        ax.plot([], [], marker, color=GREY, markersize=4, label=plain(name))

    first = np.flatnonzero(np.diff(block, prepend=-1))
    headings = [f"{outline.heading(fit, estimand)} {x}".strip() for x in table["point"][first]]
    names = [plain(_cut(x)) for x in effects.once(table["name"].tolist())]
    names = [plain(_cut(x)) if k in first else names[k] for k, x in enumerate(table["name"])]
    ax.set_yticks([*y, *(y[first] + 1)], [*names, *map(plain, headings)], fontsize="small")
    for text in ax.get_yticklabels()[len(names) :]:
        text.set_fontweight("bold")
    ax.tick_params(axis="y", length=0)
    show = effects.of_contrasts(digits.formatter(table))
    for height, (estimate, _, within) in zip(y, effects.estimate_cells(table, show), strict=True):
        cell = estimate if within == digits.BLANK else f"{estimate} ({within})"
        ax.text(
            1.02, height, cell, transform=ax.get_yaxis_transform(), fontsize="small", va="center"
        )
    ax.axvline(0.5 if estimand == "win" else float(ratio), color=GREY, linewidth=0.8)
    what = outcome.words.effect_on
    if estimand != outcome.lead:
        what = f"the {words.estimand(fit, estimand).lower()} of {outcome.name}"
    title = f"Effects by {by}, with {digits.percent(level)} intervals"
    canvas.finish(ax, title, f"{'Ratio of' if ratio else 'Effect on'} {what}", "", columns=3)
    tests = [] if verdicts is None else verdicts(found, estimand, ratio)
    ax.set_xlabel("\n".join([ax.get_xlabel(), *(canvas.wrapped(text, 60) for text in tests)]))
    return ax


def _cut(name: str, most: int = 36) -> str:
    """Its end is kept, since that holds the group and its size."""
    return name if len(name) <= most else f"{name[: most // 2 - 5]}...{name[-most // 2 - 2 :]}"
