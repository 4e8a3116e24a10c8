"""Jump to reference moves each missing outcome to the same rank among similar controls."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support import QUARTILES, covered, many_draws, misses, plain_learners, quick

FORMULA = "y ~ treat | s | x"


def dropouts(n, seed, effect=1.0, transform=np.asarray):
    """Those who are doing badly drop out. Treatment moves and stretches the outcome, given x.

    `jumped` is the outcome, or for a dropout, the outcome under control.
    """
    rng = np.random.default_rng(seed)
    x, s, noise = rng.normal(size=(3, n))
    treat = np.arange(n) % 2
    residual = 0.8 * s + 0.6 * noise
    under_control = 0.5 * x + residual
    y = under_control + treat * effect * (1 + 0.6 * x + 0.4 * residual)
    is_missing = rng.random(n) < expit(-0.8 - 0.7 * s - 0.7 * x)
    outcomes = {
        "y": np.where(is_missing, np.nan, transform(y)),
        "jumped": transform(np.where(is_missing, under_control, y)),
    }
    return pd.DataFrame({"treat": treat, "x": x, "s": s} | outcomes)


def true_effect(statistic, **scenario):
    control, treated = dropouts(1_000_000, 0, **scenario)["jumped"].to_numpy().reshape(-1, 2).T
    return statistic(treated) - statistic(control)


def score(y):
    return np.digitize(y, [-0.8, 0.0, 0.7, 1.4]) * 1.0


@pytest.mark.slow
def test_every_estimand_is_that_of_dropouts_who_have_their_control_outcomes():
    fit = quick(FORMULA, dropouts(20_000, 1), folds=3)
    statistics = {
        "ate": np.mean,
        "qte": lambda y: np.quantile(y, QUARTILES),
        "lower_tail": lambda y: np.sort(y)[: len(y) // 4].mean(),
        "upper_tail": lambda y: np.sort(y)[-len(y) // 4 :].mean(),
    }
    for estimand, statistic in statistics.items():
        table = fit.sensitivity("reference", estimand=estimand)
        assert misses(table, true_effect(statistic)).max() < 3
    assert misses(fit.tidy("ate"), true_effect(np.mean)).item() > 3


@pytest.mark.slow
def test_the_shift_column_is_the_mean_change_in_the_missing_outcomes():
    data = dropouts(20_000, 2)
    fit = quick(FORMULA, data, folds=3)
    is_treated_dropout = data["y"].isna() & (data["treat"] == 1)
    under_treatment = 1 + 0.6 * data["x"] + 0.4 * (data["jumped"] - 0.5 * data["x"])
    shifts = fit.sensitivity("reference", estimand="mean")["shift"]
    np.testing.assert_allclose(shifts, [0, -under_treatment[is_treated_dropout].mean()], atol=0.08)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*only two values")
def test_a_binary_outcome_stays_binary_and_its_risk_moves():
    def binary(y):
        return (y > 0) * 1.0

    fit = quick(FORMULA, dropouts(20_000, 3, transform=binary), folds=3)
    mean = fit.sensitivity("reference", estimand="ate")
    below = fit.sensitivity("reference", estimand="dte", at=[0, 0.5])
    np.testing.assert_allclose(below["estimate"], -mean["estimate"].item(), atol=1e-3)
    assert misses(mean, true_effect(np.mean, transform=binary)).item() < 3
    assert misses(fit.tidy("ate"), true_effect(np.mean, transform=binary)).item() > 3


@pytest.mark.slow
@many_draws
def test_tied_scores_with_no_effect_give_a_win_probability_of_one_half():
    learners = plain_learners("treatment", "validation", "outcome", "baseline")
    tables = []
    for seed in range(60):
        fit = quick(FORMULA, dropouts(400, [4, seed], 0.0, score), folds=3, **learners)
        shifted = fit.sensitivity(0.01, estimand="win")  # which breaks the ties
        tables.append(pd.concat([fit.sensitivity("reference", estimand="win"), shifted]))
    jumped, shifted = np.mean([(t["estimate"] - 0.5) / t["std_error"] for t in tables], axis=0)
    assert abs(jumped) < 3 / np.sqrt(len(tables)) < shifted
    assert np.mean([covered(table, 0.5)[0] for table in tables]) > 0.9


def test_the_standard_error_is_information_anchored(fit):
    jumped = fit.sensitivity("reference", estimand="ate").iloc[0]
    primary = fit.tidy("ate").iloc[0]
    assert 0 < jumped["estimate"] < 0.8 * primary["estimate"]
    assert jumped["std_error"] == pytest.approx(primary["std_error"], rel=0.1)


def test_only_the_chosen_arm_jumps(several_arms):
    table = several_arms.sensitivity("reference", arm=2, estimand="ate")
    has_moved = table["estimate"] != several_arms.tidy("ate")["estimate"]
    assert has_moved.tolist() == (table["shift"] != 0).tolist() == [False, True, False]
