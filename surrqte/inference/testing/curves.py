"""Tests about the whole curve of quantile effects, by its largest studentised departure."""

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import CDF, QUANTILE
from surrqte.inference.query import Query
from surrqte.inference.reference import LargestStatistic

HYPOTHESES = ("no_effect", "constant", "nonnegative", "nonpositive")
SMALLEST_P = 1e-4  # a smaller p-value would depend on the normal approximation far into its tail


def curve_tests(fit: Fit, hypothesis: str, levels: FloatArray) -> list[tuple[float, float]]:
    """Return the statistic and the p-value of each contrast."""
    if hypothesis == "constant" and len(np.unique(levels)) < 2:
        raise SurrqteError("a test of a constant effect needs at least two quantiles in `at`.")
    results = []
    for k, effects in enumerate(Query.of(fit, QUANTILE, levels).estimates(fit)):
        values = effects.values
        if effects.near_point_mass.any():
            if hypothesis == "constant":
                raise SurrqteError(
                    "the outcome has point masses (tied values) among these quantiles, and a test "
                    "of a constant effect needs a density. Choose other quantiles with at=."
                )
            # Quantiles rise exactly where the CDF falls, and a CDF needs no density.
            thresholds = np.unique([each.thresholds for each in effects.quantiles])
            effects = Query.of(fit, CDF, thresholds).estimates(fit)[k]
            values = -effects.values
        covariance = effects.design.covariance(effects.influence)
        if hypothesis == "constant":
            centring = np.eye(len(values)) - 1 / len(values)
            values = centring @ values
            covariance = centring @ covariance @ centring
        results.append(_largest_departure(values, covariance, hypothesis, effects.design.df))
    return results


def _largest_departure(
    values: FloatArray, covariance: FloatArray, hypothesis: str, df: float
) -> tuple[float, float]:
    errors = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    t = np.divide(values, errors, out=np.zeros(len(values)), where=errors > 0)
    one_sided = {"nonnegative": -t, "nonpositive": t}
    statistic = float(one_sided.get(hypothesis, np.abs(t)).max())
    largest = LargestStatistic(covariance, df, two_sided=hypothesis not in one_sided)
    return statistic, max(float(largest.p_values(statistic)), SMALLEST_P)
