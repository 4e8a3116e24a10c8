"""The cross-fitted weights: treatment e, transport omega, and each stage's chance rho."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import KNOWN, NOT_NEEDED, ModelRecord, describe
from surrqte.estimation.crossfit.predictor import Predictor, by_repeat
from surrqte.estimation.crossfit.splits import Splits
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.solvers.bases import without_results
from surrqte.learners.specs import is_foreign
from surrqte.learners.tuning.tuner import Slot, tune_classes

# Each fold's statsmodels results hold a copy of its data. Past this many numbers in all, only their
# coefficients are kept, and the results are made again from those if they are asked for.
KEPT_CELLS = 5_000_000
RARE = 0.11  # of its average, for a probability; just above the highest truncation floor


@dataclass(frozen=True)
class Weight:
    """A probability or a density ratio for each source row, out of fold."""

    values: FloatArray  # a row for each repeat
    truncated: BoolArray  # in any repeat
    fitted: ModelRecord
    is_exact: bool = False  # whether it defines the population, and so is never truncated


@dataclass(frozen=True)
class FollowUp:
    """Who reached each of an arm's stages, and with what chance."""

    reached: BoolArray  # stages by the arm's rows
    pi: FloatArray  # repeats by stages by rows. A row that left keeps the chance that it last had.
    truncated: BoolArray
    fitted: tuple[ModelRecord, ...]
    until: FloatArray | float = np.inf  # the time to which each row had a fair chance of follow-up


def fixed(values: FloatArray, name: str, splits: Splits) -> Weight:
    never = np.zeros(splits.source.shape[1], dtype=bool)
    return Weight(np.broadcast_to(values, splits.source.shape), never, ModelRecord(name))


def largest_weight(rows: int) -> float:
    """How many times the average a weight may be. It grows, so truncation's bias vanishes."""
    return max(10.0, rows**0.5)


def weight_cap(w: FloatArray) -> FloatArray:
    """For each repeat, the cap that is `largest_weight` times the average of the capped weights.

    The average before capping would not do, since one huge weight would own it.
    """
    n = w.shape[1]
    times = largest_weight(n)
    if (w.max(axis=1) <= (plain := times * w.mean(axis=1))).all():
        return plain[:, None]
    capped = np.arange(int((n - 1) // times) + 1)  # how many rows there might be at the cap
    rest = np.sort(w).cumsum(axis=1)[:, n - 1 - capped]
    return np.where(rest > 0, times * rest / (n - times * capped), np.inf).min(axis=1)[:, None]


def _fit_fold(recipe: Recipe, data: Data, folds: IntArray, fold: int, keep: bool) -> Model:
    model = recipe.fit(data.take(folds != fold))
    return model if keep else without_results(model)


def cross_fit(
    inputs: Inputs, slot: Slot, data: Data, folds: IntArray
) -> tuple[Predictor, ModelRecord]:
    """A model of the classes in `data`, for each fold of each repeat."""
    recipe, splits = tune_classes(slot, data), inputs.splits
    small = splits.folds * (data.X.size + 8 * len(data.X)) <= KEPT_CELLS
    tasks = [(recipe, data, folds[r], k, small and r == 0) for r, k in splits.pairs]
    models = by_repeat(list(inputs.runner.map(_fit_fold, tasks)), splits.folds)
    predictor, found = (
        Predictor(data.X, folds, models),
        describe(recipe, slot, data, folds[0], models[0]),
    )
    if is_foreign(slot.learner) and slot.argument in ("treatment_model", "transport_model"):
        found = replace(found, predicted=predictor.predict(0))
    return predictor, found


def floored(probability: FloatArray, floor: FloatArray | float) -> tuple[FloatArray, BoolArray]:
    return np.maximum(probability, floor), np.asarray((probability < floor).any(axis=0))


@dataclass(frozen=True)
class Entry:
    """How rows enter the arms. The treatment model is fitted when it is first needed."""

    inputs: Inputs

    @property
    def study(self) -> Study:
        return self.inputs.study

    @property
    def chances(self) -> FloatArray:
        """Repeats by rows by arms."""
        return self._fit[0]

    @cached_property
    def own(self) -> Weight:
        """e, the chance of each row's own arm."""
        e = self.chances[:, np.arange(self.study.source.size), self.study.arm]
        return replace(self.fixed(e), fitted=self._fit[1])

    @property
    def floored(self) -> Weight:
        """The same, truncated if it was fitted."""
        arm, s = self.study.arm, self.study.source.weights
        floor = np.bincount(arm, s)[arm] / len(s) / largest_weight(len(s))
        fitted = self.own.fitted
        return Weight(*floored(self.own.values, floor * (fitted.data is not None)), fitted)

    def fixed(self, values: FloatArray, name: str = NOT_NEEDED) -> Weight:
        return fixed(values, name, self.inputs.splits)

    def tilted(self, h: FloatArray) -> tuple[Weight, Weight]:
        """e and omega, for a population that weights the source by h, a function of the chances.

        A small e then matters only as omega / e, which `limit_entry` sees to.
        """
        s = self.study.source.weights
        return self.own, self.fixed(h / (h @ s / len(s))[:, None])

    @cached_property
    def _fit(self) -> tuple[FloatArray, ModelRecord]:
        study, splits, slot = self.study, self.inputs.splits, self.inputs.source("treatment_model")
        if not study.has_treatment:
            return np.ones((splits.repeats, study.source.size, 1)), ModelRecord(NOT_NEEDED)
        if isinstance(slot.learner, KnownValues):
            known = slot.learner.treatment()
            return np.broadcast_to(known, (splits.repeats, *known.shape)), ModelRecord(KNOWN)
        indicators = (study.arm[:, None] == np.arange(1, len(study.arms))).astype(float)
        data = Data(slot.X, indicators, study.source.weights, splits.units)
        predictor, fitted = cross_fit(self.inputs, slot, data, splits.source)
        predictions = map(predictor.predict, range(splits.repeats))
        chances = [np.column_stack([1 - p.sum(axis=1), p]).clip(1e-9) for p in predictions]
        return np.array(chances), fitted


def transport_weight(inputs: Inputs) -> Weight:
    """omega: the odds of the target, truncated, then scaled to mean 1 on the training rows."""
    study, splits, slot = inputs.study, inputs.splits, inputs.transport()
    target = study.target
    assert target is not None
    if isinstance(slot.learner, KnownValues):
        return replace(fixed(slot.learner.transport(), KNOWN, splits), is_exact=True)
    n, s = study.source.size, study.source.weights
    in_target = (np.arange(n + target.size) >= n)[:, None] * 1.0
    weights = np.concatenate([s, target.weights])
    data = Data(slot.X, in_target, weights, _pooled_units(splits))
    predictor, fitted = cross_fit(inputs, slot, data, np.hstack([splits.source, splits.target]))
    omega, truncated = np.empty(splits.source.shape), np.zeros(n, dtype=bool)
    for r, k in splits.pairs:
        p = np.clip(predictor.models[r][k].predict(slot.X[:n])[:, 0], 1e-12, 1 - 1e-12)
        held = splits.source[r] == k
        ratio = p / (1 - p) * s[~held].sum() / target.weights[splits.target[r] != k].sum()
        truncated |= held & (ratio > largest_weight(n))
        ratio = np.minimum(ratio, largest_weight(n))
        omega[r, held] = ratio[held] / np.average(ratio[~held], weights=s[~held])
    return Weight(omega, truncated, fitted)


def limit_entry(study: Study, e: Weight, omega: Weight) -> tuple[Weight, Weight]:
    """Lower a fitted omega, or else raise a fitted e, where omega / e would be too large.

    A large exact omega says nothing about e, which is then truncated as it is for the source.
    """
    w = (1.0 if omega.is_exact else omega.values) / e.values
    excess = np.empty(e.values.shape)
    for own in (study.arm == a for a in range(len(study.arms))):
        excess[:, own] = np.maximum(w[:, own] / weight_cap(w[:, own]), 1.0)
    over = (excess > 1).any(axis=0)
    if omega.fitted.data is not None:
        return e, Weight(omega.values / excess, omega.truncated | over, omega.fitted)
    if e.fitted.data is not None:
        return Weight(np.minimum(e.values * excess, 1.0), e.truncated | over, e.fitted), omega
    return e, omega


def limit_product(w: FloatArray, chain: FollowUp) -> FollowUp:
    """Raise a fitted pi where w / pi would let one row outweigh too many others.

    Weights that are each moderate can multiply to one that is not.
    """
    if all(fitted.data is None for fitted in chain.fitted):
        return chain
    floor = np.zeros(chain.pi.shape)
    for k, reached in enumerate(chain.reached):
        floor[:, k, reached] = w[:, reached] / weight_cap(w[:, reached] / chain.pi[:, k, reached])
    pi, raised = floored(chain.pi, np.minimum(floor, 1.0))
    return replace(chain, pi=pi, truncated=chain.truncated | raised.any(axis=0))


def _pooled_units(splits: Splits) -> IntArray | None:
    if splits.units is None and splits.target_units is None:
        return None
    first, second = (
        np.arange(folds.shape[1]) if units is None else units
        for units, folds in ((splits.units, splits.source), (splits.target_units, splits.target))
    )
    return np.concatenate([first, second + first.max() + 1])
