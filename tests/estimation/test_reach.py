"""Estimates stop at the end of a population's follow-up, and remain valid with few events."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import surrqte as sq
from tests import trials
from tests.support import (
    NUMBERS,
    assert_covers,
    many_draws,
    misses,
    noted,
    plain_learners,
    quick,
)

LONG = "Surv(time, event, horizon=8) ~ treat | 0 | x"
SHORT = "follow-up is too short"
LIMITS = ["conf_low", "conf_high"]
FAST = plain_learners("treatment", "validation", "outcome", "transport") | {"folds": 3}


@pytest.fixture(scope="module")
def eras():
    with pytest.warns(sq.SurrqteWarning, match=f"in the subgroup late = 1, {SHORT}") as caught:
        groups = sq.subgroups(LONG, trials.cohorts(3000, 1), by="late", repeats=1)
    assert not any("late = 0" in str(each.message) for each in caught)
    return groups


@pytest.mark.parametrize("seed", range(6))
def test_the_advised_horizon_draws_no_warning_when_typed_as_printed(seed):
    late = trials.cohorts(600, seed).query("late == 1")
    formula = "Surv(time, event, horizon={}) ~ treat"
    last = late.groupby("treat")["time"].max()
    with pytest.warns(sq.SurrqteWarning, match=SHORT) as caught:
        quick(formula.format(last.min() - 1e-6), late)
    advised = str(caught[0].message).split("horizon of ")[1].split()[0]
    assert quick(formula.format(advised), late).tidy("ate")["std_error"].item() > 0


def test_a_late_group_has_its_early_risks_and_no_late_ones(eras):
    assert misses(eras[1].tidy("cdf", 2), 1 - np.exp(-0.2)).max() < 3.5
    assert misses(eras[0].tidy("cdf", 8), 1 - np.exp(-0.8)).max() < 3.5
    for asked in (["cdf", 8], ["survival", 8], ["dte", 8], ["ate"], ["win"]):
        with pytest.warns(sq.SurrqteWarning, match=SHORT):
            assert eras[1].tidy(*asked)[NUMBERS].isna().all(axis=None)
    assert SHORT in " ".join(repr(eras[1]).split())


def test_a_late_groups_median_is_not_reached_and_its_limits_allow_the_true_one(eras):
    table = eras[1].tidy("quantile", 0.5)
    assert np.isinf(table["estimate"]).all()
    assert (table["conf_low"] < 10 * np.log(2)).all()


def test_groups_are_compared_only_as_far_as_both_were_followed(eras):
    with pytest.warns(sq.SurrqteWarning) as caught:
        table = eras.test("dte", [1, 2, 6, 8])
    assert "late = 1 was not followed well enough" in str(caught[-1].message)
    pd.testing.assert_frame_equal(table, eras.test("dte", [1, 2]))


@pytest.mark.slow
@many_draws
def test_equal_groups_with_unequal_follow_up_are_rejected_one_time_in_twenty():
    p = []
    for seed in range(150):
        groups = sq.subgroups(LONG, trials.cohorts(800, [2, seed]), by="late", repeats=1, **FAST)
        p.append(groups.test()["p_value"].item())
    assert_covers(np.array(p) > 0.05)


@pytest.mark.slow
def test_only_a_target_like_the_briefly_followed_participants_is_flagged():
    data = trials.cohorts(3000, 3)
    with pytest.warns(sq.SurrqteWarning, match=SHORT):
        fit = quick(LONG + " + late", data, data.query("late == 1"))
    assert misses(fit.tidy("cdf", 2), 1 - np.exp(-0.2)).max() < 3.5
    with pytest.warns(sq.SurrqteWarning, match=SHORT):
        fit.tidy("cdf", 6)
    early = quick(LONG + " + late", data, data.query("late == 0"))
    assert misses(early.tidy("cdf", 8), 1 - np.exp(-0.8)).max() < 3.5


def test_the_default_horizon_follows_the_censoring_and_not_the_events():
    rng = np.random.default_rng(4)
    treat = np.arange(400) % 2
    event = np.where(treat, rng.exponential(200, 400), rng.uniform(1, 20, 400))
    data = pd.DataFrame({"time": event.clip(max=168), "event": event < 168, "treat": treat})
    fit = quick("Surv(time, event) ~ treat", data, quantiles=0.25)
    assert noted(fit, "horizon at 168")
    assert np.isfinite(fit.params).all()
    data["event"] = event < 100
    data.loc[~data["event"], "time"] = ends = np.linspace(100, 168, (event >= 100).sum())
    last = ends[-int(np.ceil(len(ends) * 20 / 200))]  # censoring then spares 20 of an arm's 200
    assert noted(quick("Surv(time, event) ~ treat", data, quantiles=0.25), f"horizon at {last:g}")


@pytest.fixture(scope="module")
def vaccine():
    """10 of 65 controls have the event, and none of 63 treated."""
    time = np.append(np.arange(5.0, 55, 5), np.full(118, 90.0))
    data = pd.DataFrame({"treat": np.repeat([0, 1], [65, 63]), "time": time, "event": time < 90})
    with pytest.warns(sq.SurrqteWarning, match="treat = 1 has 0 events"):
        return quick("Surv(time, event, horizon=60) ~ treat", data, quantiles=0.1)


def test_an_arm_with_no_events_has_wilsons_interval(vaccine):
    row = vaccine.tidy("cdf", 60).iloc[1]
    assert row["estimate"] == 0
    np.testing.assert_allclose(
        row[LIMITS].tolist(), proportion_confint(0, 63, method="wilson"), atol=1e-9
    )


def test_its_contrast_has_newcombes_interval(vaccine):
    row = vaccine.tidy("dte", 50 - 1e-6).iloc[0]
    expected = confint_proportions_2indep(0, 63, 9, 65, method="newcomb")
    assert row["estimate"] == pytest.approx(-9 / 65)
    np.testing.assert_allclose(row[LIMITS].tolist(), expected, atol=1e-3)


def test_its_ratio_is_zero_with_a_limit_above_that(vaccine):
    row = vaccine.tidy("dte", 60, scale="ratio").iloc[0]
    assert row["estimate"] == row["conf_low"] == 0
    assert 0.3 < row["conf_high"] < 0.5  # the score interval's is 0.38


def test_its_restricted_mean_has_an_interval_of_positive_length(vaccine):
    row = vaccine.tidy("mean").iloc[1]
    assert row["conf_low"] < 59 < row["estimate"] == pytest.approx(60)


@many_draws
def test_a_group_with_no_treated_events_takes_part_in_the_test():
    data = trials.cohorts(1200, 5).assign(group=np.arange(1200) % 2)
    data["event"] &= (data["group"] == 0) | (data["treat"] == 0)
    groups = sq.subgroups(LONG.replace("8", "3"), data, by="group", repeats=1)
    treated = groups[1].tidy("cdf", 3).iloc[1]
    assert treated["estimate"] < 0.005 < treated["conf_high"] < 0.03
    row = groups.test("dte", 3).iloc[0]
    assert row["df"] == 1
    assert row["p_value"] < 0.001


def test_quantiles_of_a_time_are_the_kaplan_meier_quantiles():
    data = trials.times(300, 6)
    levels = [0.1, 0.2, 0.3, 0.4]
    table = quick("Surv(time, event, horizon=3) ~ treat", data).tidy("quantile", levels)
    for arm, rows in data.groupby("treat"):
        expected = map(SurvfuncRight(rows["time"], rows["event"]).quantile, levels)
        expected = [time if time <= 3 else np.inf for time in expected]
        assert table["estimate"][table["arm"] == arm].tolist() == expected


def test_a_curve_that_is_flat_at_one_half_has_its_median_in_the_middle():
    time = np.tile(np.append(np.arange(1.0, 21), np.arange(100.0, 120)), 2)
    data = pd.DataFrame({"treat": np.repeat([0, 1], 40), "time": time, "event": time < 119})
    table = quick("Surv(time, event, horizon=110) ~ treat", data).tidy("quantile", 0.5)
    assert table["estimate"].tolist() == [60, 60]


def test_survival_is_one_minus_the_risk():
    fit = quick(trials.TIMES, trials.times(800, 7), **FAST)
    survival, risk = (fit.tidy(name, [0.02, 1, 3]) for name in ("survival", "cdf"))
    np.testing.assert_allclose(survival["estimate"], 1 - risk["estimate"])
    np.testing.assert_allclose(survival["std_error"], risk["std_error"], atol=1e-12)
    np.testing.assert_allclose(survival[LIMITS], 1 - risk[LIMITS[::-1]], atol=1e-9)


@pytest.mark.parametrize("rank", ["lowest", "highest"])
def test_a_ranked_events_effect_is_the_difference_in_its_rates(rank):
    data = trials.deaths(1500, 8)
    fit = quick(f"ranked(y, {rank}=died) ~ treat", data, quantiles=0.5)
    row = fit.tidy("event").iloc[0]
    rates = data.groupby("treat")["died"]
    assert row["event"] == "died"
    assert row["estimate"] == pytest.approx(rates.mean().diff()[1])
    assert row["std_error"] == pytest.approx(np.hypot(*rates.sem(ddof=0)), rel=0.01)
    side = "above" if rank == "lowest" else "below"
    assert f"a value {side} 0.5 favours treatment" in " ".join(repr(fit).split())


def test_two_ranked_events_each_have_their_own_effect():
    data = trials.deaths(1500, 9)
    data["cured"] = ~data["died"] & (data["x"] + data["treat"] > 1.5)
    table = quick("ranked(y, lowest=died, highest=cured) ~ treat", data, quantiles=0.5).tidy(
        "event"
    )
    expected = data.groupby("treat")[["died", "cured"]].mean().diff().iloc[1]
    assert dict(zip(table["event"], table["estimate"], strict=True)) == pytest.approx(
        dict(expected)
    )


def test_with_many_events_a_small_risk_set_keeps_the_wald_interval(source):
    fit = quick("Surv(days, cens) ~ treat", source.head(900))
    horizon = fit._fit.study.outcome.horizon
    assert (source.head(900).query("treat == 0")["days"] >= horizon).sum() < 20
    for table in (fit.tidy("dte", horizon), fit.tidy("ate", interval="wald")):
        width = table["conf_high"] - table["conf_low"]
        np.testing.assert_allclose(width, 2 * 1.96 * table["std_error"], rtol=1e-3)
