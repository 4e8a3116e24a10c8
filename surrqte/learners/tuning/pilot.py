"""The rows and the folds on which choices are made."""

import numpy as np

from surrqte._arrays import IntArray
from surrqte.learners.problem import Data

TUNING_ROWS = 10_000  # a penalty is a prior on the coefficients, so it holds for more rows too
PILOT_FOLDS = 4


def thin(rows: IntArray) -> IntArray:
    """At most TUNING_ROWS of `rows`, the same ones whatever the seed."""
    if len(rows) <= TUNING_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, TUNING_ROWS, replace=False))


def thin_rows(data: Data) -> Data:
    return data if len(data.X) <= TUNING_ROWS else data.take(thin(np.arange(len(data.X))))


def thin_classes(data: Data) -> Data:
    """Thinning each class apart keeps a small one whole, and moves only the intercept."""
    if len(data.X) <= TUNING_ROWS:
        return data
    labels = data.response @ np.arange(1, data.response.shape[1] + 1)
    classes = [np.flatnonzero(labels == k) for k in range(data.response.shape[1] + 1)]
    return data.take(np.sort(np.concatenate([thin(rows) for rows in classes])))


def pilot_folds(rows: int, clusters: IntArray | None) -> IntArray:
    """Folds for tuning. They ignore the seed, so that its noise is all in the repeated splits."""
    units = np.arange(rows) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    return np.random.default_rng(0).permutation(units.max() + 1)[units] % PILOT_FOLDS
