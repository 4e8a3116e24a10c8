"""Numbers as a reader wants them: no more digits than the standard error supports."""

from collections.abc import Callable

import numpy as np
import pandas as pd

BLANK = "-"


def formatter(table: pd.DataFrame) -> Callable[[float], str]:
    """Shows the smallest standard error of a tidy table to two or three significant digits."""
    errors = table["std_error"][table["std_error"] > 0]
    size = errors.min() if len(errors) else table["estimate"].abs().max() / 10 or 1.0
    decimals = max(int(np.ceil(np.log10(30 / size))), 0)

    def show(value: float) -> str:
        if not np.isfinite(value):
            return BLANK
        if decimals > 6 or abs(value) >= 1e10:
            return f"{value:.2e}"
        return f"{round(value, decimals) + 0.0:,.{decimals}f}"

    return show


def interval(low: float, high: float, show: Callable[[float], str]) -> str:
    return BLANK if np.isnan(low) else f"{show(low)} to {show(high)}"


def p_value(p: float) -> str:
    return BLANK if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def ratio(value: float) -> str:
    return BLANK if np.isnan(value) else f"{value:.2f}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"
