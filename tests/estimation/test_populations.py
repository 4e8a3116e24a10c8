"""The described and overlap populations, and a cohort that contains the trial."""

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

FORMULA = "y ~ treat | s | x + z"
ESTIMANDS = ("qte", [0.25, 0.5, 0.75]), ("ate", None)
FAST = plain_learners("treatment", "validation") | {
    "outcome_model": sq.Linear(1e-2),
    "baseline_model": sq.Linear(1e-2),
    "folds": 3,
}


def coverage(fit, trial, **population):
    """Return whether each confidence interval contains the true quartile or mean effect."""
    return np.hstack([covered(fit.tidy(*a), truth(trial, *a, **population)) for a in ESTIMANDS])


@pytest.mark.parametrize("is_described", [True, False])
def test_large_exact_transport_weights_leave_the_propensity_score_alone(is_described):
    source = modified(2000, 2).assign(rare=lambda d: (d.index % 80 == 0) * 1)
    target = sq.Described(mean={"rare": 0.7})
    options = {}
    if not is_described:
        target = source.sample(500, replace=True, weights=1 + 180 * source["rare"], random_state=0)
        options = {"transport_model": sq.Known(lambda d: 0.3 + 56 * d["rare"])}
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = quick("full ~ treat | 0 | x", source, target, **options)
    assert fit.nuisances.values["treatment_probability"].between(0.4, 0.6).all()
    assert not any("treatment" in str(warning.message) for warning in caught)


def test_describing_a_large_sample_agrees_with_passing_its_rows():
    source = modified(8000, 3)
    sample = modified(20_000, 4, shift=0.4)[["x", "z"]]
    described = sq.Described(mean=sample.mean(), sd=sample.std(), size=len(sample))
    with pytest.warns(sq.SurrqteWarning, match="depends on the shape of 'x'"):
        from_statistics = quick(FORMULA, source, described, **FAST)
    from_rows = quick(FORMULA, source, sample, **FAST)
    for estimand in ESTIMANDS:
        table, expected = from_statistics.tidy(*estimand), from_rows.tidy(*estimand)
        assert misses(table, expected["estimate"]).max() < 1
        np.testing.assert_allclose(table["std_error"], expected["std_error"], rtol=0.1)
    assert largest_miss(from_statistics, modified, *ESTIMANDS, shift=0.4) < 3.5


@pytest.mark.slow
@many_draws
def test_a_described_target_covers_with_its_size_and_not_without():
    with_size, without_size = [], []
    for seed in range(200):
        source = modified(1000, [5, seed])
        statistics = trials.described(150, seed)
        fit = quick(FORMULA, source, sq.Described(**statistics, size=150))
        with_size.append(coverage(fit, modified, shift=0.4))
        if seed < 50:
            fit = quick(FORMULA, source, sq.Described(**statistics))
            without_size.append(coverage(fit, modified, shift=0.4))
    assert_covers(with_size)
    assert np.mean(without_size) < 0.85


@pytest.mark.slow
@many_draws
def test_the_overlap_population_covers():
    covers, covers_source_effect = [], []
    for seed in range(200):
        fit = quick(FORMULA, separated(1500, [6, seed]), "overlap", **FAST)
        covers.append(coverage(fit, separated, among="torn"))
        covers_source_effect.append(covered(fit.tidy("ate"), truth(separated, "ate")))
    assert_covers(covers)
    assert np.mean(covers_source_effect) < 0.5


@pytest.mark.slow
def test_with_three_arms_the_overlap_population_uses_generalised_overlap_weights():
    rng = np.random.default_rng(7)
    x = rng.normal(size=20_000)
    e = softmax(np.outer(x, [0, 1.5, 2.5]) + np.array([0, -1, -2]), axis=1)
    treat = (rng.random(len(x))[:, None] > e.cumsum(axis=1)).sum(axis=1)
    data = pd.DataFrame({"y": treat * (1 + x) + rng.normal(size=len(x)), "treat": treat, "x": x})
    fit = quick("y ~ treat | 0 | x", data, "overlap")
    overlap_mean = np.average(x, weights=1 / (1 / e).sum(axis=1))
    assert misses(fit.tidy("ate"), np.array([1, 2]) * (1 + overlap_mean)).max() < 3.5
    assert misses(fit.tidy("ate"), np.array([1, 2])).min() > 10
    assert fit.balance()["target_mean"].item() == pytest.approx(overlap_mean, abs=0.03)
    assert fit.balance("arms")["smd_after"].abs().max() < 0.05
    assert "could have had any arm" in " ".join(repr(fit).split())


def test_in_a_randomised_trial_the_overlap_population_is_the_source():
    data = modified(1000, 1)
    options = FAST | {"treatment_model": sq.Known(0.5)}
    in_overlap, in_source = (
        quick(FORMULA, data, target, **options).tidy() for target in ("overlap", None)
    )
    pd.testing.assert_frame_equal(in_overlap, in_source)


def test_each_suggested_remedy_removes_the_overlap_warning():
    source = separated(3000, 8)
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = quick(FORMULA, source)
    assert any(
        "'overlap'" in str(w.message) and "source[fit.supported]" in str(w.message) for w in caught
    )
    supported = fit.supported
    assert supported[source["x"].abs() < 0.5].all()
    assert not supported[source["x"].abs() > 1.5].any()
    assert quick(FORMULA, source[supported]).supported.all()
    assert quick(FORMULA, source, "overlap").supported.all()


def test_a_target_restricted_to_its_supported_rows_draws_no_warning():
    source, target = modified(3000, 9), modified(2000, 10, shift=2.2)
    target.index += 7
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = quick(FORMULA, source, target)
    assert any("fit.supported" in str(w.message) for w in caught)
    supported = fit.supported
    assert supported.index.equals(target.index)
    assert supported[target["x"].between(0, 1.5)].all()
    assert not supported[target["x"] > 3].any()
    assert quick(FORMULA, source, target[supported]).supported.all()


@pytest.mark.slow
@many_draws
def test_a_trial_nested_in_a_cohort_covers_with_the_whole_cohort_as_its_target():
    options = FAST | plain_learners("transport")
    covers, mean_effects = [], []
    for seed in range(200):
        cohort = modified(1600, [11, seed])
        fit = quick(FORMULA, cohort.query("enrolled"), cohort, **options)
        covers.append(coverage(fit, modified))
        mean_effects.append(fit.tidy("ate")[["estimate", "std_error"]].iloc[0])
    assert_covers(covers)
    estimates, standard_errors = np.transpose(mean_effects)
    assert standard_errors.mean() / estimates.std() == pytest.approx(1, abs=0.12)
