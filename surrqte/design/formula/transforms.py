"""The functions that a formula may call: formulaic's, R's, and the caller's own."""

import builtins
import inspect
import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from functools import partial, reduce, wraps
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, basis_spline, natural_cubic_spline
from formulaic.utils.context import capture_context

from surrqte._arrays import FloatArray
from surrqte.design.formula.operators import alike, ifelse, is_column, named_by, number, truth
from surrqte.design.frames.columns import is_category
from surrqte.design.frames.labels import relabel, spelt_numbers

CATEGORY_FUNCTIONS = ("C", "factor", "as.factor", "as.character", "ordered", "relevel")


def _of_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function, updated=())
    def numeric(x: Any, *arguments: Any, **options: Any) -> Any:
        return function(number(x), *arguments, **options)

    return numeric


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    """Levels that are stated are in order, and any other value becomes a gap."""
    category = pd.Series(x).astype("category")
    if levels is None and labels is None:
        return category.cat.as_ordered() if ordered else category
    levels = list(
        category.cat.remove_unused_categories().cat.categories if levels is None else levels
    )
    pairs = zip(levels, levels if labels is None else labels, strict=True)
    names = {value: label for level, label in pairs for value in named_by(level, category)}
    return relabel(category, names).cat.as_ordered()


def _category(x: Any, contrasts: Any = None, *, levels: Any = None) -> pd.Series:
    """Every coding of a category spans the same columns, so `contrasts` has nothing to change."""
    return _factor(x, levels)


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
    if is_category(x) and spelt_numbers(x.cat.remove_unused_categories()) is None:
        return x.cat.codes + 1.0
    return number(x)


def _bounds(options: dict[str, Any]) -> dict[str, Any]:
    """A spline's arguments, from R's names to formulaic's."""
    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("Boundary_knots")
        options.setdefault("extrapolation", "extend")
    if options.get("knots") is not None:
        options["knots"] = sorted(np.atleast_1d(options["knots"]))
    return options


def _b_spline(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    **options: Any,
) -> Any:
    options = {"include_intercept": intercept, "knots": knots} | options
    return basis_spline(
        x, df=df if knots is None else None, degree=degree, _state={}, **_bounds(options)
    )


def _natural_spline(
    x: Any, df: int = 1, knots: Any = None, intercept: bool = False, **options: Any
) -> Any:
    """R's ns(), with knots at the quantiles.

    With the design's intercept it spans the same curves.
    """
    x, options = np.asarray(x, dtype=float), _bounds(options | {"knots": knots})
    if knots is None:
        low, high = options.get("lower_bound", x.min()), options.get("upper_bound", x.max())
        levels = np.linspace(0, 1, df + 1 - intercept)[1:-1]
        options["knots"] = np.setdiff1d(
            np.quantile(x[(x >= low) & (x <= high)], levels), [low, high]
        )
    if len(options["knots"]) == 0:
        return x
    return natural_cubic_spline(x, constraints="center", _state={}, **options)


def _log(x: Any, base: float = math.e) -> Any:
    return np.log(x) / np.log(base)


def _parallel(smaller: bool, *columns: Any, na_rm: bool = False) -> Any:
    """pmin() and pmax()."""
    pair = [[np.maximum, np.minimum], [np.fmax, np.fmin]][bool(na_rm)][smaller]
    return reduce(pair, alike(*columns))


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


_BASES = (
    "cc",
    "cr",
    "cs",
    "poly",
    "scale",
    "center",
    "standardize",
    "log2",
    "log10",
    "exp",
    "exp2",
)
# These outrank the caller's variables, though not the caller's own functions.
FUNCTIONS: dict[str, Any] = {
    **{name: f for name, f in TRANSFORMS.items() if name not in ("lag", "hashed", "Q")},
    **{name: _of_numbers(TRANSFORMS[name]) for name in _BASES},
    "bs": _of_numbers(_b_spline),
    "ns": _of_numbers(_natural_spline),
    "log": _of_numbers(_log),
    "exp10": _of_numbers(lambda x: 10.0**x),
    "pmin": partial(_parallel, True),
    "pmax": partial(_parallel, False),
    "mean": _summary(_mean),
    "median": _summary(np.median),
    **{"pd": pd, "C": _category, "factor": _factor, "sqrt": np.sqrt, "log1p": np.log1p},
    **{"ifelse": ifelse, "is_na": pd.isna, "as_numeric": _as_numeric, "c": _c},
    **{"TRUE": True, "FALSE": False},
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
    **{"min": _of_all(np.min), "max": _of_all(np.max), "sum": _of_all(np.sum), "abs": np.abs},
    **{"floor": np.floor, "ceiling": np.ceil, "relevel": _relevel, "as_logical": truth},
    **{"as_character": _factor, "as_Date": pd.to_datetime, "NA": np.nan, "Inf": np.inf},
}
R_NAMES = {"as.factor": "factor", "is.na": "is_na"} | {
    name.replace("_", "."): name for name in (*FUNCTIONS, *MORE_OF_R) if name.startswith("as_")
}
# The functions that are shown a column's gaps. Any other sees only the rows that have none.
SEE_GAPS = (
    *(FUNCTIONS[name] for name in ("I", "pmin", "pmax", "mean", "median", "c")),
    *(MORE_OF_R[name] for name in ("sd", "var", "quantile", "min", "max", "sum")),
    *(pd.isna, pd.notna, np.isnan, np.isfinite, np.nan_to_num, np.fmin, np.fmax, len),
)


def caller_namespace() -> Mapping[str, Any]:
    """The variables of whoever called the function that calls this one."""
    return capture_context(2) or {}


def look_up(name: str, caller: Mapping[str, Any], called: bool) -> Any:
    """What a name that is no column means."""
    if name in caller:
        theirs = caller[name]
        if inspect.isfunction(theirs) if name in FUNCTIONS else callable(theirs) or not called:
            return theirs
    return ChainMap(FUNCTIONS, MORE_OF_R, dict(caller), vars(builtins))[name]


def spline_basis(x: FloatArray, knots: FloatArray, degree: int) -> FloatArray:
    """B-splines without their intercept, flat beyond the first and last of `knots`."""
    basis = basis_spline(
        np.clip(x, knots[0], knots[-1]),
        knots=list(knots[1:-1]),
        degree=degree,
        lower_bound=knots[0],
        upper_bound=knots[-1],
        _state={},
    )
    return np.column_stack(list(basis.values()))
