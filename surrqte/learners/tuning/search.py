"""The search for steps, bends and interactions, and the trial of whether it predicts better.

The terms grow in turns, as in Friedman's MARS. Each turn scores every factor roughly, alone and
times what is already in the model, and hands a shortlist to forward selection.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.problem import Data, with_intercept
from surrqte.learners.solvers.least_squares import Ridge
from surrqte.learners.solvers.logistic import expit
from surrqte.learners.solvers.terms import Product, Products, multiplied, within_reach
from surrqte.learners.tuning import penalties, selection
from surrqte.learners.tuning.dictionary import Dictionary
from surrqte.learners.tuning.pilot import pilot_folds

MOST_TERMS = 50
ROWS_FOR_A_TERM = 15
MOST_FACTORS = 3
LEADING_COLUMNS = 8  # these may start a product before any term holds them
SHORTLISTS = (10, *[60] * 9)  # one for each turn. The first is short: smooth data go no further.
BAR = 0.75  # of the score that is beyond doubt. Rivals are much alike, so noise seldom gets there.


class Loss(Protocol):
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        """The response and weights of the least squares problem that stands for it."""

    def held_out(self, training: Data, held: Data) -> float:
        """On the held rows, of a ridge fit to the training rows."""


class SquaredError:
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        return data.response[:, 0], data.weights

    def held_out(self, training: Data, held: Data) -> float:
        ridge = Ridge.of(with_intercept(training.X), training.weights, _trial(training.X))
        errors = with_intercept(held.X) @ ridge.solve(training.response) - held.response
        return float(held.weights @ (errors**2).sum(axis=1))


class Deviance:
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        eta = (with_intercept(data.X) @ penalties.rough_logistic(data, _trial(data.X)))[:, 0]
        mu = np.clip(expit(eta), 1e-6, 1 - 1e-6)
        variance = mu * (1 - mu)
        return eta + (data.response[:, 0] - mu) / variance, 4 * variance * data.weights

    def held_out(self, training: Data, held: Data) -> float:
        eta = with_intercept(held.X) @ penalties.rough_logistic(training, _trial(training.X))
        return float(held.weights @ (np.logaddexp(0, eta) - held.response * eta).sum(axis=1))


def _trial(X: FloatArray) -> FloatArray:
    none = np.zeros(X.shape[1], dtype=bool)
    return penalties.spread(penalties.TRIAL, none, penalties.LOGISTIC_INTERCEPT)


@dataclass(frozen=True)
class Found:
    terms: Products | None
    strong: BoolArray  # of the columns and then the terms, those that matter beyond doubt

    def expand(self, data: Data) -> Data:
        return data if self.terms is None else replace(data, X=self.terms.expand(data.X))


@dataclass(frozen=True)
class Search:
    """For any of the responses. `needed` marks the columns that count as strong in any case."""

    loss: Loss
    needed: BoolArray

    def tried(self, data: Data) -> Found:
        """With terms only if the search, run afresh in each pilot fold, predicts better."""
        found = self.run(data)
        if found.terms is None or (found.strong[data.X.shape[1] :].any() and self._helps(data)):
            return found
        return self.run(data, most=0)

    def run(self, data: Data, most: int = MOST_TERMS) -> Found:
        most = min(most, len(data.X) // ROWS_FOR_A_TERM)
        each = [self._grow(replace(data, response=y[:, None]), most) for y in data.response.T]
        terms = {term: any(own.get(term) for own, _ in each) for some, _ in each for term in some}
        strong = np.array([*np.any([strong for _, strong in each], axis=0), *terms.values()])
        return Found(Products.found_on(data.X, list(terms)) if terms else None, strong)

    def _helps(self, data: Data) -> bool:
        folds, gain = pilot_folds(len(data.X), data.clusters), 0.0
        for fold in np.unique(folds) if folds.any() else ():
            parts = data.take(folds != fold), data.take(folds == fold)
            if (found := self.run(parts[0])).terms is not None:
                gain += self.loss.held_out(*parts) - self.loss.held_out(*map(found.expand, parts))
        return gain > 0

    def _grow(self, data: Data, most: int) -> tuple[dict[Product, bool], BoolArray]:
        """One response's terms, with whether each is strong; and which of the columns are."""
        X, strong, columns = data.X, self.needed.copy(), np.arange(data.X.shape[1])
        if selection.is_wide(X):
            strong |= selection.screen(X, data.response[:, 0], data.weights, data.clusters, strong)
            columns = np.flatnonzero(strong)
        terms: dict[Product, bool] = {}
        if not len(columns):
            return terms, strong
        data = replace(data, X=X[:, columns])
        fit, y, root = self._least_squares(data)
        evidence = selection.evidence(fit, y, data.clusters)
        ranked = columns[np.argsort(-evidence.round(6), kind="stable")]
        ranked = ranked[np.ptp(within_reach(np.asfortranarray(X)), axis=0)[ranked] > 0]
        if most and len(ranked):
            dictionary = Dictionary.of(X, ranked)
            lines = [(family[0],) for family in dictionary.families if family.shape == "line"]
            for size in SHORTLISTS:
                parents = _parents(lines[:LEADING_COLUMNS], terms)
                values = multiplied(parents, X) * root[:, None]
                rivals = dictionary.shortlist(parents, values, y - fit.X @ fit.solve(y), size)
                candidates, sure = (
                    list(rivals),
                    selection.beyond_doubt(np.array([*rivals.values()])),
                )
                extra = multiplied(candidates, X)
                chosen = selection.forward(
                    fit, extra * root[:, None], y, data.clusters, BAR * sure, most - len(terms)
                )
                if not chosen:
                    break
                terms |= {candidates[k]: bool(score > sure[k]) for k, score in chosen.items()}
                data = replace(data, X=np.hstack([data.X, extra[:, list(chosen)]]))
                fit, y, root = self._least_squares(data)
        if terms:
            evidence = selection.evidence(fit, y, data.clusters)[: len(columns)]
        strong[columns] |= evidence > selection.beyond_doubt(X.shape[1])
        return terms, strong

    def _least_squares(self, data: Data) -> tuple[Ridge, FloatArray, FloatArray]:
        """With the rows scaled by the roots of their weights, which come last."""
        y, w = self.loss.linearise(data)
        root = np.sqrt(w)
        fit = selection.least_squares(with_intercept(data.X) * root[:, None])
        return fit, (y - w @ y / w.sum()) * root, root


def _parents(leading: Sequence[Product], terms: dict[Product, bool]) -> list[Product]:
    """What a new factor may multiply."""
    factors = [(factor,) for term in terms for factor in term]
    return [*dict.fromkeys([(), *leading, *factors, *(t for t in terms if len(t) < MOST_FACTORS)])]
