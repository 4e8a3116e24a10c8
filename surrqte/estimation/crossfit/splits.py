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
    """Each row's fold: one row of these arrays for each repeat."""

    folds: int
    turns: IntArray  # in which the source's rows, or clusters, were dealt to the folds
    target: IntArray
    units: IntArray | None  # the source's rows that a fold keeps together; None if each is alone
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
    """Enough splits that the seed moves an estimate by a tenth, at most, of its standard error.

    One split's noise grows with the columns fitted for each observed outcome of the smallest arm.
    Past the first ten a column adds much less, because the ridge shrinks a long list harder.
    """
    surrogates = len(study.columns.surrogates.names) / max(len(study.visits), 1)
    columns = len(study.columns.covariates.names) + surrogates
    columns = min(columns, 10) + max(columns - 10, 0) / 3
    outcomes = np.bincount(study.arm[study.observed]).min() or 1
    return int(np.clip(np.ceil(60 * columns / outcomes), 1, 10))


def draw_splits(study: Study, folds: int, repeats: int, seed: int) -> Splits:
    _check_sizes(study, folds)
    strata = _by_appearance(3 * study.arm + study.outcome.strata)
    # An arm's strata lie side by side, so that the arm as a whole is dealt evenly too.
    strata += (strata.max() + 1) * _by_appearance(study.arm)
    size = 0 if study.target is None else study.target.size
    units, target_units = fold_units(study)
    turns, target = [], []
    for rng in np.random.default_rng(seed).spawn(repeats):
        turns.append(_deal(strata, units, rng))
        target.append(_deal(np.zeros(size, np.int8), target_units, rng) % folds)
    splits = Splits(
        folds, np.array(turns, dtype=np.int32), np.array(target, dtype=np.int8), units, target_units
    )
    for a, label in enumerate(study.arms):
        if (
            np.ptp(splits.source[:, study.outcome.informative & (study.arm == a)], axis=1) == 0
        ).any():
            raise DataError(
                f"the observed outcomes of the arm {label!r} lie in so few clusters that one fold "
                "holds them all, and nothing is left to fit on. Each arm needs several clusters."
            )
    return splits


def inner_folds(turns: IntArray, folds: int, fold: int) -> IntArray:
    """Cuts the training sample of `fold` again. The fold's own rows get -1."""
    rounds, own = np.divmod(turns, folds)
    among_the_rest = turns - rounds - (own > fold)
    return np.where(own == fold, -1, among_the_rest % INNER_FOLDS)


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
    """Number labels as they first appear, so that renaming the arms leaves the folds alone."""
    first = [np.append(labels == k, True).argmax() for k in range(labels.max() + 1)]
    return np.argsort(np.argsort(first, kind="stable"))[labels]


def _deal(strata: IntArray, clusters: IntArray | None, rng: np.random.Generator) -> IntArray:
    """Each row's turn when the strata are shuffled and dealt out one after another."""
    if clusters is not None:
        # A cluster's stratum is the set of strata that it holds.
        held = np.zeros(clusters.max() + 1, dtype=np.int64)
        np.bitwise_or.at(held, clusters, 1 << np.unique(strata, return_inverse=True)[1])
        return _deal(held, None, rng)[clusters]
    order = rng.permutation(len(strata))
    turn = np.empty(len(strata), dtype=np.intp)
    turn[
        order[
            np.argsort(
                strata[order].astype(np.min_scalar_type(strata.max(initial=0))), kind="stable"
            )
        ]
    ] = np.arange(len(strata))
    return turn
