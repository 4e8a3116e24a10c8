"""Stratified folds that keep dependent rows together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat

import numpy as np

from surrqte._arrays import IntArray
from surrqte._errors import DataError
from surrqte.design.blocks import blocks_of_clusters
from surrqte.design.study import Study
from surrqte.estimation.crossfit.classifiers import Classifier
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
    classifiers: list[Classifier] = field(default_factory=list)  # those fitted so far to these rows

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
    units, target_units = fold_units(study)
    size = 0 if study.target is None else study.target.size
    count = size if target_units is None else target_units.max() + 1
    strata = _strata(study, units)[None]
    turns, target = [], []
    for rng in np.random.default_rng(seed).spawn(repeats):
        turns.append(_draw_turns(_within_blocks(study, strata, units, rng), units, rng))
        target.append(_draw_turns(np.zeros((1, count), np.int8), target_units, rng) % folds)
    splits = Splits(folds, np.array(turns), np.array(target, dtype=np.int8), units, target_units)
    for a, label in enumerate(study.arms):
        arm_folds = splits.source[:, study.outcome.informative & (study.arm == a)]
        if (np.ptp(arm_folds, axis=1) == 0).any():
            raise DataError(
                f"the observed outcomes of the arm {label!r} lie in so few clusters that they all "
                "fall in one fold, which leaves no training data. Each arm needs several clusters."
            )
    return splits


def share_splits(studies: Sequence[Study], separate: Sequence[Splits], seed: int) -> list[Splits]:
    """Return common folds for the outcomes that analyse the same rows, in place of separate ones.

    They are stratified by every outcome in turn, starting with the one that is observed least
    often. Each outcome keeps its number of repeats, and its separate folds if it needs them.
    """
    groups = defaultdict(list)
    for k, (study, splits) in enumerate(zip(studies, separate, strict=True)):
        layout = study.source.kept, study.arm, splits.units
        groups[splits.folds, *(x if x is None else x.tobytes() for x in layout)].append(k)
    shared = list(separate)
    for group in (group for group in groups.values() if len(group) > 1):
        group.sort(key=lambda k: studies[k].outcome.informative.sum())
        first = separate[group[0]]
        strata = np.array([_strata(studies[k], first.units) for k in group])
        rngs = np.random.default_rng(seed).spawn(max(separate[k].repeats for k in group))
        keys = [_within_blocks(studies[group[0]], strata, first.units, rng) for rng in rngs]
        turns = np.array(list(map(_draw_turns, keys, repeat(first.units), rngs)))
        for k in group:
            common = replace(separate[k], turns=turns[: separate[k].repeats])
            splits = common if _fills_every_fold(studies[k], common) else separate[k]
            shared[k] = replace(splits, classifiers=first.classifiers)
    return shared


def _fills_every_fold(study: Study, splits: Splits) -> bool:
    """Return whether each fold has an observed outcome in each arm, and leaves enough to fit."""
    rows = study.outcome.informative
    counts = np.zeros((splits.repeats, len(study.arms), splits.folds), dtype=int)
    np.add.at(
        counts, (np.arange(splits.repeats)[:, None], study.arm[rows], splits.source[:, rows]), 1
    )
    return counts.min() > 0 and (counts.sum(axis=2) - counts.max(axis=2)).min() >= FEWEST_TO_FIT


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


def _strata(study: Study, units: IntArray | None) -> IntArray:
    """Return the stratum of each unit."""
    strata = _by_appearance(3 * study.arm + study.outcome.strata)
    # An arm's strata are numbered consecutively, so that the whole arm is also divided evenly.
    strata += (strata.max() + 1) * _by_appearance(study.arm)
    if units is not None:
        # A cluster's stratum is the set of strata that it contains, coded in bits.
        bits = 1 << np.unique(strata, return_inverse=True)[1]
        strata = np.zeros(units.max() + 1, dtype=np.int64)
        np.bitwise_or.at(strata, units, bits)
    return strata.astype(np.min_scalar_type(strata.max()))  # a small type sorts faster


def _within_blocks(
    study: Study, strata: IntArray, units: IntArray | None, rng: np.random.Generator
) -> IntArray:
    """Put arms and blocks before the other strata, if clusters were assigned within blocks.

    An arm's clusters in a block then fall in different folds. If they shared one, its model would
    not have seen the block, and would predict it as the reference level.
    """
    if units is None or (blocks := blocks_of_clusters(study)) is None:
        return strata
    blocks = _by_appearance(blocks)
    keys = np.array([_by_appearance(study.arm), rng.permutation(blocks.max() + 1)[blocks]])
    return np.vstack([keys[:, np.unique(units, return_index=True)[1]], strata])


def _draw_turns(strata: IntArray, units: IntArray | None, rng: np.random.Generator) -> IntArray:
    """Return each row's position when the units are shuffled and sorted by the rows of `strata`."""
    order = rng.permutation(strata.shape[1])
    turn = np.empty(len(order), dtype=np.int32)
    turn[order[np.lexsort(strata[::-1, order])]] = np.arange(len(order))
    return turn if units is None else turn[units]
