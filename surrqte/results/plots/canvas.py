"""What all the plots share: the frame, the colours, and room for infinite values."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte._arrays import FloatArray

# The control is dark. The rest are Okabe and Ito's, which the colour-blind can tell apart.
COLOURS = ("#444444", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ((0, (4, 2)), "-", "-.", (0, (7, 2)), (0, (1, 1)))
MARKERS = "sovD^"
GREY = "#888888"
VALUES = ["estimate", "conf_low", "conf_high"]


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from the legend."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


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
    """Just outside a tidy table's finite values. An infinite limit is drawn as far as there."""
    values = table[VALUES].to_numpy()
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = 0.08 * (np.ptp(values) or 1.0)
    return float(values.min() - margin), float(values.max() + margin)


def drawable(table: pd.DataFrame) -> pd.DataFrame:
    """An effect that has no size gets no limits. An arm's own quantile keeps them."""
    (low, high), sized = edges(table), np.isfinite(table["estimate"]) | ("arm" in table)
    return table.assign(**{name: table[name].clip(low, high).where(sized) for name in VALUES[1:]})


def shade(ax: Axes, x: Any, rows: pd.DataFrame, arm: int, alpha: float, **options: Any) -> None:
    if rows["conf_low"].notna().any():
        low, high = rows["conf_low"], rows["conf_high"]
        ax.fill_between(x, low, high, color=colour(arm), alpha=alpha, linewidth=0, **options)


def finish(ax: Axes, title: str, x: str, y: str, columns: int = 2) -> Axes:
    """The legend gets a strip of its own above the data."""
    ax.set_title(plain(title), loc="left", fontsize="medium", wrap=True)
    ax.set(xlabel=plain(x), ylabel=plain(y))
    if entries := len(ax.get_legend_handles_labels()[0]):
        (low, high), inches = ax.get_ylim(), ax.bbox.height / ax.figure.dpi
        share = min((0.08 + 0.19 * np.ceil(entries / columns)) / inches, 0.45)
        ax.set_ylim(low, high + (high - low) * share / (1 - share))
        ax.legend(fontsize="small", loc="upper left", ncols=columns, frameon=False)
    return ax
