"""From the estimator on a grid to a distribution function and its quantiles."""

from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte.estimation.estimator import Arm
from surrqte.estimation.questions import Rank, Shares

Grid = int | FloatArray  # a number of points, or the thresholds


def growing_size(rows: int) -> int:
    return int(np.ceil(4 * rows**0.6))


def find_atoms(values: FloatArray, least: float = 0.4) -> tuple[FloatArray, FloatArray]:
    """The values at which the CDF jumps, and the share of the outcomes at each.

    A tie counts when its share, `least` / sqrt(n), rivals the CDF's standard error; smaller ones
    are rounding. Where such ties hold nearly all the outcomes, every value is an atom.
    """
    distinct, counts = np.unique(values, return_counts=True)
    heavy = counts >= max(10 * least, least * np.sqrt(len(values)))
    heavy |= (counts[heavy].sum() >= 0.75 * len(values)) | np.isinf(distinct)
    return distinct[heavy], counts[heavy] / len(values)


def grid_points(values: FloatArray, grid: Grid, atoms: FloatArray) -> FloatArray:
    """The thresholds, with both sides of each atom and of the two finite ends.

    A number of points is spread evenly over the outcomes' ranks, so an outlier wastes none. Each
    lies midway between two outcomes, which centres the interpolation on the steps.
    """
    ends = values[np.isfinite(values)][[0, -1]]
    if isinstance(grid, int):
        below = values[np.unique(np.linspace(0, len(values) - 2, grid).round().astype(int))]
        above = np.minimum(np.searchsorted(values, below, side="right"), len(values) - 1)
        grid = (below + values[above]) / 2
    jumps = np.concatenate([atoms[np.isfinite(atoms)], ends])
    inside = grid[(grid > ends[0]) & (grid < ends[1])]
    return np.unique(np.concatenate([inside, jumps, np.nextafter(jumps, -np.inf)]))


def project(raw: FloatArray) -> FloatArray:
    """The nearest nondecreasing values in [0, 1], ending at 1."""
    return np.append(np.clip(scipy.optimize.isotonic_regression(raw[:-1]).x, 0.0, 1.0), 1.0)


def support(arm: Arm) -> FloatArray:
    """The outcomes, with any infinite end that the models know of and a subgroup's rows lack."""
    y, ends = [stage.m.known for stage in arm.stages], arm.knots.outcomes[[0, -1]]
    extra = np.concatenate([*y[:-1], ends[np.isinf(ends) & (ends != y[-1][[0, -1]])]])
    return np.sort(np.append(y[-1], extra)) if len(extra) else y[-1]


@dataclass(frozen=True)
class Curve:
    """A CDF that starts above 0, or ends below 1, has the rest of its mass at infinity."""

    points: FloatArray
    cdf: FloatArray
    isotonic_distance: float
    atoms: FloatArray
    atom_shares: FloatArray
    until: float = np.inf  # of an infinite quantile, all that is known is that it exceeds this
    steps: Rank | None = None  # the whole CDF, if quantiles are to be read off its steps

    def finite_quantile(self, levels: FloatArray) -> FloatArray:
        """Of the interpolated CDF, kept within its points. Inside a jump, it is its position."""
        upper = np.clip(np.searchsorted(self.cdf, levels - 1e-12), 1, len(self.cdf) - 1)
        left, right = self.points[upper - 1], self.points[upper]
        low, high = self.cdf[upper - 1], self.cdf[upper]
        share = np.clip((levels - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
        return np.where(np.nextafter(left, np.inf) == right, right, left + share * (right - left))

    def quantile(self, levels: FloatArray) -> FloatArray:
        if self.steps is not None:
            return _step_quantile(self.steps, self.until, levels)
        (floor, ceiling), values = self.cdf[[0, -1]], self.finite_quantile(levels)
        values = np.where((levels - 1e-12 <= floor) & (floor > 0), -np.inf, values)
        return np.where((levels - 1e-12 > ceiling) & (ceiling < 1), np.inf, values)

    def sides(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The CDF just below each y, and at it."""
        below, at = (np.interp(x, self.points, self.cdf) for x in (np.nextafter(y, -np.inf), y))
        return np.where(y == -np.inf, 0.0, below), np.where(y == np.inf, 1.0, at)


def _step_quantile(whole: Rank, until: float, levels: FloatArray) -> FloatArray:
    """As for Kaplan-Meier: the first time at the level or, where F rests just there, the middle."""
    count = np.searchsorted(whole.steps, until, side="right")
    times, cdf = np.append(whole.steps[:count], np.inf), whole.cdf[1 : count + 1]
    first, past = (times[np.searchsorted(cdf, levels + hair)] for hair in (-1e-9, 1e-9))
    return np.where(np.isfinite(past), (first + past) / 2, first)


def trace(arm: Arm, grid: Grid, until: float = np.inf) -> Curve:
    """A time is traced only `until` a finite end."""
    return _trace(arm, grid, until, least=0.4)


def with_ties(arm: Arm, grid: Grid, curve: Curve) -> Curve:
    """`curve`, with jumps at smaller ties too. In a tail, where F is surer, they still matter."""
    same = len(find_atoms(_traced(arm, curve.until), least=0.15)[0]) == len(curve.atoms)
    return curve if same else _trace(arm, grid, curve.until, least=0.15)


def _traced(arm: Arm, until: float) -> FloatArray:
    y = support(arm)
    return y if np.isinf(until) else np.where(y > until, np.inf, y)


def _trace(arm: Arm, grid: Grid, until: float, least: float) -> Curve:
    y = _traced(arm, until)
    (atoms, shares), steps = find_atoms(y, least), None if np.isinf(until) else ranks(arm)
    if not np.isfinite(y).any():  # so F is flat, and any two points will do
        flat = step_cdf(arm, np.full(2, -np.inf))
        return Curve(np.array([0.0, 1.0]), flat, 0.0, atoms, shares, until, steps)
    points = grid_points(y, grid, atoms)
    raw = arm.estimate(Shares(np.append(points, np.inf) if np.inf in atoms else points))
    raw[0] *= -np.inf in atoms
    cdf = project(raw)
    distance = float(np.abs(cdf - raw).max())
    return Curve(points, cdf[: len(points)], distance, atoms, shares, until, steps)


def ranks(arm: Arm) -> Rank:
    """The whole CDF. It needs no grid, since the estimator moves only at the outcomes."""
    steps = np.unique(support(arm))
    return Rank(steps, np.append(0.0, project(arm.estimate(Shares(steps)))))


def step_cdf(arm: Arm, at: FloatArray) -> FloatArray:
    whole = ranks(arm)
    return whole.cdf[np.searchsorted(whole.steps, at, side="right")]
