"""Variances and degrees of freedom under clusters, strata and finite population corrections."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surrqte as sq
from tests import scenarios
from tests.scenarios import as_survey, fit, rates
from tests.support import assert_covers, many_draws, noted


@pytest.fixture
def survey_rows():
    rng = np.random.default_rng(0)
    rows = scenarios.stratified_clusters(rng).assign(treat=rng.integers(2, size=900), units=12)
    return rows.assign(y=rows["x"] + rows["treat"], w=rows["w"] * rng.uniform(0.5, 2, 900))


def linearised_error(rows, in_domain, fraction=0.0):
    """The textbook standard error of a weighted mean of x in a domain."""
    weights = rows["w"] * in_domain
    residuals = weights * (rows["x"] - np.average(rows["x"], weights=weights)) / weights.sum()
    totals = residuals.groupby([rows["stratum"], rows["unit"]]).sum().groupby(level=0)
    return np.sqrt(((1 - fraction) * totals.size() * totals.var()).sum())


def implied_df_error(row, df):
    return (row["conf_high"] - row["conf_low"]) / 2 / stats.t.ppf(0.975, df)


def test_a_surveys_standard_error_is_the_linearised_one(survey_rows):
    row = fit("x ~ 1", as_survey(survey_rows)).tidy("mean", interval="wald").iloc[0]
    assert row["std_error"] == pytest.approx(linearised_error(survey_rows, 1.0))
    assert implied_df_error(row, 60 - 20) == pytest.approx(row["std_error"])


def test_clusters_outside_a_subset_or_subgroup_still_count(survey_rows):
    survey_rows["high"] = (survey_rows["x"] > -0.5) & (survey_rows["unit"] > 0)
    expected = linearised_error(survey_rows, survey_rows["high"])
    subset = fit("x ~ 1", as_survey(survey_rows, subset=survey_rows["high"]))
    removed = fit(
        "x ~ 1",
        as_survey(survey_rows[survey_rows["high"] | (survey_rows["unit"] > 0)], subset="high"),
    )
    assert subset.tidy("mean")["std_error"].item() == pytest.approx(expected)
    assert removed.tidy("mean")["std_error"].item() != pytest.approx(expected, rel=0.02)
    group = sq.subgroups("x ~ 1", as_survey(survey_rows), by="high", method="ipw")[True]
    assert group.tidy("mean")["std_error"].item() == pytest.approx(expected)


def test_a_survey_target_contributes_its_design_variance(survey_rows):
    x, treat = np.linspace(-5, 5, 600), np.arange(600) % 2
    trial = pd.DataFrame({"x": x, "treat": treat, "y": treat * x + 1e-6 * np.sin(100 * x)})
    exact = {"outcome_model": sq.Linear(0.0), "baseline_model": sq.Linear(0.0)}
    row = fit("y ~ treat | 0 | x", trial, as_survey(survey_rows), **exact).tidy("ate").iloc[0]
    assert row["estimate"] == pytest.approx(
        np.average(survey_rows["x"], weights=survey_rows["w"]), abs=1e-3
    )
    assert row["std_error"] == pytest.approx(linearised_error(survey_rows, 1.0), rel=0.01)


def test_the_finite_population_correction_applies_only_where_a_census_would_give_the_answer(
    survey_rows,
):
    def errors(formula, estimand, rows=survey_rows):
        fits = [fit(formula, as_survey(rows, fpc=fpc)) for fpc in ("units", None)]
        return fits[0], *(each.tidy(estimand)["std_error"].item() for each in fits)

    result, corrected, _ = errors("x ~ 1", "mean")
    assert corrected == pytest.approx(linearised_error(survey_rows, 1.0, 3 / 12))
    assert not noted(result, "is not applied")
    incomplete = survey_rows.assign(x=survey_rows["x"].where(survey_rows.index % 5 > 0))
    for arguments in (("y ~ treat", "ate"), ("x ~ 1", "mean", incomplete)):
        result, corrected, uncorrected = errors(*arguments)
        assert corrected == uncorrected
        assert noted(result, "finite population correction is not applied")


@many_draws
def test_the_arm_with_fewest_clusters_bounds_the_degrees_of_freedom():
    site = np.arange(880) // 20
    data = pd.DataFrame({"site": site, "treat": 1 * (site < 4)})
    data["y"] = np.random.default_rng(0).normal(size=880)
    row = fit("y ~ treat", data, cluster="site").tidy("ate", interval="wald").iloc[0]
    assert implied_df_error(row, 2 * (4 - 1)) == pytest.approx(row["std_error"])


@pytest.mark.slow
@many_draws
@pytest.mark.parametrize(
    ("scenario", "control"),
    [
        (scenarios.survey_as_source, "the same, ignoring the strata"),
        (scenarios.finite_population, "the same mean, without fpc"),
    ],
)
def test_survey_intervals_cover_and_ignoring_the_design_is_conservative(scenario, control):
    results = rates(scenario, 150)
    assert results.pop(control).mean() > 0.98
    for hits in results.values():
        assert_covers(hits)
