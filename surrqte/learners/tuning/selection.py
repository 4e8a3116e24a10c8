"""Which nonlinear terms the data call for, and which columns matter beyond doubt."""

from itertools import combinations

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.learners.problem import Data, cluster_sums, with_intercept
from surrqte.learners.solvers.bases import Term, Terms
from surrqte.learners.solvers.least_squares import Ridge
from surrqte.learners.solvers.logistic import expit
from surrqte.learners.tuning import penalties

LEADING_COLUMNS = 8  # the search pairs only this many, the most predictive first
CURVED_COLUMNS = 20
MOST_TERMS = 12
ROWS_FOR_A_COLUMN = 10  # with fewer, least squares on all the columns is too noisy to judge them by


def select_linear(data: Data, needed: BoolArray) -> tuple[Terms | None, BoolArray]:
    """Terms and strong columns for the least squares fit of one response."""
    terms, strong = _select(data.X, data.response[:, 0], data.weights, data.clusters, needed)
    return _with_terms(dict.fromkeys(terms, True), strong)


def select_logistic(data: Data) -> tuple[Terms | None, BoolArray]:
    """The same for the log odds of each class, from the working responses of a ridge fit."""
    none = np.zeros(data.X.shape[1], dtype=bool)
    # In a wide design a light ridge would fit the classes exactly, and leave nothing to explain.
    penalty = float(len(data.X)) if is_wide(data.X) else penalties.TRIAL
    ridge = penalties.spread(penalty, none, penalties.LOGISTIC_INTERCEPT)
    eta = with_intercept(data.X) @ penalties.rough_logistic(data, ridge)
    mu = np.clip(expit(eta), 1e-6, 1 - 1e-6)
    working, weights = eta + (data.response - mu) / (mu * (1 - mu)), 4 * mu * (1 - mu)
    found = [
        _select(data.X, working[:, k], weights[:, k] * data.weights, data.clusters, none)
        for k in range(eta.shape[1])
    ]
    # A term that got in by chance could make an extreme weight, so it too must prove itself strong.
    terms = {term: any(own.get(term) for own, _ in found) for each, _ in found for term in each}
    return _with_terms(terms, np.any([strong for _, strong in found], axis=0))


def _with_terms(terms: dict[Term, bool], strong: BoolArray) -> tuple[Terms | None, BoolArray]:
    return Terms(tuple(terms)) if terms else None, np.array([*strong, *terms.values()])


def is_wide(X: FloatArray) -> bool:
    return len(X) < ROWS_FOR_A_COLUMN * X.shape[1]


def _select(
    X: FloatArray, y: FloatArray, w: FloatArray, clusters: IntArray | None, needed: BoolArray
) -> tuple[dict[Term, bool], BoolArray]:
    """The terms to add, with whether each is strong; and which of the columns are."""
    (n, p), root = X.shape, np.sqrt(w)
    strong, columns = needed.copy(), np.arange(p)
    if is_wide(X):
        strong |= screen(X, y, w, clusters, needed)
        columns = np.flatnonzero(strong)
    y = (y - w @ y / w.sum()) * root
    if not len(columns):
        return {}, strong
    linear = _least_squares(with_intercept(X[:, columns]) * root[:, None])
    evidence = _evidence(linear, y, clusters)
    candidates = _candidates(X, columns[np.argsort(-evidence.round(6), kind="stable")])
    extra = Terms(candidates).added(X)
    extra *= root[:, None]
    chosen = _forward(linear, extra, y, clusters, most=min(MOST_TERMS, n // 15))
    if chosen:
        evidence = _evidence(_least_squares(np.hstack([linear.X, extra[:, chosen]])), y, clusters)
    strong[columns] |= evidence[: len(columns)] > 2 * np.log(p) + 4
    sure = evidence[len(columns) :] > 2 * np.log(len(candidates) + 10) + 4
    return {candidates[k]: bool(each) for k, each in zip(chosen, sure, strict=True)}, strong


def screen(
    X: FloatArray, y: FloatArray, w: FloatArray, clusters: IntArray | None, given: BoolArray
) -> BoolArray:
    """The columns that help to predict y, beyond those that are `given`."""
    root, found = np.sqrt(w)[:, None], np.zeros(X.shape[1], dtype=bool)
    y, fit = (y - w @ y / w.sum()) * root[:, 0], _least_squares(with_intercept(X[:, given]) * root)
    found[_forward(fit, X * root, y, clusters, len(X) // ROWS_FOR_A_COLUMN)] = True
    return found


def _least_squares(X: FloatArray) -> Ridge:
    return Ridge(X, np.ones(len(X)), X.T @ X, np.full(X.shape[1], 1e-2))


def _evidence(fit: Ridge, y: FloatArray, clusters: IntArray | None) -> FloatArray:
    """The squared t statistic of each column but the intercept: the smaller of plain and robust."""
    X, operator = fit.X, fit.inverse @ fit.X.T
    coefficients = operator @ y
    residual = (y - X @ coefficients) * np.sqrt(len(y) / max(len(y) - X.shape[1], 1))
    robust = _squares(cluster_sums((operator * residual).T, clusters))
    plain = _squares(operator.T) * (residual @ residual) / len(y)
    return (coefficients**2 / (np.maximum(robust, plain) + np.finfo(float).tiny))[1:]


def _squares(X: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->j", X, X)


def _distinct(X: FloatArray) -> IntArray:
    return 1 + (np.diff(np.sort(X, axis=0), axis=0) > 0).sum(axis=0)


def _candidates(X: FloatArray, order: IntArray) -> tuple[Term, ...]:
    """A dictionary that is the same whichever way a column's sign runs."""
    distinct = _distinct(X[:40])
    distinct[distinct <= 6] = _distinct(X[:, distinct <= 6])
    terms: list[Term] = []
    for i in order[distinct[order] > 2][:CURVED_COLUMNS].tolist():
        terms.append(("product", i, i))
        if distinct[i] > 6:
            terms += [("cube", i, i), ("bend", i, -1), ("bend", i, 0), ("bend", i, 1)]
    terms += [("product", i, j) for i, j in combinations(order[:LEADING_COLUMNS].tolist(), 2)]
    return tuple(terms)


def _forward(
    fit: Ridge, extra: FloatArray, y: FloatArray, clusters: IntArray | None, most: int
) -> list[int]:
    """Add the best column while its robust score beats 2 log(candidates), the best of noise.

    Each column counts for what the columns so far leave of it, D = extra - X B. Only the few whose
    plain score is high enough need that in full.
    """
    X, across, size = fit.X, fit.X.T @ extra, _squares(extra)
    B, floor, bar = fit.inverse @ across, 1e-3 * size + 1e-12, 2 * np.log(extra.shape[1] + 10)
    size -= np.einsum("ij,ij->j", B, 2 * across - fit.gram @ B)
    residual = y - X @ fit.solve(y)
    chosen: list[int] = []
    while len(chosen) < most and residual @ residual > 1e-6 * (y @ y):
        score = (residual @ extra - (residual @ X) @ B) ** 2
        high = np.flatnonzero(
            (size > floor) & (score > bar * size * (residual @ residual) / len(y))
        )
        for best in high[np.argsort(-(score / (size + floor))[high], kind="stable")]:
            D = extra[:, best] - X @ B[:, best]
            if score[best] > bar * _squares(cluster_sums((D * residual)[:, None], clusters))[0]:
                break
        else:
            break
        chosen.append(int(best))
        direction = D / np.sqrt(size[best])
        along = direction @ extra - (direction @ X) @ B
        X, B, size = np.column_stack([X, direction]), np.vstack([B, along]), size - along**2
        residual = residual - direction * (direction @ residual)
    return chosen
