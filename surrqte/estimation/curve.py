"""From the estimator on a grid to a distribution function and its quantiles."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.arm import Arm
from surrqte.estimation.questions import Shares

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
    heavy |= counts[heavy].sum() >= 0.75 * len(values)
    return distinct[heavy], counts[heavy] / len(values)


def grid_points(values: FloatArray, grid: Grid, atoms: FloatArray) -> FloatArray:
    """The thresholds, with both sides of each atom and of the two ends.

    A number of points is spread evenly over the outcomes' ranks, so an outlier wastes none. Each
    lies midway between two outcomes, which centres the interpolation on the steps.
    """
    if isinstance(grid, int):
        ranks = np.unique(np.linspace(0, len(values) - 2, grid).round().astype(int))
        above = np.minimum(np.searchsorted(values, values[ranks], side="right"), len(values) - 1)
        grid = (values[ranks] + values[above]) / 2
    jumps = np.concatenate([atoms, values[[0, -1]]])
    inside = grid[(grid > values[0]) & (grid < values[-1])]
    return np.unique(np.concatenate([inside, jumps, np.nextafter(jumps, -np.inf)]))


def project(raw: FloatArray) -> FloatArray:
    """The nearest nondecreasing values in [0, 1], ending at 1."""
    from scipy.optimize import isotonic_regression

    return np.append(np.clip(isotonic_regression(raw[:-1]).x, 0.0, 1.0), 1.0)


def invert(points: FloatArray, cdf: FloatArray, levels: FloatArray) -> FloatArray:
    """The quantiles of the interpolated CDF. Inside a jump, they are its position exactly."""
    upper = np.clip(np.searchsorted(cdf, levels - 1e-12), 1, len(cdf) - 1)
    left, right, low, high = points[upper - 1], points[upper], cdf[upper - 1], cdf[upper]
    share = np.clip((levels - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
    return np.where(np.nextafter(left, np.inf) == right, right, left + share * (right - left))


def support(arm: Arm) -> FloatArray:
    y = arm.observed
    moved = arm.shift and np.isnan(arm.outcome).any()
    return np.sort(np.concatenate([y, y + arm.shift])) if moved else y


@dataclass(frozen=True)
class Curve:
    points: FloatArray
    cdf: FloatArray
    isotonic_distance: float
    atoms: FloatArray
    atom_shares: FloatArray

    def quantile(self, levels: FloatArray) -> FloatArray:
        return invert(self.points, self.cdf, levels)


def trace(arm: Arm, grid: Grid) -> Curve:
    return _trace(arm, grid, *find_atoms(support(arm)))


def with_ties(arm: Arm, grid: Grid, curve: Curve) -> Curve:
    """`curve`, with jumps at smaller ties too. In a tail, where F is surer, they still matter."""
    atoms, shares = find_atoms(support(arm), least=0.15)
    return curve if len(atoms) == len(curve.atoms) else _trace(arm, grid, atoms, shares)


def _trace(arm: Arm, grid: Grid, atoms: FloatArray, shares: FloatArray) -> Curve:
    points = grid_points(support(arm), grid, atoms)
    raw = arm.estimate(Shares(points))
    cdf = project(raw)
    return Curve(points, cdf, float(np.abs(cdf - raw).max()), atoms, shares)


def step_cdf(arm: Arm, at: FloatArray) -> FloatArray:
    """The CDF at any thresholds. It needs no grid: the estimator moves only at the outcomes."""
    steps = np.unique(support(arm))
    return np.append(0.0, project(arm.estimate(Shares(steps))))[
        np.searchsorted(steps, at, side="right")
    ]
