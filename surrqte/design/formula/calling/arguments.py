"""The columns among a function's arguments, and calls that use only their complete rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from surrqte.design.formula.operators import is_column, missing_rows
from surrqte.design.frames.columns import Column, is_category
from surrqte.design.frames.rows import ROW, on_rows

Array = np.ndarray | pd.api.extensions.ExtensionArray


def map_nested(function: Callable[[Any], Any], x: Any) -> Any:
    """Apply `function` to every value inside nested lists, tuples and dictionaries."""
    if type(x) is dict:
        return {key: map_nested(function, part) for key, part in x.items()}
    if type(x) in (list, tuple):
        return type(x)(map_nested(function, part) for part in x)
    return function(x)


def flatten(x: Any) -> list[Any]:
    """Return every value inside nested lists, tuples and dictionaries."""
    values: list[Any] = []
    map_nested(values.append, x)
    return values


def as_operand(column: Column, rows: pd.Index) -> pd.Series:
    """Return a column for an expression. Its `_origin` is not passed on to derived columns."""
    is_labels = column.text is not None and is_category(column.values)
    values = (column.values.astype(object) if is_labels else column.values.copy()).set_axis(rows)
    vars(values)["_origin"] = column
    return values


def original_text(x: Any) -> Any:
    """Return a text column as it was before it was parsed, and any other value unchanged."""
    text = x._origin.text if hasattr(x, "_origin") else None
    return x if text is None else text.astype(object).rename(x.name).set_axis(x.index)


def writable_copy(x: Any) -> Any:
    """Return a copy of a column that a function may modify, and any other value unchanged."""
    if not is_column(x):
        return x
    return x.astype(bool) if x.dtype == "boolean" and not x.hasnans else x.copy()


def row_arguments(arguments: Any) -> list[Any]:
    """Return the arguments that have a value for each row: the longest Series, or else arrays."""
    values = flatten(arguments)
    arrays = [x for x in values if isinstance(x, Array) and x.ndim in (1, 2)]
    candidates = [x for x in values if is_column(x)] or arrays
    length = max(map(len, candidates), default=0)
    return [x for x in candidates if len(x) == length]


def on_complete_rows(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call `function` on the rows with no missing value. Its result is missing in the others."""
    columns = row_arguments([args, kwargs])
    missing = missing_rows(*columns)
    if not missing.any():
        return function(*args, **kwargs)
    index = getattr(columns[0], "index", pd.RangeIndex(len(missing), name=ROW))
    positions = pd.RangeIndex(np.count_nonzero(~missing), name=ROW)

    def subset(x: Any) -> Any:
        if not any(x is column for column in columns):
            return x
        return writable_copy(x[~missing]).set_axis(positions) if is_column(x) else x[~missing]

    def expand(result: Any) -> Any:
        result = on_rows(as_array(result, len(positions)), positions, positions, ())
        if getattr(result, "shape", ())[:1] != positions.shape or result.ndim > 2:
            return map_nested(expand, result) if type(result) in (tuple, dict) else result
        if isinstance(result, np.ndarray):
            return expand(pd.DataFrame(result)).to_numpy()
        result = result.astype("boolean") if is_column(result) and result.dtype == bool else result
        return result.set_axis(np.flatnonzero(~missing)).reindex(range(len(index))).set_axis(index)

    args, kwargs = map_nested(subset, [args, kwargs])
    return expand(function(*args, **kwargs))


def as_array(result: Any, length: int) -> Any:
    """Remove formulaic's wrapper from a result, and convert a list with an item for each row."""
    if hasattr(result, "__formulaic_metadata__"):
        result = result.__wrapped__
    if type(result) not in (list, tuple) or len(result) != length:
        return result
    return pd.Series(result) if all(map(pd.api.types.is_scalar, result)) else np.asarray(result)
