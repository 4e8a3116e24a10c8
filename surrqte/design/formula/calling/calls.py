"""How library functions and pandas methods are called, and how a failed call is retried."""

import operator
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from surrqte._errors import DataError
from surrqte.design.formula import operators
from surrqte.design.formula.calling.arguments import (
    map_nested,
    on_complete_rows,
    original_text,
    row_arguments,
    writable_copy,
)
from surrqte.design.formula.calling.parsed_text import NUMERIC_METHODS
from surrqte.design.formula.operators import (
    is_column,
    is_text,
    matching_values,
    missing_rows,
    number,
)
from surrqte.design.frames.columns import is_category, is_temporal
from surrqte.design.frames.labels import marks_missing
from surrqte.design.log import Log

# Functions, methods and keywords that state what a missing value should become. So do numpy's
# functions whose names start with "nan".
FILLS_MISSING = {
    *("isna", "notna", "isnull", "notnull", "isnan", "isnat", "isfinite", "fmax", "fmin"),
    *("fillna", "ffill", "bfill", "interpolate", "combine_first", "replace", "where", "mask"),
    *("filled", "fill_value", "na", "na_value", "na_option", "na_rep", "dummy_na"),
    *("use_na_sentinel", "map"),
}
# Those whose result in a row does not come from their input in the same row.
MOVES_ROWS = {
    *("shift", "roll", "flip", "sort", "sort_values", "unique", "reset_index", "reindex", "take"),
    *("__getitem__", "transform", "ones_like", "zeros_like", "full_like"),
}
# Like scipy's statistics, these are computed from the complete rows.
NEEDS_COMPLETE_ROWS = {
    *("median", "quantile", "percentile", "average", "corrcoef", "cov", "polyfit", "argsort")
}


def library_of(function: Any) -> str:
    """Return the library that defines a function, or "" if the user wrote it."""
    function = getattr(function, "func", function)  # of a partial
    module = (getattr(function, "__module__", None) or "builtins").split(".")[0]
    is_library = module in ("numpy", "scipy", "pandas", "builtins", "surrqte")
    if isinstance(function, np.ufunc):
        return "numpy"
    return module if is_library and not isinstance(function, np.vectorize) else ""


def name_of(function: Any) -> str:
    """Return a function's name. For np.fmax.reduce, that is "fmax"."""
    function = getattr(function, "func", function)
    owner = getattr(function, "__self__", None)
    return getattr(owner if isinstance(owner, np.ufunc) else function, "__name__", "function")


def may_fill_missing(name: str, args: Any, kwargs: dict[str, Any]) -> bool:
    """Return whether a library call is meant to give a value where its input is missing."""
    functions = [name_of(x) for x in (*args, *kwargs.values()) if callable(x)]
    names = {name, *functions, *kwargs}
    return bool(names & (FILLS_MISSING | MOVES_ROWS)) or any(x.startswith("nan") for x in names)


def call_with_retries(
    function: Callable[..., Any],
    name: str,
    arguments: tuple[Any, dict[str, Any]],
    first_form: Callable[[Any], Any],
    log: Log,
    nullable: bool = False,
) -> Any:
    """Call a function. If it fails, try other forms of the columns, and note the one that works.

    A call fails if it raises an error, or if missing values spoil its result. With `nullable`, a
    retry on all the rows represents missing values by pandas' NA.
    """
    args, kwargs = map_nested(first_form, arguments)
    first_error = None
    try:
        first_result = function(*args, **kwargs)
        if not (_is_spoilt(first_result) and missing_rows(*row_arguments(arguments)).any()):
            return first_result
    except Warning:  # the user has asked for warnings to be errors
        raise
    except Exception as error:  # a formula is code, and may raise anything
        first_error = error
    failure = "failed on missing values"
    if first_error is not None:
        failure = f"raised {type(first_error).__name__}"
    for change, retry in _retries(function, arguments, [args, kwargs], nullable):
        with suppress(Exception):  # the first error is the one that describes the user's columns
            if not _is_spoilt(result := retry()):
                log.note(f"{name}() {failure}, so it was called again {change}.")
                return result
    if first_error is not None:
        raise first_error
    return first_result


def _is_spoilt(result: Any) -> bool:
    """Return whether a result is all NaN, or holds the integer that numpy makes from a NaN."""
    if not isinstance(result, float | np.ndarray | pd.Series):
        return False
    if getattr(result, "dtype", None) == np.int64:
        return bool(np.any(result == np.iinfo(np.int64).min))
    return bool(np.all(pd.isna(result)))


def _retries(
    function: Callable[..., Any], arguments: Any, failed: Any, nullable: bool
) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield a description and a call for each way that differs from the `failed` arguments."""
    forms = {
        "its columns as they were read": writable_copy,
        "the original text": lambda x: writable_copy(original_text(x)),
        "its columns converted to numbers": lambda x: number(x) if is_column(x) else x,
        "its categories as plain labels": lambda x: x.astype(object) if is_category(x) else x,
    }

    def types(values: Any) -> list[tuple[type, str]]:
        return [(type(x), str(x.dtype)) for x in row_arguments(values)]

    has_missing = missing_rows(*row_arguments(arguments)).any()
    seen = []
    for description, form in forms.items():
        try:
            converted = map_nested(form, arguments)
        except DataError:  # labels that are not numbers
            continue
        if types(converted) in seen:
            continue
        seen.append(types(converted))
        args, kwargs = map_nested(_nullable, converted) if nullable else converted
        if types([args, kwargs]) != types(failed):
            yield f"with {description}", partial(function, *args, **kwargs)
        if has_missing:
            args, kwargs = map_nested(form, arguments)  # the last attempt may have modified them
            call = partial(on_complete_rows, function, *args, **kwargs)
            yield f"with {description}, using only the rows that have no missing value", call


def _nullable(x: Any) -> Any:
    """Represent a column's missing values by pandas' NA, which behaves like R's."""
    if not (is_column(x) and x.hasnans):
        return x
    if x.dtype.kind == "f":
        return x.astype("Float64")
    return x.astype("string") if pd.api.types.infer_dtype(x) == "string" else x


def call_numerical(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Call a numpy or scipy function, with Booleans and durations as numbers.

    A ufunc also takes dates and numeric labels as numbers.
    """
    ufunc_types = "".join(getattr(function, "types", ()))

    def convert(x: Any) -> Any:
        if ufunc_types:
            return number(x) if "d" in ufunc_types and not is_text(x) else x
        is_special = is_column(x) and (x.dtype == "boolean" or x.dtype.kind == "m")
        return number(x) if is_special or isinstance(x, pd.Timedelta) else x

    args, kwargs = map_nested(convert, [args, kwargs])
    name = name_of(function)
    is_statistic = "scipy.stats" in str(getattr(function, "__module__", ""))
    if (is_statistic and "nan_policy" not in kwargs) or name in NEEDS_COMPLETE_ROWS:
        return on_complete_rows(function, *args, **kwargs)
    return function(*args, **kwargs)


def attribute(x: Any, path: str) -> Any:
    """Return an attribute such as "dt.year", which is missing wherever `x` is."""
    if path.startswith("str.") and hasattr(x, "_origin"):
        x = original_text(x).mask(x.isna())
    elif path.startswith("cat.") and hasattr(x, "_origin"):
        x = x._origin.values.set_axis(x.index)
    value = operator.attrgetter(path)(writable_copy(x))
    if path in ("cat.codes", "codes") and is_category(x) and pd.isna(x).any():
        return value.mask(x.isna()) if is_column(x) else np.where(x.isna(), np.nan, value)
    return operators.with_missing(value, x.isna()) if path.startswith("dt.is_") else value


def call_method(path: str, x: pd.Series, /, *args: Any, **kwargs: Any) -> Any:
    """Call a pandas method of a column."""
    args, kwargs = map_nested(writable_copy, [args, kwargs])
    arguments = [*args, *kwargs.values()]
    if path == "astype":  # an integer type cannot hold a missing value
        x = original_text(x).mask(x.isna()) if arguments[0] in (str, "str") else x
        x = number(x) if arguments[0] in (float, "float") and is_temporal(x) else x
        return on_complete_rows(pd.Series.astype, x, *args, **kwargs)
    if path == "argsort":
        return on_complete_rows(pd.Series.argsort, x, *args, **kwargs)
    if path in ("replace", "map") and not kwargs.get("regex"):
        x, args = _match_keys(x, path, args, kwargs)
    if path in ("fillna", "replace") and operators.has_labels(x):
        with _without_downcasting():
            return _recode_labels(x, getattr(x.astype(object), path)(*args, **kwargs))
    keeps_type = x.dtype.kind == "i" or all(map(operators.is_time, [x, *arguments]))
    if path in NUMERIC_METHODS and not keeps_type and not any(map(is_text, [x, *arguments])):
        x, args = map_nested(number, [x, args])
        kwargs = map_nested(lambda value: number(value) if is_column(value) else value, kwargs)
    result = attribute(x, path)(*args, **kwargs)
    is_test = path == "between" or (path.startswith("str.") and "na" not in kwargs)
    if is_test and is_column(result) and pd.api.types.infer_dtype(result) == "boolean":
        return operators.with_missing(result, missing_rows(x, *arguments))
    return result


def _without_downcasting() -> AbstractContextManager[Any]:
    """Make fillna() and replace() keep the object type in pandas 2, as they do in pandas 3."""
    is_pandas_2 = pd.__version__.startswith("2.")
    return pd.option_context("future.no_silent_downcasting", True) if is_pandas_2 else nullcontext()


def _recode_labels(original: pd.Series, recoded: pd.Series) -> pd.Series:
    """Restore a recoded column's type. Numeric labels that gain a new number become numbers."""
    levels = original.astype("category").cat
    new_levels = recoded[~recoded.isin(levels.categories)].dropna().unique()
    if len(new_levels) and not any(map(is_text, [original, *new_levels])):
        return number(recoded)
    if is_category(original):
        return recoded.astype(levels.add_categories(new_levels).dtype)
    return recoded


def keep_missing_on_error(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function of one value so that it gives NaN for a missing value that it rejects."""

    def guarded(value: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return function(value, *args, **kwargs)
        except (TypeError, ValueError, AttributeError):
            if pd.isna(value) is not True:
                raise
            return np.nan

    return guarded


def _match_keys(
    x: pd.Series, path: str, args: Any, kwargs: dict[str, Any]
) -> tuple[pd.Series, Any]:
    """Return the column and arguments of replace() or map(), with keys that match the column."""
    names = ("to_replace", "value") if path == "replace" else ("arg", "func")
    old, *new = list(args) + [kwargs.pop(name) for name in names if name in kwargs]
    if path == "replace" and new:
        keys = old if np.ndim(old) else [old]
        value = new.pop()
        old = dict(zip(keys, value if np.ndim(value) else [value] * len(keys), strict=True))
    if type(old) is dict:
        x = original_text(x) if any(map(marks_missing, old)) else x
        old = {
            label: value for key, value in old.items() for label in matching_values(key, x) or [key]
        }
    return x, (old, *new)
