"""Evaluate an arm's estimator on a grid, to give a CDF and its quantiles."""

from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte.estimation.estimator import Arm
from surrqte.estimation.questions import Indicators, Rank

Grid = int | FloatArray  # a number of points, or the thresholds


def growing_size(rows: int) -> int:
    """Return the default number of grid points."""
    return int(np.ceil(4 * rows**0.6))


def find_point_masses(values: FloatArray, least: float = 0.4) -> tuple[FloatArray, FloatArray]:
    """Return the point masses: the values at which the CDF jumps, and the proportion at each.

    Tied values count if their proportion reaches `least` / sqrt(n), which is comparable to the
    CDF's standard error. Smaller ties are treated as rounding. If the large ties hold most of the
    outcomes, every value is a point mass.
    """
    distinct, counts = np.unique(values, return_counts=True)
    heavy = counts >= max(10 * least, least * np.sqrt(len(values)))
    heavy |= (counts[heavy].sum() >= 0.75 * len(values)) | np.isinf(distinct)
    return distinct[heavy], counts[heavy] / len(values)


def grid_points(values: FloatArray, grid: Grid, point_masses: FloatArray) -> FloatArray:
    """Return the thresholds, including both sides of each point mass and of the two finite ends.

    Given a number of points, they are spread evenly over the outcomes' ranks, so outliers have no
    effect. Each lies midway between two outcomes, which centres the interpolation on the steps.
    """
    ends = values[np.isfinite(values)][[0, -1]]
    if isinstance(grid, int):
        below = values[np.unique(np.linspace(0, len(values) - 2, grid).round().astype(int))]
        above = np.minimum(np.searchsorted(values, below, side="right"), len(values) - 1)
        grid = (below + values[above]) / 2
    jumps = np.concatenate([point_masses[np.isfinite(point_masses)], ends])
    inside = grid[(grid > ends[0]) & (grid < ends[1])]
    return np.unique(np.concatenate([inside, jumps, np.nextafter(jumps, -np.inf)]))


def project(raw: FloatArray) -> FloatArray:
    """Return the nearest nondecreasing values in [0, 1], ending at 1."""
    return np.append(np.clip(scipy.optimize.isotonic_regression(raw[:-1]).x, 0.0, 1.0), 1.0)


def support(arm: Arm) -> FloatArray:
    """Return the sorted values at which the estimated CDF can jump.

    They include an infinite outcome that the models predict, even if a subgroup never had it.
    """
    *earlier, outcomes = (stage.m.known for stage in arm.stages)
    ends = arm.knots.outcomes[[0, -1]]
    extra = np.concatenate([*earlier, ends[np.isinf(ends) & (ends != outcomes[[0, -1]])]])
    return np.sort(np.append(outcomes, extra)) if len(extra) else outcomes


@dataclass(frozen=True)
class Curve:
    """A CDF on a grid. If it starts above 0 or ends below 1, the rest of its mass is infinite."""

    points: FloatArray
    cdf: FloatArray
    isotonic_distance: float  # the largest change that was needed to make it nondecreasing
    point_masses: FloatArray  # the point masses
    point_mass_sizes: FloatArray
    until: float = np.inf  # an infinite quantile is known only to exceed this time
    steps: Rank | None = None  # the whole CDF, if quantiles are to be read from its steps

    def finite_quantile(self, levels: FloatArray) -> FloatArray:
        """Return the quantiles of the interpolated CDF, restricted to the range of the grid."""
        upper = np.clip(np.searchsorted(self.cdf, levels - 1e-12), 1, len(self.cdf) - 1)
        left, right = self.points[upper - 1], self.points[upper]
        low, high = self.cdf[upper - 1], self.cdf[upper]
        fraction = np.clip((levels - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
        is_jump = np.nextafter(left, np.inf) == right
        return np.where(is_jump, right, left + fraction * (right - left))

    def quantile(self, levels: FloatArray) -> FloatArray:
        """Return the quantiles, which are infinite at levels that the CDF does not reach."""
        if self.steps is not None:
            return _step_quantile(self.steps, self.until, levels)
        floor, ceiling = self.cdf[[0, -1]]
        values = self.finite_quantile(levels)
        values = np.where((levels - 1e-12 <= floor) & (floor > 0), -np.inf, values)
        return np.where((levels - 1e-12 > ceiling) & (ceiling < 1), np.inf, values)

    def sides(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the CDF just below each y, and at y."""
        below, at = (np.interp(x, self.points, self.cdf) for x in (np.nextafter(y, -np.inf), y))
        return np.where(y == -np.inf, 0.0, below), np.where(y == np.inf, 1.0, at)


def _step_quantile(whole: Rank, until: float, levels: FloatArray) -> FloatArray:
    """Return Kaplan-Meier quantiles. If the CDF is flat at the level, take the midpoint."""
    count = np.searchsorted(whole.steps, until, side="right")
    times = np.append(whole.steps[:count], np.inf)
    cdf = whole.cdf[1 : count + 1]
    first, past = (times[np.searchsorted(cdf, levels + margin)] for margin in (-1e-9, 1e-9))
    return np.where(np.isfinite(past), (first + past) / 2, first)


def trace(arm: Arm, grid: Grid, until: float = np.inf) -> Curve:
    """Return the arm's CDF. For a time to an event, it stops at `until`."""
    return _trace(arm, grid, until, least=0.4)


def with_ties(arm: Arm, grid: Grid, curve: Curve) -> Curve:
    """Return the curve with jumps at smaller ties too, which matter where the CDF is precise."""
    point_masses, _ = find_point_masses(_support_until(arm, curve.until), least=0.15)
    return (
        curve
        if len(point_masses) == len(curve.point_masses)
        else _trace(arm, grid, curve.until, least=0.15)
    )


def _support_until(arm: Arm, until: float) -> FloatArray:
    y = support(arm)
    return y if np.isinf(until) else np.where(y > until, np.inf, y)


def _trace(arm: Arm, grid: Grid, until: float, least: float) -> Curve:
    y = _support_until(arm, until)
    point_masses, shares = find_point_masses(y, least)
    steps = None if np.isinf(until) else ranks(arm)
    if not np.isfinite(y).any():  # the CDF is flat, so any two points describe it
        flat = step_cdf(arm, np.full(2, -np.inf))
        return Curve(np.array([0.0, 1.0]), flat, 0.0, point_masses, shares, until, steps)
    points = grid_points(y, grid, point_masses)
    raw = arm.estimate(Indicators(np.append(points, np.inf) if np.inf in point_masses else points))
    raw[0] *= -np.inf in point_masses
    cdf = project(raw)
    distance = float(np.abs(cdf - raw).max())
    return Curve(points, cdf[: len(points)], distance, point_masses, shares, until, steps)


def ranks(arm: Arm) -> Rank:
    """Return the whole CDF. It needs no grid, because it changes only at the outcomes."""
    steps = np.unique(support(arm))
    return Rank(steps, np.append(0.0, project(arm.estimate(Indicators(steps)))))


def step_cdf(arm: Arm, at: FloatArray) -> FloatArray:
    """Return the CDF at some thresholds, with no interpolation."""
    whole = ranks(arm)
    return whole.cdf[np.searchsorted(whole.steps, at, side="right")]
