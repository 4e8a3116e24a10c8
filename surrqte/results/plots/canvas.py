"""What all the plots share: the axes, colours and labels, and the handling of infinite limits."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.inference.query import Query
from surrqte.results.estimates import EstimateTable
from surrqte.results.pages import words

# The control is dark. The others are Okabe and Ito's, which suit colour-blind readers.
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
    """Return text that matplotlib neither reads as mathematics nor hides from the legend."""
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
    """Return the positions of `count` series side by side, within a width of 1."""
    return (np.arange(count) - (count - 1) / 2) / count


def series(fit: Fit, query: Query) -> list[tuple[int, str]]:
    """Return the number of the colour, and the name, of each contrast or arm."""
    study = fit.study
    if not study.has_treatment:
        return [(1, "")]
    if not query.is_contrast:
        return [(a, study.arm_name(a)) for a in range(len(study.arms))]
    names = (f"{study.arm_name(a)} vs {study.arms[reference]}" for a, reference in query.pairs)
    return list(enumerate(names, 1))


def effect_label(query: Query, subject: str) -> str:
    """Return the label of an axis of estimates, such as "Effect on cd496"."""
    if not query.is_contrast or not query.estimand.has_arm_values:
        return words.capitalised(subject)
    return f"{query.scale.heading} {'of' if query.scale.is_ratio else 'on'} {subject}"


def axis_label(table: EstimateTable) -> str:
    """Return the label of an axis that holds a table's estimates. It names every outcome."""
    query = table.first.query
    estimand = query.estimand
    fits = [panel.analysis.labelled for panel in table.panels.values()]
    phrases = [fit.study.outcome.words for fit in fits]
    if query.is_contrast and all(estimand.effect_name == x.study.outcome.lead for x in fits):
        return effect_label(query, words.joined(words.distinct(x.effect_on for x in phrases), 4))
    labels = words.distinct(estimand.label(fit) for fit in fits)
    noun = labels[0][0].lower() + labels[0][1:] if len(labels) == 1 else estimand.noun
    subjects = words.joined(words.distinct(each.subject for each in phrases), 4)
    return effect_label(query, f"the {noun} {estimand.preposition} {subjects}")


def margins(ax: Axes, table: EstimateTable, vertical: bool = False) -> list[float]:
    """Draw a dashed line at each null value that the user gave, and return those values."""
    hypotheses = [panel.hypothesis for panel in table.panels.values() if panel.hypothesis]
    values = sorted({value for each in hypotheses for value in each.null})
    values = [] if table.request.null is None else values
    for k, value in enumerate(values):
        style: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8}
        (ax.axvline if vertical else ax.axhline)(value, label="Margin" * (k == 0), **style)
    return values


def padded_range(values: FloatArray) -> tuple[float, float]:
    """Return limits just outside the finite values."""
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    padding = 0.08 * (np.ptp(values) or 1.0)
    return float(values.min() - padding), float(values.max() + padding)


def edges(table: pd.DataFrame) -> tuple[float, float]:
    """Return limits just outside a tidy table's finite values."""
    return padded_range(table[VALUES].to_numpy())


def drawable(table: pd.DataFrame, query: Query) -> pd.DataFrame:
    """Return a tidy table without the limits of infinite effects. An arm's quantile keeps them."""
    has_size = np.isfinite(table["estimate"]) | (not query.is_contrast)
    return table.assign(**{name: table[name].where(has_size) for name in VALUES[1:]})


@contextmanager
def unbounded(ax: Axes, x: Any, rows: pd.DataFrame) -> Iterator[Any]:
    """Yield limits to draw, with infinite ones far off the axes. Only the others size the axes."""
    limits = rows[VALUES[1:]].to_numpy().T
    low, high = edges(rows)
    reach = 1e3 * max(high - low, abs(low), abs(high))
    before = ax.dataLim.frozen()
    was_empty = ax.ignore_existing_data_limits
    yield limits.clip(low - reach, high + reach)
    ax.dataLim.set(before)
    ax.ignore_existing_data_limits = was_empty
    ax.update_datalim(np.column_stack([np.tile(x, 2), limits.ravel()]))
    ax.autoscale_view()


def shade(ax: Axes, x: Any, rows: pd.DataFrame, arm: int, alpha: float, **options: Any) -> None:
    if rows["conf_low"].notna().any():
        with unbounded(ax, x, rows) as limits:
            ax.fill_between(x, *limits, color=colour(arm), alpha=alpha, linewidth=0, **options)


def finish(ax: Axes, title: str, x: str, y: str, columns: int = 2) -> Axes:
    """Add the title, axis labels and legend. The legend goes above the axes, clear of the data."""
    width, height = np.array(ax.bbox.size) / ax.figure.dpi
    pad = 6 + _legend(ax, int(CHARACTERS * width), columns)
    ax.set_title(wrapped(title, int(11 * width)), loc="left", fontsize="medium", pad=pad)
    ax.set(xlabel=wrapped(x, int(12 * width)), ylabel=wrapped(y, int(12 * height)))
    return ax


def _legend(ax: Axes, room: int, columns: int) -> float:
    """Add a legend that is at most `room` characters wide, and return its height in points."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return 0
    columns = max(min(columns, room // (max(map(len, labels)) + 7)), 1)
    labels = [textwrap.fill(label, max(room - 7, 12), drop_whitespace=False) for label in labels]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    legend = ax.legend(handles, labels, fontsize="small", ncols=columns, frameon=False, **place)
    legend.set_in_layout(False)  # the title's padding makes its room, so it cannot shrink the axes
    return 72 * legend.get_window_extent().height / ax.figure.dpi
