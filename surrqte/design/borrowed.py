"""All that is taken from formulaic: its bases, with R's arguments, and its contrasts' names."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from surrqte import _limits
from surrqte._arrays import FloatArray

SCALES = ("scale", "center", "standardize")
CONTRASTS = {k: TRANSFORMS[k] for k in ("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")}


def _basis(name: str, x: Any, *arguments: Any, **options: Any) -> FloatArray:
    sizes = [options.get("df"), options.get("degree"), *arguments[: name not in SCALES]]
    _refuse_size(max((size for size in sizes if isinstance(size, int | float)), default=0))
    found = TRANSFORMS[name](np.asarray(x, dtype=float), *arguments, **options)
    return np.column_stack(list(found.values())) if isinstance(found, dict) else np.asarray(found)


def _refuse_size(columns: float) -> None:
    if columns > _limits.DESIGN_COLUMNS:
        raise ValueError(f"the limit is {_limits.DESIGN_COLUMNS} design columns.")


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
    return _basis("bs", x, df=df if knots is None else None, degree=degree, **_bounds(options))


def _natural_spline(
    x: Any, df: int = 1, knots: Any = None, intercept: bool = False, **options: Any
) -> Any:
    """R's ns(), with knots at the quantiles. With an intercept it spans the same curves."""
    _refuse_size(df)
    x, options = np.asarray(x, dtype=float), _bounds(options | {"knots": knots})
    if knots is None:
        low, high = options.get("lower_bound", x.min()), options.get("upper_bound", x.max())
        levels = np.linspace(0, 1, df + 1 - intercept)[1:-1]
        options["knots"] = np.setdiff1d(
            np.quantile(x[(x >= low) & (x <= high)], levels), [low, high]
        )
    if len(options["knots"]) == 0:
        return x
    return _basis("cr", x, constraints="center", **options)


BASES: dict[str, Callable[..., FloatArray]] = {
    name: partial(_basis, name) for name in ("cc", "cr", "cs", "poly", *SCALES)
}
BASES |= {"bs": _b_spline, "ns": _natural_spline}


def spline_basis(x: FloatArray, knots: FloatArray, degree: int) -> FloatArray:
    """B-splines without their intercept, flat beyond the first and last of `knots`."""
    bounds = {"lower_bound": knots[0], "upper_bound": knots[-1]}
    inside = np.clip(x, knots[0], knots[-1])
    return _basis("bs", inside, knots=list(knots[1:-1]), degree=degree, **bounds)
