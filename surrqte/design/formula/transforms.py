"""The functions that a formula may call: formulaic's, R's, and the caller's own."""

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
from surrqte.design.formula.arguments import on_complete_rows
from surrqte.design.formula.operators import is_text, named_by, number
from surrqte.design.frames.columns import is_category
from surrqte.design.frames.dates import as_date
from surrqte.design.frames.labels import relabel

OF_LABELS = ("C", "factor", "as_character", "ordered", "relevel")


def _of_known(function: Callable[..., Any], pools: bool = False) -> Callable[..., Any]:
    """Of the values that are there, whatever `na.rm` says: R's NA would leave nothing to fit."""

    def of_known(x: Any, *rest: Any, na_rm: bool = True, **options: Any) -> Any:
        x, rest = (_c(x, *rest), ()) if pools else (x, rest)  # as R's min(), max() and sum() do
        x = np.asarray(x, dtype=float) if np.ndim(x) == 2 else number(pd.Series(x))
        return on_complete_rows(lambda complete: function(complete, *rest, **options), x)

    return of_known


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    """Levels that are stated are in order, and any other value becomes a gap."""
    category = pd.Series(x).astype("category")
    if levels is None and labels is None:
        return category.cat.as_ordered() if ordered else category
    levels = list(operators.category(x).cat.categories if levels is None else levels)
    pairs = zip(levels, levels if labels is None else labels, strict=True)
    names = {value: label for level, label in pairs for value in named_by(level, category)}
    return relabel(category, names).cat.as_ordered()


def _relevel(x: Any, ref: Any) -> pd.Series:
    category = _factor(x)
    if not (first := named_by(ref, category)):
        raise ValueError(f"{ref!r} is not one of the levels.")
    return _factor(category, first + [x for x in category.cat.categories if x not in first])


def _cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> pd.Series:
    if np.ndim(breaks):
        breaks = np.sort(np.asarray(breaks, dtype=float))
        if include_lowest and not right:  # R then closes the last interval
            breaks[-1] = np.nextafter(breaks[-1], np.inf)
    found = pd.cut(number(x), breaks, right=right, labels=labels, include_lowest=include_lowest)
    return found + 1 if labels is False else found


def _as_numeric(x: Any) -> Any:
    """The numbers that labels spell or else, as in R, the ranks of a category's levels from 1."""
    return (x.cat.codes + 1.0).mask(x.isna()) if is_category(x) and is_text(x) else number(x)


def _parallel(strict: np.ufunc, lenient: np.ufunc, *columns: Any, na_rm: bool = False) -> Any:
    """pmin() and pmax()."""
    return reduce(lenient if na_rm else strict, operators.alike(*columns))


def _c(*values: Any) -> list[Any]:
    return [x for value in values for x in (value if np.ndim(value) else [value])]


def _mean(x: pd.Series, trim: float = 0.0) -> float:
    cut = min(int(len(x) * trim), (len(x) - 1) // 2)
    return float(np.mean(np.sort(x)[cut : len(x) - cut] if cut else x))


def _sum(*values: Any, na_rm: bool = True) -> Any:
    """As in Python, the sum of a list of columns is a column."""
    if len(values) == 1 and isinstance(values[0], list | tuple | Iterator):
        return reduce(partial(operators.arithmetic, operator.add), values[0])
    return _of_known(np.sum, pools=True)(*values)


# These outrank the caller's variables, though not the caller's own functions.
FUNCTIONS: dict[str, Any] = {
    **{name: _of_known(function) for name, function in BASES.items()},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "exp2", "sqrt")},
    "log": lambda x, base=math.e: np.log(number(x)) / np.log(base),
    "exp10": lambda x: 10.0 ** number(x),
    "pmin": partial(_parallel, np.minimum, np.fmin),
    "pmax": partial(_parallel, np.maximum, np.fmax),
    **{"mean": _of_known(_mean), "median": _of_known(np.median)},
    **{"np": np, "pd": pd, "I": lambda x: x, "factor": _factor, "c": _c},
    # Every coding of a category spans the same columns, so `contrasts` has nothing to change.
    "C": lambda x, contrasts=None, *, levels=None: _factor(x, levels),
    **{"ifelse": operators.ifelse, "is_na": pd.isna, "as_numeric": _as_numeric},
    **{"TRUE": True, "FALSE": False, **CONTRASTS},
}
# These have names that a caller may well use for something else.
MORE_OF_R: dict[str, Any] = {
    "sd": _of_known(partial(np.std, ddof=1)),
    "var": _of_known(partial(np.var, ddof=1)),
    "quantile": _of_known(lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(x, probs)),
    "round": lambda x, digits=0: np.round(number(x), digits),
    **{"cut": _cut, "ordered": partial(_factor, ordered=True)},
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    **{"min": _of_known(np.min, pools=True), "max": _of_known(np.max, pools=True), "sum": _sum},
    **{"abs": np.abs, "floor": np.floor, "ceiling": np.ceil, "relevel": _relevel},
    **{"as_character": _factor, "as_Date": as_date, "as_logical": operators.truth},
    **{"NA": np.nan, "Inf": np.inf},
}
LIKE_PYTHONS = {name: MORE_OF_R[name] for name in MORE_OF_R if hasattr(builtins, name)}
R_NAMES = {name.replace("_", "."): name for name in FUNCTIONS | MORE_OF_R} | {"as.factor": "factor"}


def caller_namespace() -> Mapping[str, Any]:
    """The variables of whoever called the function that calls this one."""
    frame = sys._getframe(2)
    return ChainMap(frame.f_locals, frame.f_globals)


def look_up(name: str, caller: Mapping[str, Any], called: bool) -> Any:
    """What a name that is no column means."""
    theirs, own = dict(caller), caller.get(name)
    is_first = inspect.isfunction(own) if name in FUNCTIONS else callable(own) or not called
    return ChainMap(theirs if is_first else {}, FUNCTIONS, MORE_OF_R, theirs, vars(builtins))[name]
