"""What all the plots share: the frame, the colours, and room for infinite values."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte._arrays import FloatArray

# The control is dark. The rest are Okabe and Ito's, which the colour-blind can tell apart.
COLOURS = ("#444444", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ((0, (4, 2)), "-", "-.", (0, (7, 2)), (0, (1, 1)))
MARKERS = "sovD^"
GREY = "#888888"
CHARACTERS = 14  # of small text, to the inch
VALUES = ["estimate", "conf_low", "conf_high"]


def axes(ax: Axes | None, height: float = 4.2, width: float = 7.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from the legend."""
    is_parsed = matplotlib.rcParams["text.parse_math"]
    escaped = str(text).replace("$", r"\$") if is_parsed else str(text)
    return " " + escaped if escaped.startswith("_") else escaped


def wrapped(text: object, width: int) -> str:
    return plain(textwrap.fill(str(text), width, break_on_hyphens=False))


def colour(arm: int) -> str:
    return COLOURS[arm and 1 + (arm - 1) % (len(COLOURS) - 1)]


def line(arm: int) -> dict[str, Any]:
    return {"color": colour(arm), "linestyle": DASHES[arm % len(DASHES)]}


def dot(arm: int, marker: str = "") -> dict[str, Any]:
    return {
        "color": colour(arm),
        "marker": marker or MARKERS[arm % len(MARKERS)],
        "markersize": 4,
        "linestyle": "",
    }


def offsets(count: int) -> FloatArray:
    """Where to set that many series side by side, within a width of 1."""
    return (np.arange(count) - (count - 1) / 2) / count


def edges(table: pd.DataFrame) -> tuple[float, float]:
    """Just outside a tidy table's finite values."""
    values = table[VALUES].to_numpy()
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = 0.08 * (np.ptp(values) or 1.0)
    return float(values.min() - margin), float(values.max() + margin)


def drawable(table: pd.DataFrame) -> pd.DataFrame:
    """An effect that has no size gets no limits. An arm's own quantile keeps them."""
    sized = np.isfinite(table["estimate"]) | ("arm" in table)
    return table.assign(**{name: table[name].where(sized) for name in VALUES[1:]})


@contextmanager
def unbounded(ax: Axes, x: Any, rows: pd.DataFrame, across: bool = False) -> Iterator[Any]:
    """Limits to draw, with an infinite one far off the axes. Only the rest size the axes."""
    limits, (low, high) = rows[VALUES[1:]].to_numpy().T, edges(rows)
    reach, before = 1e3 * max(high - low, abs(low), abs(high)), ax.dataLim.frozen()
    was_empty = ax.ignore_existing_data_limits
    yield limits.clip(low - reach, high + reach)
    ax.dataLim.set(before)
    ax.ignore_existing_data_limits = was_empty
    points = np.column_stack([np.tile(x, 2), limits.ravel()])
    ax.update_datalim(points[:, ::-1] if across else points)
    ax.autoscale_view()


def shade(ax: Axes, x: Any, rows: pd.DataFrame, arm: int, alpha: float, **options: Any) -> None:
    if rows["conf_low"].notna().any():
        with unbounded(ax, x, rows) as limits:
            ax.fill_between(x, *limits, color=colour(arm), alpha=alpha, linewidth=0, **options)


def finish(ax: Axes, title: str, x: str, y: str, columns: int = 2) -> Axes:
    """The legend goes between the title and the axes, where no limit can run under it."""
    width, height = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    pad = 6 + _legend(ax, int(CHARACTERS * width), columns)
    ax.set_title(wrapped(title, int(11 * width)), loc="left", fontsize="medium", pad=pad)
    ax.set(xlabel=wrapped(x, int(12 * width)), ylabel=wrapped(y, int(12 * height)))
    return ax


def _legend(ax: Axes, room: int, columns: int) -> float:
    """With as many columns as fit in `room` characters. Gives its height in points."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return 0
    columns = max(min(columns, room // (max(map(len, labels)) + 7)), 1)
    labels = [textwrap.fill(label, max(room - 7, 12), drop_whitespace=False) for label in labels]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    legend = ax.legend(handles, labels, fontsize="small", ncols=columns, frameon=False, **place)
    legend.set_in_layout(False)  # the title's padding makes its room, so it cannot shrink the axes
    return 72 * legend.get_window_extent().height / ax.figure.dpi
