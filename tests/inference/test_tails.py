"""The means of the tails, and the spread."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import surrqte as sq
from tests import trials
from tests.support import (
    NUMBERS,
    assert_covers,
    covered,
    largest_miss,
    many_draws,
    misses,
    plain_learners,
    quick,
)
from tests.trials import observational, truth

F = "y ~ treat | s | x"
ASKED = ("lower_tail", [0.1, 0.25]), ("upper_tail", [0.75, 0.9]), ("spread", [0.25])
FAST = plain_learners("treatment", "validation") | {
    "outcome_model": sq.LocationScale(),
    "baseline_model": sq.Linear(1e-2),
    "folds": 3,
}


def test_with_no_covariates_a_tail_mean_is_the_sample_tail_mean():
    data = observational(2000, 1).assign(treat=np.arange(2000) % 2)
    fit = quick("full ~ treat", data)
    y = np.sort(data["full"].to_numpy().reshape(-1, 2), axis=0)
    for tail, rows, sign in (("lower_tail", y[:250], -1), ("upper_tail", y[750:], 1)):
        row = fit.tidy(tail).iloc[0]
        assert row["estimate"] == pytest.approx(np.diff(rows.mean(axis=0)).item(), abs=2e-4)
        excess = np.maximum(sign * (y - np.quantile(y, 0.5 + sign / 4, axis=0)), 0) / 0.25
        assert row["std_error"] == pytest.approx(np.sqrt(excess.var(axis=0).sum() / 1000), 0.02)


@pytest.mark.filterwarnings("ignore:.*tail mean at .* rests on")
def test_the_two_tails_nearly_make_up_the_mean(fit):
    """The tails come from the models of the distribution, and the mean from its own regressions."""
    at = np.array([0.2, 0.5, 0.7])
    low, high = (fit.tidy(tail, at)["estimate"] for tail in ("lower_tail", "upper_tail"))
    mean = fit.tidy("ate").iloc[0]
    combined = at * low + (1 - at) * high
    np.testing.assert_allclose(combined, mean["estimate"], atol=0.2 * mean["std_error"])


def poor_overlap_at_low_outcomes(n, seed):
    """Treated participants with low x have large weights and the lowest outcomes.

    Given x, the outcome is normal with variance 2. Given x and s, it has variance 1.
    """
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    propensity = expit(x - 0.5)
    treat = 1 * (rng.random(n) < propensity)
    s = x + treat * x + rng.normal(size=n)
    y = s + treat * (1 + 0.5 * x) + rng.normal(size=n)
    y[rng.random(n) > expit(1 + 0.4 * s)] = np.nan
    return pd.DataFrame({"y": y, "treat": treat, "s": s, "x": x, "propensity": propensity})


def oracle_and_true_tail_effects(data, level, sign):
    """Return the estimate from the true nuisances, and the truth. The upper tail has sign 1."""

    def excess(q, mean, sd):
        z = sign * (mean - q) / sd
        return sd * (z * norm.cdf(z) + norm.pdf(z))

    x, s, y = data[["x", "s", "y"]].to_numpy().T
    factor = sign / (1 - level if sign > 0 else level)
    by_arm = []
    for arm in (0, 1):
        sd = np.hypot(1 + 1.5 * arm, np.sqrt(2))
        q = norm.ppf(level, arm, sd)
        g = excess(q, arm + (1 + 1.5 * arm) * x, np.sqrt(2))
        m = excess(q, s + arm * (1 + 0.5 * x), 1.0)
        w = (data["treat"] == arm) / (data["propensity"] if arm else 1 - data["propensity"])
        v = w * ~np.isnan(y) / expit(1 + 0.4 * s)
        residuals = np.maximum(sign * (np.nan_to_num(y) - q), 0) - m
        estimate = g.mean() + np.average(m - g, weights=w) + np.average(residuals, weights=v)
        by_arm.append(q + factor * np.array([estimate, excess(q, arm, sd)]))
    return by_arm[1] - by_arm[0]


@pytest.mark.slow
@many_draws
def test_each_tail_is_unbiased_and_nearly_as_precise_as_with_the_true_nuisances():
    tails = ("lower_tail", 0.25, -1), ("upper_tail", 0.75, 1)
    errors = np.empty((80, 2, 3))  # draws by tails by estimators
    for seed in range(len(errors)):
        data = poor_overlap_at_low_outcomes(1500, [8, seed])
        fits = sq.compare(F, data, methods=["surrogate", "ipw"], repeats=1)
        for k, (tail, level, sign) in enumerate(tails):
            oracle, true_effect = oracle_and_true_tail_effects(data, level, sign)
            estimates = [*fits.tidy(tail, level)["estimate"], oracle]
            errors[seed, k] = np.array(estimates) - true_effect
    ours, weighting, oracle = errors.std(axis=0).T
    np.testing.assert_allclose(ours, oracle, rtol=0.2)
    assert (np.abs(errors[:, :, 0].mean(axis=0)) < 3 * ours / np.sqrt(len(errors))).all()
    assert weighting[0] > 1.2 * oracle[0]


def test_the_spread_is_the_difference_between_two_quantile_effects(fit):
    row = fit.tidy("spread").iloc[0]
    contrast = np.array([-1, 0, 1])
    assert row["estimate"] == pytest.approx(contrast @ fit.params)
    assert row["std_error"] == pytest.approx(np.sqrt(contrast @ fit.cov_params() @ contrast))


def test_a_tail_splits_the_observations_that_tie_at_its_quantile():
    data = observational(2000, 2).assign(treat=np.arange(2000) % 2)
    data["score"] = (3 * data["full"]).round()
    y = np.sort(data["score"].to_numpy().reshape(-1, 2), axis=0)
    estimate = quick("score ~ treat", data).tidy("lower_tail", 0.4)["estimate"].item()
    assert estimate == pytest.approx(np.diff(y[:400].mean(axis=0)).item())


@pytest.mark.slow
def test_unbiased_under_confounding_and_transport_and_as_ratios():
    fit = quick(F, observational(30_000, 3), trials.target(30_000, 3), **FAST)
    assert largest_miss(fit, observational, *ASKED, shift=0.4) < 3.5
    assert largest_miss(fit, observational, *ASKED) > 5
    for asked in ASKED:
        expected = truth(observational, *asked, shift=0.4, ratio=True)
        assert misses(fit.tidy(*asked, scale="ratio"), expected).max() < 3.5


@pytest.mark.slow
@many_draws
def test_intervals_and_bands_cover():
    hits, bands = [], []
    levels = [0.1, 0.25, 0.5, 0.75]
    truths = [truth(observational, *asked) for asked in (*ASKED, ("lower_tail", levels))]
    for seed in range(200):
        fit = quick(F, observational(1500, [4, seed]), **FAST)
        hits.append([covered(fit.tidy(*a), t) for a, t in zip(ASKED, truths, strict=False)])
        bands.append(covered(fit.tidy("lower_tail", levels, joint=True), truths[-1]).all())
    for each in (*zip(*hits, strict=True), bands):
        assert_covers(each)


def test_a_tail_that_holds_the_dead_is_refused_and_the_other_is_right():
    fit = quick(trials.DEATHS, trials.deaths(10_000, 5), quantiles=0.5, **FAST)
    with pytest.raises(sq.SurrqteError, match="that tail contains 'died'"):
        fit.tidy("lower_tail")
    assert largest_miss(fit, trials.deaths, ("upper_tail", [0.5, 0.75]), ("spread", [0.3])) < 3.5
    for estimand in ("upper_tail", "spread"):
        with pytest.warns(sq.SurrqteWarning, match="'died'. They have no numeric value"):
            assert fit.tidy(estimand, 0.05)[NUMBERS].isna().all(axis=None)


def test_a_tail_of_a_time_is_right_short_of_the_horizon_and_absent_past_it():
    fit = quick(trials.TIMES, trials.times(10_000, 6), folds=3)
    assert largest_miss(fit, trials.times, ("lower_tail", [0.2, 0.4])) < 3.5
    for asked in (["lower_tail", 0.8], ["upper_tail", 0.3], ["spread", 0.2]):
        with pytest.warns(sq.SurrqteWarning, match="'not reached'. They have no numeric value"):
            assert fit.tidy(*asked)[NUMBERS].isna().all(axis=None)


def test_the_spread_needs_a_quantile_below_the_median(fit):
    with pytest.raises(sq.SurrqteError, match=r"at= must be below 0\.5"):
        fit.tidy("spread", 0.75)
