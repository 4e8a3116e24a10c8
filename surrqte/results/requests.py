"""What a caller asks of a finished fit: checked, with defaults filled in and doubts voiced."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from surrqte import _arguments, _limits
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError, warn
from surrqte.design.log import listed
from surrqte.design.treatment import find_arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.inference.doubts import quantile_doubts
from surrqte.inference.estimands import ESTIMANDS, estimates
from surrqte.results.tables import POINTS, default_thresholds


def quantiles(fit: Fit, at: Any) -> FloatArray:
    if at is None:
        return fit.quantiles
    levels = _arguments.quantiles(at, "at")
    for doubt in quantile_doubts(fit, np.setdiff1d(levels, fit.quantiles)):
        warn(doubt)
    return levels


def points(fit: Fit, estimand: str, at: Any) -> FloatArray | None:
    """Quantiles or thresholds, or None for a mean."""
    kind = POINTS.get(_arguments.choice(estimand, "estimand", ESTIMANDS))
    if kind == "quantile":
        return quantiles(fit, at)
    if kind is None:
        if at is not None:
            raise SurrqteError(f"at= has no meaning for the estimand {estimand!r}.")
        return None
    if at is None:
        given = not isinstance(fit.grid, int) and len(fit.grid) <= _limits.QUANTILES
        return np.asarray(fit.grid) if given else default_thresholds(fit, np.arange(1, 20) / 20)
    thresholds, y = _arguments.numbers(at, "at", _limits.QUANTILES), fit.study.outcome
    if (off := (thresholds < np.nanmin(y)) | (thresholds > np.nanmax(y))).any():
        warn(
            f"the threshold {listed(thresholds[off], 3)} lies beyond the observed outcomes "
            f"({np.nanmin(y):g} to {np.nanmax(y):g}), where the data cannot measure the error. For "
            f"{estimand!r}, at= takes values of the outcome, not quantiles."
        )
    return thresholds


def warn_of_atoms(fit: Fit, estimand: str, at: FloatArray | None) -> None:
    has_atoms = fit.has_errors and any(len(curve.atoms) for curve in fit.curves)
    if has_atoms and any(found.near_atom().any() for found in estimates(fit, estimand, at)):
        warn(
            "some of these quantiles lie at atoms of the outcome, where there is no density "
            "and Wald intervals may not cover. Use interval='auto'."
        )


def shifted_arms(fit: Fit, arm: Hashable) -> list[int]:
    if not fit.has_errors:
        raise SurrqteError("a sensitivity analysis needs weights, which method 'plugin' lacks.")
    return list(range(1, len(fit.arms))) if arm is None else [find_arm(arm, fit.study.arms, "arm")]


def require_errors(fit: Fit, what: str) -> None:
    if not fit.has_errors:
        raise SurrqteError(f"{what} needs standard errors, and method 'plugin' has no valid ones.")


def require_regressions(fit: Fit, what: str) -> None:
    require_errors(fit, what)
    if not METHODS[fit.method].regressions:
        raise SurrqteError(f"{what} needs the outcome models, which method 'ipw' does not fit.")
