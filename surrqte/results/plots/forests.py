"""The forest plot: each estimate and its confidence interval on a line of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter

from surrqte._arrays import FloatArray
from surrqte.inference.scales import RATIO
from surrqte.results.estimates import EstimateTable
from surrqte.results.pages import digits, words
from surrqte.results.pages.cells import cells_of, in_order
from surrqte.results.plots import canvas
from surrqte.results.plots.canvas import GREY, plain

POINTS_PER_CHARACTER = 5.3  # of small text


def forest(
    table: EstimateTable,
    names: Sequence[str],
    ax: Axes | None,
    *,
    by: str = "",
    has_markers: bool = False,
    shares_units: bool = True,
    overall: EstimateTable | None = None,
    interactions: Mapping[tuple[int, int], str] | None = None,
    caption: Sequence[str] = (),
) -> Axes:
    """Draw a block for each point, with a line for each fit and contrast.

    `names` are those of the table's panels, and then that of the `overall` table. With `overall`,
    the plot is of subgroups, and also shows each arm's size and estimate. `interactions` has
    p-values by (panel, row within the panel).
    """
    tables = [table] if overall is None else [table, overall]
    rows = _rows(tables, names, shares_units, interactions or {})
    block = pd.factorize(rows["name"])[0]
    y = -(np.arange(len(rows)) + 1.5 * block)
    columns = _text_columns(table, rows, has_arms=overall is not None)
    legend_lines = rows["series"].nunique() + len(names) * has_markers / 2
    width = 6.5 + sum(map(_width, columns.items())) / 72
    ax = canvas.axes(ax, min(2.1 + 0.22 * (1 - y[-1] + legend_lines), 40), width)
    _draw_intervals(ax, table, rows, y, names if has_markers else ())
    _label_rows(ax, rows, y, np.flatnonzero(np.diff(block, prepend=-1)))
    _write_columns(ax, columns, y)
    kind = "simultaneous " * (table.is_simultaneous or table.is_band)
    title = f"{'Effects' if table.first.query.is_contrast else 'Estimates'}{f' by {by}' * bool(by)}"
    title += f", with {digits.percent(table.level)} {kind}confidence intervals"
    canvas.finish(ax, title, canvas.axis_label(table), "", columns=3)
    ax.set_xlabel("\n".join([ax.get_xlabel(), *(canvas.wrapped(text, 60) for text in caption)]))
    return ax


def _rows(
    tables: Sequence[EstimateTable],
    names: Sequence[str],
    shares_units: bool,
    interactions: Mapping[tuple[int, int], str],
) -> pd.DataFrame:
    """Return the cells, numbers and style of every line, in the order of the plot."""
    panels = [panel for table in tables for panel in table.panels.values()]
    frames = [frame for table in tables for frame in table.frames.values()]
    joined = EstimateTable(dict(enumerate(panels)))
    cells = cells_of(joined, None, shares_units, dict(enumerate(frames)))
    parts = []
    for k, (panel, frame) in enumerate(zip(panels, frames, strict=True)):
        fit = panel.analysis.labelled
        query = panel.query
        sizes = np.bincount(fit.study.arm)
        by_series = pd.DataFrame(canvas.series(fit, query), columns=["colour", "series"])
        if query.is_contrast:
            by_series[["treated_size", "reference_size"]] = sizes[np.array(query.pairs)]
        part = by_series.loc[by_series.index.repeat(len(query.at))].reset_index(drop=True)
        part[["x", "conf_low", "conf_high"]] = canvas.drawable(frame, query)[canvas.VALUES]
        part["interaction"] = [interactions.get((k, j), "") for j in range(len(part))]
        parts.append(part.assign(fit=names[k]))
    rows = pd.concat([cells, pd.concat(parts, ignore_index=True)], axis=1)
    return in_order(rows, ["name"]).reset_index(drop=True)


def _text_columns(table: EstimateTable, rows: pd.DataFrame, has_arms: bool) -> dict[str, list[str]]:
    """Return the columns of text to the right of the plot, by heading."""
    query = table.first.query
    study = table.first.analysis.labelled.study
    intervals = zip(rows["estimate"], rows["interval"], strict=True)
    heading = query.scale.heading if query.is_contrast and not query.estimand.null else "Estimate"
    columns = {
        f"{heading} ({digits.percent(table.level)} CI)": [
            estimate if interval == digits.BLANK else f"{estimate} ({interval})"
            for estimate, interval in intervals
        ]
    }
    if has_arms and query.is_contrast:
        arms = map(study.arm_name, (0, 1)) if len(study.arms) == 2 else ("Reference", "Arm")
        for name, arm in zip(arms, ("reference", "treated"), strict=True):
            cells = zip(rows[arm], rows[f"{arm}_size"], strict=True)
            columns[f"{_shortened(name, 22)} (n)"] = [f"{x} ({n:,})" for x, n in cells]
    if "p_adjusted" in rows:
        columns["Adjusted p"] = rows["p_adjusted"].tolist()
    if rows["interaction"].ne("").any():
        columns["Interaction p"] = rows["interaction"].tolist()
    return columns


def _draw_intervals(
    ax: Axes, table: EstimateTable, rows: pd.DataFrame, y: FloatArray, marked: Sequence[str]
) -> None:
    """Draw the intervals, on a log axis for ratios. The fits in `marked` get their own markers."""
    query = table.first.query
    null = [query.null] if query.is_contrast else []
    values = np.append(rows[["x", "conf_low", "conf_high"]].to_numpy(), null)
    linear = np.append(values, canvas.margins(ax, table, vertical=True))
    linear = RATIO.link(linear) if query.scale.is_ratio else linear
    low, high = query.scale.reported(np.array(canvas.padded_range(linear)))
    if query.scale.is_ratio:
        ax.set_xscale("log")
        steps = range(1, 10) if high < 4 * low else [1, 2, 5] if high < 300 * low else [1]
        ax.xaxis.set_major_locator(AutoLocator() if high < 2.5 * low else LogLocator(subs=steps))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlim(low, high)
    markers = dict(zip(marked, canvas.MARKERS * len(marked), strict=False))
    for (colour, name), series in rows.groupby(["colour", "series"], sort=False):
        limits = series[["conf_low", "conf_high"]].to_numpy().clip(low, high).T
        ax.hlines(y[series.index], limits[0], limits[1], canvas.colour(colour), linewidth=1.2)
        ax.plot([], [], color=canvas.colour(colour), label=plain(name))
        for fit, lines in series.groupby("fit", sort=False):
            x = lines["x"].where(lines["x"].between(low, high))
            ax.plot(x, y[lines.index], **canvas.dot(colour, markers.get(fit, "")))
    for name, marker in markers.items():
        ax.plot([], [], marker, color=GREY, markersize=4, label=plain(name))
    for value in null:
        ax.axvline(value, color=GREY, linewidth=0.8)


def _label_rows(ax: Axes, rows: pd.DataFrame, y: FloatArray, firsts: FloatArray) -> None:
    """Name each fit once in each block, under the block's bold heading."""
    is_new = (rows[["name", "fit"]] != rows[["name", "fit"]].shift()).any(axis=1)
    names = [plain(_shortened(name)) for name in rows["fit"].where(is_new, "")]
    headings = [plain(words.capitalised(name)) for name in rows["name"][firsts]]
    ax.set_yticks([*y, *(y[firsts] + 1)], [*names, *headings], fontsize="small")
    for text in ax.get_yticklabels()[len(names) :]:
        text.set_fontweight("bold")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(y[-1] - 0.8, 1.6)


def _write_columns(ax: Axes, columns: Mapping[str, Sequence[str]], y: FloatArray) -> None:
    place: dict[str, Any] = {
        "xycoords": ax.get_yaxis_transform(),
        "textcoords": "offset points",
        "fontsize": "small",
        "va": "center",
    }
    offset = 8.0
    for heading, cells in columns.items():
        for height, cell in zip(y, cells, strict=True):
            ax.annotate(plain(cell), (1, height), (offset, 0), **place)
        ax.annotate(plain(heading), (1, 1), (offset, 0), fontweight="bold", **place)
        offset += _width((heading, cells))


def _width(column: tuple[str, Sequence[str]]) -> float:
    """Return the width of a column of text, in points."""
    heading, cells = column
    return POINTS_PER_CHARACTER * (max(len(heading) + 1, *map(len, cells)) + 1)


def _shortened(name: str, most: int = 36) -> str:
    """Shorten a name in the middle, because its end holds the group and its size."""
    return name if len(name) <= most else f"{name[: most // 2 - 5]}...{name[-most // 2 - 2 :]}"
