"""Sampling weights, clusters and several arms, each against known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtri

import surrqte as sq
from surrqte.simulation import law
from tests.support import FORMULA, QUARTILES, assert_same, noted, quick, z_scores


def sample_unequally(frame, probability, rng):
    return frame.assign(w=1 / probability)[rng.random(len(frame)) < probability]


@pytest.mark.slow
def test_a_target_sampled_unequally_needs_its_weights():
    model = law("linear")
    rng = np.random.default_rng(1)
    source, target = model.draw(20_000, 30_000, seed=1)
    target = sample_unequally(target, expit(-2.5 * target["x1"]), rng)
    truth = model.qte(QUARTILES)
    assert (
        np.abs(z_scores(sq.qte(model.formula, source, target, target_weights="w"), truth)).max()
        < 3.5
    )
    assert np.abs(z_scores(sq.qte(model.formula, source, target), truth)).min() > 5


@pytest.mark.slow
def test_a_source_sampled_unequally_needs_its_weights():
    model = law("linear", shift=0)
    rng = np.random.default_rng(2)
    source, _ = model.draw(40_000, 0, seed=2)
    source = sample_unequally(source, expit(-2.5 * source["x1"]), rng)
    truth = model.qte(QUARTILES)
    assert np.abs(z_scores(sq.qte(model.formula, source, weights="w"), truth)).max() < 3.5
    assert np.abs(z_scores(sq.qte(model.formula, source), truth)).min() > 5


@pytest.mark.slow
def test_the_scale_of_weights_does_not_matter_and_equal_ones_change_nothing(source, target):
    named = {"weights": "w", "target_weights": "w"}
    plain = quick(FORMULA, source, target)
    assert_same(quick(FORMULA, source.assign(w=7), target.assign(w=0.01), **named), plain)
    weighted = quick(
        FORMULA, source.assign(w=source["age"]), target.assign(w=target["age"]), **named
    )
    scaled = quick(
        FORMULA, source.assign(w=source["age"] / 1e6), target.assign(w=target["age"] * 3), **named
    )
    assert_same(weighted, scaled)
    assert not np.allclose(weighted.params, plain.params)
    expected = np.average(target["age"], weights=target["age"])
    assert weighted.balance()["target_mean"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("value", "fault"), [(-1, "negative"), (np.nan, "missing"), (np.inf, "infinite")]
)
def test_bad_weights_are_errors(source, target, value, fault):
    source["w"] = [value] + [1.0] * (len(source) - 1)
    with pytest.raises(sq.DataError, match=f"'w' is {fault} in 1 row"):
        quick(FORMULA, source, target, weights="w")


def test_weights_and_clusters_stay_aligned_when_rows_are_dropped(source, target):
    source = source.assign(w=source["age"] * 1.0, site=np.arange(len(source)) % 70)
    clean = quick(FORMULA, source.iloc[6:], target, weights="w", cluster="site")
    source.iloc[:2, source.columns.get_loc("wtkg")] = np.nan
    source.iloc[2:4, source.columns.get_loc("w")] = 0
    source["treat"] = source["treat"].where(~np.isin(np.arange(len(source)), [4, 5]))
    messy = quick(FORMULA, source, target, weights="w", cluster="site", missing="drop")
    assert_same(messy, clean)
    assert noted(messy, "2 rows", "weight of 0")


def cluster_trial(rng, clusters=60, size=20):
    site = np.repeat(np.arange(clusters), size)
    treat = site % 2
    x = rng.normal(size=len(site))
    s = 0.7 * rng.normal(size=clusters)[site] + rng.normal(size=len(site))
    y = np.where(
        rng.random(len(site)) < 0.6, treat + 0.5 * x + s + 0.5 * rng.normal(size=len(site)), np.nan
    )
    return pd.DataFrame({"y": y, "treat": treat, "s": s, "x": x, "site": site})


@pytest.mark.slow
def test_a_cluster_randomised_trial_covers_with_cluster_and_not_without():
    rng = np.random.default_rng(3)
    covered = {"site": [], None: []}
    for _ in range(150):
        trial = cluster_trial(rng)
        for cluster, hits in covered.items():
            limits = quick("y ~ treat | s | x", trial, cluster=cluster).conf_int()
            hits.append((limits[0] <= 1) & (limits[1] >= 1))
    assert 0.91 < np.mean(covered["site"]) < 0.99
    assert np.mean(covered[None]) < 0.85


def test_clustered_standard_errors_use_sums_of_influence_values_within_clusters(source, target):
    source["site"], target["area"] = np.arange(len(source)) % 50, np.arange(len(target)) % 40
    fit = quick(FORMULA, source, target, cluster="site", target_cluster="area")
    values = fit.influence("ate")
    within = [
        (values.loc[name].groupby(labels.to_numpy()).sum() ** 2).sum().item()
        for name, labels in (("source", source["site"]), ("target", target["area"]))
    ]
    n_clusters = source.dropna(subset="cd496").groupby("treat")["site"].nunique().min()
    ate = fit.tidy("ate").iloc[0]
    assert ate["std_error"] ** 2 == pytest.approx(
        within[0] * n_clusters / (n_clusters - 1) + within[1] * 40 / 39
    )
    assert (ate["conf_high"] - ate["estimate"]) / ate["std_error"] == pytest.approx(
        2.0227, abs=1e-4
    )
    assert noted(fit, "39 degrees of freedom")


def test_few_clusters_warn_and_too_few_are_refused():
    rng = np.random.default_rng(4)
    with pytest.warns(sq.SurrqteWarning, match="only 12 clusters"):
        quick("y ~ treat | s | x", cluster_trial(rng, clusters=12, size=50), cluster="site")
    with pytest.raises(sq.DataError, match=r"too few clusters \(4\)"):
        quick("y ~ treat | s | x", cluster_trial(rng, clusters=4), cluster="site")


@pytest.mark.slow
def test_each_contrast_of_a_confounded_three_arm_study_is_right():
    rng = np.random.default_rng(5)
    n = 30_000
    x = rng.normal(size=n)
    arm = (np.column_stack([0 * x, 0.6 * x, -0.6 * x]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    s = rng.normal(size=n)
    y = np.array([0, 1, -0.5])[arm] + x + np.array([1, 1, 2])[arm] * s + rng.normal(size=n)
    trial = pd.DataFrame(
        {"y": np.where(rng.random(n) < expit(0.5 * s), y, np.nan), "arm": arm, "s": s, "x": x}
    )
    truth = np.append([1, 1, 1], -0.5 + (6**0.5 - 3**0.5) * ndtri(QUARTILES))
    fit = sq.qte("y ~ arm | s | x", trial)
    assert np.abs(z_scores(fit, truth)).max() < 3.5
    assert np.abs(z_scores(sq.qte("y ~ arm | s | 0", trial), truth)).min() > 5
    V = fit.cov_params()
    assert 0.2 < V.iloc[1, 4] / np.sqrt(V.iloc[1, 1] * V.iloc[4, 4]) < 0.7  # the shared control


@pytest.mark.slow
def test_arms_with_and_without_c_are_the_same(source, target, several_arms):
    assert_same(sq.qte(FORMULA.replace("treat", "C(arms)"), source, target), several_arms)
    assert list(several_arms.tidy("ate")["contrast"]) == ["1 vs 0", "2 vs 0", "3 vs 0"]
    other = sq.qte(FORMULA.replace("treat", "arms"), source, target, control=2)
    np.testing.assert_allclose(other.params["0 vs 2"], -several_arms.params["2 vs 0"], rtol=1e-3)
