"""The functions that a formula may call: formulaic's, R's, and the user's."""

import builtins
import inspect
import math
import operator
import sys
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from surrqte.design.borrowed import BASES, CONTRASTS
from surrqte.design.formula import operators
from surrqte.design.formula.calling.arguments import on_complete_rows
from surrqte.design.formula.operators import is_text, matching_values, number
from surrqte.design.frames.columns import is_category
from surrqte.design.frames.dates import as_date
from surrqte.design.frames.labels import relabel

CATEGORY_FUNCTIONS = ("C", "factor", "as_character", "ordered", "relevel")


def _ignoring_missing(
    function: Callable[..., Any], concatenates: bool = False
) -> Callable[..., Any]:
    """Make a function ignore missing values, even with na.rm=FALSE, which would give only NA."""

    def wrapper(x: Any, *rest: Any, na_rm: bool = True, **options: Any) -> Any:
        if concatenates:  # as R's min(), max() and sum() do
            x, rest = _c(x, *rest), ()
        x = np.asarray(x, dtype=float) if np.ndim(x) == 2 else number(pd.Series(x))
        return on_complete_rows(lambda complete: function(complete, *rest, **options), x)

    return wrapper


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    """Return R's factor(). Stated levels are ordered, and any other value becomes missing."""
    category = pd.Series(x).astype("category")
    if levels is None and labels is None:
        return category.cat.as_ordered() if ordered else category
    levels = list(operators.category(x).cat.categories if levels is None else levels)
    pairs = zip(levels, levels if labels is None else labels, strict=True)
    names = {value: label for level, label in pairs for value in matching_values(level, category)}
    return relabel(category, names).cat.as_ordered()


def _relevel(x: Any, ref: Any) -> pd.Series:
    category = _factor(x)
    if not (first := matching_values(ref, category)):
        raise ValueError(f"{ref!r} is not one of the levels.")
    return _factor(category, first + [x for x in category.cat.categories if x not in first])


def _cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> pd.Series:
    if np.ndim(breaks):
        breaks = np.sort(np.asarray(breaks, dtype=float))
        if include_lowest and not right:  # R then closes the last interval
            breaks[-1] = np.nextafter(breaks[-1], np.inf)
    bins = pd.cut(number(x), breaks, right=right, labels=labels, include_lowest=include_lowest)
    return bins + 1 if labels is False else bins


def _as_numeric(x: Any) -> Any:
    """Convert to numbers. As in R, non-numeric levels of a category become 1, 2, 3 and so on."""
    return (x.cat.codes + 1.0).mask(x.isna()) if is_category(x) and is_text(x) else number(x)


def _parallel(strict: np.ufunc, lenient: np.ufunc, *columns: Any, na_rm: bool = False) -> Any:
    """Return the elementwise minimum or maximum, for pmin() and pmax()."""
    return reduce(lenient if na_rm else strict, operators.common_type(*columns))


def _c(*values: Any) -> list[Any]:
    return [x for value in values for x in (value if np.ndim(value) else [value])]


def _mean(x: pd.Series, trim: float = 0.0) -> float:
    cut = min(int(len(x) * trim), (len(x) - 1) // 2)
    return float(np.mean(np.sort(x)[cut : len(x) - cut] if cut else x))


def _sum(*values: Any, na_rm: bool = True) -> Any:
    """Return R's sum(), or the elementwise sum of a list of columns as in Python."""
    if len(values) == 1 and isinstance(values[0], list | tuple | Iterator):
        return reduce(partial(operators.arithmetic, operator.add), values[0])
    return _ignoring_missing(np.sum, concatenates=True)(*values)


# These take priority over the user's variables, but not over the user's functions.
FUNCTIONS: dict[str, Any] = {
    **{name: _ignoring_missing(function) for name, function in BASES.items()},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "exp2", "sqrt")},
    "log": lambda x, base=math.e: np.log(number(x)) / np.log(base),
    "exp10": lambda x: 10.0 ** number(x),
    "pmin": partial(_parallel, np.minimum, np.fmin),
    "pmax": partial(_parallel, np.maximum, np.fmax),
    **{"mean": _ignoring_missing(_mean), "median": _ignoring_missing(np.median)},
    **{"np": np, "pd": pd, "I": lambda x: x, "factor": _factor, "c": _c},
    # Every coding of a category spans the same columns, so `contrasts` is ignored.
    "C": lambda x, contrasts=None, *, levels=None: _factor(x, levels),
    **{"ifelse": operators.ifelse, "is_na": pd.isna, "as_numeric": _as_numeric},
    **{"TRUE": True, "FALSE": False, **CONTRASTS},
}
# The user's variables take priority over these, whose names are common.
OVERRIDABLE: dict[str, Any] = {
    "sd": _ignoring_missing(partial(np.std, ddof=1)),
    "var": _ignoring_missing(partial(np.var, ddof=1)),
    "quantile": _ignoring_missing(lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(x, probs)),
    "round": lambda x, digits=0: np.round(number(x), digits),
    **{"cut": _cut, "ordered": partial(_factor, ordered=True)},
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    "min": _ignoring_missing(np.min, concatenates=True),
    "max": _ignoring_missing(np.max, concatenates=True),
    "sum": _sum,
    **{"abs": np.abs, "floor": np.floor, "ceiling": np.ceil, "relevel": _relevel},
    **{"as_character": _factor, "as_Date": as_date, "as_logical": operators.truth},
    **{"NA": np.nan, "Inf": np.inf},
}
SHADOWED_BUILTINS = {name: OVERRIDABLE[name] for name in OVERRIDABLE if hasattr(builtins, name)}
R_NAMES = {name.replace("_", "."): name for name in FUNCTIONS | OVERRIDABLE}
R_NAMES["as.factor"] = "factor"


def caller_namespace() -> Mapping[str, Any]:
    """Return the variables of the code that called the package."""
    frame = sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("surrqte."):
        if frame.f_code.co_name == "<module>":  # a docstring's example runs in its module
            break
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)


def look_up(name: str, caller: Mapping[str, Any], called: bool) -> Any:
    """Return the function or constant for a name that is not a column, or raise KeyError."""
    value = caller.get(name)
    overrides = inspect.isfunction(value) if name in FUNCTIONS else callable(value) or not called
    variables = dict(caller)
    first = variables if overrides else {}
    return ChainMap(first, FUNCTIONS, OVERRIDABLE, variables, vars(builtins))[name]
