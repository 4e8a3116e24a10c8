"""Covariates that only the source has. Here x is one, and both samples have its correlate v."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import surrqte as sq
from tests import trials
from tests.support import (
    QUARTILES,
    assert_covers,
    assert_same,
    covered,
    largest_miss,
    many_draws,
    misses,
    plain_learners,
    quick,
)
from tests.trials import truth

FORMULA = "y ~ treat | s | v + source_only(x)"
SHIFT = 0.4
ESTIMANDS = ("ate",), ("qte", QUARTILES)
RIGHT_WEIGHTS = plain_learners("treatment", "validation", "transport")
RIGHT_REGRESSIONS = {"outcome_model": sq.LocationScale(), "baseline_model": sq.LocationScale()}
WRONG_WEIGHTS = {
    "treatment_model": sq.Logistic(1e9),
    "validation_model": sq.Logistic(1e9),
    "transport_model": sq.Logistic(1e9),
}
WRONG_REGRESSIONS = {"outcome_model": sq.Linear(1e9), "baseline_model": sq.Linear(1e9)}


def confounded(n, seed, arm=None, shift=0.0):
    return trials.modified(n, seed, arm, shift, confounding=0.7)


def samples(trial, n, seed):
    """Return a source and a target. Given v, x is normal with mean v and variance 1/2 in both."""
    rng = np.random.default_rng([5, *np.ravel(seed)])
    source = trial(n, seed)
    source["v"] = (source["x"] + rng.normal(size=n)) / 2
    return source, pd.DataFrame({"v": rng.normal(SHIFT, np.sqrt(0.5), n)})


def test_the_mean_and_its_standard_error_follow_the_formula():
    source, target = samples(confounded, 600, 0)
    fit = quick("full ~ treat | 0 | v + source_only(x)", source, target)
    table = fit.tidy("mean")
    omega = fit.nuisances.values["transport_weight"].to_numpy()
    e = fit.nuisances.values["treatment_probability"].to_numpy()
    for a, arm in enumerate(fit._fit.arms):
        in_target = fit._fit.population.predictors[a].predict(0)[:, -1]
        g, h = arm.g[:, -1], arm.h[:, -1]
        w = (source["treat"].to_numpy() == a) * omega / e
        terms = (omega / omega.sum(), g - h), (w / w.sum(), source["full"].to_numpy() - g)
        estimate = in_target.mean() + sum(weights @ values for weights, values in terms)
        influence = sum(weights * (values - weights @ values) for weights, values in terms)
        variance = in_target.var() / len(target) + influence @ influence
        assert table["estimate"][a] == pytest.approx(estimate)
        assert table["std_error"][a] == pytest.approx(np.sqrt(variance))


@pytest.mark.slow
@many_draws
@pytest.mark.parametrize(
    ("models", "is_consistent"),
    [
        (RIGHT_WEIGHTS | WRONG_REGRESSIONS, True),
        (WRONG_WEIGHTS | RIGHT_REGRESSIONS, True),
        (WRONG_WEIGHTS | WRONG_REGRESSIONS, False),
    ],
)
def test_one_right_set_of_models_is_enough(models, is_consistent):
    fit = quick(FORMULA, *samples(confounded, 20_000, 1), folds=3, **models)
    assert (largest_miss(fit, confounded, *ESTIMANDS, shift=SHIFT) < 3.5) == is_consistent


@pytest.mark.slow
@many_draws
def test_intervals_cover_unless_the_confounder_is_omitted():
    models = RIGHT_WEIGHTS | RIGHT_REGRESSIONS | {"folds": 3}
    truths = [truth(confounded, *estimand, shift=SHIFT) for estimand in ESTIMANDS]

    def hits(formula, n, seed):
        fit = quick(formula, *samples(confounded, n, [2, seed]), **models)
        return np.hstack([covered(fit.tidy(*e), t) for e, t in zip(ESTIMANDS, truths, strict=True)])

    assert_covers([hits(FORMULA, 1000, seed) for seed in range(100)])
    assert np.mean([hits("y ~ treat | s | v", 5000, seed) for seed in range(10)]) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "trial", "threshold"),
    [
        (trials.VISITS, trials.visits, 0.8),
        (trials.DROPOUTS, trials.dropouts, 0.8),
        (trials.TIMES, trials.times, 2.0),
        (trials.CAUSES, trials.causes, 2.0),
    ],
)
def test_visits_deaths_and_censoring_are_transported(formula, trial, threshold):
    formula = formula.removesuffix("x") + "v + source_only(x)"
    table = quick(formula, *samples(trial, 12_000, 3), folds=3).tidy("cdf", threshold)

    def true_cdf(shift):
        return [np.mean(trial(200_000, 0, arm, shift)["full"] <= threshold) for arm in (0, 1)]

    assert misses(table, true_cdf(SHIFT)).max() < 3.5 < misses(table, true_cdf(0.0)).max()


@pytest.mark.slow
def test_each_subgroup_of_a_survey_has_its_own_effect():
    source, target = samples(confounded, 8000, 4)
    target["weight"] = np.exp(-0.4 * target["v"])  # which lowers the mean of v by 0.2
    target["stratum"] = np.arange(len(target)) % 4
    survey = sq.Survey(target, weights="weight", strata="stratum")
    groups = sq.subgroups(FORMULA, source, survey, by="I(v > 0)", repeats=1, folds=3)
    v = np.random.default_rng(0).normal(SHIFT - 0.2, np.sqrt(0.5), 1_000_000)
    table = groups.tidy("ate")
    assert misses(table, [1 + 1.5 * v[v <= 0].mean(), 1 + 1.5 * v[v > 0].mean()]).max() < 3.5
    assert misses(table, 1 + 1.5 * v.mean()).min() > 3.5


@pytest.mark.slow
@many_draws
def test_a_shift_reaches_the_target_through_h_even_if_the_transport_weights_are_wrong():
    source, target = samples(confounded, 8000, 5)
    is_missing = np.random.default_rng(0).random(8000) < np.clip(0.3 + 0.1 * source["x"], 0, 1)
    source["y"] = source["full"].mask(is_missing)
    models = RIGHT_WEIGHTS | RIGHT_REGRESSIONS | {"transport_model": sq.Known(1)}
    table = quick(FORMULA, source, target, folds=3, **models).sensitivity([0, 1], estimand="ate")
    assert table["estimate"].diff()[1] == pytest.approx(0.3 + 0.1 * SHIFT, abs=0.02)


@pytest.mark.parametrize("target", [None, sq.Described(mean={"v": 0.3}, sd={"v": 0.7})])
def test_without_a_target_sample_it_is_an_ordinary_covariate(target):
    source, _ = samples(confounded, 500, 6)
    assert_same(quick(FORMULA, source, target), quick("y ~ treat | s | v + x", source, target))


def test_with_no_shared_covariate_the_answer_is_that_of_the_source():
    source, target = samples(confounded, 800, 7)
    transported = quick("y ~ treat | s | source_only(x)", source, target).tidy("ate")
    in_source = quick("y ~ treat | s | x", source).tidy("ate")
    assert misses(transported, in_source["estimate"]).item() < 0.1
    np.testing.assert_allclose(transported["std_error"], in_source["std_error"], rtol=0.05)


@pytest.mark.slow
@many_draws
def test_every_method_can_be_stored_even_with_a_scikit_learn_baseline_model():
    source, target = samples(confounded, 500, 8)
    for fit in sq.compare(FORMULA, source, target, baseline_model=LinearRegression()).values():
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).tidy(), fit.tidy())
