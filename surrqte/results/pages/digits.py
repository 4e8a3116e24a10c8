"""Numbers as a reader wants them: no more digits than the standard error supports."""

from collections.abc import Callable

import numpy as np
import pandas as pd

BLANK = "-"
Show = Callable[[float], str]


def formatter(table: pd.DataFrame, decimals: int | None = None) -> Show:
    """By default it shows a tidy table's smallest standard error to two or three digits."""
    errors, sizes = table["std_error"], table["estimate"].abs()
    # An error that is far below the rest, as in an arm with no events, sets no digits.
    errors = errors[
        errors > np.nanmax([errors.max() / 100, 1e-12 * sizes[sizes < np.inf].max(), 0])
    ]
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    size = errors.min() if len(errors) else sizes.max() / 10 if len(sizes) else 1.0
    places = max(int(np.ceil(np.log10(30 / size))), 0) if decimals is None else decimals

    def show(value: float) -> str:
        if not np.isfinite(value):
            return BLANK
        if decimals is None and (places > 6 or abs(value) >= 1e10):
            return f"{value:.2e}"
        return f"{round(value, places) + 0.0:,.{places}f}"

    return show


def named(show: Show, low: str, high: str) -> Show:
    """With words for minus and plus infinity."""
    return lambda value: {-np.inf: low, np.inf: high}.get(value) or show(value)


def interval(low: float, high: float, show: Show) -> str:
    if np.isnan(low):
        return BLANK
    if np.isinf(low) and np.isinf(high):
        return show(low) if low == high else "unbounded"
    if np.isinf(low) or np.isinf(high):
        return f"{show(high)} or less" if np.isinf(low) else f"{show(low)} or more"
    return f"{show(low)} to {show(high)}"


def p_value(p: float) -> str:
    return BLANK if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_in_words(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def ratio(value: float) -> str:
    return BLANK if np.isnan(value) else f"{value:.2f}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def point(value: float) -> str:
    """A quantile or a threshold."""
    return (
        f"{value:.4g}"
        if abs(value) < 1
        else f"{value:,.6g}"
        if abs(value) < 1e5
        else f"{value:,.0f}"
    )
