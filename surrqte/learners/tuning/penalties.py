"""Ridge penalties chosen by the evidence: the likelihood with the coefficients integrated out.

`strong` marks columns whose effect is beyond doubt. They get a light penalty, so that one good
predictor among many poor ones is not shrunk with them.
"""

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.problem import Data, cluster_sums, gram, with_intercept
from surrqte.learners.solvers.logistic import Likelihoods, expit, solve_logistic

CANDIDATES = np.logspace(-3, 6, 37)
LIGHT = 0.5  # worth less than one row, so it only keeps a separated fit finite
TRIAL = 4.0  # for a fit that is made to judge others by: a prior of 1/2 on each log odds ratio
LEAST_LOGISTIC = 0.1  # below it, the evidence's approximation fails as the classes separate
LEAST_DISPERSION = 0.02  # a response that is fitted exactly would otherwise be endless evidence
FLOOR = 1e-8  # keeps collinear columns solvable at penalty 0
LOGISTIC_INTERCEPT = 1e-3  # keeps the intercept finite where a fold holds one class


def spread(penalty: float, strong: BoolArray, intercept: float = 0.0) -> FloatArray:
    """One penalty for each coefficient, the intercept first."""
    penalty = max(penalty, FLOOR)
    return np.append(intercept, np.where(strong, min(LIGHT, penalty), penalty))


def _spectrum(
    H: FloatArray, b: FloatArray, strong: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Diagonalise the problems max b'x - x'Hx / 2, with the intercept and `strong` profiled out.

    H is K by p by p and b is K by p by J. Returns the eigenvalues, the squares of the rotated b,
    and the part of b'H^-1 b that the profiled columns explain.
    """
    order, k = np.append(False, ~strong).argsort(kind="stable"), 1 + int(strong.sum())
    H, b = H.take(order, axis=1).take(order, axis=2), b.take(order, axis=1)  # those k come first
    inverse = np.linalg.inv(H[:, :k, :k] + 1e-6 * np.eye(k))
    across, fitted = H[:, k:, :k], inverse @ b[:, :k]
    values, vectors = np.linalg.eigh(H[:, k:, k:] - across @ inverse @ _t(across))
    rotated = _t(vectors) @ (b[:, k:] - across @ fitted)
    return np.maximum(values, 0.0), rotated**2, (b[:, :k] * fitted).sum(axis=1)


def _t(stack: FloatArray) -> FloatArray:
    return stack.transpose(0, 2, 1)


def linear_penalty(data: Data, strong: BoolArray) -> float:
    """The best penalty for least squares, shared by the responses, with each variance profiled."""
    if strong.all():
        return LIGHT
    X, w = with_intercept(data.X), data.weights
    Y = data.response - w @ data.response / w.sum()
    (d,), (b2,), (explained,) = _spectrum(gram(X, w)[None], ((Y.T * w) @ X).T[None], strong)
    total = w @ Y**2
    residual = total - explained - (1 / (d + CANDIDATES[:, None])) @ b2
    residual = np.maximum(residual, 1e-12 * total + np.finfo(float).tiny)
    size = max(len(X) - 1 - strong.sum(), 1)
    complexity = np.log1p(d / CANDIDATES[:, None]).sum(axis=1)
    return float(CANDIDATES[np.argmin(size * np.log(residual).mean(axis=1) + complexity)])


def rough_logistic(data: Data, penalty: FloatArray, start: FloatArray | None = None) -> FloatArray:
    """Coefficients to within a small part of their standard errors."""
    if start is None:
        share = np.clip(data.weights @ data.response / data.weights.sum(), 1e-6, 1 - 1e-6)
        start = np.zeros((len(penalty), len(share)))
        start[0] = np.log(share / (1 - share))
    return solve_logistic(Likelihoods.of(data), penalty, start, tolerance=1e-2)


def dispersion(data: Data, mu: FloatArray) -> float:
    """The score's variance over the information.

    Below 1 for responses that are themselves probabilities; above 1 for clusters and unequal
    weights, which would otherwise pass for evidence.
    """
    scores = cluster_sums((data.response - mu) * data.weights[:, None], data.clusters)
    share = data.weights @ mu / data.weights.sum()
    ratio = (scores**2).sum() / max(data.weights @ (mu * (1 - mu)).sum(axis=1), 1e-12)
    if data.clusters is not None:  # cluster-level columns can fit a cluster-level response away
        plain = cluster_sums((data.response - share) * data.weights[:, None], data.clusters)
        ratio = max(ratio, (plain**2).sum() / max(data.weights.sum() * share @ (1 - share), 1e-12))
    return float(max(ratio, LEAST_DISPERSION))


def some_thresholds(count: int) -> slice:
    """About five, evenly spread. Their neighbours would add little to any choice."""
    every = max(count // 5, 1)
    return slice(every // 2, None, every)


def logistic_penalty(data: Data, strong: BoolArray) -> tuple[float, FloatArray | None]:
    """The best penalty shared by the responses, by Laplace's approximation to the evidence.

    With it come the coefficients that it was judged at, if those are for every response.
    """
    if strong.all():
        return LIGHT, None
    some = some_thresholds(data.response.shape[1])
    count = data.response.shape[1]
    data = Data(data.X, data.response[:, some], data.weights, data.clusters)
    problem, candidates = Likelihoods.of(data), CANDIDATES[CANDIDATES >= LEAST_LOGISTIC]
    B = rough_logistic(data, spread(TRIAL, strong, LOGISTIC_INTERCEPT))
    score, H = problem.score(B), problem.information(B)
    d, b2, _ = _spectrum(H, H @ B.T[:, :, None] + score.T[:, :, None], strong)
    d, fit = d.ravel(), b2.ravel() / dispersion(data, expit(problem.X @ B))
    evidence = fit / (d + candidates[:, None]) - np.log1p(d / candidates[:, None])
    return float(candidates[np.argmax(evidence.sum(axis=1))]), B if B.shape[1] == count else None
