"""A weighted average of recipes, with the weights that minimise the out-of-fold Brier score."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from surrqte._arrays import FloatArray, IntArray
from surrqte.learners.problem import Data, Recipe
from surrqte.learners.solvers.combined import BlendRecipe

PILOT_FOLDS = 4
SMALLEST_SHARE = 0.25  # a smaller share gains less than it costs in time


def pilot_folds(rows: int, clusters: IntArray | None) -> IntArray:
    """Folds for tuning. They ignore the seed, so that its noise is all in the repeated splits."""
    units = np.arange(rows) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    return np.random.default_rng(0).permutation(units.max() + 1)[units] % PILOT_FOLDS


def blend(candidates: Sequence[Recipe], data: Data) -> Recipe:
    folds = pilot_folds(len(data.X), data.clusters)
    errors = np.empty((len(candidates), *data.response.shape))
    for fold in np.unique(folds):
        held, training = folds == fold, data.take(folds != fold)
        for k, recipe in enumerate(candidates):
            errors[k, held] = recipe.fit(training).predict(data.X[held]) - data.response[held]
    errors = (errors * np.sqrt(data.weights)[:, None]).reshape(len(candidates), -1)
    kept = list(range(len(candidates)))
    while (shares := _best_shares(errors[kept])).min() < SMALLEST_SHARE:
        del kept[int(np.argmin(shares))]
    if len(kept) == 1:
        return candidates[kept[0]]
    return BlendRecipe(tuple(candidates[k] for k in kept), tuple(shares.tolist()))


def _best_shares(errors: FloatArray) -> FloatArray:
    """Minimise |s'errors|^2 on the simplex, as nonnegative least squares scaled to sum to 1."""
    gram = errors @ errors.T
    gram = gram / max(gram.max(), 1e-300) + 1e-4 * np.eye(len(gram))
    root = np.linalg.cholesky(gram)
    shares, _ = nnls(root.T, np.linalg.solve(root, np.ones(len(gram))))
    return shares / shares.sum()
