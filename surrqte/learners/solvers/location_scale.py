"""One regression for the outcome's centre, one for its spread, and the law of the residuals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte._records import record
from surrqte.learners.knots import Knots, bin_masses, midranks
from surrqte.learners.problem import Data, Model, Recipe, with_intercept
from surrqte.learners.solvers.combined import OutcomeModel, outcome_parts
from surrqte.learners.solvers.least_squares import Ridge

# The residuals' CDF is tabulated on an even grid, in units of the mean absolute residual.
REACH, CELLS = 12.0, 240
LOG_SPREAD_RANGE = 1.5  # so that a row far out is never thought certain, or wholly unknown
LARGEST_RESIDUAL = 6.0  # in the same units, so that one outlier cannot set the spread


@dataclass(frozen=True)
class Axis:
    """The scale on which the outcome is modelled."""

    knots: Knots
    values: FloatArray  # the sorted outcomes, on this scale

    @cached_property
    def centres(self) -> FloatArray:
        return Knots(self.values, self.knots.ranks).centres

    @cached_property
    def cuts(self) -> FloatArray:
        return (self.values[self.knots.ranks - 1] + self.values[self.knots.ranks]) / 2

    def points(self, data: Data) -> tuple[FloatArray, FloatArray]:
        """Each row's response as points on this scale and their probabilities."""
        if data.outcome is None:
            return self.centres[None, :], bin_masses(data.response)
        own = self.values[data.outcome, None]
        return own, np.ones_like(own)

    def expected(self, data: Data) -> Data:
        """The data with each row's expected value on this scale as the response."""
        points, mass = self.points(data)
        return Data(data.X, _average(points, mass)[:, None], data.weights, data.clusters)


def _average(points: FloatArray, mass: FloatArray) -> FloatArray:
    return points[:, 0] if mass.shape[1] == 1 else np.einsum("ij,ij->i", points, mass)


def natural_axis(knots: Knots) -> Axis:
    """The outcome's own scale, with far outliers pulled in."""
    y = knots.finite(knots.outcomes)
    low, high = y[knots.ranks[0] - 1], y[knots.ranks[-1]]
    margin = (high - low) / 3
    return Axis(knots, (np.clip(y, low - margin, high + margin) - low) / (high - low))


def normal_axis(knots: Knots) -> Axis:
    """Normal scores, which suit skewed outcomes and effects that multiply."""
    y = knots.outcomes
    return Axis(knots, scipy.special.ndtri(midranks(y, y)))


@record("location-scale")
@dataclass(frozen=True)
class LocationScaleModel:
    location: FloatArray
    log_spread: FloatArray
    unit: float
    cuts: FloatArray
    residual_cdf: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        return self.around(X @ self.location[1:] + self.location[0], X)

    def around(self, mu: FloatArray, X: FloatArray) -> FloatArray:
        sigma = self.unit * _spread(X @ self.log_spread[1:] + self.log_spread[0])
        position = _position(np.subtract.outer(self.cuts, mu).T, sigma).T
        cell = position.astype(np.intp)
        position -= cell
        position *= np.diff(self.residual_cdf).take(cell)
        position += self.residual_cdf.take(cell)
        return position.T


def _spread(log_spread: FloatArray) -> FloatArray:
    return np.exp(log_spread.clip(-LOG_SPREAD_RANGE, LOG_SPREAD_RANGE))


def _position(deviation: FloatArray, sigma: FloatArray) -> FloatArray:
    position = deviation * (CELLS / (2 * REACH) / sigma)[:, None]
    position += CELLS / 2
    return position.clip(0.0, CELLS - 1e-9, out=position)


def _centre(data: Data, axis: Axis, ridge: Ridge) -> tuple[FloatArray, ...]:
    """The location's coefficients; each row's leave-one-out prediction; its points about that."""
    points, mass = axis.points(data)
    expected = _average(points, mass)
    location = ridge.solve(expected)
    left_out = ridge.left_out(expected, location)
    return location, left_out, points - left_out[:, None], mass


def relative_size(
    deviation: FloatArray, mass: FloatArray, weights: FloatArray
) -> tuple[FloatArray, float]:
    size = _average(np.abs(deviation), mass)
    unit = max(float(weights @ size / weights.sum()), 1e-9)
    return np.minimum(size / unit, LARGEST_RESIDUAL), unit


@dataclass(frozen=True)
class LocationScaleRecipe:
    axis: Axis
    penalty: FloatArray
    spread_penalty: FloatArray
    name: str = "location-scale"

    def fit(self, data: Data) -> LocationScaleModel:
        return self._fit(data)[0]

    def left_out(self, data: Data, knots: slice) -> FloatArray:
        """Each row's prediction at some knots, about a centre that was fitted without it."""
        model, centres = self._fit(data)
        return replace(model, cuts=model.cuts[knots]).around(centres, data.X)

    def _fit(self, data: Data) -> tuple[LocationScaleModel, FloatArray]:
        X, w = with_intercept(data.X), data.weights
        ridge = Ridge.of(X, w, self.penalty)
        location, centres, deviation, mass = _centre(data, self.axis, ridge)
        ridge = replace(ridge, penalty=self.spread_penalty)
        return shaped_by(deviation, mass, ridge, location, self.axis), centres


def shaped_by(
    deviation: FloatArray, mass: FloatArray, ridge: Ridge, location: FloatArray, axis: Axis
) -> LocationScaleModel:
    """The spread and the law of some residuals, each of which is points with probabilities."""
    X, w = ridge.X, ridge.weights
    size, unit = relative_size(deviation, mass, w)
    # Fisher scoring for a log link on the absolute residuals; two steps are enough.
    eta = X @ ridge.solve(size - 1)
    log_spread = ridge.solve(eta + np.minimum(size / _spread(eta), LARGEST_RESIDUAL) - 1)
    cells = _position(deviation, unit * _spread(X @ log_spread)).astype(np.intp)
    counts = np.bincount(cells.ravel(), (mass * w[:, None]).ravel(), minlength=CELLS)
    # A light triangular smoother takes the steps out of a small sample's CDF.
    cdf = np.append(0.0, np.cumsum(np.convolve(counts, [1, 2, 3, 2, 1], mode="same")))
    cdf = np.clip(cdf / cdf[-1], 0.0, 1.0)
    return LocationScaleModel(location, log_spread, unit, axis.cuts, cdf)


def relative_residuals(data: Data, axis: Axis, penalty: FloatArray) -> Data:
    """The data with the size of each row's residual as the response, to tune the spread on."""
    *_, deviation, mass = _centre(
        data, axis, Ridge.of(with_intercept(data.X), data.weights, penalty)
    )
    return Data(data.X, relative_size(deviation, mass, data.weights)[0][:, None], data.weights)


@record("centred")
@dataclass(frozen=True)
class CentredModel:
    """A location-scale model whose centre is another model's prediction."""

    centre: Model
    shape: LocationScaleModel

    def predict(self, X: FloatArray) -> FloatArray:
        return self.shape.around(self.centre.predict(X)[:, 0], X)


@dataclass(frozen=True)
class CentredRecipe:
    """For a whole outcome: one regression gives the mean, and the centre of the distribution."""

    mean: Recipe
    shape: LocationScaleModel

    @property
    def name(self) -> str:
        return f"location-scale around {self.mean.name}"

    def fit(self, data: Data) -> OutcomeModel:
        mean = self.mean.fit(outcome_parts(data)[1])
        return OutcomeModel(CentredModel(mean, self.shape), mean)
