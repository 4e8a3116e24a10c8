"""Several outcomes, visits and subgroup variables in one analysis."""

import pickle

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from tests.support import quick

TRIAL = sq.datasets.actg175().assign(site=lambda rows: rows.index % 40)
MIXED = {
    "CD4": "cd496 ~ treat | cd420 | age",
    "Progression": "Surv(days, cens, horizon=900) ~ treat",
}


@pytest.fixture(scope="module")
def visits():
    return sq.outcomes("cd420 + cd496 ~ treat | 0 | cd40", TRIAL, times=[20, 96], repeats=1)


def flat(page):
    return " ".join(page.as_text().split())


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_the_variance_of_a_difference_of_outcomes_is_that_of_the_change_score(options):
    both = sq.outcomes("cd420 + cd820 ~ treat", TRIAL, method="ipw", **options)
    change = quick("I(cd420 - cd820) ~ treat", TRIAL, method="ipw", **options).tidy("ate")
    combined = both.combine({"cd420": 1, "cd820": -1}, "ate")
    np.testing.assert_allclose(combined.iloc[:, 1:], change.iloc[:, 1:], rtol=1e-3)
    variance = np.array([1, -1]) @ both.cov_params("ate").to_numpy() @ [1, -1]
    assert variance == pytest.approx(combined["std_error"].item() ** 2)


@pytest.mark.parametrize("kind", ["rows", "described"])
def test_the_covariance_joins_the_influence_values_of_the_rows_that_each_outcome_kept(
    source, target, kind
):
    source.loc[source.index[::7], "wtkg"] = np.nan
    formulas = {"early": "cd420 ~ treat | 0 | cd40 + wtkg", "late": "cd496 ~ treat | 0 | cd40"}
    population = (
        target if kind == "rows" else sq.Described(mean={"cd40": 320}, sd={"cd40": 110}, size=100)
    )
    both = sq.outcomes(formulas, source, population, missing="drop", repeats=1)
    assert both["early"].nobs < both["late"].nobs
    influence = pd.concat([each.influence("ate") for each in both.values()], axis=1).fillna(0)
    np.testing.assert_allclose(both.cov_params("ate"), influence.T @ influence, rtol=1e-6)


def test_each_visit_has_the_earlier_ones_as_surrogates(visits):
    assert [each.formula.split("|")[1].strip() for each in visits.values()] == ["0", "visit(cd420)"]
    ax = visits.plot(estimand="ate")
    np.testing.assert_allclose(
        ax.lines[0].get_xydata(), np.c_[[20, 96], visits.tidy("ate")["estimate"]]
    )


def test_outcomes_of_different_types_share_a_table_and_have_their_own_margins():
    both = pickle.loads(pickle.dumps(sq.outcomes(MIXED, TRIAL, repeats=1)))
    table = both.tidy("ate", null={"CD4": 50}, adjust="holm")
    assert table["outcome"].tolist() == list(MIXED)
    assert table["p_value"][0] == both["CD4"].tidy("ate", null=50)["p_value"].item()
    assert table["p_value"][1] == both["Progression"].tidy("ate")["p_value"].item()
    text = flat(both.table())
    assert all(
        words in text
        for words in ("Mean of cd496", "Restricted mean survival", "treat = 1 against")
    )
    assert "For Progression, we assumed that times were censored" in flat(both.methods())
    assert "days" in both.plot().get_xlabel()
    with pytest.raises(sq.SurrqteError, match="for the outcome 'Progression', the Gini"):
        both.tidy("gini")
    with pytest.raises(sq.SurrqteError, match="null names 'CD8'"):
        both.tidy("ate", null={"CD8": 1})


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        ("cd420 + cd420 ~ treat", {}, "named once"),
        ("cd420 + cd496 ~ treat", {"times": [96, 20]}, "increasing time"),
        ("cd420 + cd496 ~ treat", {"times": [20]}, "increasing time"),
        ("cd420 + Surv(days, cens) ~ treat", {"times": [1, 2]}, "one numeric measurement"),
        ("cd420 + cd820 ~ treat | 0 | starts_with('cd8')", {}, "another outcome uses|another role"),
        ({"a": "cd420 ~ treat", "b": "cd820 ~ arms"}, {}, "same treatment"),
        (["cd420 ~ treat"], {}, "or a mapping"),
    ],
)
def test_outcomes_that_cannot_be_analysed_together_are_refused(formulas, options, message):
    with pytest.raises(sq.SurrqteError, match=message):
        sq.outcomes(formulas, TRIAL, **options)


def test_a_dot_never_makes_one_outcome_a_covariate_of_another():
    with pytest.raises(sq.FormulaError, match="'cd820', which another outcome uses"):
        sq.outcomes("cd420 + cd820 ~ treat | 0 | .", TRIAL[["cd420", "cd820", "treat", "age"]])


def test_a_warning_names_its_outcome():
    data = TRIAL.assign(rare=TRIAL["cd820"].where(TRIAL.index < 60))
    with pytest.warns(sq.SurrqteWarning, match="^for rare, ") as caught:
        both = sq.outcomes("cd420 + rare ~ treat", data, quantiles=0.5)
    assert str(caught[0].message) in flat(both.summary())


def test_a_quantile_among_ties_is_not_combined():
    both = sq.outcomes("karnof + cd420 ~ treat", TRIAL)
    with pytest.raises(sq.SurrqteError, match="cannot be combined"):
        both.combine({"karnof": 1, "cd420": 1})


@pytest.fixture(scope="module")
def groups():
    return sq.subgroups("cens ~ treat", TRIAL, by=["gender", "I(age > 40)"], method="ipw")


def test_several_subgroup_variables_have_their_own_keys_and_tests(groups):
    stored = pickle.loads(pickle.dumps(groups))
    assert list(stored) == [
        ("gender", 0),
        ("gender", 1),
        ("I(age > 40)", False),
        ("I(age > 40)", True),
    ]
    table = stored.tidy("ate")
    assert table.columns[:3].tolist() == ["by", "group", "contrast"]
    for (_, rows), statistic in zip(
        table.groupby("by", sort=False), groups.test()["statistic"], strict=True
    ):
        assert statistic == pytest.approx(
            rows["estimate"].diff().iloc[1] ** 2 / (rows["std_error"] ** 2).sum()
        )


def test_max_t_over_identical_subgroups_counts_each_once():
    data = TRIAL.assign(older=TRIAL["age"] > 35, over=TRIAL["age"] > 35)
    once, twice = (
        sq.subgroups("cd820 ~ treat", data, by=by, repeats=1).tidy("ate", adjust="max-t")
        for by in (["older"], ["older", "over"])
    )
    np.testing.assert_allclose(twice["p_adjusted"][:2], once["p_adjusted"], atol=0.01)


def test_the_forest_plot_has_arms_interaction_tests_and_a_log_axis(groups):
    ax = groups.plot(scale="ratio")
    texts = [text.get_text() for text in ax.texts]
    assert ax.get_xscale() == "log"
    for p in groups.test(scale="ratio")["p_value"]:
        assert f"{p:.3f}" in texts
    risk = groups["gender", 0].tidy("mean")["estimate"][0]
    size = len(TRIAL.query("gender == 0 and treat == 0"))
    assert f"{risk:.4f} ({size})" in texts
    assert groups.plot().get_xscale() == "linear"
