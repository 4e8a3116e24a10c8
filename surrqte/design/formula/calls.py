"""Calling a function or a method on columns that have gaps.

Most would take a gap for just another value, so they see only the rows without one, and the gaps
come back in the result. Those that exist to deal with gaps see everything.
"""

import inspect
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray
from surrqte.design.formula.operators import gaps_in, is_column, named_by
from surrqte.design.formula.transforms import SEE_GAPS
from surrqte.design.log import Log, counted

ABOUT_GAPS = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num", "is_na"}
SEEING_METHODS = ABOUT_GAPS | {
    *("combine_first", "ffill", "bfill", "interpolate", "dropna", "replace", "where", "mask"),
    *("groupby", "shift", "diff", "rolling", "size", "shape", "index", "loc", "iloc", "values"),
}
LIBRARIES = ("surrqte", "formulaic", "numpy", "pandas", "scipy")


@dataclass(frozen=True)
class Call:
    function: Callable[..., Any]
    method: str = ""  # its name, if it is one

    @property
    def recodes(self) -> bool:
        return self.method in ("replace", "map")

    @property
    def is_the_callers(self) -> bool:
        module = getattr(self.function, "__module__", None) or ""
        return inspect.isfunction(self.function) and module.split(".")[0] not in LIBRARIES

    def sees_gaps(self, arguments: list[Any], options: Mapping[str, Any]) -> bool:
        handlers = [x for x in arguments if inspect.isfunction(x)]
        return (
            self.method in SEEING_METHODS
            or any(self.function is each for each in SEE_GAPS)
            or bool({"na", "fill_value"} & set(options))
            or (self.recodes and any(key is np.nan for key in keys_of(arguments[-1])))
            or any(ABOUT_GAPS & set(handler.__code__.co_names) for handler in handlers)
        )


def method_of(path: tuple[str, ...], called: bool) -> Call:
    def function(column: pd.Series, *arguments: Any, **options: Any) -> Any:
        found = operator.attrgetter(".".join(path))(column)
        if called and path in (("replace",), ("map",)) and arguments and not options.get("regex"):
            arguments = _respelt(column, path[0], *arguments)
        return found(*arguments, **options) if called else found

    return Call(function, ".".join(path))


def keys_of(old: Any) -> list[Any]:
    """The values that replace() or map() is to look for."""
    return list(old) if isinstance(old, Mapping | list | tuple) else [old]


def _respelt(column: pd.Series, method: str, old: Any, *new: Any) -> tuple[Any, ...]:
    """The arguments of replace() or map(), with their keys spelt as the column spells them."""
    if method == "replace" and new:
        keys = keys_of(old)
        old = dict(zip(keys, new[0] if np.ndim(new[0]) else [new[0]] * len(keys), strict=True))
    elif type(old) is not dict:
        return old, *new
    respelt = {x: value for key, value in old.items() for x in named_by(key, column) or [key]}
    return (respelt,) if method == "replace" else (respelt, *new)


def call(
    what: Call, arguments: list[Any], options: dict[str, Any], rows: int, log: Log
) -> tuple[Any, Any]:
    """The result, and the rows in which arithmetic made it NaN."""

    def is_whole(x: Any) -> bool:
        return is_column(x) and len(x) == rows

    def run(change: Callable[[pd.Series], pd.Series]) -> tuple[Any, bool]:
        invalid = []
        given = [change(x) if is_whole(x) else x for x in arguments]
        named = {k: change(x) if is_whole(x) else x for k, x in options.items()}
        with np.errstate(invalid="call", call=lambda *_: invalid.append(True)):
            return _plain(what.function(*given, **named)), bool(invalid)

    gaps = np.broadcast_to(gaps_in(*filter(is_whole, [*arguments, *options.values()])), rows)
    found = None
    if not gaps.any() or what.sees_gaps(arguments, options):
        found = run(_copy)
    elif what.is_the_callers:
        found = _with_nullables(run, what, gaps, log)
    if found is None:
        data, invalid = run(lambda column: _copy(column[~gaps]).reset_index(drop=True))
        found = _spread(data, gaps), invalid
    data, invalid = found
    if not invalid or np.shape(data)[:1] != (rows,):
        return data, False
    return data, np.asarray(pd.isna(data)).reshape(rows, -1).any(axis=1) & ~gaps


def _copy(column: pd.Series) -> pd.Series:
    """Which the function is free to change."""
    plain = column.dtype == "boolean" and not column.hasnans
    return column.astype(bool) if plain else column.copy()


def _with_nullables(
    run: Callable[..., tuple[Any, bool]], what: Call, gaps: BoolArray, log: Log
) -> tuple[Any, bool] | None:
    """The caller's function gets pandas' NA, which behaves as R's. None if it cannot take that."""

    def nullable(column: pd.Series) -> pd.Series:
        if column.dtype.kind == "f":
            return column.astype("Float64")
        return (
            column.astype("string")
            if pd.api.types.infer_dtype(column) == "string"
            else _copy(column)
        )

    try:
        data, invalid = run(nullable)
    except Exception:  # the call is made again without the gaps, and its error is raised then
        return None
    if np.shape(data) == gaps.shape and (count := int((np.asarray(pd.notna(data)) & gaps).sum())):
        name, rows = what.function.__name__, counted(count, "row")
        log.note(f"{name}() gave a value in {rows} where what it was given has a gap.")
    return data, invalid


def _plain(data: Any) -> Any:
    """formulaic's results as arrays, and nullable numbers as floats."""
    if type(data).__module__.startswith("formulaic") or hasattr(data, "__formulaic_metadata__"):
        data = getattr(data, "__wrapped__", data)
    if isinstance(data, dict) and data and all(np.ndim(part) == 1 for part in data.values()):
        return np.column_stack(list(data.values()))
    if is_column(data) and data.dtype.kind in "fiu" and not isinstance(data.dtype, np.dtype):
        return pd.Series(data.to_numpy(dtype=float, na_value=np.nan), name=data.name)
    return data


def _spread(data: Any, gaps: BoolArray) -> Any:
    """A result for the rows without gaps, over all the rows."""
    present = np.flatnonzero(~gaps)
    if isinstance(data, str | Mapping) or np.shape(data)[:1] != present.shape:
        return data
    if np.ndim(data) == 2:
        return pd.DataFrame(np.asarray(data), index=present).reindex(range(len(gaps))).to_numpy()
    column = pd.Series(data).set_axis(present)
    return (column.astype("boolean") if column.dtype == bool else column).reindex(range(len(gaps)))
