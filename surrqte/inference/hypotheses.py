"""Tests about the whole curve of effects, by its largest studentised departure from the null."""

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import estimates
from surrqte.inference.reference import DRAWS, extremes
from surrqte.inference.variance import covariance, degrees_of_freedom

HYPOTHESES = ("no_effect", "constant", "nonnegative", "nonpositive")


def curve_tests(fit: Fit, hypothesis: str, levels: FloatArray) -> list[tuple[float, float]]:
    """The statistic and p-value of each contrast."""
    if hypothesis == "constant" and len(np.unique(levels)) < 2:
        raise SurrqteError("a test of a constant effect needs at least two quantiles in `at`.")
    results = []
    for k, found in enumerate(estimates(fit, "qte", levels)):
        values, influence = found.values, found.influence
        if found.near_atom().any():
            if hypothesis == "constant":
                raise SurrqteError(
                    "the outcome has atoms among these quantiles, so there is no density for a "
                    "test of a constant effect. Give `at` quantiles clear of them."
                )
            # Quantiles rise exactly where the CDF falls, and a CDF needs no density.
            at = np.unique([q.thresholds for q in found.quantiles])
            found = estimates(fit, "dte", at)[k]
            values, influence = -found.values, found.influence
        V = covariance(fit, influence)
        if hypothesis == "constant":
            centring = np.eye(len(values)) - 1 / len(values)
            values, V = centring @ values, centring @ V @ centring
        results.append(_largest_departure(values, V, hypothesis, degrees_of_freedom(fit)))
    return results


def _largest_departure(
    values: FloatArray, V: FloatArray, hypothesis: str, df: float
) -> tuple[float, float]:
    errors = np.sqrt(np.maximum(np.diag(V), 0.0))
    t = np.divide(values, errors, out=np.zeros(len(values)), where=errors > 0)
    largest, smallest = extremes(V, df)
    if hypothesis == "nonnegative":
        statistic, draws = -t.min(), -smallest
    elif hypothesis == "nonpositive":
        statistic, draws = t.max(), largest
    else:
        statistic, draws = np.abs(t).max(), np.maximum(largest, -smallest)
    return float(statistic), float((1 + np.sum(draws >= statistic)) / (1 + DRAWS))
