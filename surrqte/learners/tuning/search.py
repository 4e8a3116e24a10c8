"""The search for steps, bends and interactions, and the trial of whether it predicts better.

The terms grow in turns, as in Friedman's MARS. Each turn scores every factor roughly, alone and
times what is already in the model, and hands a shortlist to forward selection.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.problem import Data, cluster_sums, with_intercept
from surrqte.learners.solvers.least_squares import Ridge
from surrqte.learners.solvers.logistic import expit
from surrqte.learners.solvers.terms import Factors, Product, Products
from surrqte.learners.tuning import penalties, selection
from surrqte.learners.tuning.dictionary import TIED, Dictionary
from surrqte.learners.tuning.pilot import PILOT_FOLDS, pilot_folds

MOST_TERMS = 50  # with TURNS, it bounds the time that a response with no noise could take
ROWS_FOR_A_TERM = 15  # with fewer, the residuals are too small to judge the next term by
MOST_FACTORS = 3  # a longer product rests on a handful of rows
LEADING_COLUMNS = 8  # these may start a product before any term holds them
TURNS = 10
# Shares of the score that is beyond doubt: to reach the shortlist, and then to enter. The first
# turn is strict, so smooth data go no further. After it there is surely something to find.
FIRST_BARS, LATER_BARS = (0.5, 1.0), (0.05, 0.6)


class Loss(Protocol):
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        """The response and weights of the least squares problem that stands for it."""

    def held_out(self, training: Data, held: Data, strong: BoolArray) -> FloatArray:
        """Each held row's loss, under a ridge fit to the training rows."""


class SquaredError:
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        return data.response[:, 0], data.weights

    def held_out(self, training: Data, held: Data, strong: BoolArray) -> FloatArray:
        ridge = Ridge.of(with_intercept(training.X), training.weights, _trial(training.X, strong))
        return (with_intercept(held.X) @ ridge.solve(training.response) - held.response) ** 2


class Deviance:
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        ridge = penalties.spread(
            penalties.TRIAL, np.zeros(data.X.shape[1], bool), penalties.LOGISTIC_INTERCEPT
        )
        eta = (with_intercept(data.X) @ penalties.rough_logistic(data, ridge))[:, 0]
        mu = np.clip(expit(eta), 1e-6, 1 - 1e-6)
        variance = mu * (1 - mu)
        return eta + (data.response[:, 0] - mu) / variance, 4 * variance * data.weights

    def held_out(self, training: Data, held: Data, strong: BoolArray) -> FloatArray:
        eta = with_intercept(held.X) @ penalties.rough_logistic(
            training, _trial(training.X, strong)
        )
        return np.logaddexp(0, eta) - held.response * eta


def _trial(X: FloatArray, strong: BoolArray) -> FloatArray:
    """In a wide design a light ridge would fit noise, and hide what the terms gain or lose."""
    penalty = len(X) if selection.is_wide(X[:, ~strong]) else penalties.TRIAL
    return penalties.spread(penalty, strong, penalties.LOGISTIC_INTERCEPT)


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
        return found if found.terms is None or self._helps(data) else self.run(data, most=0)

    def run(self, data: Data, most: int = MOST_TERMS) -> Found:
        most = min(most, len(data.X) // ROWS_FOR_A_TERM)
        each = [self._for_one(replace(data, response=y[:, None]), most) for y in data.response.T]
        terms = {term: any(own.get(term) for own, _ in each) for some, _ in each for term in some}
        strong = np.array([*np.any([strong for _, strong in each], axis=0), *terms.values()])
        return Found(Products(tuple(terms)) if terms else None, strong)

    def _helps(self, data: Data) -> bool:
        """Whether the held-out loss falls. A fall beyond doubt ends the trial early."""
        folds, gain, variance = pilot_folds(len(data.X), data.clusters), 0.0, 0.0
        for fold in np.unique(folds) if folds.any() else ():
            rest, held = data.take(folds != fold), data.take(folds == fold)
            if (found := self.run(rest)).terms is not None:
                searched = self.loss.held_out(found.expand(rest), found.expand(held), found.strong)
                plain = self.loss.held_out(rest, held, found.strong[: data.X.shape[1]])
                gains = held.weights * (plain - searched).sum(axis=1)
                gain += gains.sum()
                variance += (cluster_sums(gains, held.clusters) ** 2).sum()
            if gain > np.sqrt(variance * selection.beyond_doubt(PILOT_FOLDS)):
                break
        return gain > 0

    def _for_one(self, data: Data, most: int) -> tuple[dict[Product, bool], BoolArray]:
        """One response's terms, with whether each is strong; and which of the columns are."""
        X, strong, columns = data.X, self.needed.copy(), np.arange(data.X.shape[1])
        if selection.is_wide(X):
            strong |= selection.screen(X, data.response[:, 0], data.weights, data.clusters, strong)
            columns = np.flatnonzero(strong)
        if not len(columns):
            return {}, strong
        fit = _Fit.of(replace(data, X=X[:, columns]), self.loss)
        evidence = fit.evidence()
        ranked = columns[selection.best_first(evidence)]
        terms, fit = _grow(fit, Factors(X), ranked.tolist(), most)
        evidence = fit.evidence()[: len(columns)] if terms else evidence
        strong[columns] |= evidence > selection.beyond_doubt(X.shape[1])
        return terms, strong


@dataclass(frozen=True)
class _Fit:
    """The model so far, as least squares on rows that are scaled by the roots of their weights."""

    data: Data
    loss: Loss
    root: FloatArray
    ridge: Ridge
    y: FloatArray

    @classmethod
    def of(cls, data: Data, loss: Loss) -> "_Fit":
        (y, w), X = loss.linearise(data), with_intercept(data.X)
        X *= (root := np.sqrt(w))[:, None]
        return cls(data, loss, root, selection.least_squares(X), (y - w @ y / w.sum()) * root)

    def with_columns(self, extra: FloatArray) -> "_Fit":
        return _Fit.of(replace(self.data, X=np.hstack([self.data.X, extra])), self.loss)

    def residual(self) -> FloatArray:
        return self.y - self.ridge.X @ self.ridge.solve(self.y)

    def evidence(self) -> FloatArray:
        return selection.evidence(self.ridge, self.y, self.data.clusters)


def _grow(
    fit: _Fit, factors: Factors, ranked: list[int], most: int
) -> tuple[dict[Product, bool], _Fit]:
    """Up to `most` terms of the `ranked` columns, with whether each is strong; and their fit."""
    terms: dict[Product, bool] = {}
    varying = {i: x for i in ranked if most and np.ptp(x := factors.column(i)) > len(x) * TIED}
    if not varying:
        return terms, fit
    dictionary = Dictionary.of(varying)
    leading = [(factor,) for factor in islice(dictionary.lines(), LEADING_COLUMNS)]
    for listed, entered in (FIRST_BARS, *[LATER_BARS] * (TURNS - 1)):
        parents = _parents(leading, terms)
        values, residual = factors.multiplied(parents, fit.root), fit.residual()
        if not (rivals := dictionary.shortlist(parents, values, residual, listed)):
            break
        candidates, sure = list(rivals), selection.beyond_doubt(np.array([*rivals.values()]))
        extra, room = factors.multiplied(candidates, fit.root), most - len(terms)
        chosen = selection.forward(fit.ridge, extra, fit.y, fit.data.clusters, entered * sure, room)
        if not chosen:
            break
        terms |= {candidates[k]: bool(score > sure[k]) for k, score in chosen.items()}
        fit = fit.with_columns(factors.multiplied([candidates[k] for k in chosen]))
    return terms, fit


def _parents(leading: Sequence[Product], terms: Collection[Product]) -> list[Product]:
    """What a new factor may multiply."""
    used = [(factor,) for term in terms for factor in term]
    return [*dict.fromkeys([(), *leading, *used, *(t for t in terms if len(t) < MOST_FACTORS)])]
