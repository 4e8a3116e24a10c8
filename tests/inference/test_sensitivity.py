"""Shifts in the missing outcomes, and the points at which they tip an answer."""

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from surrqte.simulation import law
from tests.support import FORMULA, quick


def hidden_shift(rows, seed, shift=-1.5):
    """A study whose treated arm's unobserved outcomes lie lower; and its complete twin."""
    source, target = law("linear").draw(rows, rows, seed)
    complete, _ = law("linear", validation=1).draw(rows, rows, seed)
    complete["y"] += shift * (source["y"].isna() & (source["treat"] == 1))
    return source, complete, target


@pytest.mark.parametrize("estimand", ["qte", "cdf", "ate"])
def test_no_shift_gives_the_fit_and_a_tiny_one_nearly(fit, estimand):
    pd.testing.assert_frame_equal(
        fit.sensitivity(0, estimand=estimand).drop(columns="shift"), fit.tidy(estimand)
    )
    tiny = fit.sensitivity(-1e-6, estimand=estimand)
    np.testing.assert_allclose(tiny["estimate"], fit.tidy(estimand)["estimate"], rtol=0.02)
    np.testing.assert_allclose(tiny["std_error"], fit.tidy(estimand)["std_error"], rtol=0.03)


@pytest.mark.slow
def test_the_true_shift_recovers_the_truth_and_its_errors_are_honest():
    formula, z = law("linear").formula, {"qte": [], "ate": []}
    complete = quick(formula, *hidden_shift(200_000, 0)[1:], method="ipw")
    truths = {estimand: complete.tidy(estimand)["estimate"].to_numpy() for estimand in z}
    for seed in range(1, 81):
        source, _, target = hidden_shift(2000, seed)
        fit = quick(formula, source, target)
        for estimand, truth in truths.items():
            table = fit.sensitivity([-1.5, 0], estimand=estimand)
            found, errors = (table[c].to_numpy().reshape(2, -1) for c in ("estimate", "std_error"))
            z[estimand].append((found - truth) / errors)
    for each in z.values():
        right, ignored = np.transpose(each, (1, 0, 2))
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


def test_sensitivity_moves_several_arms_at_once(fit):
    both = fit.sensitivity(-40, [0, 1], estimand="mean")["estimate"]
    alone = [fit.sensitivity(-40, arm, estimand="mean")["estimate"][arm] for arm in (0, 1)]
    np.testing.assert_allclose(both, alone)
    assert (both < fit.tidy("mean")["estimate"] - 10).all()
