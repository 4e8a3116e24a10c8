"""The propensity score e, the transport weight omega, and the truncation of all the weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._threads import collecting_warnings
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.crossfit.classifiers import Classifier
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import KNOWN, NOT_NEEDED, ModelRecord, describe
from surrqte.estimation.crossfit.predictor import Predictor
from surrqte.estimation.crossfit.splits import Splits
from surrqte.learners.problem import Data
from surrqte.learners.specs import is_sklearn
from surrqte.learners.tuning.tuner import Slot, tune_classes

# A probability below this fraction of its average is a near violation of positivity. The fraction
# is just above the highest floor that truncation sets.
RARE = 0.11


@dataclass(frozen=True)
class Weight:
    """A probability or a density ratio for each source row, out of fold."""

    values: FloatArray  # a row for each repeat
    truncated: BoolArray  # in any repeat
    fitted: ModelRecord
    is_exact: bool = False  # whether it defines the population, and so is never truncated


@dataclass(frozen=True)
class FollowUp:
    """Who reached each of an arm's stages, and with what probability."""

    reached: BoolArray  # stages by the arm's rows
    pi: FloatArray  # repeats by stages by rows. A dropout keeps the last probability.
    truncated: BoolArray
    fitted: tuple[ModelRecord, ...]
    until: FloatArray | float = np.inf  # the time up to which positivity holds for each row


def largest_weight(rows: int) -> float:
    """Return the largest ratio of a weight to the average. It grows, so the bias vanishes."""
    return max(10.0, rows**0.5)


def weight_cap(w: FloatArray) -> FloatArray:
    """Return each repeat's cap, which is `largest_weight` times the average of the capped weights.

    The average before capping is not used, because one huge weight could dominate it.
    """
    n = w.shape[1]
    times = largest_weight(n)
    if (w.max(axis=1) <= (cap := times * w.mean(axis=1))).all():
        return cap[:, None]
    capped = np.arange(int((n - 1) // times) + 1)  # the possible numbers of capped weights
    rest = np.sort(w).cumsum(axis=1)[:, n - 1 - capped]
    return np.where(rest > 0, times * rest / (n - times * capped), np.inf).min(axis=1)[:, None]


def cross_fit(
    inputs: Inputs, slot: Slot, data: Data, folds: IntArray
) -> tuple[Predictor, ModelRecord]:
    """Return a classifier's predictor and record. Outcomes with the same data share its fits."""
    shared = inputs.splits.classifiers
    classifier = next((each for each in shared if each.is_for(slot, data)), None)
    if classifier is None:
        with collecting_warnings() as caught:
            classifier = Classifier(slot.argument, data, tune_classes(slot, data), caught)
        shared.append(classifier)
    models = classifier.models(folds, inputs.splits.folds, inputs.runner)
    predictor = Predictor(data.X, folds, models)
    record = describe(classifier.recipe, slot, classifier.data, folds[0], models[0])
    if is_sklearn(slot.learner) and slot.argument in ("treatment_model", "transport_model"):
        record = replace(record, predicted=predictor.predict(0))
    return predictor, record


def floored(probability: FloatArray, floor: FloatArray | float) -> tuple[FloatArray, BoolArray]:
    """Return the truncated probabilities, and the rows that were truncated in any repeat."""
    return np.maximum(probability, floor), np.asarray((probability < floor).any(axis=0))


@dataclass(frozen=True)
class Entry:
    """The treatment model, which is fitted when it is first needed."""

    inputs: Inputs

    @property
    def study(self) -> Study:
        return self.inputs.study

    @property
    def propensities(self) -> FloatArray:
        """The probability of each arm, by repeat, row and arm."""
        return self._fit[0]

    @cached_property
    def received(self) -> Weight:
        """e, the probability of the treatment received."""
        e = self.propensities[:, np.arange(self.study.source.size), self.study.arm]
        return replace(self.fixed(e), fitted=self._fit[1])

    @property
    def floored(self) -> Weight:
        """e, truncated if it was fitted."""
        arm = self.study.arm
        s = self.study.source.weights
        floor = np.bincount(arm, s)[arm] / len(s) / largest_weight(len(s))
        fitted = self.received.fitted
        return Weight(*floored(self.received.values, floor * (fitted.data is not None)), fitted)

    def fixed(self, values: FloatArray, name: str = NOT_NEEDED) -> Weight:
        """Return a weight that is not fitted, and so is the same in every repeat."""
        shape = self.inputs.splits.source.shape
        return Weight(np.broadcast_to(values, shape), np.zeros(shape[1], bool), ModelRecord(name))

    def tilted(self, h: FloatArray) -> tuple[Weight, Weight]:
        """Return e and omega if the population weights the source by h, a function of propensities.

        A small e then matters only through omega / e, which `limit_entry` truncates.
        """
        s = self.study.source.weights
        return self.received, self.fixed(h / (h @ s / len(s))[:, None])

    @cached_property
    def _fit(self) -> tuple[FloatArray, ModelRecord]:
        study = self.study
        splits = self.inputs.splits
        slot = self.inputs.source("treatment_model")
        if not study.has_treatment:
            return np.ones((splits.repeats, study.source.size, 1)), ModelRecord(NOT_NEEDED)
        if isinstance(slot.learner, KnownValues):
            known = slot.learner.treatment()
            return np.broadcast_to(known, (splits.repeats, *known.shape)), ModelRecord(KNOWN)
        indicators = (study.arm[:, None] == np.arange(1, len(study.arms))).astype(float)
        data = Data(slot.X, indicators, study.source.weights, splits.units)
        predictor, fitted = cross_fit(self.inputs, slot, data, splits.source)
        predictions = map(predictor.predict, range(splits.repeats))
        propensities = [np.column_stack([1 - p.sum(axis=1), p]).clip(1e-9) for p in predictions]
        return np.array(propensities), fitted


def transport_weight(entry: Entry) -> Weight:
    """Return omega: the odds of the target, truncated and scaled to mean 1 on the training rows."""
    inputs = entry.inputs
    study = inputs.study
    splits = inputs.splits
    slot = inputs.transport()
    target = study.target
    assert target is not None
    if isinstance(slot.learner, KnownValues):
        return replace(entry.fixed(slot.learner.transport(), KNOWN), is_exact=True)
    n = study.source.size
    s = study.source.weights
    in_target = (np.arange(n + target.size) >= n)[:, None] * 1.0
    weights = np.concatenate([s, target.weights])
    data = Data(slot.X, in_target, weights, _pooled_units(splits))
    predictor, fitted = cross_fit(inputs, slot, data, np.hstack([splits.source, splits.target]))
    omega = np.empty(splits.source.shape)
    truncated = np.zeros(n, dtype=bool)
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
    for in_arm in (study.arm == a for a in range(len(study.arms))):
        excess[:, in_arm] = np.maximum(w[:, in_arm] / weight_cap(w[:, in_arm]), 1.0)
    over = (excess > 1).any(axis=0)
    if omega.fitted.data is not None:
        return e, Weight(omega.values / excess, omega.truncated | over, omega.fitted)
    if e.fitted.data is not None:
        return Weight(np.minimum(e.values * excess, 1.0), e.truncated | over, e.fitted), omega
    return e, omega


def limit_product(w: FloatArray, chain: FollowUp) -> FollowUp:
    """Raise a fitted pi where the weight w / pi would be too large.

    The product of several moderate weights can be extreme.
    """
    if all(fitted.data is None for fitted in chain.fitted):
        return chain
    floor = np.zeros(chain.pi.shape)
    for k, reached in enumerate(chain.reached):
        floor[:, k, reached] = w[:, reached] / weight_cap(w[:, reached] / chain.pi[:, k, reached])
    pi, raised = floored(chain.pi, np.minimum(floor, 1.0))
    return replace(chain, pi=pi, truncated=chain.truncated | raised.any(axis=0))


def _pooled_units(splits: Splits) -> IntArray | None:
    """Return the clusters of the source's rows and then the target's, numbered consecutively."""
    if splits.units is None and splits.target_units is None:
        return None
    first, second = (
        np.arange(folds.shape[1]) if units is None else units
        for units, folds in ((splits.units, splits.source), (splits.target_units, splits.target))
    )
    return np.concatenate([first, second + first.max() + 1])
