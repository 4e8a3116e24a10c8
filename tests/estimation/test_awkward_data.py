"""Features of real studies that simple simulations lack: long tails, sites, ties and noise."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import surrqte as sq
from surrqte.simulation import law, monte_carlo
from tests.support import FORMULA, noted, quick, z_scores


def households(seed, rows=4000):
    """The propensity score levels off with income, so a linear term gives the rich huge weights."""
    rng = np.random.default_rng(seed)
    income = np.exp(1.2 * rng.normal(size=rows))
    treat = rng.random(rows) < expit(1.2 * np.tanh(np.log(income)))
    y = np.log(income) + treat + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "treat": treat, "income": income})


def test_a_long_tailed_covariate_costs_no_more_than_its_logarithm():
    for seed in range(3):
        raw, logged = (
            quick(f"y ~ treat | 0 | {term}", households(seed)).tidy("ate").iloc[0]
            for term in ("income", "log(income)")
        )
        assert raw["std_error"] < 1.1 * logged["std_error"]
        assert abs(raw["estimate"] - 1) < 3.5 * raw["std_error"]


def test_an_outcome_that_is_linear_in_a_long_tailed_covariate_keeps_it_raw():
    data = households(3).assign(y=lambda d: d["y"] - np.log(d["income"]) + d["income"])
    assert quick("y ~ treat | 0 | income", data).tidy("ate")["std_error"].item() < 0.045


def test_the_product_of_the_weights_is_capped_with_no_outcome_missing():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2500)
    source = pd.DataFrame({"x": x, "a": rng.random(2500) < expit(-2 * x), "y": rng.random(2500)})
    with pytest.warns(sq.SurrqteWarning):
        fit = quick("y ~ a | 0 | x", source, pd.DataFrame({"x": rng.normal(1.3, 1, 2500)}))
    values = fit.nuisances.values[source["a"]]
    w = values["transport_weight"] / values["treatment_probability"]
    assert 20 < w.max() / w.mean() < 1.01 * np.sqrt(len(w))


def test_one_control_with_a_propensity_near_one_does_not_dominate():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=1999), 12)
    data = pd.DataFrame({"x": x, "a": rng.random(2000) < expit(1.5 * x), "y": rng.random(2000)})
    data.loc[1999, "a"] = False
    fit = quick("y ~ a | 0 | x", data, "treated", treatment_model=sq.Logistic(1e-2))
    assert fit.weights[1999] == pytest.approx(np.sqrt((~data["a"]).sum()))


def test_influential_observations_are_named(source):
    row = source["cd496"].idxmax()
    source.loc[row, "cd496"] = 1e5
    with pytest.warns(sq.SurrqteWarning, match=rf"1 row of source \(index {row}\) supplies"):
        quick(FORMULA, source)


def test_a_site_is_adjusted_for_while_standard_errors_are_clustered_by_site():
    model = law("sites")
    frames = model.draw(3000, 3000)
    truth = model.qte([0.25, 0.5, 0.75])
    fit = quick(model.formula, *frames, cluster="site", target_cluster="site")
    assert np.abs(z_scores(fit, truth)).max() < 3.5
    assert noted(fit, "39 degrees of freedom")
    unadjusted = quick(model.formula.replace(" + C(site)", ""), *frames, cluster="site")
    assert (unadjusted.params - truth).min() > 0.6


def test_the_baseline_model_can_be_fitted_with_one_cluster_in_each_fold():
    model = law("linear")
    source, target = model.draw(1500, 300)
    source["site"] = np.arange(1500) % 30
    linear = dict.fromkeys(["outcome_model", "baseline_model"], sq.Linear())
    few, many = (
        quick(model.formula, source, target, cluster="site", folds=folds, **linear).diagnostics
        for folds in (5, 30)
    )
    assert many.r2_without_surrogates == pytest.approx(few.r2_without_surrogates, abs=0.03)


def test_intervals_change_smoothly_with_ties():
    rng = np.random.default_rng(0)
    levels = np.arange(4, 17) / 20
    data = pd.DataFrame({"a": np.arange(6000) % 2, "y": rng.normal(0, 35, 6000)})
    exact, rounded = (quick("y ~ a", each).tidy(at=levels) for each in (data, data.round()))
    lengths = [table["conf_high"] - table["conf_low"] for table in (exact, rounded)]
    assert (lengths[1] / lengths[0]).between(0.75, 1.3).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("rounded", 1500), ("long_tailed", 1000)])
def test_intervals_cover_with_rounded_or_long_tailed_data(name, size):
    study = monte_carlo(
        law(name), size, size, replications=60, quantiles=np.arange(1, 10) / 10, repeats=1
    )
    assert 0.92 < study.table["coverage"].mean() < 0.99


@pytest.mark.slow
def test_useless_columns_cost_little():
    model = law("wide")
    errors = []
    for seed in range(6):
        frames = model.draw(600, 600, seed)
        wide, narrow = (quick(f, *frames) for f in (model.formula, law("linear").formula))
        errors.append([fit.tidy("ate")["std_error"].item() for fit in (wide, narrow)])
        assert np.abs(z_scores(wide, narrow.params.to_numpy())).max() < 2
    assert np.divide(*np.mean(errors, axis=0)) < 1.2


@pytest.mark.slow
def test_a_wide_design_keeps_confounders_that_hardly_predict_the_outcome():
    """Three columns predict treatment, but predict the outcome too weakly to be selected for it."""
    estimates = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(600, 60))).add_prefix("x")
        confounders = data["x0"] + data["x1"] + data["x2"]
        data["treat"] = rng.random(600) < expit(0.8 * confounders)
        data["y"] = data["x3"] + 0.12 * confounders + rng.normal(size=600)
        fit = quick("y ~ treat | 0 | .", data, treatment_model=sq.Known(0.5))
        estimates.append(fit.tidy("ate")["estimate"].item())
    # With those weights only the regression can remove the raw difference's bias, of about 0.2.
    assert abs(np.mean(estimates)) < 0.07


@pytest.mark.slow
def test_a_term_for_the_site_does_not_shrink_a_transported_standard_error():
    model = law("sites")
    frames = model.draw(1500, 1500)
    rows, sites = (quick(model.formula, *frames, cluster=column) for column in (None, "site"))
    np.testing.assert_allclose(sites.bse, rows.bse)
    assert any("treated as fixed" in note for note in sites.notes)
    assert any(
        "allow for clustering" in note
        for note in quick(model.formula, frames[0], cluster="site").notes
    )
