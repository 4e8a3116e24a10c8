"""Checks on arguments that are not data."""

import datetime
import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Sized
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from surrqte import _limits
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError

Function = TypeVar("Function", bound=Callable[..., Any])

# Keywords that users bring from other functions and packages, with what to write instead.
MISTAKEN_KEYWORDS = {
    "data": "Pass the data frame as the second argument, which is called source.",
    "quantiles": "Write at=, as in at=[0.1, 0.5, 0.9].",
    "alpha": "Write level=, as in level=0.9.",
    "conf_level": "Write level=, as in level=0.9.",
    "margin": "Write null=, as in null=-10.",
}


class UnknownKeyword(SurrqteError, TypeError):
    """A keyword argument that the function does not take."""


def check_keywords(function: str, given: Collection[str], known: Collection[str]) -> None:
    """Refuse a keyword that is not `known`, and say what to write instead if that is clear."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = MISTAKEN_KEYWORDS.get(name, f"Did you mean {close[0]}=?" if close else "")
            raise UnknownKeyword(
                f"{function}() got an unexpected keyword argument {name!r}. {hint}".strip()
            )


def with_keyword_hints(function: Function) -> Function:
    """Apply `check_keywords` to every call of a function that has a fixed set of keywords."""
    known = tuple(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        check_keywords(function.__name__, keywords, known)
        return function(*arguments, **keywords)

    return cast(Function, checked)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value).lower(), options, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise SurrqteError(
        f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.{hint}"
    )


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole_number(value: Any, name: str, least: int, most: float = np.inf) -> int:
    if not _is_integer(value) or not least <= int(value) <= most:
        span = f"of {least} or more" if np.isinf(most) else f"from {least} to the limit of {most:,}"
        raise SurrqteError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def decimals(value: Any) -> int | None:
    return None if value is None else whole_number(value, "digits", 0, 15)


def jobs(value: Any) -> int:
    if not _is_integer(value) or value == 0:
        raise SurrqteError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {value!r}."
        )
    return int(value)


def probability(value: Any, name: str, example: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise SurrqteError(
            f"{name} must lie strictly between 0 and 1, as in {name}={example}, not {value!r}."
        )
    return float(value)


def numbers(values: Any, name: str, most: int) -> FloatArray:
    """Return one or more finite numbers as an array, in the order given."""
    if np.iterable(values) and isinstance(values, Sized) and len(values) > most:
        raise SurrqteError(f"{name} has {len(values):,} values, and the limit is {most:,}.")
    try:
        array = np.array([_days(value) for value in np.atleast_1d(values)], dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or array.size == 0 or not np.isfinite(array).all():
        raise SurrqteError(f"{name} must be a finite number or a list of them, not {values!r:.60}.")
    return array


def _days(value: Any) -> Any:
    """Return a duration or a date in days, which is the unit of such an outcome."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(value) / pd.Timedelta(days=1)
    if isinstance(value, datetime.date | np.datetime64):
        return (pd.Timestamp(value).asm8 - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    return float(str(value)) if isinstance(value, np.float32) else value


def as_printed(typed: float, value: float) -> float:
    """Return `value` if `typed` is its rounded form in a message or table, or else `typed`."""
    return value if any(typed == float(f"{value:.{digits}g}") for digits in (4, 6)) else typed


def quantiles(values: Any, name: str = "quantiles") -> FloatArray:
    levels = numbers(values, name, _limits.QUANTILES)
    if (outside := (levels <= 0) | (levels >= 1)).any():
        raise SurrqteError(
            f"{name} must lie strictly between 0 and 1, but {levels[outside][0]:g} does not. "
            f"For the quartiles, write {name}=(0.25, 0.5, 0.75)."
        )
    # np.arange gives 0.30000000000000004, which no one would look up in a table.
    return np.where(np.abs(levels - levels.round(8)) < 1e-14, levels.round(8), levels)


def grid(value: Any) -> int | FloatArray | None:
    """Return a number of points, the thresholds, or None for a grid that grows with the sample."""
    if isinstance(value, str):
        choice(value, "grid, if not a number of points or the thresholds,", ["growing"])
        return None
    if not np.iterable(value):
        return whole_number(value, "grid", 2, _limits.GRID_POINTS)
    thresholds = np.unique(numbers(value, "grid", _limits.GRID_POINTS))
    if len(thresholds) < 2:
        raise SurrqteError("grid needs at least two different thresholds.")
    return thresholds
