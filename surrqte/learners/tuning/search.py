"""The search for step functions, hinge terms and interactions, and its cross-validation.

Terms are added in rounds, as in Friedman's MARS. Each round gives an approximate score to every
factor, alone and multiplied by the terms in the model, and passes the best to forward selection.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.problem import Data, cluster_sums, with_intercept
from surrqte.learners.solvers.bases import expanded
from surrqte.learners.solvers.least_squares import Ridge
from surrqte.learners.solvers.logistic import expit
from surrqte.learners.solvers.terms import Factors, Product, Products
from surrqte.learners.tuning import penalties, selection
from surrqte.learners.tuning.dictionary import TIED, Dictionary
from surrqte.learners.tuning.pilot import PILOT_FOLDS, pilot_folds

MOST_TERMS = 50  # with ROUNDS, this limits the time that a noise-free response can take
ROWS_FOR_A_TERM = 15  # with fewer, the residuals are too small to test the next term
MOST_FACTORS = 3  # a longer product would depend on very few rows
LEADING_COLUMNS = 8  # the most significant columns, which may interact from the first round
ROUNDS = 10
# The fractions of its critical value that a term needs to be shortlisted, and to enter the model.
# The first round is strict, so that the search stops at once if the response is linear.
FIRST_THRESHOLDS = (0.5, 1.0)
LATER_THRESHOLDS = (0.05, 0.6)


class Loss(Protocol):
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        """Return the working response and weights of the least squares approximation."""

    def held_out(self, training: Data, test: Data, strong: BoolArray) -> FloatArray:
        """Return the loss of each test row under a ridge regression on the training rows."""


class SquaredError:
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        return data.response[:, 0], data.weights

    def held_out(self, training: Data, test: Data, strong: BoolArray) -> FloatArray:
        penalty = _validation_penalty(training.X, strong)
        ridge = Ridge.of(with_intercept(training.X), training.weights, penalty)
        return (with_intercept(test.X) @ ridge.solve(training.response) - test.response) ** 2


class Deviance:
    def linearise(self, data: Data) -> tuple[FloatArray, FloatArray]:
        none_strong = np.zeros(data.X.shape[1], bool)
        ridge = penalties.by_coefficient(penalties.TRIAL, none_strong, penalties.LOGISTIC_INTERCEPT)
        eta = (with_intercept(data.X) @ penalties.rough_logistic(data, ridge))[:, 0]
        mu = np.clip(expit(eta), 1e-6, 1 - 1e-6)
        variance = mu * (1 - mu)
        return eta + (data.response[:, 0] - mu) / variance, 4 * variance * data.weights

    def held_out(self, training: Data, test: Data, strong: BoolArray) -> FloatArray:
        penalty = _validation_penalty(training.X, strong)
        eta = with_intercept(test.X) @ penalties.rough_logistic(training, penalty)
        return np.logaddexp(0, eta) - test.response * eta


def _validation_penalty(X: FloatArray, strong: BoolArray) -> FloatArray:
    """Return a fixed penalty. It is large in a wide design, where noise would mask the terms."""
    penalty = len(X) if selection.is_wide(X[:, ~strong]) else penalties.TRIAL
    return penalties.by_coefficient(penalty, strong, penalties.LOGISTIC_INTERCEPT)


@dataclass(frozen=True)
class Selection:
    """The result of a search."""

    terms: Products | None
    strong: BoolArray  # whether each column, and then each term, is significant and hardly shrunk

    def expand(self, data: Data) -> Data:
        return expanded(self.terms, data)


@dataclass(frozen=True)
class Search:
    """A search for terms that predict any column of the response."""

    loss: Loss
    needed: BoolArray  # the columns that count as strong predictors whatever the data show
    linear: tuple[int, ...] = ()  # the columns that no term may use

    def run_and_validate(self, data: Data) -> Selection:
        """Search, and keep the terms only if searching lowers the cross-validated loss."""
        selected = self.run(data)
        if selected.terms is None or self._lowers_the_loss(data):
            return selected
        return self.run(data, most=0)

    def run(self, data: Data, most: int = MOST_TERMS) -> Selection:
        """Select up to `most` terms for each response, and return their union."""
        most = min(most, len(data.X) // ROWS_FOR_A_TERM)
        terms: dict[Product, bool] = {}
        strong_columns = np.zeros(data.X.shape[1], dtype=bool)
        for y in data.response.T:
            new_terms, strong = self._for_one_response(replace(data, response=y[:, None]), most)
            strong_columns |= strong
            for term, is_strong in new_terms.items():
                terms[term] = terms.get(term, False) or is_strong
        strong = np.array([*strong_columns, *terms.values()])
        return Selection(Products(tuple(terms)) if terms else None, strong)

    def _lowers_the_loss(self, data: Data) -> bool:
        """Cross-validate the whole search, and stop early once the gain is significant."""
        folds = pilot_folds(len(data.X), data.clusters)
        gain = variance = 0.0
        for fold in np.unique(folds) if folds.any() else ():
            training = data.take(folds != fold)
            test = data.take(folds == fold)
            selected = self.run(training)
            if selected.terms is not None:
                with_terms = self.loss.held_out(
                    selected.expand(training), selected.expand(test), selected.strong
                )
                without = self.loss.held_out(training, test, selected.strong[: data.X.shape[1]])
                gains = test.weights * (without - with_terms).sum(axis=1)
                gain += gains.sum()
                variance += (cluster_sums(gains, test.clusters) ** 2).sum()
            if gain > np.sqrt(variance * selection.critical_value(PILOT_FOLDS)):
                break
        return gain > 0

    def _for_one_response(self, data: Data, most: int) -> tuple[dict[Product, bool], BoolArray]:
        """Return the terms, with whether each is strong, and which columns are strong."""
        X = data.X
        strong = self.needed.copy()
        columns = np.arange(X.shape[1])
        if selection.is_wide(X):
            strong |= selection.screen(X, data.response[:, 0], data.weights, data.clusters, strong)
            columns = np.flatnonzero(strong)
        if not len(columns):
            return {}, strong
        fit = _WorkingFit.of(replace(data, X=X[:, columns]), self.loss)
        statistics = fit.squared_t()
        ranked = columns[selection.best_first(statistics)].tolist()
        terms, fit = _add_terms(fit, Factors(X), [i for i in ranked if i not in self.linear], most)
        if terms:
            statistics = fit.squared_t()[: len(columns)]
        strong[columns] |= statistics > selection.critical_value(X.shape[1])
        return terms, strong


@dataclass(frozen=True)
class _WorkingFit:
    """The current model as least squares, with each row scaled by the root of its weight."""

    data: Data
    loss: Loss
    root_weights: FloatArray
    ridge: Ridge
    y: FloatArray

    @classmethod
    def of(cls, data: Data, loss: Loss) -> "_WorkingFit":
        y, weights = loss.linearise(data)
        root_weights = np.sqrt(weights)
        X = with_intercept(data.X)
        X *= root_weights[:, None]
        centred = y - weights @ y / weights.sum()
        return cls(data, loss, root_weights, selection.least_squares(X), centred * root_weights)

    def with_columns(self, extra: FloatArray) -> "_WorkingFit":
        return _WorkingFit.of(replace(self.data, X=np.hstack([self.data.X, extra])), self.loss)

    def residual(self) -> FloatArray:
        return self.y - self.ridge.X @ self.ridge.solve(self.y)

    def squared_t(self) -> FloatArray:
        return selection.squared_t(self.ridge, self.y, self.data.clusters)


def _add_terms(
    fit: _WorkingFit, factors: Factors, ranked: list[int], most: int
) -> tuple[dict[Product, bool], _WorkingFit]:
    """Return up to `most` terms in the `ranked` columns, whether each is strong, and their fit."""
    terms: dict[Product, bool] = {}
    varying = {i: x for i in ranked if most and np.ptp(x := factors.column(i)) > len(x) * TIED}
    if not varying:
        return terms, fit
    dictionary = Dictionary.of(varying)
    leading = [(factor,) for factor in islice(dictionary.linear_factors(), LEADING_COLUMNS)]
    for to_shortlist, to_enter in (FIRST_THRESHOLDS, *[LATER_THRESHOLDS] * (ROUNDS - 1)):
        parents = _parents(leading, terms)
        parent_values = factors.multiplied(parents, fit.root_weights)
        comparisons = dictionary.shortlist(parents, parent_values, fit.residual(), to_shortlist)
        if not comparisons:
            break
        candidates = list(comparisons)
        critical = selection.critical_value(np.array([*comparisons.values()]))
        values = factors.multiplied(candidates, fit.root_weights)
        chosen = selection.forward(
            fit.ridge, values, fit.y, fit.data.clusters, to_enter * critical, most - len(terms)
        )
        if not chosen:
            break
        terms |= {candidates[k]: bool(statistic > critical[k]) for k, statistic in chosen.items()}
        fit = fit.with_columns(factors.multiplied([candidates[k] for k in chosen]))
    return terms, fit


def _parents(leading: Sequence[Product], terms: Collection[Product]) -> list[Product]:
    """Return the terms that a new factor may multiply. The first is the constant."""
    used = [(factor,) for term in terms for factor in term]
    return [*dict.fromkeys([(), *leading, *used, *(t for t in terms if len(t) < MOST_FACTORS)])]
