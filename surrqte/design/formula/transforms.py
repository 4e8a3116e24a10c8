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

from surrqte._arrays import FloatArray
from surrqte.design.borrowed import BASES, CONTRASTS
from surrqte.design.formula import operators
from surrqte.design.formula.operators import is_column, is_text, named_by, number
from surrqte.design.frames.columns import is_category
from surrqte.design.frames.dates import as_date
from surrqte.design.frames.labels import relabel

OF_LABELS = ("C", "factor", "as_character", "ordered", "relevel")


def _of_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *arguments, **options: function(number(x), *arguments, **options)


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
    found = pd.cut(x, breaks, right=right, labels=labels, include_lowest=include_lowest)
    return found + 1 if labels is False else found


def _as_numeric(x: Any) -> Any:
    """The numbers that labels spell or else, as in R, the ranks of a category's levels from 1."""
    return (x.cat.codes + 1.0).mask(x.isna()) if is_category(x) and is_text(x) else number(x)


def _parallel(smaller: bool, *columns: Any, na_rm: bool = False) -> Any:
    """pmin() and pmax()."""
    pair = [[np.maximum, np.minimum], [np.fmax, np.fmin]][bool(na_rm)][smaller]
    return reduce(pair, operators.alike(*columns))


def _c(*values: Any) -> list[Any]:
    return [x for value in values for x in (value if np.ndim(value) else [value])]


def _summary(statistic: Callable[..., Any]) -> Callable[..., Any]:
    """Of the values that are there, whatever `na.rm` says: R's NA would leave nothing to fit."""

    def of_known(x: Any, *arguments: Any, na_rm: bool = True, **options: Any) -> Any:
        values = number(x if is_column(x) else pd.Series(x)).dropna().to_numpy()
        return statistic(values, *arguments, **options)

    return of_known


def _mean(x: FloatArray, trim: float = 0.0) -> float:
    cut = min(int(len(x) * trim), (len(x) - 1) // 2)
    return float(np.mean(np.sort(x)[cut : len(x) - cut] if cut else x))


def _of_all(statistic: Callable[..., Any]) -> Callable[..., Any]:
    """R's min(), max() and sum() pool all their arguments."""
    return lambda *values, na_rm=True: _summary(statistic)(_c(*values))


def _sum(*values: Any, na_rm: bool = True) -> Any:
    """As in Python, the sum of a list of columns is a column."""
    if len(values) == 1 and isinstance(values[0], list | tuple | Iterator):
        return reduce(partial(operators.arithmetic, operator.add), values[0])
    return _of_all(np.sum)(*values)


# These outrank the caller's variables, though not the caller's own functions.
FUNCTIONS: dict[str, Any] = {
    **{name: _of_numbers(partial(operators.on_known_rows, f)) for name, f in BASES.items()},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "exp2", "sqrt")},
    "log": _of_numbers(lambda x, base=math.e: np.log(x) / np.log(base)),
    "exp10": _of_numbers(lambda x: 10.0**x),
    **{"pmin": partial(_parallel, True), "pmax": partial(_parallel, False)},
    **{"mean": _summary(_mean), "median": _summary(np.median)},
    **{"np": np, "pd": pd, "I": lambda x: x, "factor": _factor, "c": _c},
    # Every coding of a category spans the same columns, so `contrasts` has nothing to change.
    "C": lambda x, contrasts=None, *, levels=None: _factor(x, levels),
    **{"ifelse": operators.ifelse, "is_na": pd.isna, "as_numeric": _as_numeric},
    **{"TRUE": True, "FALSE": False, **CONTRASTS},
}
# These have names that a caller may well use for something else.
MORE_OF_R: dict[str, Any] = {
    "sd": _summary(partial(np.std, ddof=1)),
    "var": _summary(partial(np.var, ddof=1)),
    "quantile": _summary(lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(x, probs)),
    "round": _of_numbers(lambda x, digits=0: np.round(x, digits)),
    "cut": _of_numbers(_cut),
    "ordered": partial(_factor, ordered=True),
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    **{"min": _of_all(np.min), "max": _of_all(np.max), "sum": _sum, "abs": np.abs},
    **{"floor": np.floor, "ceiling": np.ceil, "relevel": _relevel},
    **{"as_character": _factor, "as_Date": as_date, "as_logical": operators.truth},
    **{"NA": np.nan, "Inf": np.inf},
}
LIKE_PYTHONS = {name: MORE_OF_R[name] for name in MORE_OF_R if hasattr(builtins, name)}
R_NAMES = {"as.factor": "factor", "is.na": "is_na"} | {
    name.replace("_", "."): name for name in (*FUNCTIONS, *MORE_OF_R) if name.startswith("as_")
}


def caller_namespace() -> Mapping[str, Any]:
    """The variables of whoever called the function that calls this one."""
    frame = sys._getframe(2)
    return ChainMap(frame.f_locals, frame.f_globals)


def look_up(name: str, caller: Mapping[str, Any], called: bool) -> Any:
    """What a name that is no column means."""
    if name in caller:
        theirs = caller[name]
        if inspect.isfunction(theirs) if name in FUNCTIONS else callable(theirs) or not called:
            return theirs
    return ChainMap(FUNCTIONS, MORE_OF_R, dict(caller), vars(builtins))[name]
