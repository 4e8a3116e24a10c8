"""The estimates of one measurement at successive visits, against time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte._errors import SurrqteError
from surrqte.results.estimates import EstimateTable
from surrqte.results.pages import digits, outline, words
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain


def over_time(table: EstimateTable, times: Sequence[float], ax: Axes | None) -> Axes:
    """Draw a line with confidence intervals for each contrast or arm, and each point."""
    fit = table.first.analysis.labelled
    query = table.first.query
    panels = table.panels.values()
    if any(not np.array_equal(x.query.at, query.at, equal_nan=True) for x in panels):
        raise SurrqteError("these visits have different default thresholds, so give at=.")
    frame = canvas.drawable(pd.concat(table.frames.values()), query)
    series = canvas.series(fit, query)
    points = outline.full_names(fit, query)
    offsets = min(0.25 * np.diff(times).min(), 0.05 * np.ptp(times)) * canvas.offsets(
        table.first.size
    )
    ax = canvas.axes(ax)
    for k, offset in enumerate(offsets):
        (colour, name), point = series[k // len(points)], k % len(points)
        if len(points) > 1:
            colour = 1 + point if len(series) == 1 else colour
            name = ", ".join(filter(None, [name, points[point].lower()]))
        rows = frame.loc[[k]]
        x = np.array(times) + offset
        style = canvas.dot(colour, canvas.MARKERS[(1 + point) % len(canvas.MARKERS)])
        style["linestyle"] = canvas.line(1 + point)["linestyle"]
        ax.plot(x, rows["estimate"], label=plain(name), **style)
        with canvas.unbounded(ax, x, rows) as limits:
            ax.vlines(x, limits[0], limits[1], canvas.colour(colour), linewidth=1)
    if query.is_contrast:
        ax.axhline(query.null, color=GREY, linewidth=0.8)
    canvas.margins(ax, table)
    ax.set_xticks(times, [f"{time:g}" for time in times])
    kind = "simultaneous " * table.is_simultaneous
    title = (
        f"{'Effects' if query.is_contrast else 'Estimates'} over time {words.population(fit)}, "
        f"with {digits.percent(table.level)} {kind}confidence intervals"
    )
    what = points[0] if len(points) == 1 else query.estimand.label(fit)
    return canvas.finish(ax, title, "Time", canvas.effect_label(query, f"the {what.lower()}"))
