"""Standard errors, intervals, bands and p-values: by Wald's route, or by perturbing each F."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import side_by_side
from surrqte.inference import reference
from surrqte.inference.estimands import Estimates
from surrqte.inference.variance import covariance, degrees_of_freedom, standard_errors

# The errors of the two arms' F that are tried, in standard errors. The spacings differ, so that
# their differences fill the gaps.
TREATED, CONTROL = np.linspace(-5.5, 5.5, 89)[:, None], np.linspace(-5.5, 5.5, 75)[:, None]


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
    errors, perturbed = standard_errors(fit, found.influence), _perturbed(found, route)
    multiple = reference.critical_value(level, df)
    if joint and len(values) > 1:
        multiple = _band_multiple(fit, found, level)
    # With no variation at all there is nothing to studentise: inside an atom, or off the range.
    usable = np.where(errors > 0, errors, np.nan)
    low, high, t = values - multiple * errors, values + multiple * errors, values / usable
    if perturbed.any():
        limits = _percentiles(fit, found, perturbed, multiple, route == "inversion")
        low[perturbed], high[perturbed], t[perturbed] = limits
    low, high = np.minimum(low, values), np.maximum(high, values)
    return Intervals(
        values, usable if found.quantiles else errors, low, high, reference.p_values(t, df)
    )


def _perturbed(found: Estimates, route: str) -> BoolArray:
    if route == "auto":
        return found.lumpiness > 0
    return np.full(len(found.values), route == "inversion" and bool(found.quantiles))


def _band_multiple(fit: Fit, found: Estimates, level: float) -> float:
    """It holds all the estimates at once and, near atoms, each arm's F in their place."""
    near, influence = found.near_atom(), found.influence
    if near.any():
        cdfs = [q.cdf_influence * near for q in found.quantiles]
        influence = side_by_side([influence * ~near, *cdfs])
    return reference.band_value(covariance(fit, influence), level, degrees_of_freedom(fit))


def _percentiles(
    fit: Fit, found: Estimates, rows: BoolArray, multiple: float, invert: bool
) -> FloatArray:
    """Limits from the quantiles that F's normal error would give; and the t that has their "
    "p-value."""
    moves = [q.inverted if invert else q.perturbed for q in found.quantiles]
    if len(moves) == 1:
        return np.vstack([moves[0](np.array([[-multiple], [multiple]])), found.values])[:, rows]
    treated, control, correlation = moves[0](TREATED), moves[1](CONTROL), _correlation(fit, found)
    limits = []
    for j in np.flatnonzero(rows):
        r, z0 = correlation[j], CONTROL.T
        mass = np.exp(-(TREATED**2 - 2 * r * TREATED * z0 + z0**2) / (2 * (1 - r**2)))
        effects = treated[:, j, None] - control[:, j]
        limits.append(_limits(effects.ravel(), mass.ravel() / mass.sum(), ndtr(-multiple)))
    return np.transpose(limits)


def _correlation(fit: Fit, found: Estimates) -> FloatArray:
    treated, control = found.quantiles
    s1, s0 = treated.cdf_errors, control.cdf_errors
    apart = standard_errors(fit, treated.cdf_influence - control.cdf_influence)
    shared = np.divide(s1**2 + s0**2 - apart**2, 2 * s1 * s0, out=0 * s1, where=s1 * s0 > 1e-18)
    return shared.clip(-0.99, 0.99)


def _limits(effects: FloatArray, mass: FloatArray, tail: float) -> tuple[float, float, float]:
    order = np.argsort(effects)
    ends = np.searchsorted(np.cumsum(mass[order]), [tail, 1 - tail]).clip(0, len(order) - 1)
    beyond_zero = min(mass[effects <= 0].sum(), mass[effects >= 0].sum(), 0.5)
    low, high = effects[order[ends]]
    return low, high, -ndtri(max(beyond_zero, ndtr(TREATED[0, 0])))
