"""Populations that are described, that overlap, or that hold the trial."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import surrqte as sq
from tests import trials
from tests.support import (
    assert_covers,
    covered,
    largest_miss,
    many_draws,
    misses,
    plain_learners,
    quick,
)
from tests.trials import modified, separated, truth

F = "y ~ treat | s | x + z"
ASKED = ("qte", [0.25, 0.5, 0.75]), ("ate", None)
FAST = plain_learners("treatment", "validation") | {
    "outcome_model": sq.Linear(1e-2),
    "baseline_model": sq.Linear(1e-2),
    "folds": 3,
}


def hits(fit, trial, **population):
    return np.hstack([covered(fit.tidy(*a), truth(trial, *a, **population)) for a in ASKED])


@pytest.mark.parametrize("is_described", [True, False])
def test_large_exact_transport_weights_leave_the_propensity_score_alone(is_described):
    source = modified(2000, 2).assign(rare=lambda d: (d.index % 80 == 0) * 1)
    target, options = sq.Described(mean={"rare": 0.7}), {}
    if not is_described:
        target = source.sample(500, replace=True, weights=1 + 180 * source["rare"], random_state=0)
        options = {"transport_model": sq.Known(lambda d: 0.3 + 56 * d["rare"])}
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = quick("full ~ treat | 0 | x", source, target, **options)
    assert fit.nuisances.values["treatment_probability"].between(0.4, 0.6).all()
    assert not any("treatment" in str(warning.message) for warning in caught)


def test_describing_a_large_sample_agrees_with_passing_its_rows():
    source, rows = modified(8000, 3), modified(20_000, 4, shift=0.4)
    figures = sq.Described(mean=rows[["x", "z"]].mean(), sd=rows[["x", "z"]].std(), size=len(rows))
    ours, theirs = (quick(F, source, target, **FAST) for target in (figures, rows))
    for asked in ASKED:
        table, expected = ours.tidy(*asked), theirs.tidy(*asked)
        assert misses(table, expected["estimate"]).max() < 1
        np.testing.assert_allclose(table["std_error"], expected["std_error"], rtol=0.1)
    assert largest_miss(ours, modified, *ASKED, shift=0.4) < 3.5


@pytest.mark.slow
@many_draws
def test_a_described_target_covers_with_its_size_and_not_without():
    found, exact = [], []
    for seed in range(200):
        source, figures = modified(1000, [5, seed]), trials.described(150, seed)
        fit = quick(F, source, sq.Described(**figures, size=150))
        found.append(hits(fit, modified, shift=0.4))
        if seed < 50:
            exact.append(hits(quick(F, source, sq.Described(**figures)), modified, shift=0.4))
    assert_covers(found)
    assert np.mean(exact) < 0.85


@pytest.mark.slow
@many_draws
def test_the_overlap_population_covers():
    found, wrong = [], []
    for seed in range(200):
        fit = quick(F, separated(1500, [6, seed]), "overlap", **FAST)
        found.append(hits(fit, separated, among="torn"))
        wrong.append(covered(fit.tidy("ate"), truth(separated, "ate")))
    assert_covers(found)
    assert np.mean(wrong) < 0.5


@pytest.mark.slow
def test_with_three_arms_the_overlap_population_is_those_who_could_have_had_any():
    rng = np.random.default_rng(7)
    x = rng.normal(size=20_000)
    e = softmax(np.outer(x, [0, 1.5, 2.5]) + np.array([0, -1, -2]), axis=1)
    treat, h = (rng.random(len(x))[:, None] > e.cumsum(axis=1)).sum(axis=1), 1 / (1 / e).sum(axis=1)
    data = pd.DataFrame({"y": treat * (1 + x) + rng.normal(size=len(x)), "treat": treat, "x": x})
    fit, centre = quick("y ~ treat | 0 | x", data, "overlap"), np.average(x, weights=h)
    assert misses(fit.tidy("ate"), np.array([1, 2]) * (1 + centre)).max() < 3.5
    assert misses(fit.tidy("ate"), np.array([1, 2])).min() > 10
    assert fit.balance()["target_mean"].item() == pytest.approx(centre, abs=0.03)
    assert fit.balance("arms")["smd_after"].abs().max() < 0.05
    assert "could have had any arm" in " ".join(repr(fit).split())


def test_in_a_randomised_trial_the_overlap_population_is_the_source():
    data = modified(1000, 1)
    options = FAST | {"treatment_model": sq.Known(0.5)}
    ours, whole = (quick(F, data, target, **options).tidy() for target in ("overlap", None))
    pd.testing.assert_frame_equal(ours, whole)


def test_each_remedy_that_the_warning_on_overlap_names_removes_it():
    source = separated(3000, 8)
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = quick(F, source)
    assert any(
        "'overlap'" in str(w.message) and "source[fit.supported]" in str(w.message) for w in caught
    )
    kept = fit.supported
    assert kept[source["x"].abs() < 0.5].all()
    assert not kept[source["x"].abs() > 1.5].any()
    assert quick(F, source[kept]).supported.all()
    assert quick(F, source, "overlap").supported.all()


def test_a_target_cut_to_its_supported_rows_draws_no_warning():
    source, target = modified(3000, 9), modified(2000, 10, shift=2.2)
    target.index += 7
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = quick(F, source, target)
    assert any("fit.supported" in str(w.message) for w in caught)
    kept = fit.supported
    assert kept.index.equals(target.index)
    assert kept[target["x"].between(0, 1.5)].all()
    assert not kept[target["x"] > 3].any()
    assert quick(F, source, target[kept]).supported.all()


@pytest.mark.slow
@many_draws
def test_a_trial_nested_in_a_cohort_covers_with_the_whole_cohort_as_its_target():
    found, ratios, options = [], [], FAST | plain_learners("transport")
    for seed in range(200):
        cohort = modified(1600, [11, seed])
        fit = quick(F, cohort.query("enrolled"), cohort, **options)
        found.append(hits(fit, modified))
        ratios.append(fit.tidy("ate")[["estimate", "std_error"]].iloc[0])
    assert_covers(found)
    estimates, errors = np.transpose(ratios)
    assert errors.mean() / estimates.std() == pytest.approx(1, abs=0.12)
