"""Several fits side by side, each estimate with its interval on a line of its own."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte.estimation.fit import Fit
from surrqte.results import frames
from surrqte.results.pages import digits, outline
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain


def methods(fits: Mapping[str, Fit], level: float, ax: Axes | None) -> Axes:
    return _forest(fits, next(iter(fits.values())), "method", level, ax, canvas.MARKERS)


def groups(
    fits: Mapping[Hashable, Fit], whole: Fit, by: str, level: float, ax: Axes | None
) -> Axes:
    named = {fit.study.group: fit for fit in fits.values()}
    return _forest(named | {"All": whole}, whole, by, level, ax)


def _forest(
    fits: Mapping[str, Fit], lead: Fit, by: str, level: float, ax: Axes | None, markers: str = ""
) -> Axes:
    """A block for each of up to three points, with a row for each fit and a colour for each arm."""
    shown, study, count = outline.leading(lead), lead.study, len(lead.arms) - 1
    at = outline.three(np.asarray(shown.at))
    table = canvas.drawable(
        pd.concat([frames.tidy(f, shown.estimand, at, level) for f in fits.values()])
    )
    step = len(fits) + 1.3
    rows = np.arange(len(at)) * step + np.arange(len(fits))[:, None]
    ax = canvas.axes(ax, min(1.5 + (0.14 + 0.06 * count) * len(at) * step, 40))
    for k, (label, own) in enumerate(table.groupby("contrast", sort=False)):
        y, a = -(rows.ravel() + 0.75 * canvas.offsets(count)[k]), k + 1
        ax.hlines(y, own["conf_low"], own["conf_high"], canvas.colour(a), linewidth=1.2)
        name = plain(f"{study.treatment_name} = {label}")
        x = own["estimate"].clip(*canvas.edges(table))
        ax.plot([], [], color=canvas.colour(a), label=name)
        for j, points in enumerate(np.reshape([x, y], (2, len(fits), -1)).swapaxes(0, 1)):
            ax.plot(*points, **canvas.dot(a, markers[j : j + 1]))
    for name, marker in zip(fits, markers, strict=False):
        ax.plot([], [], marker, color=GREY, markersize=4, label=name)
    headings = [f"{outline.heading(lead, shown.estimand)} {digits.point(x)}" for x in at]
    names = [plain(name) for name in fits for _ in at]
    ax.set_yticks(-np.append(rows, rows[0] - 1), [*names, *headings], fontsize="small")
    for text in ax.get_yticklabels()[len(names) :]:
        text.set_fontweight("bold")
    ax.tick_params(axis="y", length=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    title = f"Effects by {by}, with {digits.percent(level)} intervals"
    what = study.outcome.words.effect_on
    return canvas.finish(ax, title, f"Effect on {what}", "", columns=3)
