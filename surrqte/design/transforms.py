"""The functions that a formula may call: formulaic's, R's, and the caller's own."""

import builtins
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, basis_spline, natural_cubic_spline
from formulaic.utils.context import capture_context

from surrqte._arrays import FloatArray

R_NAMES = {"as.factor": "factor", "as.numeric": "as_numeric", "is.na": "is_na"}
CATEGORY_FUNCTIONS = ("C", "factor", "as.factor")


def _category(values: Any, contrasts: Any = None, *, levels: Any = None) -> pd.Series:
    """Every coding of a category spans the same columns, so `contrasts` has nothing to change."""
    category = pd.Series(values).astype("category")
    return category if levels is None else category.cat.set_categories(list(levels))


def _natural_spline(x: Any, df: int = 1, knots: Any = None) -> Any:
    """R's ns(): `df` columns, with knots at the quantiles."""
    x = np.asarray(x, dtype=float)
    if knots is None:
        knots = np.setdiff1d(np.quantile(x, np.linspace(0, 1, df + 1)), [x.min(), x.max()])
    if len(knots) == 0:
        return x
    return natural_cubic_spline(x, knots=knots, constraints="center", _state={})


def _log(x: Any, base: float = np.e) -> Any:
    return np.log(x) / np.log(base)


FUNCTIONS: dict[str, Any] = {
    **{name: f for name, f in TRANSFORMS.items() if name not in ("lag", "hashed", "Q")},
    **{"pd": pd, "C": _category, "factor": _category, "ns": _natural_spline, "log": _log},
    **{"sqrt": np.sqrt, "log1p": np.log1p, "pmin": np.minimum, "pmax": np.maximum},
    **{"mean": np.mean, "median": np.median, "ifelse": np.where, "is_na": pd.isna},
    **{"as_numeric": lambda x: x.astype(float), "c": lambda *values: list(values)},
    **{"TRUE": True, "FALSE": False},
}


def caller_namespace() -> Mapping[str, Any]:
    """The variables of whoever called the function that calls this one."""
    return capture_context(2) or {}


def look_up(name: str, caller: Mapping[str, Any]) -> Any:
    """What a name that is no column means. Only the caller's own functions outrank ours."""
    if name in caller and (name not in FUNCTIONS or inspect.isfunction(caller[name])):
        return caller[name]
    return FUNCTIONS[name] if name in FUNCTIONS else vars(builtins)[name]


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
