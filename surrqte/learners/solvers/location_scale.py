"""Location-scale models: regressions for the mean and the scale, and a residual distribution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrqte._arrays import FloatArray, normal_scores
from surrqte._records import record
from surrqte.learners.knots import Knots, bin_masses
from surrqte.learners.problem import Data, Model, Recipe, with_intercept
from surrqte.learners.solvers.combined import OutcomeModel, outcome_parts
from surrqte.learners.solvers.least_squares import Ridge

# The residuals' CDF is tabulated on an even grid, in units of the mean absolute residual.
REACH = 12.0
CELLS = 240
LOG_SPREAD_RANGE = 1.5  # limits the predicted scale of a row with extreme covariates
LARGEST_RESIDUAL = 6.0  # in the same units, so that one outlier cannot determine the scale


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
        """Return each row's response as a discrete distribution: points, and their masses."""
        if data.outcome is None:
            return self.centres[None, :], bin_masses(data.response)
        observed = self.values[data.outcome, None]
        return observed, np.ones_like(observed)

    def expected(self, data: Data) -> Data:
        """Return the data with each row's expected value on this scale as the response."""
        points, mass = self.points(data)
        return Data(data.X, _average(points, mass)[:, None], data.weights, data.clusters)


def _average(points: FloatArray, mass: FloatArray) -> FloatArray:
    return points[:, 0] if mass.shape[1] == 1 else np.einsum("ij,ij->i", points, mass)


def natural_axis(knots: Knots) -> Axis:
    """Return the outcome's original scale, with extreme values winsorised."""
    y = knots.finite(knots.outcomes)
    low = y[knots.ranks[0] - 1]
    high = y[knots.ranks[-1]]
    margin = (high - low) / 3
    return Axis(knots, (np.clip(y, low - margin, high + margin) - low) / (high - low))


def normal_axis(knots: Knots) -> Axis:
    """Return the scale of normal scores, which suits skewed outcomes and multiplicative effects."""
    return Axis(knots, normal_scores(knots.outcomes))


@record("location-scale")
@dataclass(frozen=True)
class LocationScaleModel:
    """P(Y <= y | x) = F((y - mu(x)) / sigma(x)), where mu and log sigma are linear in x."""

    location: FloatArray
    log_spread: FloatArray
    unit: float
    cuts: FloatArray
    residual_cdf: FloatArray

    def predict(self, X: FloatArray) -> FloatArray:
        return self.cdf_around(X @ self.location[1:] + self.location[0], X)

    def cdf_around(self, mu: FloatArray, X: FloatArray) -> FloatArray:
        """Return each row's CDF at the knots, given its location."""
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
    """Return the position of each standardised residual on the grid of the residual CDF."""
    position = deviation * (CELLS / (2 * REACH) / sigma)[:, None]
    position += CELLS / 2
    return position.clip(0.0, CELLS - 1e-9, out=position)


def _fit_location(data: Data, axis: Axis, ridge: Ridge) -> tuple[FloatArray, ...]:
    """Return the coefficients, and the leave-one-out predictions, residuals and their masses."""
    points, mass = axis.points(data)
    expected = _average(points, mass)
    location = ridge.solve(expected)
    left_out = ridge.left_out(expected, location)
    return location, left_out, points - left_out[:, None], mass


def relative_size(
    deviation: FloatArray, mass: FloatArray, weights: FloatArray
) -> tuple[FloatArray, float]:
    """Return the absolute residuals divided by their mean, and that mean."""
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
        """Return each row's CDF at some knots, with its location fitted without that row."""
        model, centres = self._fit(data)
        return replace(model, cuts=model.cuts[knots]).cdf_around(centres, data.X)

    def _fit(self, data: Data) -> tuple[LocationScaleModel, FloatArray]:
        ridge = Ridge.of(with_intercept(data.X), data.weights, self.penalty)
        location, centres, deviation, mass = _fit_location(data, self.axis, ridge)
        ridge = replace(ridge, penalty=self.spread_penalty)
        return fit_residuals(deviation, mass, ridge, location, self.axis), centres


def fit_residuals(
    deviation: FloatArray, mass: FloatArray, ridge: Ridge, location: FloatArray, axis: Axis
) -> LocationScaleModel:
    """Fit the scale and the distribution of residuals, each given as points with masses."""
    X = ridge.X
    w = ridge.weights
    size, unit = relative_size(deviation, mass, w)
    # Fisher scoring for a log link on the absolute residuals; two steps are enough.
    eta = X @ ridge.solve(size - 1)
    log_spread = ridge.solve(eta + np.minimum(size / _spread(eta), LARGEST_RESIDUAL) - 1)
    cells = _position(deviation, unit * _spread(X @ log_spread)).astype(np.intp)
    counts = np.bincount(cells.ravel(), (mass * w[:, None]).ravel(), minlength=CELLS)
    # A narrow triangular kernel smooths the empirical CDF of a small sample.
    cdf = np.append(0.0, np.cumsum(np.convolve(counts, [1, 2, 3, 2, 1], mode="same")))
    cdf = np.clip(cdf / cdf[-1], 0.0, 1.0)
    return LocationScaleModel(location, log_spread, unit, axis.cuts, cdf)


def relative_residuals(data: Data, axis: Axis, penalty: FloatArray) -> Data:
    """Return the data with the relative absolute residuals as the response, to tune the scale."""
    *_, deviation, mass = _fit_location(
        data, axis, Ridge.of(with_intercept(data.X), data.weights, penalty)
    )
    return Data(data.X, relative_size(deviation, mass, data.weights)[0][:, None], data.weights)


@record("centred")
@dataclass(frozen=True)
class CentredModel:
    """A location-scale model whose location is another model's prediction."""

    centre: Model
    shape: LocationScaleModel

    def predict(self, X: FloatArray) -> FloatArray:
        return self.shape.cdf_around(self.centre.predict(X)[:, 0], X)


@dataclass(frozen=True)
class CentredRecipe:
    """An outcome recipe in which one regression gives both the mean and the location."""

    mean: Recipe
    shape: LocationScaleModel

    @property
    def name(self) -> str:
        return f"location-scale around {self.mean.name}"

    def fit(self, data: Data) -> OutcomeModel:
        mean = self.mean.fit(outcome_parts(data)[1])
        return OutcomeModel(CentredModel(mean, self.shape), mean)
