"""Ridge least squares for many responses on one design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._records import record
from surrqte.learners.problem import Data, gram, inverse_of, with_intercept


@record("linear")
@dataclass(frozen=True)
class LinearModel:
    coefficients: FloatArray  # the intercept first; a column for each response
    penalty: FloatArray
    clipped: bool
    bounds: tuple[float, float] | None = None

    def predict(self, X: FloatArray) -> FloatArray:
        fitted = X @ self.coefficients[1:] + self.coefficients[0]
        bounds = (0.0, 1.0) if self.clipped else self.bounds
        return fitted if bounds is None else np.clip(fitted, *bounds)


@dataclass(frozen=True)
class LinearRecipe:
    """Minimises sum w (y - x'b)^2 + sum penalty b^2."""

    penalty: FloatArray  # one for each coefficient, the intercept first
    clipped: bool
    name: str = "linear"
    bounded: bool = False  # whether predictions are limited to the range of the training responses

    def fit(self, data: Data) -> LinearModel:
        ridge = Ridge.of(with_intercept(data.X), data.weights, self.penalty)
        bounds = (data.response.min(), data.response.max()) if self.bounded else None
        return LinearModel(ridge.solve(data.response), self.penalty, self.clipped, bounds)


@dataclass(frozen=True)
class Ridge:
    """The penalised normal equations of one design, which can be solved for any response."""

    X: FloatArray
    weights: FloatArray
    gram: FloatArray
    penalty: FloatArray

    @classmethod
    def of(cls, X: FloatArray, weights: FloatArray, penalty: FloatArray) -> "Ridge":
        return cls(X, weights, gram(X, weights), penalty)

    @cached_property
    def inverse(self) -> FloatArray:
        return inverse_of(self.gram + np.diag(self.penalty))

    def solve(self, Y: FloatArray) -> FloatArray:
        """Return (X'WX + diag(penalty))^-1 X'WY, for one response or a matrix of them."""
        return self.inverse @ ((Y.T * self.weights) @ self.X).T

    def left_out(self, Y: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Return the leave-one-out predictions, from the fit to all rows and the leverages."""
        leverage = np.einsum("ji,ji->i", self.inverse @ self.X.T, self.X.T) * self.weights
        return Y - ((Y - self.X @ coefficients).T / (1 - np.minimum(leverage, 0.999))).T
