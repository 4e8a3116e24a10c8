"""The grid, the isotonic projection and the inversion of the estimated CDF."""

from dataclasses import replace

import numpy as np
import pytest

from surrqte.estimation.curve import Curve, find_point_masses, grid_points, growing_size, trace
from surrqte.estimation.questions import Indicators
from tests import plain


def test_a_raw_cdf_that_is_not_monotone_is_projected_and_the_distance_recorded(fit):
    arm = fit._fit.arms[0]
    perturbation = 0.1 * (-1.0) ** np.arange(len(arm.average.mean))
    arm = replace(arm, average=replace(arm.average, mean=arm.average.mean + perturbation))
    curve = trace(arm, 150)
    raw = arm.estimate(Indicators(curve.points))
    expected = np.append(plain.pool_adjacent_violators(raw[:-1]), 1)
    np.testing.assert_allclose(curve.cdf, expected, atol=1e-12)
    assert curve.isotonic_distance == pytest.approx(np.abs(raw - expected).max())
    assert curve.isotonic_distance > 0.05


def test_inversion_never_interpolates_across_a_point_mass():
    values = np.append(np.zeros(40), np.arange(1.0, 61))
    masses, shares = find_point_masses(values)
    assert (masses.tolist(), shares.tolist()) == ([0], [0.4])
    points = grid_points(values, 30, masses)
    cdf = (values[:, None] <= points).mean(axis=0)
    invert = Curve(points, cdf, 0.0, masses, shares).quantile
    assert invert(np.array([0.01, 0.2, 0.4])).tolist() == [0, 0, 0]
    assert invert(np.array([0.7])) == pytest.approx(np.quantile(values, 0.7), abs=0.25)


def test_the_growing_grid_has_the_papers_sizes():
    assert [growing_size(n) for n in (2000, 4000, 8000)] == [383, 580, 879]
