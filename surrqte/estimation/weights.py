"""The cross-fitted weights: treatment e, validation rho and transport omega."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._parallel import Runner
from surrqte.design.known import KnownValues
from surrqte.design.study import Sample, Study
from surrqte.estimation.fitted import Fitted, record
from surrqte.estimation.splits import Splits
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.tuning import Slot, tune_classes


@dataclass(frozen=True)
class Weight:
    """A probability or a density ratio for each source row, out of fold."""

    values: FloatArray  # a row for each repeat
    truncated: BoolArray  # in any repeat
    fitted: tuple[Fitted, ...]  # one, or one for each arm

    @property
    def average(self) -> FloatArray:
        return self.values.mean(axis=0)


def fixed(values: FloatArray, name: str, splits: Splits, models: int = 1) -> Weight:
    never = np.zeros(splits.source.shape[1], dtype=bool)
    return Weight(np.broadcast_to(values, splits.source.shape), never, (Fitted(name),) * models)


def largest_weight(rows: int) -> float:
    """How many times the average a weight may be. It grows, so truncation's bias vanishes."""
    return max(10.0, rows**0.5)


def _fit_fold(recipe: Recipe, data: Data, held: BoolArray, rows: int) -> tuple[Model, FloatArray]:
    model = recipe.fit(data.take(~held))
    return model, model.predict(data.X[:rows])


def _cross_fit(
    slot: Slot, data: Data, folds: IntArray, splits: Splits, runner: Runner, rows: int
) -> tuple[list[FloatArray], Fitted]:
    """Each fold's predictions for the first `rows` rows, in the order of `splits.pairs`."""
    recipe = tune_classes(slot, data)
    tasks = [(recipe, data, folds[r] == k, rows) for r, k in splits.pairs]
    models, predictions = zip(*runner.map(slot.argument, _fit_fold, tasks), strict=True)
    fitted = record(recipe, slot, data, folds[0], models[: splits.folds])
    return list(predictions), fitted


def _out_of_fold(predictions: list[FloatArray], folds: IntArray, splits: Splits) -> FloatArray:
    values = np.empty((splits.repeats, *predictions[0].shape))
    for (r, k), predicted in zip(splits.pairs, predictions, strict=True):
        values[r, folds[r] == k] = predicted[folds[r] == k]
    return values


def _floored(probability: FloatArray, floor: FloatArray | float) -> tuple[FloatArray, BoolArray]:
    return np.maximum(probability, floor), np.asarray((probability < floor).any(axis=0))


def treatment_weight(study: Study, slot: Slot, splits: Splits, runner: Runner) -> Weight:
    """e: the probability of the arm that each row was given."""
    n, everyone = study.source.size, np.arange(study.source.size)
    if isinstance(slot.learner, KnownValues):
        return fixed(slot.learner.treatment(study.arm), "known", splits)
    indicators = (study.arm[:, None] == np.arange(1, len(study.arms))).astype(float)
    data = Data(slot.X, indicators, study.source.weights, study.source.clusters)
    predictions, fitted = _cross_fit(slot, data, splits.source, splits, runner, n)
    own = [np.column_stack([1 - p.sum(axis=1), p])[everyone, study.arm] for p in predictions]
    share = np.bincount(study.arm, study.source.weights)[study.arm] / n
    e, truncated = _floored(_out_of_fold(own, splits.source, splits), share / largest_weight(n))
    return Weight(e, truncated, (fitted,))


def validation_weight(study: Study, slot: Slot, splits: Splits, runner: Runner) -> Weight:
    """rho: the probability that each row's outcome is observed."""
    if isinstance(slot.learner, KnownValues):
        rho = slot.learner.validation(study.arm, study.observed)
        return fixed(rho, "known", splits, len(study.arms))
    everyone = Data(
        slot.X, study.observed[:, None] * 1.0, study.source.weights, study.source.clusters
    )
    rho, truncated, fitted = np.ones(splits.source.shape), np.zeros(study.source.size, bool), []
    for arm in range(len(study.arms)):
        rows = np.flatnonzero(study.arm == arm)
        data, folds = everyone.take(rows), splits.source[:, rows]
        if data.response.all():
            runner.expect(-len(splits.pairs))
            fitted.append(Fitted("not needed"))
            continue
        predictions, model = _cross_fit(slot, data, folds, splits, runner, len(rows))
        floor = data.response.mean() / largest_weight(len(rows))
        rho[:, rows], truncated[rows] = _floored(
            _out_of_fold(predictions, folds, splits)[..., 0], floor
        )
        fitted.append(model)
    return Weight(rho, truncated, tuple(fitted))


def transport_weight(
    study: Study, target: Sample, slot: Slot, splits: Splits, runner: Runner
) -> Weight:
    """omega: the odds of the target, truncated, then scaled to mean 1 on the training rows."""
    if isinstance(slot.learner, KnownValues):
        return fixed(slot.learner.transport(), "known", splits)
    n, s = study.source.size, study.source.weights
    in_target = (np.arange(n + target.size) >= n)[:, None] * 1.0
    weights = np.concatenate([s, target.weights])
    data = Data(slot.X, in_target, weights, _pooled_clusters(study.source, target))
    folds = np.hstack([splits.source, splits.target])
    predictions, fitted = _cross_fit(slot, data, folds, splits, runner, n)
    omega, truncated = np.empty(splits.source.shape), np.zeros(n, dtype=bool)
    for (r, k), predicted in zip(splits.pairs, predictions, strict=True):
        p, held = np.clip(predicted[:, 0], 1e-12, 1 - 1e-12), splits.source[r] == k
        ratio = p / (1 - p) * s[~held].sum() / target.weights[splits.target[r] != k].sum()
        truncated |= held & (ratio > largest_weight(n))
        ratio = np.minimum(ratio, largest_weight(n))
        omega[r, held] = ratio[held] / np.average(ratio[~held], weights=s[~held])
    return Weight(omega, truncated, (fitted,))


def limit_product(study: Study, e: Weight, rho: Weight, omega: Weight) -> Weight:
    """Raise a fitted rho where omega / (e rho) would let one outcome outweigh too many others.

    Three weights that are each moderate can multiply to one that is not.
    """
    if rho.fitted[0].name == "known":
        return rho
    floor = np.zeros(rho.values.shape)
    for arm in range(len(study.arms)):
        seen = np.flatnonzero((study.arm == arm) & study.observed)
        w = omega.values[:, seen] / e.values[:, seen]
        average = (w / rho.values[:, seen]).mean(axis=1, keepdims=True)
        floor[:, seen] = np.minimum(w / (average * largest_weight(len(seen))), 1.0)
    values, raised = _floored(rho.values, floor)
    return Weight(values, rho.truncated | raised, rho.fitted)


def _pooled_clusters(source: Sample, target: Sample) -> IntArray | None:
    if source.clusters is None and target.clusters is None:
        return None
    first, second = (
        np.arange(s.size) if s.clusters is None else s.clusters for s in (source, target)
    )
    return np.concatenate([first, second + first.max() + 1])
