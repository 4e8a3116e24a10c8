"""From the estimator on a grid to a distribution function and its quantiles."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.arm import Arm
from surrqte.estimation.questions import Shares

Grid = int | FloatArray  # a number of points, or the thresholds


def growing_size(rows: int) -> int:
    return int(np.ceil(4 * rows**0.6))


def find_atoms(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The values at which the CDF jumps, and the share of the outcomes at each.

    A tie counts when its share rivals the CDF's standard error, about 0.5 / sqrt(n); smaller ones
    are rounding. Where such ties hold nearly all the outcomes, every value is an atom.
    """
    distinct, counts = np.unique(values, return_counts=True)
    heavy = counts >= max(4, 0.4 * np.sqrt(len(values)))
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

    def has_atom(self, low: FloatArray, high: FloatArray, least: FloatArray) -> BoolArray:
        """Whether each range of outcomes holds an atom with a share of `least` or more."""
        atoms, shares = self.atoms[:, None], self.atom_shares[:, None]
        return ((atoms >= low) & (atoms <= high) & (shares >= least)).sum(axis=0) > 0


def trace(arm: Arm, grid: Grid) -> Curve:
    values = support(arm)
    atoms, shares = find_atoms(values)
    points = grid_points(values, grid, atoms)
    raw = arm.estimate(Shares(points))
    cdf = project(raw)
    return Curve(points, cdf, float(np.abs(cdf - raw).max()), atoms, shares)


def step_cdf(arm: Arm, at: FloatArray) -> FloatArray:
    """The CDF at any thresholds. It needs no grid: the estimator moves only at the outcomes."""
    steps = np.unique(support(arm))
    return np.append(0.0, project(arm.estimate(Shares(steps))))[
        np.searchsorted(steps, at, side="right")
    ]
