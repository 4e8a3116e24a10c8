"""Number formats, with no more digits than the standard errors support."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

BLANK = "-"
Format = Callable[[float], str]


def formatter(estimates: ArrayLike, errors: ArrayLike, decimals: int | None = None) -> Format:
    """Return a format that by default gives the smallest standard error two or three digits."""
    sizes = np.abs(np.asarray(estimates, dtype=float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    errors = np.asarray(errors, dtype=float)
    errors = errors[np.isfinite(errors)]
    # A standard error far below the others, as in an arm with no events, is ignored.
    errors = errors[errors > max(errors.max(initial=0) / 100, 1e-12 * sizes.max(initial=0))]
    size = errors.min() if len(errors) else sizes.max() / 10 if len(sizes) else 1.0
    places = max(int(np.ceil(np.log10(30 / size))), 0) if decimals is None else decimals

    def show(value: float) -> str:
        if not np.isfinite(value):
            return BLANK
        if decimals is None and (places > 6 or abs(value) >= 1e10):
            return f"{value:.2e}"
        return f"{round(value, places) + 0.0:,.{places}f}"

    return show


def with_infinities(show: Format, low: str, high: str) -> Format:
    """Return a format that has words for minus infinity and for plus infinity."""
    return lambda value: {-np.inf: low, np.inf: high}.get(value) or show(value)


def interval(low: float, high: float, show: Format) -> str:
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
    return BLANK if np.isnan(value) else f"{round(value, 2) + 0.0:.2f}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def point(value: float | str) -> str:
    """Format a quantile level, a threshold or the name of an event."""
    if isinstance(value, str):
        return value
    if abs(value) < 1:
        return f"{value:.4g}"
    return f"{value:,.6g}" if abs(value) < 1e5 else f"{value:,.0f}"
