"""Ridge penalties that maximise the marginal likelihood (empirical Bayes).

`strong` marks the columns that are significant after allowing for the number of columns. They get
a small penalty, so that one good predictor among many poor ones is not shrunk with them.
"""

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.problem import Data, cluster_sums, gram, with_intercept
from surrqte.learners.solvers.logistic import Likelihoods, expit, solve_logistic

CANDIDATES = np.logspace(-3, 6, 37)
LIGHT = 0.5  # less than the information in one row, so it only prevents infinite estimates
TRIAL = 4.0  # for preliminary fits: a prior standard deviation of 1/2 for each log odds ratio
LEAST_LOGISTIC = 0.1  # below this, the Laplace approximation fails if the classes are separated
LEAST_DISPERSION = 0.02  # keeps the marginal likelihood finite if a response is fitted exactly
FLOOR = 1e-8  # keeps collinear columns solvable at penalty 0
LOGISTIC_INTERCEPT = 1e-3  # keeps the intercept finite if a fold contains only one class


def by_coefficient(penalty: float, strong: BoolArray, intercept: float = 0.0) -> FloatArray:
    """Return the penalty of each coefficient, starting with the intercept."""
    penalty = max(penalty, FLOOR)
    return np.append(intercept, np.where(strong, min(LIGHT, penalty), penalty))


def _spectrum(
    H: FloatArray, b: FloatArray, strong: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Diagonalise the problems max b'x - x'Hx / 2, with the intercept and `strong` profiled out.

    H is K by p by p and b is K by p by J. Returns the eigenvalues, the squares of the rotated b,
    and the part of b'H^-1 b that the profiled columns explain.
    """
    k = 1 + int(strong.sum())
    order = np.append(False, ~strong).argsort(kind="stable")  # the k profiled columns come first
    H = H.take(order, axis=1).take(order, axis=2)
    b = b.take(order, axis=1)
    inverse = np.linalg.inv(H[:, :k, :k] + 1e-6 * np.eye(k))
    cross = H[:, k:, :k]
    fitted = inverse @ b[:, :k]
    values, vectors = np.linalg.eigh(H[:, k:, k:] - cross @ inverse @ cross.swapaxes(1, 2))
    rotated = vectors.swapaxes(1, 2) @ (b[:, k:] - cross @ fitted)
    return np.maximum(values, 0.0), rotated**2, (b[:, :k] * fitted).sum(axis=1)


def linear_penalty(data: Data, strong: BoolArray) -> float:
    """Return one least squares penalty for all the responses, profiling out their variances."""
    if strong.all():
        return LIGHT
    X = with_intercept(data.X)
    w = data.weights
    Y = data.response - w @ data.response / w.sum()
    (d,), (b2,), (explained,) = _spectrum(gram(X, w)[None], ((Y.T * w) @ X).T[None], strong)
    total = w @ Y**2
    residual = total - explained - (1 / (d + CANDIDATES[:, None])) @ b2
    residual = np.maximum(residual, 1e-12 * total + np.finfo(float).tiny)
    df = max(len(X) - 1 - strong.sum(), 1)
    complexity = np.log1p(d / CANDIDATES[:, None]).sum(axis=1)
    return float(CANDIDATES[np.argmin(df * np.log(residual).mean(axis=1) + complexity)])


def rough_logistic(data: Data, penalty: FloatArray, start: FloatArray | None = None) -> FloatArray:
    """Return logistic coefficients that are accurate to a small fraction of a standard error."""
    if start is None:
        proportion = np.clip(data.weights @ data.response / data.weights.sum(), 1e-6, 1 - 1e-6)
        start = np.zeros((len(penalty), len(proportion)))
        start[0] = np.log(proportion / (1 - proportion))
    return solve_logistic(Likelihoods.of(data), penalty, start, tolerance=1e-2)


def dispersion(data: Data, mu: FloatArray) -> float:
    """Return the quasi-likelihood dispersion: the variance of the score over the information.

    It is below 1 for responses that are probabilities. It is above 1 with clusters or unequal
    weights, where the likelihood overstates the information.
    """
    scores = cluster_sums((data.response - mu) * data.weights[:, None], data.clusters)
    proportion = data.weights @ mu / data.weights.sum()
    ratio = (scores**2).sum() / max(data.weights @ (mu * (1 - mu)).sum(axis=1), 1e-12)
    if data.clusters is not None:  # cluster-level columns can overfit a cluster-level response
        residuals = (data.response - proportion) * data.weights[:, None]
        null_scores = cluster_sums(residuals, data.clusters)
        null_information = max(data.weights.sum() * proportion @ (1 - proportion), 1e-12)
        ratio = max(ratio, (null_scores**2).sum() / null_information)
    return float(max(ratio, LEAST_DISPERSION))


def some_thresholds(count: int) -> slice:
    """Return about five evenly spaced thresholds, which are enough for tuning."""
    every = max(count // 5, 1)
    return slice(every // 2, None, every)


def logistic_penalty(data: Data, strong: BoolArray) -> tuple[float, FloatArray | None]:
    """Return one penalty for all the responses, by the Laplace approximation.

    Also return the preliminary coefficients, as starting values, if they cover every response.
    """
    if strong.all():
        return LIGHT, None
    count = data.response.shape[1]
    data = Data(data.X, data.response[:, some_thresholds(count)], data.weights, data.clusters)
    problem = Likelihoods.of(data)
    candidates = CANDIDATES[CANDIDATES >= LEAST_LOGISTIC]
    B = rough_logistic(data, by_coefficient(TRIAL, strong, LOGISTIC_INTERCEPT))
    score = problem.score(B)
    H = problem.information(B)
    d, b2, _ = _spectrum(H, H @ B.T[:, :, None] + score.T[:, :, None], strong)
    d = d.ravel()
    fit = b2.ravel() / dispersion(data, expit(problem.X @ B))
    log_marginal = fit / (d + candidates[:, None]) - np.log1p(d / candidates[:, None])
    best = float(candidates[np.argmax(log_marginal.sum(axis=1))])
    return best, B if B.shape[1] == count else None
