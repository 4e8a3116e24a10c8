"""The propensity score as a covariate of the default baseline model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from surrqte.learners.tuning import predictors
from tests.support import many_draws, quick

FORMULA = "y ~ treat | 0 | ."


def targeted(seed, slope=3.0, rows=2000):
    """Return a study with no effect, whose outcome is an S-shaped function of a risk score."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "c"])
    risk = (data["a"] + data["b"]) / np.sqrt(2)
    y = 3 * expit(3 * risk) + data["c"] + 0.4 * rng.normal(size=rows)
    return data.assign(y=y, treat=rng.random(rows) < expit(slope * risk))


def uses_the_score(fit):
    return ["propensity_score" in name for name in fit.nuisances.learners["outcome_model"].values()]


@pytest.mark.slow
@many_draws
def test_the_score_reduces_the_error_when_treatment_follows_prognosis(monkeypatch):
    def rmse():
        fits = (quick(FORMULA, targeted(seed), "treated") for seed in range(8))
        return np.sqrt(np.mean([fit.tidy("ate")["estimate"].item() ** 2 for fit in fits]))

    with_score = rmse()
    monkeypatch.setattr(predictors, "fit_propensity_score", lambda assignment: None)
    assert with_score < 0.6 * rmse()


def test_a_randomised_trial_does_not_use_the_score():
    assert not any(uses_the_score(quick(FORMULA, targeted(0, slope=0.0))))


@many_draws
def test_an_outcome_that_is_not_a_function_of_the_score_does_not_use_it():
    data = targeted(0)
    noise = np.random.default_rng(1).normal(size=len(data))
    fit = quick(FORMULA, data.assign(y=data["a"] * data["b"] + noise))
    assert "a:b" in str(fit.nuisances.learners["outcome_model"])
    assert not any(uses_the_score(fit))


@many_draws
def test_a_model_with_the_score_can_be_inspected_and_stored():
    data = targeted(0, slope=2.0)
    fit = quick(FORMULA, data, data[:300])
    assert all(uses_the_score(fit))
    stored = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(stored.influence(), fit.influence())
    assert "propensity_score" in str(stored.nuisances.models["outcome_model"][0][0].summary())
