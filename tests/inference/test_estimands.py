"""The Gini coefficient, and intervals where the estimate is far from normal."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import surrqte as sq
from tests import scenarios
from tests.scenarios import rates
from tests.support import assert_covers, many_draws, quick

TRIAL = sq.datasets.actg175()


def plain_gini(y):
    return np.abs(y[:, None] - y).mean() / (2 * y.mean())


@pytest.mark.parametrize("outcome", ["cd820", "preanti"])
def test_the_gini_coefficient_has_its_definition_and_the_jackknifes_error(outcome):
    y = TRIAL[outcome].to_numpy()[:300]
    left_out = [plain_gini(np.delete(y, k)) for k in range(300)]
    row = quick(f"{outcome} ~ 1", TRIAL.head(300)).tidy("gini").iloc[0]
    assert row["estimate"] == pytest.approx(plain_gini(y))
    assert row["std_error"] == pytest.approx(np.sqrt(299 * np.var(left_out)), rel=0.03)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("I(cd420 - cd40)", "never negative"),
        ("Surv(days, cens, horizon=900)", "censored or ranked"),
        ("ranked(cd420, lowest=cens)", "censored or ranked"),
    ],
)
@many_draws
def test_the_gini_coefficient_is_refused_where_it_has_no_meaning(outcome, message):
    with pytest.raises(sq.SurrqteError, match=message):
        quick(f"{outcome} ~ treat", TRIAL).tidy("gini")


@pytest.mark.slow
@many_draws
def test_one_populations_intervals_and_the_gini_effects_cover():
    results = rates(scenarios.one_population, 150) | rates(scenarios.gini_effect, 300)
    assert results.pop("the same mean, complete cases alone").mean() < 0.8
    for hits in results.values():
        assert_covers(hits)


@pytest.mark.slow
@many_draws
def test_skewed_means_cover_where_wald_intervals_do_not():
    results = rates(scenarios.skewed_means, 500)
    assert 0.92 < results["log-normal mean of 100"].mean() < 0.97
    assert results["the same, by Wald's interval"].mean() < 0.91
    assert_covers(results["difference of two such means"])


def test_a_symmetric_outcome_keeps_the_wald_interval():
    y = np.random.default_rng(0).normal(size=100)
    result = quick("y ~ 1", pd.DataFrame({"y": np.append(y, -y)}))
    assert result.tidy("mean").equals(result.tidy("mean", interval="wald"))
    assert "skewness" not in repr(result)
    assert "skewness" in repr(quick("preanti ~ 1", TRIAL.head(200)))


@pytest.mark.slow
@many_draws
def test_a_quantile_beside_an_empty_range_covers():
    results = rates(scenarios.empty_range, 200)
    assert_covers(results["quantiles beside an empty range"])
    assert results["the same quantiles, by Wald's interval"].mean() < 0.85


def test_an_interval_includes_a_contrast_that_needs_both_medians_to_jump():
    """Each F is about 1.2 standard errors from a jump. Percentiles would give the jumps 1.3%."""
    control = np.repeat([0, 1, 2, 3], [80, 108, 132, 80])
    treated = np.repeat([0, 1, 2, 3], [80, 132, 108, 80])
    data = pd.DataFrame({"treat": np.repeat([0, 1], 400), "y": np.append(control, treated)})
    fit = quick("y ~ treat", data)
    assert fit.tidy(at=0.5)[["estimate", "conf_low", "conf_high"]].values.tolist() == [[-1, -1, 1]]
    p_value = fit.tidy(at=0.5, null=1, alternative="less")["p_value"].item()
    assert p_value == pytest.approx(norm.sf(1.2 * np.sqrt(2)), abs=0.01)
    assert fit.tidy(at=0.5, level=0.9)["conf_high"].item() == 0


@pytest.mark.slow
@many_draws
def test_a_tail_beside_a_point_mass_covers():
    assert 0.92 < rates(scenarios.tail_beside_zeros, 200)["lower tail beside zeros"].mean() < 1


def test_a_tail_beside_a_point_mass_is_not_certain():
    y = np.concatenate([np.zeros(52), np.linspace(5, 8, 98), np.zeros(39), np.linspace(5, 8, 111)])
    result = quick("y ~ treat", pd.DataFrame({"treat": np.repeat([0, 1], 150), "y": y}))
    row = result.tidy("lower_tail").iloc[0]
    assert row["estimate"] == 0
    assert row["conf_high"] > 0.5
    assert result.tidy("lower_tail", interval="wald", at=0.1)["conf_high"].item() == 0


def test_a_tail_with_few_observations_warns():
    result = quick("cd820 ~ 1", TRIAL.head(120))
    result.tidy("upper_tail", 0.75)
    with pytest.warns(
        sq.SurrqteWarning, match="at 0.9 rests on an effective sample size of only 12"
    ):
        result.tidy("upper_tail", 0.9)


def test_a_shift_that_breaks_ties_warns_except_for_the_mean():
    result = quick("I(cd496 // 200) ~ treat", TRIAL)
    result.sensitivity(-0.1, estimand="ate")
    with pytest.warns(sq.SurrqteWarning, match="breaks ties"):
        result.sensitivity(-0.1, estimand="win")
