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

    def finite_quantile(self, levels: FloatArray) -> FloatArray:
        """Of the interpolated CDF, kept within its points. Inside a jump, it is its position."""
        upper = np.clip(np.searchsorted(self.cdf, levels - 1e-12), 1, len(self.cdf) - 1)
        left, right = self.points[upper - 1], self.points[upper]
        low, high = self.cdf[upper - 1], self.cdf[upper]
        share = np.clip((levels - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
        return np.where(np.nextafter(left, np.inf) == right, right, left + share * (right - left))

    def quantile(self, levels: FloatArray) -> FloatArray:
        (floor, ceiling), values = self.cdf[[0, -1]], self.finite_quantile(levels)
        values = np.where((levels - 1e-12 <= floor) & (floor > 0), -np.inf, values)
        return np.where((levels - 1e-12 > ceiling) & (ceiling < 1), np.inf, values)

    def sides(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The CDF just below each y, and at it."""
        below, at = (np.interp(x, self.points, self.cdf) for x in (np.nextafter(y, -np.inf), y))
        return np.where(y == -np.inf, 0.0, below), np.where(y == np.inf, 1.0, at)


def trace(arm: Arm, grid: Grid) -> Curve:
    return _trace(arm, grid, *find_atoms(support(arm)))


def with_ties(arm: Arm, grid: Grid, curve: Curve) -> Curve:
    """`curve`, with jumps at smaller ties too. In a tail, where F is surer, they still matter."""
    atoms, shares = find_atoms(support(arm), least=0.15)
    return curve if len(atoms) == len(curve.atoms) else _trace(arm, grid, atoms, shares)


def _trace(arm: Arm, grid: Grid, atoms: FloatArray, shares: FloatArray) -> Curve:
    points = grid_points(support(arm), grid, atoms)
    raw = arm.estimate(Shares(np.append(points, np.inf) if np.inf in atoms else points))
    raw[0] *= -np.inf in atoms
    cdf = project(raw)
    return Curve(points, cdf[: len(points)], float(np.abs(cdf - raw).max()), atoms, shares)


def ranks(arm: Arm) -> Rank:
    """The whole CDF. It needs no grid, since the estimator moves only at the outcomes."""
    steps = np.unique(support(arm))
    return Rank(steps, np.append(0.0, project(arm.estimate(Shares(steps)))))


def step_cdf(arm: Arm, at: FloatArray) -> FloatArray:
    whole = ranks(arm)
    return whole.cdf[np.searchsorted(whole.steps, at, side="right")]
