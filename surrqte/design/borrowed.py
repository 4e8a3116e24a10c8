"""formulaic's basis functions, adapted to R's arguments, and the names of its contrasts."""

from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from surrqte import _limits
from surrqte._arrays import FloatArray

SCALES = ("scale", "center", "standardize")
CONTRASTS = {k: TRANSFORMS[k] for k in ("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")}


def _basis(name: str, x: Any, *arguments: Any, **options: Any) -> FloatArray:
    """Call one of formulaic's transforms, and return its result as a plain array."""
    sizes = [options.get("df"), options.get("degree"), *arguments[: name not in SCALES]]
    _refuse_size(max((size for size in sizes if isinstance(size, int | float)), default=0))
    basis = TRANSFORMS[name](np.asarray(x, dtype=float), *arguments, **options)
    return np.column_stack(list(basis.values())) if isinstance(basis, dict) else np.asarray(basis)


def _refuse_size(columns: float) -> None:
    if columns > _limits.DESIGN_COLUMNS:
        raise ValueError(f"the limit is {_limits.DESIGN_COLUMNS} design columns.")


def _spline(
    name: str, x: Any, df: Any = None, knots: Any = None, *rest: Any, **options: Any
) -> Any:
    """Return the basis of R's bs() or ns(). With an intercept, ns() has the same span as in R."""
    positional = ["degree", "intercept"] if name == "bs" else ["intercept"]
    options |= dict(zip(positional[: len(rest)], rest, strict=True))
    x = np.asarray(x, dtype=float)
    intercept = options.pop("intercept", False)
    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("Boundary_knots")
        options.setdefault("extrapolation", "extend")
    if knots is not None:
        df = None
        knots = sorted(np.atleast_1d(knots))
    if name == "bs":
        return _basis("bs", x, df=df, knots=knots, **{"include_intercept": intercept} | options)
    if knots is None:
        _refuse_size(df := 1 if df is None else df)
        low, high = options.get("lower_bound", x.min()), options.get("upper_bound", x.max())
        levels = np.linspace(0, 1, df + 1 - intercept)[1:-1]
        knots = np.setdiff1d(np.quantile(x[(x >= low) & (x <= high)], levels), [low, high])
    return _basis("cr", x, knots=knots, constraints="center", **options) if len(knots) else x


BASES = {name: partial(_basis, name) for name in ("cc", "cr", "cs", "poly", *SCALES)}
BASES |= {name: partial(_spline, name) for name in ("bs", "ns")}


def spline_basis(x: FloatArray, knots: FloatArray, degree: int) -> FloatArray:
    """Return B-splines with no intercept, which are constant beyond the first and last knots."""
    low, *inner, high = knots
    x = np.clip(x, low, high)
    return _basis("bs", x, knots=inner, degree=degree, lower_bound=low, upper_bound=high)
