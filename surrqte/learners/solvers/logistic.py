"""Ridge logistic regression for many thresholds at once, and ridge multinomial regression."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray, IntArray, blocks
from surrqte._errors import SurrqteError
from surrqte._records import record
from surrqte.learners.problem import Data, gram, with_intercept

TOLERANCE = 1e-10  # on the Newton decrement that the last step is expected to leave
NO_CONVERGENCE = "a logistic regression did not converge. Give its learner a larger penalty."


def expit(eta: FloatArray) -> FloatArray:
    """Return the logistic function. This is three times as fast as SciPy's version."""
    odds = np.exp(np.minimum(-eta, 700.0))
    odds += 1.0
    return np.reciprocal(odds, out=odds)


def rough_expit(eta: FloatArray) -> FloatArray:
    """Return the logistic function to seven digits, which is enough for a sum over rows."""
    odds = np.negative(eta, dtype=np.float32)
    np.exp(odds.clip(-80.0, 80.0, out=odds), out=odds)
    total = np.add(odds, 1.0, dtype=float)
    return np.reciprocal(total, out=total)


@record("logistic")
@dataclass(frozen=True)
class LogisticModel:
    coefficients: FloatArray  # the intercept first; a column for each response
    penalty: FloatArray
    multinomial: bool = False
    results: Any = field(default=None, metadata={"stored": False})  # from statsmodels, if used

    def predict(self, X: FloatArray) -> FloatArray:
        eta = X @ self.coefficients[1:] + self.coefficients[0]
        if self.multinomial:
            return scipy.special.softmax(_with_reference(eta), axis=1)[:, 1:]
        return expit(eta)


@dataclass(frozen=True)
class LogisticRecipe:
    """Maximises sum w loglik - sum penalty b^2 / 2. Responses may lie anywhere in [0, 1]."""

    penalty: FloatArray  # one for each coefficient, the intercept first
    start: FloatArray
    multinomial: bool = False
    name: str = "logistic"

    def fit(self, data: Data) -> LogisticModel:
        solve = solve_multinomial if self.multinomial else solve_logistic
        coefficients = solve(Likelihoods.of(data), self.penalty, self.start)
        return LogisticModel(coefficients, self.penalty, self.multinomial)


@dataclass(frozen=True)
class Likelihoods:
    """K logistic likelihoods on one design. Coefficients are p by K."""

    X: FloatArray
    Y: FloatArray
    w: FloatArray

    @classmethod
    def of(cls, data: Data) -> "Likelihoods":
        return cls(with_intercept(data.X), data.response, data.weights)

    def loss(self, B: FloatArray, k: BoolArray) -> FloatArray:
        eta = B[:, k].T @ self.X.T
        each = np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta))) - self.Y.T[k] * eta
        return each @ self.w

    def score(self, B: FloatArray) -> FloatArray:
        score = np.zeros(B.shape)
        for rows in blocks(*self.Y.shape):
            residuals = self.Y[rows].T - rough_expit(B.T @ self.X[rows].T)
            residuals *= self.w[rows]
            score += (residuals @ self.X[rows]).T
        return score

    def information(self, B: FloatArray) -> FloatArray:
        """Return the information matrices, K by p by p."""
        p, K = B.shape
        information = np.zeros((K, p, p))
        i, j = _pairs(p)
        shared = p < 2 * K  # whether it is faster to multiply the columns once for all thresholds
        for rows in blocks(len(self.X), p if shared else 4):
            xt = self.X[rows].T
            mu = rough_expit(B.T @ xt)
            curvature = mu * (1 - mu) * self.w[rows]
            if shared:
                products = np.empty((len(i), xt.shape[1]))
                for k, start in enumerate(np.flatnonzero(i == j).tolist()):
                    np.multiply(xt[k], xt[k:], out=products[start : start + p - k])
                information[:, i, j] += curvature @ products.T
            else:
                information += [gram(xt.T, each) for each in curvature]
        information[:, j, i] = information[:, i, j]
        return information

    def inverse_information(self, B: FloatArray, penalty: FloatArray) -> FloatArray:
        return np.linalg.inv(self.information(B) + np.diag(penalty))


@cache
def _pairs(p: int) -> tuple[IntArray, ...]:
    return np.triu_indices(p)


def left_out_log_odds(data: Data, penalty: FloatArray, B: FloatArray) -> FloatArray:
    """Return approximate leave-one-out log odds, by one Newton step from the full fit B."""
    problem = Likelihoods.of(data)
    xt = problem.X.T
    inverses = problem.inverse_information(B, penalty)
    eta = B.T @ xt
    mu = expit(eta)
    variance = data.weights * [np.einsum("ji,ji->i", inverse @ xt, xt) for inverse in inverses]
    leverage = np.minimum(variance * mu * (1 - mu), 0.999)
    return (eta - variance * (data.response.T - mu) / (1 - leverage)).T


def solve_logistic(
    problem: Likelihoods, penalty: FloatArray, start: FloatArray, tolerance: float = TOLERANCE
) -> FloatArray:
    """Maximise the penalised likelihoods by Newton's method, and return the coefficients.

    The information matrix is reused while convergence is fast. Updating it costs about p steps,
    so a wider design accepts slower convergence before it does so.
    """

    def loss(B: FloatArray, k: BoolArray) -> FloatArray:
        return problem.loss(B, k) + penalty @ B[:, k] ** 2 / 2

    def newton(score: FloatArray) -> tuple[FloatArray, float]:
        step = (inverse @ score.T[:, :, None])[:, :, 0].T
        return step, (score * step).sum(axis=0).max()

    def gradient(B: FloatArray) -> FloatArray:
        return problem.score(B) - penalty[:, None] * B

    B = start
    score = gradient(start)
    slowest_rate = min(len(start) / 200, 0.3)
    inverse = np.zeros(0)
    previous = 0.0  # the last Newton decrement
    for _ in range(300):
        step, decrement = newton(score) if previous else (score, np.inf)
        if decrement > slowest_rate * previous:
            inverse = problem.inverse_information(B, penalty)
            step, decrement = newton(score)
            previous = 1.0  # an exact Newton step roughly squares the decrement
        if decrement**2 < tolerance * previous:
            return B + step
        # Try step halving only if the step overshoots and changes some log odds by more than 1.
        score = gradient(B + step)
        if (risky := (score * step).sum(axis=0) < 0).any():
            risky[risky] = np.abs(step.T[risky] @ problem.X.T).max(axis=1) > 1
        while risky.any():
            risky[risky] = loss(B + step, risky) > loss(B, risky) + 1e-6
            step[:, risky] /= 2
            score = gradient(B + step) if risky.any() else score
        B = B + step
        previous = decrement
    raise SurrqteError(NO_CONVERGENCE)


def _with_reference(eta: FloatArray) -> FloatArray:
    return np.column_stack([np.zeros(len(eta)), eta])


def multinomial_ridge(penalty: FloatArray, classes: int) -> FloatArray:
    """Return the penalty matrix that shrinks the classes together, whatever the reference."""
    return np.kron(2 * (np.eye(classes - 1) - 1 / classes), np.diag(penalty))


def multinomial_information(X: FloatArray, w: FloatArray, mu: FloatArray) -> FloatArray:
    others = range(mu.shape[1])
    return np.block(
        [[(X.T * (w * mu[:, j] * ((j == k) - mu[:, k]))) @ X for k in others] for j in others]
    )


def solve_multinomial(problem: Likelihoods, penalty: FloatArray, start: FloatArray) -> FloatArray:
    """Return the coefficients of each class against the first, which has no column in Y."""
    X, Y, w = problem.X, problem.Y, problem.w
    p, others = start.shape
    ridge = multinomial_ridge(penalty, others + 1)

    def loss(b: FloatArray) -> tuple[float, FloatArray]:
        eta = X @ b.reshape(others, p).T
        total = scipy.special.logsumexp(_with_reference(eta), axis=1)
        residual = np.exp(eta - total[:, None]) - Y
        value = w @ (total - (Y * eta).sum(axis=1)) + b @ ridge @ b / 2
        return value, ((residual.T * w) @ X).ravel() + ridge @ b

    def hessian(b: FloatArray) -> FloatArray:
        mu = scipy.special.softmax(_with_reference(X @ b.reshape(others, p).T), axis=1)[:, 1:]
        return multinomial_information(X, w, mu) + ridge

    options = {"gtol": 1e-7 * w.sum()}
    optimum = scipy.optimize.minimize(
        loss, start.T.ravel(), jac=True, hess=hessian, method="trust-exact", options=options
    )
    if np.abs(optimum.jac).max() > 1e-5 * w.sum():
        raise SurrqteError(NO_CONVERGENCE)
    return optimum.x.reshape(others, p).T
