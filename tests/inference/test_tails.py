"""The means of the tails, and the spread."""

import numpy as np
import pytest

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


def test_with_no_columns_a_tail_is_the_mean_of_its_own_rows():
    data = observational(2000, 1).assign(treat=np.arange(2000) % 2)
    fit, y = quick("full ~ treat", data), np.sort(data["full"].to_numpy().reshape(-1, 2), axis=0)
    for tail, rows, sign in (("lower_tail", y[:250], -1), ("upper_tail", y[750:], 1)):
        found = fit.tidy(tail).iloc[0]
        assert found["estimate"] == pytest.approx(np.diff(rows.mean(axis=0)).item(), abs=2e-4)
        excess = np.maximum(sign * (y - np.quantile(y, 0.5 + sign / 4, axis=0)), 0) / 0.25
        assert found["std_error"] == pytest.approx(np.sqrt(excess.var(axis=0).sum() / 1000), 0.02)


def test_the_two_tails_make_up_the_mean(fit):
    at = np.array([0.2, 0.5, 0.7])
    low, high = (fit.tidy(tail, at)["estimate"] for tail in ("lower_tail", "upper_tail"))
    np.testing.assert_allclose(at * low + (1 - at) * high, fit.tidy("ate")["estimate"].item())
    low, high = (fit.influence(tail, at).to_numpy() for tail in ("lower_tail", "upper_tail"))
    expected = np.tile(fit.influence("ate"), 3)
    np.testing.assert_allclose(at * low + (1 - at) * high, expected, atol=1e-9)


def test_the_spread_is_the_gap_between_two_quantile_effects(fit):
    found, gap = fit.tidy("spread").iloc[0], np.array([-1, 0, 1])
    assert found["estimate"] == pytest.approx(gap @ fit.params)
    assert found["std_error"] == pytest.approx(np.sqrt(gap @ fit.cov_params() @ gap))


def test_a_tail_splits_the_rows_that_tie_at_its_quantile():
    data = observational(2000, 2).assign(treat=np.arange(2000) % 2)
    data["score"] = (3 * data["full"]).round()
    y = np.sort(data["score"].to_numpy().reshape(-1, 2), axis=0)
    found = quick("score ~ treat", data).tidy("lower_tail", 0.4)["estimate"].item()
    assert found == pytest.approx(np.diff(y[:400].mean(axis=0)).item())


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
    hits, bands, levels = [], [], [0.1, 0.25, 0.5, 0.75]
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
        with pytest.warns(sq.SurrqteWarning, match="'died'. They have no value"):
            assert fit.tidy(estimand, 0.05)[NUMBERS].isna().all(axis=None)


def test_a_tail_of_a_time_is_right_short_of_the_horizon_and_absent_past_it():
    fit = quick(trials.TIMES, trials.times(10_000, 6), folds=3)
    assert largest_miss(fit, trials.times, ("lower_tail", [0.2, 0.4])) < 3.5
    for asked in (["lower_tail", 0.8], ["upper_tail", 0.3], ["spread", 0.2]):
        with pytest.warns(sq.SurrqteWarning, match="'not reached'. They have no value"):
            assert fit.tidy(*asked)[NUMBERS].isna().all(axis=None)


def test_the_spread_needs_a_quantile_below_the_median(fit):
    with pytest.raises(sq.SurrqteError, match=r"at= must be below 0\.5"):
        fit.tidy("spread", 0.75)
