"""Censored times, against the Kaplan-Meier estimator and against known truth."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from statsmodels.duration.survfunc import SurvfuncRight

import surrqte as sq
from surrqte.estimation.follow_up import censoring
from tests import trials
from tests.support import (
    NUMBERS,
    assert_covers,
    assert_same,
    covered,
    misses,
    noted,
    plain_learners,
    quick,
)
from tests.trials import RISK_TIMES, TIMES, truth

FAST = plain_learners("treatment", "validation", "outcome") | {"baseline_model": sq.Linear(1e-2)}
ACTG = "Surv(days, cens, horizon=900) ~ treat | visit(cd420 + cd820, at=140) | age + cd40"


@pytest.mark.parametrize("unit", [1, 30, 150])
def test_with_no_covariates_the_risks_are_kaplan_meiers_with_greenwoods_standard_errors(unit):
    trial = sq.datasets.actg175()
    trial["days"] = np.ceil(trial["days"] / unit) * unit
    fit = quick("Surv(days, cens, horizon=1050) ~ treat", trial)
    at = [300, 500, 730, 900, 1050]
    for arm, rows in fit.tidy("cdf", at).groupby("arm"):
        curve = SurvfuncRight(*trial.loc[trial["treat"] == arm, ["days", "cens"]].to_numpy().T)
        steps = np.searchsorted(curve.surv_times, at, side="right") - 1
        np.testing.assert_allclose(rows["estimate"], 1 - curve.surv_prob[steps], atol=1e-9)
        np.testing.assert_allclose(rows["std_error"], curve.surv_prob_se[steps], rtol=0.03)


def test_standard_errors_are_greenwoods_even_where_the_hazards_are_steep():
    rng = np.random.default_rng(7)
    event, lost = rng.exponential(size=(2, 20_000))
    data = pd.DataFrame(
        {"time": np.minimum(event, lost), "event": event < lost, "treat": np.arange(20_000) % 2}
    )
    table = quick("Surv(time, event, horizon=2) ~ treat", data).tidy("cdf", [1, 1.5, 2])[:3]
    curve = SurvfuncRight(data["time"][::2], data["event"][::2])
    expected = curve.surv_prob_se[np.searchsorted(curve.surv_times, [1, 1.5, 2]) - 1]
    np.testing.assert_allclose(table["std_error"], expected, rtol=0.004)


@pytest.mark.slow
def test_subsampling_person_periods_hardly_changes_the_estimates(monkeypatch):
    data = trials.times(6000, 4)
    whole = quick(TIMES, data, **FAST).tidy("dte", RISK_TIMES)
    monkeypatch.setattr(censoring, "MOST_STAYS", 5000)
    sampled = quick(TIMES, data, **FAST).tidy("dte", RISK_TIMES)
    assert 0 < misses(sampled, whole["estimate"]).max() < 0.2
    np.testing.assert_allclose(sampled["std_error"], whole["std_error"], rtol=0.05)


def test_with_no_censoring_it_is_the_ordinary_fit_of_the_capped_time():
    data = trials.times(1500, 1).assign(event=1)
    data["capped"] = data["time"].clip(upper=3)
    timed = quick("Surv(time, event, horizon=3) ~ treat | 0 | x", data, quantiles=[0.2, 0.4])
    capped = quick("capped ~ treat | 0 | x", data, quantiles=[0.2, 0.4])
    for asked in (["ate"], ["win"], ["dte", [1, 2]]):
        np.testing.assert_allclose(timed.tidy(*asked)[NUMBERS], capped.tidy(*asked)[NUMBERS])
    # A time's quantile is one of the times, where another outcome's is interpolated.
    assert timed.tidy("quantile")["estimate"].isin(data["time"]).all()
    np.testing.assert_allclose(timed.tidy()[NUMBERS], capped.tidy()[NUMBERS], atol=0.005)


def all_misses(fit, shift=0.0):
    asked = ("dte", RISK_TIMES), ("qte", [0.2, 0.35]), ("ate", None), ("win", None)
    return np.hstack([misses(fit.tidy(*a), truth(trials.times, *a, shift)) for a in asked])


@pytest.mark.slow
def test_unbiased_where_kaplan_meier_is_not_and_with_either_hazard_wrong():
    data = trials.times(30_000, 2)
    assert all_misses(quick(TIMES, data, trials.target(30_000, 2)), 0.4).max() < 3.5
    assert all_misses(quick("Surv(time, event, horizon=3) ~ treat", data))[2] > 5
    event = {"outcome_model": sq.Logistic(1e9)}
    censoring = {"validation_model": sq.Logistic(1e9)}
    for wrong in (event, censoring):
        assert all_misses(quick(TIMES, data, **wrong)).max() < 3.5
    assert all_misses(quick(TIMES, data, **event, **censoring))[2] > 5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")  # as a few of many draws will
def test_intervals_and_bands_cover():
    at = np.arange(2, 13) / 4
    hits, bands, naive = [], [], []
    risks, mean = truth(trials.times, "dte", at), truth(trials.times, "ate")
    for seed in range(300):
        data = trials.times(1200, [3, seed])
        fit = quick(TIMES, data, **FAST)
        hits.append([*covered(fit.tidy("dte", at), risks), *covered(fit.tidy("ate"), mean)])
        bands.append(covered(fit.tidy("dte", at, joint=True), risks).all())
        if seed < 60:
            plain = quick("Surv(time, event, horizon=3) ~ treat", data)
            naive.append(covered(plain.tidy("dte", 3), risks[-1]))
    assert_covers(hits)
    assert_covers(bands)
    assert np.mean(naive) < 0.8


@pytest.mark.slow
def test_a_surrogate_counts_only_for_participants_still_at_risk_at_its_time():
    data = trials.times(1500, 4)
    leaked = data.assign(s=data["s"].fillna(100.0 * data["event"]))
    assert_same(quick(TIMES, leaked, quantiles=0.3), quick(TIMES, data, quantiles=0.3), rtol=0)


@pytest.fixture(scope="module")
def actg(_split):
    return sq.qte(ACTG, *_split)


def test_a_quantile_that_is_not_reached_is_never_extrapolated(actg):
    arms = actg.tidy("quantile")
    assert np.isfinite(arms["estimate"]).tolist() == [True, *[False] * 5]
    assert (arms["conf_low"] <= 900).all()
    assert actg.params[0.25] == actg.conf_int().loc[0.25, 1] == np.inf
    assert 0 < actg.conf_int().loc[0.25, 0] < 900 - arms["estimate"][0]
    text = repr(actg)
    order = [text.index(word) for word in ("Risk by 300", "Restricted mean", "not reached")]
    assert order == sorted(order)
    assert max(map(len, text.splitlines())) <= 80
    with pytest.raises(sq.SurrqteError, match="beyond the horizon 900"):
        actg.tidy("dte", 1000)


def test_the_plot_of_risk_has_the_numbers_at_risk(actg, source):
    shown = {text.get_text() for text in actg.plot("cdf").texts}
    assert {f"{n:,}" for n in (source["days"] >= 600).groupby(source["treat"]).sum()} <= shown


def test_analyses_that_do_not_apply_are_refused_with_a_reason(actg, source):
    for refused in (lambda: actg.sensitivity(10), actg.tipping_point):
        with pytest.raises(sq.SurrqteError, match="does not apply to a censored time"):
            refused()
    with pytest.raises(sq.SurrqteError, match="followed continuously"):
        actg.plan_validation(0.5)
    for learner in ({"outcome_model": sq.LocationScale()}, {"validation_model": sq.Known(0.9)}):
        with pytest.raises(sq.SurrqteError, match="a hazard for each span"):
            quick(ACTG, source, **learner)


@pytest.mark.slow
def test_every_design_and_method_works_and_is_stored():
    data = trials.times(4000, 5)
    rng = np.random.default_rng(5)
    data = data.assign(w=rng.uniform(1, 2, 4000), site=rng.integers(60, size=4000))
    data["treat"] *= rng.integers(1, 3, 4000)
    design = {"weights": "w", "cluster": "site", "quantiles": 0.35, "repeats": 2}
    fits = sq.compare(
        TIMES, data, trials.target(2000, 5), **design, outcome_model=LogisticRegression()
    )
    fits = pickle.loads(pickle.dumps(fits))
    expected = truth(trials.times, "dte", [2], 0.4)[0]
    for method in ("surrogate", "ipw"):
        assert misses(fits[method].tidy("dte", 2), expected).max() < 3.5
    np.testing.assert_allclose(fits["plugin"].tidy("dte", 2)["estimate"], expected, atol=0.06)
    errors = fits["surrogate"].efficiency()["std_error_no_surrogate"]
    np.testing.assert_allclose(errors, fits["no_surrogate"].bse, rtol=0.25)
    assert noted(fits["surrogate"], "Censoring depends on the surrogates")
    assert "Risk by" in repr(fits)


@pytest.mark.parametrize(
    "changed",
    [
        {"cens": lambda d: d["cens"] == 1},
        {"cens": lambda d: d["cens"] + 1},
        {"days": lambda d: pd.to_timedelta(d["days"], "D")},
    ],
)
def test_other_codes_and_durations_read_the_same(source, changed):
    formula = "Surv(days, cens, horizon=900) ~ treat"
    assert_same(quick(formula, source.assign(**changed)), quick(formula, source))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("Surv(days - 100, cens) ~ treat", "is negative in"),
        ("Surv(days, cens + offtrt) ~ treat", "two codes"),
        ("Surv(days, cens, horizon=2000) ~ treat", "beyond follow-up"),
        ("Surv(days, cens) ~ treat | cd420 | 0", r"visit\(cd420, at=140\)"),
    ],
)
def test_bad_times_are_named(source, formula, cause):
    with pytest.raises(sq.SurrqteError, match=cause):
        quick(formula, source)


def test_observed_on_censored_times_points_to_surv(source):
    with pytest.warns(sq.SurrqteWarning, match=r"Surv\(days, cens\)"):
        quick("days ~ treat", source, observed="cens")


def test_few_events_warn(source):
    with pytest.warns(sq.SurrqteWarning) as caught:
        quick("Surv(days, cens, horizon=150) ~ treat", source)
    assert re.search(r"has only \d events", str(caught[0].message))


def test_weighted_risks_are_those_of_the_weighted_kaplan_meier_curve():
    data = trials.times(1500, 6)
    data["w"] = np.where(data["x"] > 0, 5, 1)
    fit = quick("Surv(time, event, horizon=3) ~ treat", data, weights="w")
    for arm, rows in data.groupby("treat"):
        curve = SurvfuncRight(rows["time"], rows["event"], freq_weights=rows["w"])
        expected = 1 - curve.surv_prob[np.searchsorted(curve.surv_times, RISK_TIMES) - 1]
        table = fit.tidy("cdf", RISK_TIMES).set_index("arm")["estimate"][arm]
        np.testing.assert_allclose(table, expected, atol=1e-9)
