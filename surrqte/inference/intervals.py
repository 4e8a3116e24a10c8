"""Standard errors, intervals, bands and p-values, by Wald's route or by inverting F's bands."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import side_by_side
from surrqte.inference import reference
from surrqte.inference.estimands import Estimates
from surrqte.inference.quantiles import BAND_WINDOW, POINTWISE_WINDOW
from surrqte.inference.variance import covariance, degrees_of_freedom, standard_errors

MULTIPLES = np.linspace(0, 8, 401)[:, None]  # tried in turn for the p-value of an inversion


@dataclass(frozen=True)
class Intervals:
    estimate: FloatArray
    std_error: FloatArray
    low: FloatArray
    high: FloatArray
    p_value: FloatArray  # always pointwise


def intervals(
    fit: Fit, found: Estimates, level: float, joint: bool = False, route: str = "auto"
) -> Intervals:
    values, df = found.values, degrees_of_freedom(fit)
    if not fit.has_errors:
        blank = np.full(len(values), np.nan)
        return Intervals(values, blank, blank, blank, blank)
    errors = standard_errors(fit, found.influence)
    # With no variation at all there is nothing to studentise: inside an atom, or off the range.
    usable = np.where(errors > 0, errors, np.nan)
    p, multiple = reference.p_values(values / usable, df), reference.critical_value(level, df)
    low, high = values - multiple * errors, values + multiple * errors
    if (inverted := _inverted(found, route, POINTWISE_WINDOW)).any():
        p = np.where(inverted, _inversion_p_values(fit, found, df), p)
        low, high = np.where(inverted, _inversion(fit, found, multiple), (low, high))
    if joint and len(values) > 1:
        below, above = _band(fit, found, level, _inverted(found, route, BAND_WINDOW))
        low, high = np.minimum(low, below), np.maximum(high, above)
    return Intervals(values, usable if found.quantiles else errors, low, high, p)


def _inverted(found: Estimates, route: str, window: float) -> BoolArray:
    if route == "auto":
        return found.near_atom(window)
    return np.full(len(found.values), route == "inversion" and bool(found.quantiles))


def _band(fit: Fit, found: Estimates, level: float, inverted: BoolArray) -> FloatArray:
    """One multiple holds the Wald rows' errors and, for inverted rows, those of each arm's F."""
    parts = [found.band_influence * ~inverted]
    if inverted.any():
        parts += [q.cdf_influence * inverted for q in found.quantiles]
    V = covariance(fit, side_by_side(parts))
    multiple = reference.band_value(V, level, degrees_of_freedom(fit))
    reach = multiple * np.sqrt(np.maximum(np.diag(V)[: len(inverted)], 0.0))
    wald = np.array([found.values - reach, found.values + reach])
    return np.where(inverted, _widest(found, multiple), wald) if inverted.any() else wald


def _widest(found: Estimates, multiple: float | FloatArray) -> tuple[FloatArray, FloatArray]:
    """Every value that the arms' limits allow. It holds with or without a density."""
    (low, high), *control = (q.limits(multiple) for q in found.quantiles)
    return (low - control[0][1], high - control[0][0]) if control else (low, high)


def _inversion(
    fit: Fit, found: Estimates, multiple: float | FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Pointwise limits. Away from atoms, the arms' margins add as standard errors do."""
    widest = _widest(found, multiple)
    if len(found.quantiles) == 1:
        return widest
    treated, control = found.quantiles
    s1, s0 = treated.cdf_errors, control.cdf_errors
    apart = standard_errors(fit, treated.cdf_influence - control.cdf_influence)
    correlation = (s1**2 + s0**2 - apart**2) / np.maximum(2 * s1 * s0, 1e-300)
    (low1, high1), (low0, high0) = treated.limits(multiple), control.limits(multiple)

    def margin(a: FloatArray, b: FloatArray) -> FloatArray:
        return np.sqrt(np.maximum(a**2 + b**2 - 2 * correlation * a * b, 0.0))

    low = found.values - margin(treated.values - low1, high0 - control.values)
    high = found.values + margin(high1 - treated.values, control.values - low0)
    near = found.near_atom()
    return np.where(near, widest[0], low), np.where(near, widest[1], high)


def _inversion_p_values(fit: Fit, found: Estimates, df: float) -> FloatArray:
    """One minus the level at which the interval first reaches zero."""
    low, high = _inversion(fit, found, MULTIPLES)
    excluded = ((low > 0) | (high < 0)).sum(axis=0)
    return reference.p_values(MULTIPLES[np.maximum(excluded - 1, 0), 0], df)
