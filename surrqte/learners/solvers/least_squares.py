"""Ridge least squares for many responses on one design."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.learners.problem import Data, with_intercept


@dataclass(frozen=True)
class LinearModel:
    coefficients: FloatArray  # the intercept first; a column for each response
    penalty: FloatArray
    clipped: bool

    def predict(self, X: FloatArray) -> FloatArray:
        fitted = X @ self.coefficients[1:] + self.coefficients[0]
        return np.clip(fitted, 0.0, 1.0) if self.clipped else fitted


@dataclass(frozen=True)
class LinearRecipe:
    """Minimises sum w (y - x'b)^2 + sum penalty b^2."""

    penalty: FloatArray  # one for each coefficient, the intercept first
    clipped: bool
    name: str = "linear"

    def fit(self, data: Data) -> LinearModel:
        X = with_intercept(data.X)
        coefficients = ridge_operator(X, data.weights, self.penalty) @ data.response
        return LinearModel(coefficients, self.penalty, self.clipped)

    def left_out(self, data: Data) -> FloatArray:
        """Each row's prediction from the fit to all the others."""
        X = with_intercept(data.X)
        return leave_one_out(X, ridge_operator(X, data.weights, self.penalty), data.response)


def ridge_operator(X: FloatArray, weights: FloatArray, penalty: FloatArray) -> FloatArray:
    """(X'WX + diag(penalty))^-1 X'W, which takes a response to its coefficients."""
    weighted = X.T * weights
    return np.linalg.inv(weighted @ X + np.diag(penalty)) @ weighted


def leave_one_out(X: FloatArray, operator: FloatArray, Y: FloatArray) -> FloatArray:
    leverage = np.minimum(np.einsum("ij,ji->i", X, operator), 0.999)
    return Y - (Y - X @ (operator @ Y)) / (1 - leverage[:, None])
