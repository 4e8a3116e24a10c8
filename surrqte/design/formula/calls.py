"""The form in which a function or a pandas method is given its columns. Each is called once."""

import operator
from collections.abc import Callable
from functools import partialmethod
from typing import Any

import numpy as np
import pandas as pd

from surrqte.design.formula import operators
from surrqte.design.formula.operators import is_column, is_text, named_by, number, on_known_rows
from surrqte.design.frames.columns import Column, is_category, is_temporal
from surrqte.design.frames.labels import marks_gap

# numpy's functions that one gap would spoil, or that would sort it as the largest value.
NEED_KNOWN_ROWS = {"median", "quantile", "percentile", "average", "ptp", "digitize", "norm"}
# Methods for which truths, durations and labels that spell numbers count as numbers.
OF_NUMBERS = {"abs", "between", "clip", "round", "mean", "median", "quantile", "std", "fillna"}
COMPARISONS = ["eq", "ne", "lt", "le", "gt", "ge"]
ARITHMETIC = ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow"]
OPERATIONS = [*COMPARISONS, *ARITHMETIC, *(f"r{name}" for name in ARITHMETIC), "neg", "abs"]
OPERATIONS += ["float", "round", "array_ufunc"]
RECODES = ["isin", "replace", "map"]


def home(function: Any) -> str:
    """The library that a function belongs to, or "" if it is the user's."""
    function = getattr(function, "func", function)  # of a partial
    module = (getattr(function, "__module__", None) or "builtins").split(".")[0]
    is_library = module in ("numpy", "scipy", "pandas", "builtins", "surrqte")
    if isinstance(function, np.ufunc):
        return "numpy"
    return module if is_library and not isinstance(function, np.vectorize) else ""


def flat(x: Any) -> list[Any]:
    found: list[Any] = []
    each(found.append, x)
    return found


def each(change: Callable[[Any], Any], x: Any) -> Any:
    """An argument is treated alike whether it comes by place, by keyword or inside a list."""
    if type(x) is dict:
        return {key: each(change, part) for key, part in x.items()}
    return type(x)(each(change, part) for part in x) if type(x) in (list, tuple) else change(x)


def copied(x: Any) -> Any:
    """Which a function is free to change."""
    is_whole = is_column(x) and x.dtype == "boolean" and not x.hasnans
    return x.astype(bool) if is_whole else x.copy() if is_column(x) else x


def whole(column: Column, rows: pd.Index) -> pd.Series:
    """A column for an expression. It knows its origin, and nothing that is made from it does."""
    is_labels = column.text is not None and is_category(column.values)
    values = (column.values.astype(object) if is_labels else column.values.copy()).set_axis(rows)
    vars(values)["_origin"] = column
    return values


def written(x: Any) -> Any:
    """Text as it was, before it was read as numbers or gaps and its spellings were merged."""
    text = x._origin.text if hasattr(x, "_origin") else None
    return x if text is None else text.astype(object).rename(x.name).set_axis(x.index)


class Spelt:
    """Text that spells numbers or dates. It stays text, except in what only values can do."""

    read: Any

    def calculate(self, name: str, /, *given: Any, **named: Any) -> Any:
        given, named = each(lambda x: x.read if isinstance(x, Spelt) else x, [given, named])
        if name == "__array_ufunc__":
            return getattr(*given[:2])(*given[2:], **named)
        keys = given[0] if given and isinstance(given[0], dict | list | set | tuple) else given[:1]
        # Like text, a value cannot be compared with a gap, or pd.cut() would misplace it.
        as_it_is = any(is_text(key) or callable(key) or key is np.nan for key in keys)
        target = super() if as_it_is or (name in RECODES and is_category(self)) else self.read
        return getattr(target, name)(*given, **named) if hasattr(target, name) else NotImplemented


for _name in (*OF_NUMBERS, *RECODES, "min", "max", "sum", *map("__{}__".format, OPERATIONS)):
    setattr(Spelt, _name, partialmethod(Spelt.calculate, _name))


class SpeltColumn(Spelt, pd.Series):
    dt = property(lambda self: self.read.dt)


class SpeltText(Spelt, str):
    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("read"), name)


def _spelt(kind: type, text: Any, read: Any) -> Any:
    vars(found := kind(text))["read"] = read
    return found


def real(x: Any) -> Any:
    """For the user's function: text as it is, unless it holds measurements and not codes."""
    if is_column(x) and is_category(x) and not is_text(x):
        return _spelt(SpeltColumn, x.copy(), number(x))
    if (text := written(x)) is x or x.dtype.kind == "O":
        return copied(text)
    if x.dtype.kind == "f" and not text.dropna().str.fullmatch(r"\d*").all():
        return x.copy()
    values = {a: _spelt(SpeltText, a, x[k]) for k, a in text.dropna().drop_duplicates().items()}
    text = pd.Series([values.get(a, np.nan) for a in text], x.index, object, x.name)
    return _spelt(SpeltColumn, text, x.copy())


def numerical(function: Any, /, *given: Any, **named: Any) -> Any:
    """numpy and scipy take truths and durations as numbers, and a ufunc takes all that it can."""

    def form(x: Any) -> Any:
        kind = x.dtype if is_column(x) else None
        odd = isinstance(x, pd.Timedelta) or kind == "boolean" or getattr(kind, "kind", "") == "m"
        return number(x) if ("d" in types and not is_text(x) if types else odd) else x

    types = "".join(getattr(function, "types", ()))  # of a ufunc
    given, named = each(form, [given, named])
    is_statistic = "scipy.stats" in str(getattr(function, "__module__", ""))
    spoilt = is_statistic or getattr(function, "__name__", "") in NEED_KNOWN_ROWS
    skips = spoilt and given and "nan_policy" not in named
    return on_known_rows(function, *given, **named) if skips else function(*given, **named)


def attribute(x: Any, path: str) -> Any:
    if path.startswith(("str.", "cat.")) and hasattr(x, "_origin"):
        x = written(x).mask(x.isna()) if path[0] == "s" else x._origin.values.set_axis(x.index)
    found = operator.attrgetter(path)(copied(x))
    if path == "cat.codes":
        return found.mask(x.isna())
    return operators.with_gaps(found, x.isna()) if path.startswith("dt.is_") else found


def method(x: pd.Series, path: str, given: Any, named: dict[str, Any]) -> Any:
    every = [*given, *named.values()]
    if path == "astype":  # no integer can hold a gap
        x = written(x).mask(x.isna()) if every[0] in (str, "str") else x
        x = number(x) if every[0] in (float, "float") and is_temporal(x) else x
        return on_known_rows(pd.Series.astype, x, *given, **named)
    if path in ("replace", "map") and not named.get("regex"):
        x, given = _respelt(x, path, given, named)
    if path in ("fillna", "replace") and operators.has_labels(x):
        found, levels = getattr(x.astype(object), path)(*given, **named), x.astype("category").cat
        new = found[~found.isin(levels.categories)].dropna().unique()
        if len(new) and not any(map(is_text, [x, *new])):  # a new number among spelt ones
            return number(found)
        return found.astype(levels.add_categories(new).dtype) if is_category(x) else found
    in_kind = x.dtype.kind == "i" or all(map(operators.is_time, [x, *every]))
    if path in OF_NUMBERS and not in_kind and not any(map(is_text, [x, *every])):
        x, given = each(number, [x, given])
        named = each(lambda a: number(a) if is_column(a) else a, named)
    found = attribute(x, path)(*given, **named)
    is_test = path == "between" or (path.startswith("str.") and "na" not in named)
    if is_test and is_column(found) and pd.api.types.infer_dtype(found) == "boolean":
        return operators.with_gaps(found, operators.gaps_in(x, *every))
    return found


def by_value(path: str, x: pd.Series, /, *given: Any, **named: Any) -> Any:
    """apply() or map(). A function that cannot take a gap, as len() cannot, leaves it a gap."""
    function, *rest = given or [named.pop("func" if "func" in named else "arg")]

    def guarded(value: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return function(value, *arguments, **options)
        except (TypeError, ValueError, AttributeError):
            if pd.isna(value) is not True:
                raise
            return np.nan

    return getattr(x, path)(guarded, *rest, **named)


def _respelt(x: pd.Series, path: str, given: Any, named: dict[str, Any]) -> tuple[pd.Series, Any]:
    """The column and arguments of replace() or map(), with keys spelt as the column spells them."""
    names = ("to_replace", "value") if path == "replace" else ("arg", "func")
    old, *new = list(given) + [named.pop(name) for name in names if name in named]
    if path == "replace" and new:
        keys, value = old if np.ndim(old) else [old], new.pop()
        old = dict(zip(keys, value if np.ndim(value) else [value] * len(keys), strict=True))
    if type(old) is dict:
        x = written(x) if any(map(marks_gap, old)) else x
        old = {found: value for key, value in old.items() for found in named_by(key, x) or [key]}
    return x, (old, *new)
