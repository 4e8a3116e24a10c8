"""One population, ``y ~ 1``, is estimated as a single arm that everyone receives."""

import numpy as np
import pytest

import surrqte as sq
from tests import trials


def one_arm_fit(formula, source, target=None, **options):
    options = {"repeats": 1, "folds": 3} | options
    return sq.qte(formula.replace("treat", "1"), source, target, **options)


def estimate_and_standard_error(fit, *arguments):
    return tuple(fit.tidy(*arguments).iloc[0][["estimate", "std_error"]])


def test_complete_outcomes_give_the_sample_mean_and_its_standard_error():
    data = trials.observational(500, 0)
    fit = one_arm_fit("full ~ treat", data)
    expected = data["full"].mean(), data["full"].std(ddof=0) / np.sqrt(500)
    assert estimate_and_standard_error(fit, "mean") == pytest.approx(expected)


def test_no_treatment_model_is_fitted():
    data = trials.observational(300, 0)
    fit = one_arm_fit("y ~ treat | s | x", data, treatment_model=sq.Logistic(), repeats=2)._fit
    assert (fit.e == 1).all()
    assert fit.unused == ("treatment_model",)
    assert fit.effects_by_repeat.shape == (2, 1, 3)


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
def test_the_distribution_is_transported_despite_loss_to_follow_up(formula, trial, threshold):
    fit = one_arm_fit(formula, trial(6000, 1, arm=1), trials.target(6000, 1))
    estimate, error = estimate_and_standard_error(fit, "cdf", threshold)
    in_target, in_source = (trial(200_000, 0, 1, shift)["full"] <= threshold for shift in (0.4, 0))
    assert abs(estimate - in_target.mean()) < 3 * error
    assert abs(estimate - in_source.mean()) > 3 * error


def test_a_subgroup_has_its_own_mean():
    data = trials.observational(400, 2)
    group = (data["group"] == "a").to_numpy()
    fit = sq.subgroups("full ~ 1", data, by="group")["a"]
    assert fit.tidy("mean")["estimate"].item() == pytest.approx(data["full"][group].mean(), 1e-9)
