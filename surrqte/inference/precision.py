"""How much information each arm has, and warnings where a point asks for more than that."""

from collections.abc import Iterator
from decimal import ROUND_FLOOR, Context

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._messages import Diagnostic, diagnostic, message
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import effective_sample_size

# The manual's page on coverage has the measurements behind these.
FEWEST_TO_TRUST = 25
FEWEST_IN_TAIL = 3

# The kinds of warning that concern particular quantiles, and not the whole fit.
QUANTILE_KINDS = ("extreme_quantile", "quantile_off_grid", "coarse_grid")


def effective_outcomes(fit: Fit) -> FloatArray:
    """Return the effective sample size of each arm's observed outcomes."""
    return np.array([effective_sample_size(fit.outcome_weights[arm.rows]) for arm in fit.arms])


def effective_sizes(fit: Fit) -> FloatArray:
    """Return `effective_outcomes`, but with censored participants counted too."""
    pairs = zip(effective_outcomes(fit), fit.limits, strict=True)
    return np.array([limits.size if len(limits.reach.times) else size for size, limits in pairs])


def follow_up_warnings(fit: Fit, times: FloatArray) -> Iterator[Diagnostic]:
    """Warn if estimates need follow-up to `times`, and too few participants have it."""
    if not (times > fit.reliable_until).any():
        return
    last = min(limits.last_time for limits in fit.limits)
    missing = message(" After {last:g} no one is at risk, so estimates are missing.", last=last)
    yield diagnostic(
        "short_follow_up",
        "follow-up is too short for this population. After time {time:g}, censoring leaves too "
        "few participants at risk in {arm}, so later risks and the restricted mean are unreliable "
        "even if their intervals are narrow.{missing} Use a horizon of {time:g} or less.",
        arm=int(np.argmin([limits.reliable_until for limits in fit.limits])),
        # Rounded down, so that the printed horizon is safe to use.
        time=float(Context(5, ROUND_FLOOR).create_decimal(str(fit.reliable_until))),
        missing=missing if times.max() > last else "",
    )


def quantile_warnings(fit: Fit, levels: FloatArray) -> Iterator[Diagnostic]:
    """Warn about quantiles that are too extreme for the data or for the grid."""
    sizes = effective_sizes(fit)
    least = FEWEST_IN_TAIL / sizes.min()
    if (is_extreme := np.minimum(levels, 1 - levels) < least).any():
        unit = 10 ** (np.floor(np.log10(least)) - 1)
        least = np.ceil(least / unit) * unit  # rounded up to two digits
        usable = message("Use quantiles from {low:.2g} to {high:.8g}.", low=least, high=1 - least)
        yield diagnostic(
            "extreme_quantile",
            "the data do not support the quantile {points}. The effective sample size beyond it "
            "is less than {fewest} in {arm}, so the estimate is unstable and its confidence "
            "interval may be too narrow. {remedy}",
            arm=int(np.argmin(sizes)),
            points=levels[is_extreme],
            fewest=FEWEST_IN_TAIL,
            remedy=usable if least < 0.5 else "More observed outcomes are needed.",
        )
    yield from _grid_warnings(fit, levels)


def _grid_warnings(fit: Fit, levels: FloatArray) -> Iterator[Diagnostic]:
    if not isinstance(fit.grid, int):
        values = np.array([curve.quantile(levels) for curve in fit.curves])
        low, high = fit.grid[[0, -1]]
        if (outside := (((values < low) | (values > high)) & np.isfinite(values)).any(0)).any():
            yield diagnostic(
                "quantile_off_grid",
                "the quantile {points} lies outside the grid ({low:g} to {high:g}), so its "
                "estimate is a crude interpolation. Widen the grid.",
                points=levels[outside],
                low=low,
                high=high,
            )
    count = fit.grid if isinstance(fit.grid, int) else len(fit.grid)
    if count < 20 and not all(curve.point_mass_sizes.sum() > 0.999 for curve in fit.curves):
        yield diagnostic(
            "coarse_grid",
            "a grid of {count} points is coarse, and the confidence intervals do not allow for "
            "the error of interpolating on it. Use grid='growing'.",
            count=count,
        )
