"""The truncation of the weights, and the sampling error of estimated overlap weights."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import surrqte as sq
from tests.support import many_draws, quick


def test_overlap_standard_errors_allow_for_the_estimated_propensity_score():
    """The reference is the efficient influence function, in a design with two strata.

    Its first term is (A - e)^2 (effect(X) - effect). That term would be e (1 - e) (effect(X) -
    effect) if the propensity score e were known, which gives a much smaller standard error here.
    """
    rng = np.random.default_rng(0)
    n = 20_000
    x = rng.integers(2, size=n)
    e = np.where(x, 0.1, 0.5)
    treat = rng.random(n) < e
    noise = rng.normal(size=n)
    data = pd.DataFrame({"y": 20 * x * treat + noise, "treat": treat, "x": x})
    h = e * (1 - e)
    heterogeneity = 20 * (x - np.average(x, weights=h))

    def standard_error(weight):
        influence = (weight * heterogeneity + (treat - e) * noise) / h.mean()
        return influence.std() / np.sqrt(n)

    estimated, known = standard_error((treat - e) ** 2), standard_error(h)
    assert estimated > 1.5 * known
    for model, expected in ((None, estimated), (sq.Known(lambda d: 0.5 - 0.4 * d["x"]), known)):
        fit = quick("y ~ treat | 0 | x", data, "overlap", treatment_model=model)
        assert fit.tidy("ate")["std_error"].item() == pytest.approx(expected, rel=0.05)


@many_draws
def test_the_product_of_treatment_and_missingness_weights_is_truncated():
    """One treated participant has a probability near 0.03 both of treatment and of an outcome."""
    rng = np.random.default_rng(0)
    n = 4000
    x = np.append(rng.normal(size=n - 1), -4.0)
    treat = np.append(rng.random(n - 1) < expit(0.8 * x[:-1]), True)
    observed = np.append(rng.random(n - 1) < expit(0.5 + x[:-1]), True)
    y = np.where(observed, rng.normal(size=n), np.nan)
    fit = quick("y ~ treat | 0 | x", pd.DataFrame({"y": y, "treat": treat, "x": x}))
    values = fit.nuisances.values[treat & observed]
    weights = 1 / values["treatment_probability"] / values["validation_probability"]
    assert weights.idxmax() == n - 1
    assert weights.max() / weights.mean() == pytest.approx(np.sqrt(len(weights)))
