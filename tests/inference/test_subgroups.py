"""Effects within groups and among the treated, and the test that groups are alike."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import surrqte as sq
from surrqte.results.results import results_of
from tests import trials
from tests.support import (
    FORMULA,
    assert_covers,
    covered,
    misses,
    plain_learners,
    quick,
)
from tests.trials import QUARTILES, observational, truth

F = "y ~ treat | s | x"
FAST = plain_learners("treatment", "validation") | {
    "outcome_model": sq.LocationScale(),
    "baseline_model": sq.Linear(1e-2),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")  # as a few of many draws will
def test_the_treated_subgroups_and_ratios_cover():
    hits = {"treated": [], "groups": [], "ratio": [], "wrong population": []}
    treated = truth(observational, "qte", QUARTILES, among="chosen")
    groups = [truth(observational, "qte", QUARTILES, among=f"group == '{g}'") for g in "ab"]
    ratios = truth(observational, "qte", QUARTILES, ratio=True)
    for seed in range(300):
        data = observational(1500, [1, seed])
        hits["treated"].append(covered(quick(F, data, "treated", **FAST).tidy(), treated))
        split = sq.subgroups(F, data, by="group", repeats=1, **FAST)
        hits["groups"].append(covered(split.tidy(), np.concatenate(groups)))
        whole = results_of(split._whole)
        hits["ratio"].append(covered(whole.tidy(scale="ratio"), ratios))
        hits["wrong population"].append(covered(whole.tidy(), treated))
    assert np.mean(hits.pop("wrong population")) < 0.7
    for each in hits.values():
        assert_covers(each)


@pytest.mark.parametrize(("part", "arm"), [("treated", 1), ("control", 0)])
def test_an_arm_among_its_own_rows_has_its_sample_quantiles(part, arm):
    data = observational(2000, 2)
    fit, own = quick("full ~ treat | 0 | x", data, part), data["full"][data["treat"] == arm]
    found = fit.tidy("quantile").query("arm == @arm")["estimate"]
    np.testing.assert_allclose(found, np.quantile(own, QUARTILES), rtol=3e-3)
    mean = fit.tidy("mean").iloc[arm]
    assert (mean["estimate"], mean["std_error"]) == pytest.approx((own.mean(), own.sem(ddof=0)))
    assert fit.nuisances.values["transport_weight"].mean() == pytest.approx(1)
    assert f"among the {part}" in " ".join(repr(fit).split())


@pytest.mark.slow
def test_with_several_arms_the_treated_are_all_but_the_control():
    data = observational(40_000, 3)
    data["treat"] *= 1 + (data["x"] + np.random.default_rng(3).logistic(size=len(data)) > 0)
    expected = np.tile(truth(observational, "qte", QUARTILES, among="chosen"), 2)
    assert misses(quick(F, data, "treated").tidy(), expected).max() < 3.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")
@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_test_of_equal_effects_holds_its_size_and_has_power(cluster):
    rng, p = np.random.default_rng(6), {0.0: [], 0.6: []}
    for difference in [0.0] * 300 + [0.6] * 25:
        site, group = np.arange(1200) % 60, rng.integers(3, size=1200)
        treat = rng.integers(2, size=1200) if cluster is None else site % 2
        y = treat * (1 + difference * (group == 0)) + 0.5 * group + rng.normal(size=1200)
        y += (cluster is not None) * 0.7 * rng.normal(size=60)[site]
        data = pd.DataFrame({"y": y, "treat": treat, "group": group, "site": site})
        learners = {"outcome_model": sq.Linear(1e-2), "treatment_model": sq.Known(0.5)}
        groups = sq.subgroups("y ~ treat", data, by="group", cluster=cluster, repeats=1, **learners)
        p[difference].append([groups.test(e)["p_value"].item() for e in ("qte", "ate")])
    assert_covers(np.array(p[0.0]) > 0.05)
    assert np.mean(np.array(p[0.6]) < 0.05) > 0.7


@pytest.mark.slow
def test_groups_within_a_target_average_to_the_whole(source, target):
    groups = sq.subgroups(FORMULA, source, target, by="str2")
    whole, shares = sq.qte(FORMULA + " + str2", source, target), target["str2"].value_counts(True)
    means = groups.tidy("ate").set_index("group")["estimate"]
    assert means @ shares == pytest.approx(whole.tidy("ate")["estimate"].item(), abs=1.0)
    assert groups[1].diagnostics.n_target == target["str2"].sum()
    assert groups.tidy("dte").groupby("group")["threshold"].apply(tuple).nunique() == 1
    assert groups.test("dte")["df"].item() == 3
    with pytest.raises(sq.SurrqteError, match="limit is 20"):
        groups.test(at=np.linspace(0.2, 0.8, 21))
    stored = pickle.loads(pickle.dumps(groups))
    assert repr(stored) == repr(groups)
    assert pickle.loads(pickle.dumps(groups[1])).params.equals(groups[1].params)
    assert "str2 = 1 (n = 695)" in [text.get_text() for text in groups.plot().get_yticklabels()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trial", "formula", "asked"),
    [
        (trials.visits, trials.VISITS, ("qte", [0.5])),
        (trials.deaths, trials.DEATHS, ("win", None)),
        (trials.times, trials.TIMES, ("dte", [2.5])),
    ],
)
def test_groups_and_the_treated_are_right_for_every_kind_of_follow_up(trial, formula, asked):
    data = trial(20_000, 7)
    groups = sq.subgroups(formula, data, by="I(x > 0.5)", quantiles=0.4)
    expected = np.hstack([truth(trial, *asked, among=among) for among in ("x <= 0.5", "x > 0.5")])
    assert misses(groups.tidy(*asked), expected).max() < 3.5
    assert "Are the groups' effects equal?" in repr(groups)
    treated = quick(formula, data, "treated")
    assert misses(treated.tidy(*asked), truth(trial, *asked)) < 3.5
    assert 0 < treated.robustness(*asked)["robustness_value"].item() < 0.5


def test_a_tiny_group_is_named_and_does_not_sink_the_others(source):
    labels = np.where(np.arange(len(source)) < 5, "few", np.where(source["str2"], "b", "z"))
    source["kind"] = pd.Categorical(labels, ["z", "few", "b"])
    with pytest.warns(sq.SurrqteWarning, match="kind = few is left out"):
        groups = sq.subgroups(FORMULA, source, by="kind", repeats=1)
    assert list(groups) == list(groups.tidy("ate")["group"]) == ["z", "b"]
    with pytest.raises(KeyError, match="left out"):
        groups["few"]
    with pytest.raises(sq.SurrqteError, match="cd420"):
        sq.subgroups(FORMULA, source, by="I(cd420 > 300)")


def test_among_ties_the_test_of_equal_effects_says_what_it_could_use(source):
    groups = sq.subgroups("I(cd420 // 150) ~ treat", source, by="str2", quantiles=0.5)
    with pytest.warns(sq.SurrqteWarning, match="no two groups have estimates to compare"):
        assert groups.test()["p_value"].isna().all()
    assert "Test of equal win probabilities" in " ".join(repr(groups).split())


def test_groups_that_share_clusters_are_compared_through_them(source):
    source["site"] = np.arange(len(source)) % 40
    groups = sq.subgroups("cd420 ~ treat | 0 | cd40", source, by="str2", cluster="site")
    first, second = (groups[k].influence("ate").loc["source"].iloc[:, 0] for k in (0, 1))
    variance = (pd.concat([first, -second]).groupby(source["site"]).sum() ** 2).sum() * 40 / 39
    difference = np.diff(groups.tidy("ate")["estimate"]).item()
    assert groups.test("ate")["statistic"].item() == pytest.approx(
        difference**2 / variance, rel=0.01
    )
    found = groups.test().iloc[0]  # Hotelling's, for 3 quantiles and 40 clusters
    assert found["p_value"] == pytest.approx(stats.f.sf(found["statistic"] * 37 / (3 * 39), 3, 37))


@pytest.mark.slow
def test_a_group_that_was_sampled_unequally_needs_its_weights():
    data = observational(40_000, 8)
    chance = expit(-2 * data["x"])
    data = data.assign(w=1 / chance)[np.random.default_rng(8).random(len(data)) < chance]
    expected = truth(observational, "qte", QUARTILES, among="group == 'b'")
    weighted, plain = (
        sq.subgroups(F, data, by="group", weights=w, **FAST)["b"] for w in ("w", None)
    )
    assert misses(weighted.tidy(), expected).max() < 3.5
    assert misses(plain.tidy(), expected).max() > 5
