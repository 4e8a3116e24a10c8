"""The subsample and the folds that are used for tuning."""

import numpy as np

from surrqte._arrays import IntArray
from surrqte.learners.problem import Data

TUNING_ROWS = 10_000  # a penalty is a prior on the coefficients, so it suits a larger sample too
PILOT_FOLDS = 4


def subsample(rows: IntArray) -> IntArray:
    """Return a subsample of at most TUNING_ROWS of `rows`, which does not depend on the seed."""
    if len(rows) <= TUNING_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, TUNING_ROWS, replace=False))


def thin_rows(data: Data) -> Data:
    return data if len(data.X) <= TUNING_ROWS else data.take(subsample(np.arange(len(data.X))))


def subsample_classes(data: Data) -> Data:
    """Subsample each class separately. A rare class is kept whole, and only the intercept moves."""
    if len(data.X) <= TUNING_ROWS:
        return data
    labels = data.response @ np.arange(1, data.response.shape[1] + 1)
    classes = [np.flatnonzero(labels == k) for k in range(data.response.shape[1] + 1)]
    return data.take(np.sort(np.concatenate([subsample(rows) for rows in classes])))


def pilot_folds(rows: int, clusters: IntArray | None) -> IntArray:
    """Return folds for tuning. They are fixed, so the seed affects only the cross-fitting."""
    units = np.arange(rows) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    return np.random.default_rng(0).permutation(units.max() + 1)[units] % PILOT_FOLDS
