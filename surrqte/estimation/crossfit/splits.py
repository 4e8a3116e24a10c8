"""Stratified folds that keep dependent rows together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import IntArray
from surrqte._errors import DataError
from surrqte.design.study import Study
from surrqte.estimation.crossfit.sites import fold_units

INNER_FOLDS = 3
FEWEST_TO_FIT = 4


@dataclass(frozen=True)
class Splits:
    """The cross-fitting folds. Each array of folds has a row for each repeat."""

    folds: int
    turns: IntArray  # the order in which the source's units were assigned to the folds in rotation
    target: IntArray
    units: IntArray | None  # the groups of source rows that share a fold, or None for single rows
    target_units: IntArray | None

    @cached_property
    def source(self) -> IntArray:
        return (self.turns % self.folds).astype(np.int8)

    @property
    def repeats(self) -> int:
        return len(self.turns)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(r, k) for r in range(self.repeats) for k in range(self.folds)]


def automatic_repeats(study: Study) -> int:
    """Return enough repeats that the seed changes an estimate by about 0.1 standard errors at most.

    The variation between splits grows with the number of columns per observed outcome in the
    smallest arm. Columns after the tenth count less, because the ridge shrinks them more.
    """
    surrogates = len(study.columns.surrogates.names) / max(len(study.visits), 1)
    columns = len(study.columns.covariates.names) + surrogates
    columns = min(columns, 10) + max(columns - 10, 0) / 3
    outcomes = np.bincount(study.arm[study.observed]).min() or 1
    return int(np.clip(np.ceil(60 * columns / outcomes), 1, 10))


def draw_splits(study: Study, folds: int, repeats: int, seed: int) -> Splits:
    """Draw folds that are stratified by arm and by the kind of outcome, such as missing."""
    _check_sizes(study, folds)
    strata = _by_appearance(3 * study.arm + study.outcome.strata)
    # An arm's strata are numbered consecutively, so that the whole arm is also divided evenly.
    strata += (strata.max() + 1) * _by_appearance(study.arm)
    size = 0 if study.target is None else study.target.size
    units, target_units = fold_units(study)
    turns, target = [], []
    for rng in np.random.default_rng(seed).spawn(repeats):
        turns.append(_draw_turns(strata, units, rng))
        target.append(_draw_turns(np.zeros(size, np.int8), target_units, rng) % folds)
    splits = Splits(
        folds, np.array(turns, dtype=np.int32), np.array(target, dtype=np.int8), units, target_units
    )
    for a, label in enumerate(study.arms):
        arm_folds = splits.source[:, study.outcome.informative & (study.arm == a)]
        if (np.ptp(arm_folds, axis=1) == 0).any():
            raise DataError(
                f"the observed outcomes of the arm {label!r} lie in so few clusters that they all "
                "fall in one fold, which leaves no training data. Each arm needs several clusters."
            )
    return splits


def inner_folds(turns: IntArray, folds: int, fold: int) -> IntArray:
    """Return inner folds for the training data of `fold`. The rows of `fold` itself get -1."""
    rounds, outer = np.divmod(turns, folds)
    training_turns = turns - rounds - (outer > fold)
    return np.where(outer == fold, -1, training_turns % INNER_FOLDS)


def _check_sizes(study: Study, folds: int) -> None:
    sizes = np.bincount(study.arm, minlength=len(study.arms))
    observed = np.bincount(study.arm[study.outcome.informative], minlength=len(study.arms))
    if observed.min() < (needed := max(folds, FEWEST_TO_FIT)):
        a = int(np.argmin(observed))
        raise DataError(
            f"the arm {study.arms[a]!r} of the treatment {study.treatment_name!r} has "
            f"{observed[a]} observed outcomes in {sizes[a]:,} rows, and {folds} folds need at "
            f"least {needed}. Merge it with another arm, or leave it out."
        )
    for name, sample in (("source", study.source), ("target", study.target)):
        if sample is not None:
            unit = "rows" if sample.clusters is None else "clusters"
            count = sample.size if sample.clusters is None else sample.clusters.max() + 1
            if count < folds:
                raise DataError(
                    f"{name} has too few {unit} ({count}) to fill {folds} folds. Lower folds=."
                )


def _by_appearance(labels: IntArray) -> IntArray:
    """Number labels in order of appearance, so that renaming the arms does not change the folds."""
    first = [np.append(labels == k, True).argmax() for k in range(labels.max() + 1)]
    return np.argsort(np.argsort(first, kind="stable"))[labels]


def _draw_turns(strata: IntArray, clusters: IntArray | None, rng: np.random.Generator) -> IntArray:
    """Return each row's position when the units are shuffled and then sorted by stratum."""
    if clusters is not None:
        # A cluster's stratum is the set of strata that it contains, coded in bits.
        cluster_strata = np.zeros(clusters.max() + 1, dtype=np.int64)
        np.bitwise_or.at(cluster_strata, clusters, 1 << np.unique(strata, return_inverse=True)[1])
        return _draw_turns(cluster_strata, None, rng)[clusters]
    order = rng.permutation(len(strata))
    shuffled = strata[order].astype(np.min_scalar_type(strata.max(initial=0)))  # sorts faster
    turn = np.empty(len(strata), dtype=np.intp)
    turn[order[np.argsort(shuffled, kind="stable")]] = np.arange(len(strata))
    return turn
