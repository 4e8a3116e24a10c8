"""Several visits with dropout, and events such as death, against known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeRegressor

import surrqte as sq
from tests import trials
from tests.support import (
    FORMULA,
    assert_covers,
    assert_same,
    covered,
    misses,
    noted,
    plain_learners,
    quick,
)
from tests.trials import DEATHS, QUARTILES, VISITS, truth

UPPER = [0.4, 0.6, 0.8]
FAST = plain_learners("treatment", "validation") | {
    "outcome_model": sq.Linear(1e-2),
    "baseline_model": sq.Linear(1e-2),
}


@pytest.fixture(scope="module")
def large():
    return trials.visits(40_000, 1)


@pytest.mark.slow
def test_unbiased_where_the_first_visit_alone_is_not(large):
    expected = truth(trials.visits, "qte", QUARTILES, 0.4)
    assert misses(quick(VISITS, large, trials.target(40_000, 1)).tidy(), expected).max() < 3.5
    first = quick("y ~ treat | s1 | x", large, trials.target(40_000, 1))
    assert misses(first.tidy(), expected).min() > 5


@pytest.mark.slow
@pytest.mark.parametrize(("trial", "formula"), [(trials.visits, VISITS), (trials.deaths, DEATHS)])
def test_either_the_regressions_or_the_dropout_models_are_enough(trial, formula):
    data = trial(40_000, 2)
    expected = truth(trial, "qte", UPPER)
    regressions = dict.fromkeys(["outcome_model", "baseline_model"], sq.Linear(1e9))
    dropout = {"validation_model": sq.Logistic(1e9)}
    for wrong in (regressions, dropout):
        fit = quick(formula, data, quantiles=UPPER, **wrong)
        assert misses(fit.tidy(), expected).max() < 3.5
        assert misses(fit.tidy("win"), truth(trial, "win")) < 3.5
    both = quick(formula, data, quantiles=UPPER, **regressions, **dropout)
    assert misses(both.tidy(), expected).min() > 5


@pytest.mark.slow
@pytest.mark.parametrize(("trial", "formula"), [(trials.visits, VISITS), (trials.deaths, DEATHS)])
@pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")  # as a few of many draws will
def test_intervals_cover(trial, formula):
    expected = [*truth(trial, "qte", UPPER), *truth(trial, "win")]
    hits, naive = [], []
    for seed in range(300):
        data = trial(1000, [3, seed])
        methods = ["surrogate", "no_surrogate"] if seed < 60 else ["surrogate"]
        fits = sq.compare(formula, data, quantiles=UPPER, repeats=1, methods=methods, **FAST)
        for coverage, fit in zip((hits, naive), fits.values(), strict=False):
            coverage.append(covered(pd.concat([fit.tidy(), fit.tidy("win")]), expected))
    assert_covers(hits)
    assert np.mean(naive) < 0.5


def test_the_order_is_found_however_the_columns_are_written():
    data = trials.visits(1500, 4)
    stated = quick("y ~ treat | visit(s1) + visit(s2) + visit(s3) | x", data)
    for written in ("s1 + s2 + s3", "s3 + s1 + s2"):
        assert_same(quick(f"y ~ treat | {written} | x", data), stated, rtol=1e-4)
    reached = data.groupby("treat")["s3"].count()
    assert f"3. s3 {reached[0]} {reached[1]}" in " ".join(repr(stated).split())
    with pytest.warns(sq.SurrqteWarning) as caught:
        quick("y ~ treat | visit(s3) + visit(s1 + s2) | x", data)
    assert "Check the order of the visit() terms. Keep the column" in str(caught[0].message)


def test_visits_change_nothing_where_the_surrogates_are_complete(source, target, fit):
    formula = FORMULA.replace("cd420 + cd820", "visit(cd420) + visit(cd820)")
    assert_same(sq.qte(formula, source, target), fit, rtol=0)


@pytest.mark.slow
def test_skipped_visits_are_imputed_with_a_missingness_indicator(large):
    skipped = large.assign(s1=large["s1"].mask((large.index % 10 == 0) & large["s2"].notna()))
    fit = quick(VISITS, skipped)
    assert noted(fit, "missing-indicator method", "'s1'")
    assert misses(fit.tidy(), truth(trials.visits, "qte", QUARTILES)).max() < 3.5


@pytest.mark.slow
def test_twenty_visits_work_and_too_many_are_refused():
    def fit(count):
        terms = " + ".join(f"visit(s{k})" for k in range(1, count + 1))
        data = trials.visits(3000, 5, count=count)
        return data, quick(f"y ~ treat | {terms} | x", data, **FAST)

    data, twenty = fit(20)
    assert "20. s20" in repr(twenty)
    assert misses(twenty.tidy("ate"), np.diff(data.groupby("treat")["full"].mean())) < 3
    with pytest.raises(sq.DataError, match="31 visits, and the limit is 30"):
        fit(31)


@pytest.mark.parametrize("rounding", [0, 6])
def test_with_complete_data_the_win_probability_is_mann_and_whitneys(rounding):
    data = trials.deaths(800, 6)
    data["y"] = data["full"].round(rounding).where(~data["died"])
    control, treated = (rows["y"].fillna(-99) for _, rows in data.groupby("treat"))
    win = quick("ranked(y, lowest=died) ~ treat", data).tidy("win").iloc[0]
    test = mannwhitneyu(treated, control)
    assert win["estimate"] == pytest.approx(test.statistic / len(treated) / len(control))
    wins = np.sign(treated.to_numpy()[:, None] - control.to_numpy()) / 2
    delong = np.sqrt(wins.mean(1).var() / len(treated) + wins.mean(0).var() / len(control))
    assert win["std_error"] == pytest.approx(delong, rel=0.01)
    assert np.log(win["p_value"]) == pytest.approx(np.log(test.pvalue), rel=0.15)


@pytest.fixture(scope="module")
def with_deaths():
    return quick(DEATHS, trials.deaths(2000, 7), quantiles=[0.03, 0.13, 0.5])


def test_a_quantile_that_is_a_death_is_named_and_infinite(with_deaths):
    assert with_deaths.tidy("quantile")["estimate"].tolist()[:2] == [-np.inf, -np.inf]
    effects = with_deaths.params.tolist()
    assert np.isnan(effects[0])
    assert effects[1] == np.inf
    assert with_deaths.bse.isna().tolist() == [True, True, False]
    rows = [line.split() for line in repr(with_deaths).splitlines()]
    assert ["0.03", "died", "died"] in [row[:3] for row in rows]
    assert ["Win", "probability"] in [row[:2] for row in rows]
    assert "died" in [text.get_text() for text in with_deaths.plot("quantile").texts]
    with pytest.raises(sq.SurrqteError, match=r"no mean.*tidy\('win'\)"):
        with_deaths.tidy("ate")
    assert with_deaths.nuisances.values["baseline_mean"].isna().all()


def test_highest_mirrors_lowest_and_values_after_death_are_ignored(with_deaths):
    data = trials.deaths(2000, 7)
    data["y"] = -data["y"].mask(data["died"], 1e6)
    mirrored = quick(DEATHS.replace("lowest", "highest"), data, quantiles=[0.5, 0.97])
    assert mirrored.params[0.5] == pytest.approx(-with_deaths.params[0.5], abs=0.02)
    assert mirrored.tidy("quantile", 0.97)["estimate"].tolist() == [np.inf, np.inf]
    wins = [fit.tidy("win")["estimate"].item() for fit in (mirrored, with_deaths)]
    assert sum(wins) == pytest.approx(1, abs=0.003)


@pytest.mark.slow
def test_an_event_with_missing_values_is_part_of_the_outcome():
    data = trials.visits(40_000, 8)
    data["died"] = (data["y"] < -1).astype("boolean").mask(data["y"].isna())
    fit = quick(DEATHS, data, quantiles=UPPER)
    assert misses(fit.tidy(), truth(trials.visits, "qte", UPPER)).max() < 3.5


@pytest.mark.slow
@pytest.mark.parametrize(("trial", "formula"), [(trials.visits, VISITS), (trials.deaths, DEATHS)])
def test_every_design_method_and_analysis_works(trial, formula):
    data = trial(3000, 9)
    rng = np.random.default_rng(9)
    data = data.assign(w=rng.uniform(1, 2, 3000), site=rng.integers(60, size=3000))
    data["treat"] *= rng.integers(1, 3, 3000)
    design = {"weights": "w", "cluster": "site", "quantiles": [0.5], "repeats": 2}
    fits = sq.compare(formula, data, trials.target(2000, 9), **design, **FAST)
    for method in ("surrogate", "ipw"):
        assert misses(fits[method].tidy(), truth(trial, "qte", [0.5], 0.4)[0]).max() < 3.5
    fit = pickle.loads(pickle.dumps(fits))["surrogate"]
    moved = fit.sensitivity([0, -1, 1])["estimate"].to_numpy().reshape(3, 2)
    np.testing.assert_allclose(moved[0], fit.params)
    assert (moved[1] < moved[0] - 0.1).all()
    assert (moved[2] > moved[0] + 0.1).all()
    plan = fit.plan_validation(0.5).table
    errors = fit.efficiency()["std_error_no_surrogate"]
    assert (plan["std_error_uniform"] > np.maximum(plan["std_error_planned"], fit.bse.values)).all()
    np.testing.assert_allclose(errors, fits["no_surrogate"].bse, rtol=0.25)
    assert all(model.summary() for model in fit.nuisances.models["validation_model"][0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "learners",
    [
        {"outcome_model": sq.LocationScale(), "validation_model": sq.Sieve(sq.Logistic())},
        {"outcome_model": sq.Kernel(), "validation_model": LogisticRegression()},
        {"outcome_model": DecisionTreeRegressor(max_depth=3, min_samples_leaf=30), "folds": 2},
    ],
)
def test_other_learners_fill_every_stage(learners):
    fit = quick(DEATHS, trials.deaths(1200, 10), quantiles=UPPER, **learners)
    assert misses(fit.tidy(), truth(trials.deaths, "qte", UPPER)).max() < 3.5


@pytest.mark.slow
def test_the_right_shift_undoes_outcomes_that_are_missing_not_at_random():
    data = trials.visits(40_000, 11)
    lost = data["y"].isna() & (data["treat"] == 1)
    full = (data["full"] - 1.0 * lost).groupby(data["treat"])
    table = quick(VISITS, data).sensitivity(-1.0)
    assert misses(table, np.diff(full.quantile(QUARTILES).unstack(), axis=0)[0]).max() < 3.5


def test_the_probability_of_an_outcome_is_the_product_over_the_visits():
    data = trials.visits(5000, 12)
    probabilities = quick(VISITS, data, **FAST).nuisances.values["validation_probability"]
    assert (data["y"].notna() / probabilities).mean() == pytest.approx(1, abs=0.04)
