"""How strong an unmeasured variable would have to be."""

import doubleml
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from tests.support import (
    quick,
)
from tests.trials import observational

F = "y ~ treat | s | x"


@pytest.mark.filterwarnings("ignore:.force_all_finite. was renamed:FutureWarning")  # DoubleML 0.10
def test_the_mean_on_the_treated_and_the_robustness_values_agree_with_doubleml():
    rng = np.random.default_rng(4)
    x = rng.normal(size=5000)
    treat = (rng.random(5000) < expit(0.7 * x)) * 1
    data = pd.DataFrame(
        {"y": x + treat * (0.4 + 0.3 * x) + rng.normal(size=5000), "d": treat, "x": x}
    )
    for population, score in ((None, "ATE"), ("treated", "ATTE")):
        frame = doubleml.DoubleMLData(data, "y", "d")
        peer = doubleml.DoubleMLIRM(frame, LinearRegression(), LogisticRegression(), score=score)
        folds = [np.arange(5000) % 5 == k for k in range(5)]
        peer.set_sample_splitting([(np.flatnonzero(~k), np.flatnonzero(k)) for k in folds])
        peer.fit().sensitivity_analysis(level=0.975)
        fit = quick("y ~ d | 0 | x", data, population)
        ours = fit.tidy("ate").iloc[0]
        assert ours["estimate"] == pytest.approx(peer.coef[0], abs=0.15 * peer.se[0])
        assert ours["std_error"] == pytest.approx(peer.se[0], rel=0.03)
        expected = [peer.sensitivity_params[name][0] for name in ("rv", "rva")]
        np.testing.assert_allclose(fit.robustness("ate").iloc[0, 1:].tolist(), expected, rtol=0.05)


@pytest.mark.parametrize(("effect", "overturned"), [(0.15, False), (-0.1, True)])
def test_only_a_hidden_variable_stronger_than_the_robustness_value_overturns(effect, overturned):
    """It explains 11% of the outcome within arms, and 11% of the weights."""
    rng, n = np.random.default_rng(5), 60_000
    hidden, x = rng.choice([-1, 1], n), rng.normal(size=n)
    treat = (rng.random(n) < 0.5 + hidden / 6) * 1
    data = pd.DataFrame(
        {"y": effect * treat + x + 0.375 * hidden + rng.normal(size=n), "treat": treat, "x": x}
    )
    fit = quick("y ~ treat | 0 | x", data)
    assert (fit.conf_int()[0] > 0).all()
    values = fit.robustness("ate")["robustness_value"].item()
    assert (values < 0.11) == overturned
    assert fit.robustness(at=0.5)["robustness_value"].item() == pytest.approx(values, rel=0.45)


def test_robustness_is_zero_for_an_interval_that_holds_no_effect(source):
    table = quick("cd80 ~ treat | 0 | age", source).robustness()
    assert table.columns.tolist()[2:] == ["robustness_value", "robustness_value_interval"]
    assert (table["robustness_value"] > 0).all()
    assert (table["robustness_value_interval"] == 0).any()


@pytest.mark.slow
def test_missing_outcomes_leave_the_robustness_value_alone():
    data = observational(20_000, 9)
    values = [quick(f"{y} ~ treat | s | x", data).robustness("dte", 1.5) for y in ("y", "full")]
    assert values[0].iloc[0, 2] == pytest.approx(values[1].iloc[0, 2], rel=0.1)
    fit = quick(F, data)
    weights = (1 / fit.nuisances.values["validation_probability"]).where(data["y"].notna(), 0)
    sigma2 = np.average(
        (data["y"] - fit.nuisances.values["baseline_mean"]).fillna(0) ** 2, 0, weights
    )
    inverse = 1 / fit.nuisances.values["treatment_probability"]
    nu2 = ((inverse / inverse.groupby(data["treat"]).transform("sum")) ** 2).sum() * len(data)
    f2 = fit.tidy("ate")["estimate"].item() ** 2 / sigma2 / nu2
    expected = (np.sqrt(f2**2 + 4 * f2) - f2) / 2
    assert fit.robustness("ate")["robustness_value"].item() == pytest.approx(expected)
