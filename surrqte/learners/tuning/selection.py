"""Which nonlinear terms the data call for, and which columns matter beyond doubt."""

from itertools import combinations

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.learners.problem import Data, cluster_sums, with_intercept
from surrqte.learners.solvers.bases import Term, Terms
from surrqte.learners.solvers.logistic import expit
from surrqte.learners.tuning import penalties

LEADING_COLUMNS = 8  # the search pairs only this many, the most predictive first
CURVED_COLUMNS = 20
MOST_TERMS = 12
ROWS_FOR_A_COLUMN = 10  # with fewer, least squares on all the columns is too noisy to judge them by


def select_linear(data: Data) -> tuple[Terms | None, BoolArray]:
    """Terms and strong columns for the least squares fit of one response."""
    terms, strong = _select(data.X, data.response[:, 0], data.weights, data.clusters)
    return _with_terms(terms, strong)


def select_logistic(data: Data) -> tuple[Terms | None, BoolArray]:
    """The same for the log odds of each class, from the working responses of a ridge fit."""
    p = data.X.shape[1]
    # In a wide design a light ridge would fit the classes exactly, and leave nothing to explain.
    penalty = float(len(data.X)) if _is_wide(data.X) else 4.0
    ridge = penalties.spread(penalty, np.zeros(p, dtype=bool), penalties.LOGISTIC_INTERCEPT)
    eta = with_intercept(data.X) @ penalties.rough_logistic(data, ridge)
    mu = np.clip(expit(eta), 1e-6, 1 - 1e-6)
    working, weights = eta + (data.response - mu) / (mu * (1 - mu)), 4 * mu * (1 - mu)
    found = [
        _select(data.X, working[:, k], weights[:, k] * data.weights, data.clusters)
        for k in range(eta.shape[1])
    ]
    terms = tuple(dict.fromkeys(term for terms, _ in found for term in terms))
    return _with_terms(terms, np.any([strong for _, strong in found], axis=0))


def _with_terms(terms: tuple[Term, ...], strong: BoolArray) -> tuple[Terms | None, BoolArray]:
    return Terms(terms) if terms else None, np.append(strong, np.ones(len(terms), dtype=bool))


def _is_wide(X: FloatArray) -> bool:
    return len(X) < ROWS_FOR_A_COLUMN * X.shape[1]


def _select(
    X: FloatArray, y: FloatArray, w: FloatArray, clusters: IntArray | None
) -> tuple[tuple[Term, ...], BoolArray]:
    """The terms to add, and which of the columns are strong."""
    (n, p), root = X.shape, np.sqrt(w)
    y, strong = (y - w @ y / w.sum()) * root, np.zeros(p, dtype=bool)
    columns = np.arange(p)
    if _is_wide(X):
        found = _forward(root[:, None], X * root[:, None], y, clusters, most=n // ROWS_FOR_A_COLUMN)
        columns = np.sort(np.array(found, dtype=int))
        strong[columns] = True
    if not len(columns):
        return (), strong
    linear = with_intercept(X[:, columns]) * root[:, None]
    order = np.argsort(-_evidence(linear, y, clusters).round(6), kind="stable")
    candidates = _candidates(X, columns[order])
    extra = Terms(candidates).added(X) * root[:, None]
    chosen = _forward(linear, extra, y, clusters, most=min(MOST_TERMS, n // 15))
    evidence = _evidence(np.hstack([linear, extra[:, chosen]]), y, clusters)
    strong[columns] |= evidence[: len(columns)] > 2 * np.log(p) + 4
    return tuple(candidates[k] for k in chosen), strong


def _operator(X: FloatArray) -> FloatArray:
    return np.linalg.inv(X.T @ X + 1e-2 * np.eye(X.shape[1])) @ X.T


def _evidence(X: FloatArray, y: FloatArray, clusters: IntArray | None) -> FloatArray:
    """The squared t statistic of each column but the intercept: the smaller of plain and robust."""
    operator = _operator(X)
    coefficients = operator @ y
    residual = (y - X @ coefficients) * np.sqrt(len(y) / max(len(y) - X.shape[1], 1))
    robust = (cluster_sums(operator.T * residual[:, None], clusters) ** 2).sum(axis=0)
    plain = (operator**2).sum(axis=1) * np.mean(residual**2)
    return (coefficients**2 / (np.maximum(robust, plain) + np.finfo(float).tiny))[1:]


def _candidates(X: FloatArray, order: IntArray) -> tuple[Term, ...]:
    """A dictionary that is the same whichever way a column's sign runs."""
    distinct = 1 + (np.diff(np.sort(X, axis=0), axis=0) > 0).sum(axis=0)
    terms: list[Term] = []
    for i in order[distinct[order] > 2][:CURVED_COLUMNS].tolist():
        terms.append(("product", i, i))
        if distinct[i] > 6:
            terms += [("cube", i, i), ("bend", i, -1), ("bend", i, 0), ("bend", i, 1)]
    terms += [("product", i, j) for i, j in combinations(order[:LEADING_COLUMNS].tolist(), 2)]
    return tuple(terms)


def _forward(
    linear: FloatArray, extra: FloatArray, y: FloatArray, clusters: IntArray | None, most: int
) -> list[int]:
    """Add the best column while its robust score beats 2 log(candidates), the best of noise."""
    operator = _operator(linear)
    floor = 1e-3 * (extra**2).sum(axis=0) + 1e-12
    D, residual = extra - linear @ (operator @ extra), y - linear @ (operator @ y)
    bar = 2 * np.log(extra.shape[1] + 10)
    chosen: list[int] = []
    while len(chosen) < most and D.size and residual @ residual > 1e-6 * (y @ y):
        score, size = residual @ D, np.einsum("ij,ij->j", D, D)
        robust = (cluster_sums(D * residual[:, None], clusters) ** 2).sum(axis=0)
        clear = (size > floor) & (score**2 > bar * np.maximum(robust, size * np.mean(residual**2)))
        if not clear.any():
            break
        best = int(np.argmax(np.where(clear, score**2, 0.0) / (size + floor)))
        chosen.append(best)
        direction = D[:, best] / np.sqrt(size[best])
        residual = residual - direction * (direction @ residual)
        D = D - np.outer(direction, direction @ D)
    return chosen
