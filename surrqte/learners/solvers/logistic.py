"""Ridge logistic regression: every threshold in one Newton iteration, and the multinomial."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from surrqte._arrays import BoolArray, FloatArray, IntArray, blocks
from surrqte._errors import SurrqteError
from surrqte.learners.problem import Data, with_intercept

TOLERANCE = 1e-5  # on the Newton decrement before the last step, which about squares it
NO_CONVERGENCE = "a logistic regression did not converge. Give its learner a larger penalty."


def expit(eta: FloatArray) -> FloatArray:
    """The logistic function; three times as fast as scipy's, and the inner loop of every fit."""
    return 1.0 / (1.0 + np.exp(np.minimum(-eta, 700.0)))


@dataclass(frozen=True)
class LogisticModel:
    coefficients: FloatArray  # the intercept first; a column for each response
    penalty: FloatArray
    multinomial: bool = False
    results: Any = field(default=None, metadata={"stored": False})  # statsmodels', if it solved it

    def predict(self, X: FloatArray) -> FloatArray:
        eta = X @ self.coefficients[1:] + self.coefficients[0]
        return softmax(_with_reference(eta), axis=1)[:, 1:] if self.multinomial else expit(eta)


@dataclass(frozen=True)
class LogisticRecipe:
    """Maximises sum w loglik - sum penalty b^2 / 2. Responses may lie anywhere in [0, 1]."""

    penalty: FloatArray  # one for each coefficient, the intercept first
    start: FloatArray
    multinomial: bool = False
    name: str = "logistic"

    def fit(self, data: Data) -> LogisticModel:
        solve = solve_multinomial if self.multinomial else solve_logistic
        X = with_intercept(data.X)
        coefficients = solve(X, data.response, data.weights, self.penalty, self.start)
        return LogisticModel(coefficients, self.penalty, self.multinomial)


def left_out_log_odds(data: Data, penalty: FloatArray, B: FloatArray) -> FloatArray:
    """Each row's log odds without that row, by one Newton step from the fit B to all of them."""
    X, w = with_intercept(data.X), data.weights[:, None]
    eta = X @ B
    mu, inverses = (
        expit(eta),
        np.linalg.inv(derivatives(X, data.response, data.weights, B)[1] + np.diag(penalty)),
    )
    variance = np.column_stack([np.einsum("ij,ij->i", X @ inverse, X) for inverse in inverses])
    leverage = np.minimum(variance * w * mu * (1 - mu), 0.999)
    return eta - variance * w * (data.response - mu) / (1 - leverage)


def derivatives(
    X: FloatArray, Y: FloatArray, w: FloatArray, B: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The score (p by K) and information (K by p by p) of K logistic likelihoods."""
    p, K = B.shape
    score, information = np.zeros((p, K)), np.zeros((K, p, p))
    for rows in blocks(len(X), p * K):
        xt = np.ascontiguousarray(X[rows].T)
        mu = expit(B.T @ xt)
        score += xt @ ((Y[rows].T - mu) * w[rows]).T
        curvature = mu * (1 - mu) * w[rows]
        if p < 2 * K:  # the products of columns serve every threshold
            i, j = _pairs(p)
            information[:, i, j] += curvature @ (xt[i] * xt[j]).T
            information[:, j, i] = information[:, i, j]
        else:
            information += (xt * curvature[:, None, :]) @ xt.T
    return score, information


@cache
def _pairs(p: int) -> tuple[IntArray, ...]:
    return np.triu_indices(p)


def solve_logistic(
    X: FloatArray, Y: FloatArray, w: FloatArray, penalty: FloatArray, start: FloatArray
) -> FloatArray:
    """A column of coefficients for each column of Y."""

    def loss(B: FloatArray, k: BoolArray) -> FloatArray:
        eta = X @ B[:, k]
        return (
            w @ (np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta))) - Y[:, k] * eta)
            + penalty @ B[:, k] ** 2 / 2
        )

    B, ridge = start, np.diag(penalty)
    for _ in range(200):
        score, information = derivatives(X, Y, w, B)
        score -= ridge @ B
        step = np.linalg.solve(information + ridge, score.T[:, :, None])[:, :, 0].T
        if (score * step).sum(axis=0).max() < TOLERANCE:
            return B + step
        # A step that moves no log odds by more than 1 always descends; a longer one may not.
        risky = np.abs(step.T @ X.T).max(axis=1) > 1
        while risky.any():
            risky[risky] = loss(B + step, risky) > loss(B, risky) + 1e-6
            step[:, risky] /= 2
        B = B + step
    raise SurrqteError(NO_CONVERGENCE)


def _with_reference(eta: FloatArray) -> FloatArray:
    return np.column_stack([np.zeros(len(eta)), eta])


def multinomial_ridge(penalty: FloatArray, classes: int) -> FloatArray:
    """The penalty matrix that shrinks the classes towards each other, whichever comes first."""
    return np.kron(2 * (np.eye(classes - 1) - 1 / classes), np.diag(penalty))


def multinomial_information(X: FloatArray, w: FloatArray, mu: FloatArray) -> FloatArray:
    others = range(mu.shape[1])
    return np.block(
        [[(X.T * (w * mu[:, j] * ((j == k) - mu[:, k]))) @ X for k in others] for j in others]
    )


def solve_multinomial(
    X: FloatArray, Y: FloatArray, w: FloatArray, penalty: FloatArray, start: FloatArray
) -> FloatArray:
    """The log odds of each class against the first. Y indicates every class but the first."""
    from scipy.optimize import minimize

    p, others = start.shape
    ridge = multinomial_ridge(penalty, others + 1)

    def loss(b: FloatArray) -> tuple[float, FloatArray]:
        eta = X @ b.reshape(others, p).T
        total = logsumexp(_with_reference(eta), axis=1)
        residual = np.exp(eta - total[:, None]) - Y
        value = w @ (total - (Y * eta).sum(axis=1)) + b @ ridge @ b / 2
        return value, ((residual.T * w) @ X).ravel() + ridge @ b

    def hessian(b: FloatArray) -> FloatArray:
        mu = softmax(_with_reference(X @ b.reshape(others, p).T), axis=1)[:, 1:]
        return multinomial_information(X, w, mu) + ridge

    options = {"gtol": 1e-7 * w.sum()}
    found = minimize(
        loss, start.T.ravel(), jac=True, hess=hessian, method="trust-exact", options=options
    )
    if np.abs(found.jac).max() > 1e-5 * w.sum():
        raise SurrqteError(NO_CONVERGENCE)
    return found.x.reshape(others, p).T
