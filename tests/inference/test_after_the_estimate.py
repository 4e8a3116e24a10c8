"""Sensitivity to outcomes missing not at random, and planning whom to follow up."""

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from surrqte.simulation import law
from tests.support import FORMULA, QUARTILES, noted, quick


@pytest.mark.parametrize("estimand", ["qte", "cdf", "ate"])
def test_no_shift_gives_the_fit_and_a_tiny_one_nearly(fit, estimand):
    pd.testing.assert_frame_equal(
        fit.sensitivity(0, estimand=estimand).drop(columns="shift"), fit.tidy(estimand)
    )
    tiny = fit.sensitivity(-1e-6, estimand=estimand)
    np.testing.assert_allclose(tiny["estimate"], fit.tidy(estimand)["estimate"], rtol=0.02)
    np.testing.assert_allclose(tiny["std_error"], fit.tidy(estimand)["std_error"], rtol=0.03)


def hidden_shift(rows, seed, shift=-1.5):
    """A study whose treated arm's unobserved outcomes lie lower; and its complete twin."""
    source, target = law("linear").draw(rows, rows, seed)
    complete, _ = law("linear", validation=1).draw(rows, rows, seed)
    complete["y"] += shift * (source["y"].isna() & (source["treat"] == 1))
    return source, complete, target


@pytest.mark.parametrize("estimand", ["qte", "ate"])
def test_the_true_shift_recovers_the_truth_and_its_errors_are_honest(estimand):
    formula = law("linear").formula
    truth = (
        quick(formula, *hidden_shift(200_000, 0)[1:], method="ipw")
        .tidy(estimand)["estimate"]
        .to_numpy()
    )
    z = []
    for seed in range(1, 81):
        source, _, target = hidden_shift(2000, seed)
        table = quick(formula, source, target).sensitivity([-1.5, 0], estimand=estimand)
        z.append(
            (table["estimate"].to_numpy().reshape(2, -1) - truth)
            / table["std_error"].to_numpy().reshape(2, -1)
        )
    right, ignored = np.transpose(z, (1, 0, 2))
    assert np.abs(right.mean(axis=0)).max() < 0.45
    assert 0.8 < right.std(axis=0).mean() < 1.2
    assert ignored.mean(axis=0).min() > 2


def test_the_tipping_point_is_where_the_interval_reaches_zero(fit):
    for arm, sign in ((None, -1), (0, 1)):
        shift = fit.tipping_point(arm)["shift"][1]
        lows = fit.sensitivity([0.8 * shift, shift], arm, at=0.5)["conf_low"]
        assert np.sign(shift) == sign
        assert lows[0] > 0 >= lows[1] > -10


def test_tipping_points_with_nothing_to_overturn_or_to_shift(source, target):
    noise = source.assign(treat=np.arange(len(source)) % 2)
    fit = quick(FORMULA, noise, target, level=0.9999)
    assert (fit.tipping_point()["shift"] == 0).all()
    complete = quick(FORMULA, source.dropna(), target, quantiles=0.5)
    assert complete.tipping_point()["shift"].item() == -np.inf


def test_only_the_chosen_arms_contrast_moves(several_arms):
    moved = several_arms.sensitivity(-100, arm=2)["estimate"] != several_arms.tidy()["estimate"]
    assert moved.tolist() == [False] * 3 + [True] * 3 + [False] * 3


def test_a_plans_promised_errors_are_what_sampling_by_it_gives():
    model, rng = law("linear", shift=1.6, validation=1), np.random.default_rng(0)
    promised, achieved = [], []
    for seed in range(8):
        complete, target = model.draw(6000, 6000, seed)
        pilot = complete.assign(y=complete["y"].where(rng.random(6000) < 0.5))
        plan = quick(model.formula, pilot, target).plan_validation(0.25)
        assert plan.probabilities.mean() == pytest.approx(0.25)
        assert plan.probabilities.between(0.05, 1).all()
        promised.append(plan.table[["std_error_planned", "std_error_uniform"]].T)
        achieved.append([])
        for chance in (plan.probabilities, 0.25):
            sampled = complete.assign(y=complete["y"].where(rng.random(6000) < chance))
            achieved[-1].append(
                quick(model.formula, sampled, target, validation_model=sq.Known(chance)).bse
            )
    promised, achieved = np.mean(promised, axis=0), np.mean(achieved, axis=0)
    np.testing.assert_allclose(promised, achieved, rtol=0.1)
    assert achieved[0].mean() < 0.85 * achieved[1].mean()
    assert promised.shape == (2, len(QUARTILES))


def test_following_up_a_quarter_doubles_the_error_at_an_atom_too():
    y = np.repeat(np.arange(21.0), [600, 305, *[5] * 19])
    data = pd.DataFrame({"y": np.tile(y, 2), "treat": np.repeat([0, 1], len(y))})
    fit = quick("y ~ treat", data, quantiles=0.9)
    promised = fit.plan_validation(0.25).table["std_error_uniform"]
    assert promised.item() == pytest.approx(2 * fit.bse.item(), rel=0.02)


def test_a_plan_is_on_the_sources_index_even_where_rows_were_dropped(source, target):
    source["treat"] = source["treat"].where(np.arange(len(source)) > 2)
    fit = quick(FORMULA, source, target)
    assert noted(fit, "3 rows")
    probabilities = fit.plan_validation(0.4).probabilities
    assert probabilities.index.equals(source.index)
    assert (probabilities.iloc[:3] == 0.4).all()


def test_a_plan_favours_the_control_that_several_arms_share():
    rng, arm = np.random.default_rng(8), np.arange(10_000) % 5
    y = np.where(rng.random(10_000) < 0.5, rng.normal(size=10_000), np.nan)
    chances = (
        quick("y ~ arm", pd.DataFrame({"y": y, "arm": arm})).plan_validation(0.3).probabilities
    )
    assert chances[arm == 0].mean() / chances[arm > 0].mean() == pytest.approx(np.sqrt(4), rel=0.1)


def test_a_shift_reaches_the_target_through_g_even_if_the_weights_are_wrong():
    """Outcomes are missing mostly where the target lies, and the weights do not know of it."""
    rng = np.random.default_rng(9)
    x = rng.random(8000) < 0.5
    y = np.where(rng.random(8000) < np.where(x, 0.2, 0.9), rng.normal(size=8000), np.nan)
    source = pd.DataFrame({"y": y, "treat": np.arange(8000) % 2, "x": x})
    target = pd.DataFrame({"x": np.arange(1000) < 700})
    fit = quick("y ~ treat | 0 | x", source, target, transport_model=sq.Known(1))
    moved = fit.sensitivity([0, 1], estimand="ate")["estimate"].diff()[1]
    assert moved == pytest.approx(0.7 * 0.8 + 0.3 * 0.1, abs=0.02)
