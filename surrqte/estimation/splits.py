"""Stratified folds that keep clusters whole."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import IntArray
from surrqte.design.study import Study

INNER_FOLDS = 3


@dataclass(frozen=True)
class Splits:
    """Each row's fold: one row of these arrays for each repeat."""

    folds: int
    source: IntArray
    inner: IntArray  # cuts each training sample again, for the baseline model's responses
    target: IntArray

    @property
    def repeats(self) -> int:
        return len(self.source)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(r, k) for r in range(self.repeats) for k in range(self.folds)]


def automatic_repeats(study: Study) -> int:
    """Enough splits that the seed moves an estimate by about a tenth of its standard error.

    One split's noise grows with the columns fitted for each observed outcome of the smallest arm.
    """
    columns = len(study.columns.covariates.names) + len(study.columns.surrogates.names)
    outcomes = np.bincount(study.arm[study.observed]).min()
    return int(np.clip(np.ceil(60 * columns / outcomes), 1, 10))


def draw_splits(study: Study, folds: int, repeats: int, seed: int) -> Splits:
    strata = _by_appearance(2 * study.arm + study.observed)
    # An arm's two strata lie side by side, so that the arm as a whole is dealt evenly too.
    strata += (strata.max() + 1) * _by_appearance(study.arm)
    size, clusters = (0, None) if study.target is None else (study.target.size, study.target.clusters)
    source, inner, target = [], [], []
    for rng in np.random.default_rng(seed).spawn(repeats):
        turn = _deal(strata, study.source.clusters, rng)
        source.append(turn % folds)
        inner.append(turn // folds % INNER_FOLDS)
        target.append(_deal(np.zeros(size, np.int8), clusters, rng) % folds)
    return Splits(folds, *(np.array(rows, dtype=np.int8) for rows in (source, inner, target)))


def _by_appearance(labels: IntArray) -> IntArray:
    """Number labels as they first appear, so that renaming the arms leaves the folds alone."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def _deal(strata: IntArray, clusters: IntArray | None, rng: np.random.Generator) -> IntArray:
    """Each row's turn when the strata are shuffled and dealt out one after another."""
    if clusters is not None:
        # A cluster's stratum is the set of strata that it holds.
        held = np.zeros(clusters.max() + 1, dtype=np.int64)
        np.bitwise_or.at(held, clusters, 1 << np.unique(strata, return_inverse=True)[1])
        return _deal(held, None, rng)[clusters]
    order = rng.permutation(len(strata))
    turn = np.empty(len(strata), dtype=np.intp)
    turn[order[np.argsort(strata[order], kind="stable")]] = np.arange(len(strata))
    return turn
