"""How large a study must be: the source's variance falls as 1 / rows, and the target's stays."""

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import estimates
from surrqte.inference.gains import nearby_levels
from surrqte.inference.intervals import errors_of
from surrqte.inference.variance import outside_variances


def needed_rows(
    fit: Fit, estimand: str, at: FloatArray | None, distance: FloatArray, level: float, power: float
) -> FloatArray:
    """Contrasts by points, for effects that lie `distance` from none."""
    found = estimates(fit, estimand, at)
    total = np.array([errors_of(fit, each) for each in found]) ** 2
    outside = np.array([outside_variances(fit, each.influence) for each in found])
    share = outside / np.where(total > 0, total, np.nan)
    if estimand == "qte" and at is not None:
        total = np.where(total > 0, _steadied(fit, at) ** 2, np.nan)
    allowed = (distance / scipy.special.ndtri([(1 + level) / 2, power]).sum()) ** 2
    spare = allowed - share * total
    rows = fit.study.source.size * (1 - share) * total / np.where(spare > 0, spare, 1.0)
    return np.where(spare <= 0, np.inf, np.ceil(rows))


def _steadied(fit: Fit, levels: FloatArray) -> FloatArray:
    """The QTEs' errors, each of which holds a noisy slope, smoothed over the nearby quantiles.

    What is smoothed is their ratio to a normal outcome's errors, by a local line in its logarithm.
    """

    def normal(t: FloatArray) -> FloatArray:
        return np.sqrt(t * (1 - t)) * np.exp(scipy.special.ndtri(t) ** 2 / 2)

    nearby, nearness = nearby_levels(fit, levels)
    points = np.append(nearby, levels)
    nearness = np.vstack([nearness, np.eye(len(levels))])
    steady = []
    for found in estimates(fit, "qte", points):
        errors = errors_of(fit, found)
        logs = np.log(np.where(errors > 0, errors, 1.0) / normal(points))
        for level, weights in zip(levels, nearness.T * (errors > 0), strict=True):
            X = np.column_stack([np.ones(len(points)), points - level]) * np.sqrt(weights)[:, None]
            steady.append(np.linalg.lstsq(X, logs * np.sqrt(weights), rcond=1e-6)[0][0])
    return np.exp(np.reshape(steady, (-1, len(levels)))) * normal(levels)
