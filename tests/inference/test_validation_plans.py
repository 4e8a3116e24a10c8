"""Whose outcome to measure."""

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from surrqte.simulation import law
from tests.support import FORMULA, QUARTILES, noted, quick


@pytest.mark.slow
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


def test_following_up_a_quarter_doubles_the_standard_error_at_a_point_mass_too():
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
    probabilities = (
        quick("y ~ arm", pd.DataFrame({"y": y, "arm": arm})).plan_validation(0.3).probabilities
    )
    assert probabilities[arm == 0].mean() / probabilities[arm > 0].mean() == pytest.approx(
        np.sqrt(4), rel=0.1
    )
