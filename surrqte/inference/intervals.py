"""Standard errors, intervals, bands and p-values: by Wald's route, or by perturbing each F."""

from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import side_by_side
from surrqte.inference import reference, scores
from surrqte.inference.estimands import Estimates
from surrqte.inference.quantiles import Quantiles
from surrqte.inference.variance import covariance, degrees_of_freedom, standard_errors, variances

# The errors of the two arms' F that are tried, in standard errors. The spacings differ, so that
# their differences fill the gaps.
TREATED, CONTROL = np.linspace(-5.5, 5.5, 89)[:, None], np.linspace(-5.5, 5.5, 75)[:, None]

ByArm = tuple[FloatArray, FloatArray]  # the treated and the control arm's errors; their correlation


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
    errors, low, high, t = np.full((4, len(values)), np.nan)
    if fit.has_errors:
        by_arm = _by_arm(fit, found) if found.arms and found.is_sparse.any() else None
        errors, perturbed = errors_of(fit, found, by_arm), _perturbed(found, route)
        multiple = reference.critical_value(level, df)
        if joint and len(values) > 1:
            multiple = _band_multiple(fit, found, level)
        # With no variation at all there is nothing to studentise: inside an atom, or off the range.
        usable = np.where(errors > 0, errors, np.nan)
        low, high = values - multiple * errors, values + multiple * errors
        t, errors = (values - found.null) / usable, usable if found.quantiles else errors
        if perturbed.any():
            limits = _percentiles(found, perturbed, multiple, route == "inversion")
            low[perturbed], high[perturbed], t[perturbed] = limits
        low, high = np.minimum(low, values), np.maximum(high, values)
    if found.logged:
        values, low, high = np.exp([values, low, high])
        errors = errors * values
        if found.shares:  # a share of 0 has no logarithm, but it has a ratio
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.divide(*(arm.values for arm in found.arms))
            values = np.where(found.is_sparse, ratios, values)
    if fit.has_errors and (sparse := found.is_sparse & ~np.isnan(values)).any():
        low[sparse], high[sparse], t[sparse] = _by_score(found, sparse, errors, by_arm, multiple)
    return Intervals(values, errors, low, high, reference.p_values(t, df))


def _by_arm(fit: Fit, found: Estimates) -> ByArm:
    own, shared = variances(fit, [arm.influence for arm in found.arms[::-1]])
    errors = np.sqrt(own[::-1])
    both = errors.prod(axis=0)
    return errors, np.divide(shared[1], both, out=0 * both, where=both > 1e-18)


def _by_score(
    found: Estimates, rows: BoolArray, errors: FloatArray, by_arm: ByArm | None, multiple: float
) -> FloatArray:
    """Limits from each arm's score interval, and the t of their p-value."""
    shares = tuple(each.take(rows) for each in found.shares)
    if by_arm is None:
        low, high = shares[0].limits(errors[rows], multiple)
        return np.array([low, high, np.nan * low])
    errors, r = by_arm[0][:, rows], by_arm[1][rows]
    t = np.zeros(len(r))
    for step in 128.0 ** -np.arange(3) / 4:  # the widest interval that leaves out no effect
        tried = t + step * np.arange(1, 128)[:, None]  # one digit at a time, in base 128
        low, high = scores.of_difference(shares, errors, r, tried)
        t += step * ((low > 0) | (high < 0)).sum(axis=0)
    limits = scores.of_ratio if found.logged else scores.of_difference
    return np.array([*limits(shares, errors, r, multiple), t])


def errors_of(fit: Fit, found: Estimates, by_arm: ByArm | None = None) -> FloatArray:
    """An estimate that is infinite, or that does not exist, has none."""
    if found.quantiles or by_arm:  # the arms' own errors are known, which saves a pass over rows
        own = by_arm[0] if by_arm else [q.cdf_errors for q in found.quantiles]
        ours, *theirs = (p.factor * each for p, each in zip(found.parts, own, strict=True))
        for s in theirs:
            r = by_arm[1] if by_arm else _correlation(found)
            ours = np.sqrt(np.maximum(ours**2 + s * (s + 2 * r * ours), 0.0))
        errors = np.abs(ours)
    else:
        errors = standard_errors(fit, found.influence)
    return np.where(np.isfinite(found.values), errors, np.nan)


def _perturbed(found: Estimates, route: str) -> BoolArray:
    chosen = found.stepwise_share > 0 if route == "auto" else route == "inversion"
    return chosen & ~np.isnan(found.values) & bool(found.quantiles)


def _band_multiple(fit: Fit, found: Estimates, level: float) -> float:
    """It holds all the estimates at once and, near atoms, each arm's F in their place."""
    near, influence = found.near_atom(), found.influence
    if near.any():
        cdfs = [q.cdf_influence * near for q in found.quantiles]
        influence = side_by_side([influence * ~near, *cdfs])
    return reference.band_value(covariance(fit, influence), level, degrees_of_freedom(fit))


def _percentiles(found: Estimates, rows: BoolArray, multiple: float, invert: bool) -> FloatArray:
    """Limits from the quantiles that F's normal error would give, and the t of their p-value."""

    def moved(q: Quantiles, z: FloatArray) -> FloatArray:
        """The least and the most that the quantiles could then be."""
        most = q.inverted(z) if invert else q.perturbed(z)
        both = np.array([np.minimum(most, q.curve.until), most])
        return np.log(np.maximum(both, 0.0)) if found.logged else both

    if len(found.quantiles) == 1:
        least, most = moved(found.quantiles[0], np.array([[-multiple], [multiple]]))
        return np.array([least[0], most[1], found.values])[:, rows]
    limits, correlation = [], _correlation(found).clip(-0.99, 0.99)
    tail = scipy.special.ndtr(-multiple)
    with np.errstate(invalid="ignore", divide="ignore"):
        treated, control = map(moved, found.quantiles, (TREATED, CONTROL))
        for j in np.flatnonzero(rows):
            r, z0 = correlation[j], CONTROL.T
            mass = np.exp(-(TREATED**2 - 2 * r * TREATED * z0 + z0**2) / (2 * (1 - r**2))).ravel()
            effects = (treated[:, :, None, j] - control[::-1, None, :, j]).reshape(2, -1)
            effects[np.isnan(effects)] = 0.0  # both in the same infinite atom
            limits.append(_limits(effects[0], effects[1], mass / mass.sum(), tail))
    return np.transpose(limits)


def _correlation(found: Estimates) -> FloatArray:
    """Between the errors of the two arms' F."""
    treated, control = found.quantiles
    both = treated.cdf_errors * control.cdf_errors
    return np.divide(treated.cdf_covariance, both, out=0 * both, where=both > 1e-18)


def _limits(
    least: FloatArray, most: FloatArray, mass: FloatArray, tail: float
) -> tuple[float, float, float]:
    below = np.argsort(least)
    above = (below if np.array_equal(least, most) else np.argsort(most))[::-1]
    low, high = (
        float(effects[order[np.searchsorted(np.cumsum(mass[order])[:-1], tail)]])
        for effects, order in ((least, below), (most, above))
    )
    beyond_zero = min(mass[least <= 0].sum(), mass[most >= 0].sum(), 0.5)
    return low, high, -scipy.special.ndtri(max(beyond_zero, scipy.special.ndtr(TREATED[0, 0])))
