"""Treatments, outcomes, missing values, and the source against the target."""

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from tests.support import FORMULA, assert_same, noted, quick


@pytest.fixture(scope="module")
def clean(_split):
    return quick(FORMULA, *_split)


def with_missing(frame, column, rows):
    return frame.assign(**{column: frame[column].where(np.arange(len(frame)) >= rows)})


@pytest.mark.parametrize(
    ("labels", "options", "contrast"),
    [
        ([False, True], {}, "True vs False"),
        ([1.0, 2.0], {}, "2 vs 1"),
        (["0.10", "0.20"], {}, "0.20 vs 0.10"),
        (["Placebo ", "drug"], {}, "drug vs Placebo"),
        (["none", "any"], {}, "any vs none"),
        (["zdv", "combination"], {"control": "ZDV"}, "combination vs zdv"),
        ([5, 3], {"control": 5}, "3 vs 5"),
        (pd.Categorical(["zdv", "mix"], ["unused", "zdv", "mix"]), {}, "mix vs zdv"),
        (pd.Categorical(["control", "active"]), {}, "active vs control"),
    ],
)
def test_the_intended_control_arm_is_chosen(source, target, clean, labels, options, contrast):
    source["treat"] = pd.Series(labels).take(source["treat"]).array
    fit = quick(FORMULA, source, target, **options)
    assert_same(fit, clean)
    assert fit.tidy()["contrast"][0] == contrast
    treated, control = contrast.split(" vs ")
    assert f"treat = {treated} against treat = {control}" in fit.summary().as_text()


@pytest.mark.parametrize(
    ("treat", "options", "cause"),
    [
        (lambda f: f["treat"].map({0: "a", 1: "b"}), {}, "Name it with control=\\.$"),
        (lambda f: f["treat"].map({0: "no", 1: "placebo"}), {}, "control="),
        (lambda f: f["treat"], {"control": 7}, "control is 7, but the arms are 0, 1"),
        (lambda f: 1, {}, "one arm: it is 1 in all 1,372 rows"),
        (lambda f: f["age"], {}, r"\d\d different values in 1,372 rows"),
        (
            lambda f: f["treat"].where(np.arange(len(f)) > 3, 2),
            {},
            r"arm 2 .* observed outcomes in 4 rows",
        ),
    ],
)
def test_an_unusable_treatment_is_refused(source, target, treat, options, cause):
    with pytest.raises(sq.DataError, match=cause):
        quick(FORMULA, source.assign(treat=treat), target, **options)


def test_a_treatment_may_be_an_expression(source, target, clean):
    assert_same(quick(FORMULA.replace("treat", "I(arms > 0)"), source, target), clean)


def test_rows_with_no_treatment_are_dropped_with_a_note(source, target):
    fit = quick(FORMULA, with_missing(source, "treat", 9), target)
    assert_same(fit, quick(FORMULA, source.iloc[9:], target))
    assert noted(fit, "9 rows", "no treatment")


def test_an_arm_with_no_missing_outcome_has_no_validation_model(source, target):
    fit = quick(FORMULA, source[(source["r"] == 1) | (source["treat"] == 1)], target)
    assert fit.nuisances.learners["validation_model"][0] == "not needed"
    assert fit.diagnostics.validation_rates[1] < fit.diagnostics.validation_rates[0] == 1
    complete = quick(FORMULA, source.dropna(), target)
    assert (complete.efficiency()["variance_ratio"] == 1).all()


@pytest.mark.parametrize("placeholder", [-99, "lost"])
def test_placeholders_are_missing_where_observed_is_false(source, target, clean, placeholder):
    source["cd496"] = [placeholder if np.isnan(y) else y for y in source["cd496"]]
    assert_same(quick(FORMULA, source, target, observed="r"), clean)
    source["r"] = source["r"].map({0: "No", 1: "yes"})
    assert_same(
        quick(FORMULA.replace("cd496", "exp(log(cd496 + 1))"), source, target, observed="r"), clean
    )


def test_observed_must_be_true_or_false_and_true_only_with_an_outcome(source, target):
    with pytest.raises(sq.DataError, match="observed in 501 rows where it is missing"):
        quick(FORMULA, source.assign(r=True), target, observed="r")
    with pytest.raises(sq.DataError, match="must be true or false"):
        quick(FORMULA, source, target, observed="arms")


def test_a_missing_covariate_gets_the_mean_and_a_missingness_indicator(source, target):
    source, target = with_missing(source, "wtkg", 80), with_missing(target, "wtkg", 40)
    fit = quick(FORMULA, source, target)
    mean = pd.concat([source, target])["wtkg"].mean()
    by_hand = (
        f.assign(wtkg=f["wtkg"].fillna(mean), flag=f["wtkg"].isna()) for f in (source, target)
    )
    assert_same(fit, quick(FORMULA + " + flag", *by_hand))
    assert noted(fit, "'wtkg' (80 rows of source)", "assumes")


def test_missing_values_can_be_dropped_or_refused(source, target):
    incomplete = with_missing(source, "cd420", 30)
    with pytest.warns(sq.SurrqteWarning, match="after baseline"):
        fit = quick(FORMULA, incomplete, target, missing="drop")
    assert_same(fit, quick(FORMULA, source.iloc[30:], target))
    assert noted(fit, "30 rows of source", "'cd420'")
    with pytest.raises(sq.DataError, match="'cd420' is missing in 30 rows of source"):
        quick(FORMULA, incomplete, target, missing="raise")


def test_values_missing_only_in_the_target_are_dropped_with_a_warning(source, target):
    with pytest.warns(
        sq.SurrqteWarning, match="excluded 12 rows of target with a missing value of 'age'"
    ):
        fit = quick(FORMULA, source, with_missing(target, "age", 12))
    assert_same(fit, quick(FORMULA, source, target.iloc[12:]))


@pytest.mark.parametrize(
    "term",
    [
        "scale(wtkg)",
        "center(wtkg)",
        "bs(wtkg, df=4)",
        "cr(wtkg, df=3)",
        "poly(wtkg, 2)",
        "I(wtkg > 70)",
    ],
)
def test_one_missing_value_under_a_transform_affects_only_its_row(source, target, term):
    fit = quick(FORMULA.replace("wtkg", term), with_missing(source, "wtkg", 1), target)
    assert fit.nobs == len(source)
    table = fit.balance().set_index("term")
    assert table["source_mean"][f"{term} is missing"] == pytest.approx(1 / len(source))
    assert len(table) >= 5


@pytest.mark.slow
def test_levels_in_another_order_or_absent_from_the_target(source, target):
    expected = quick(FORMULA + " + C(strat)", source, target)
    source["strat"] = pd.Categorical(source["strat"], [3, 1, 2])
    for spelling in (
        pd.Categorical(target["strat"], [2, 3, 1]),
        target["strat"] * 1.0,
        target["strat"].astype(str),
    ):
        assert_same(quick(FORMULA + " + strat", source, target.assign(strat=spelling)), expected)
    fit = quick(FORMULA + " + strat", source, target[target["strat"] != 2])
    assert fit.balance().set_index("term")["target_mean"]["strat[2]"] == pytest.approx(0, abs=1e-12)


def test_numbers_in_the_source_and_labels_in_the_target(source, target, clean):
    for spelling in (target["age"].astype(str), target["age"].astype("category")):
        assert_same(quick(FORMULA, source, target.assign(age=spelling)), clean)
    with pytest.raises(sq.DataError, match="'gender' holds labels in target"):
        quick(
            FORMULA + " + gender",
            source,
            target.assign(gender=target["gender"].map({0: "f", 1: "m"})),
        )


def test_a_level_found_only_in_the_target(source, target):
    def with_new_level(proportion):
        return target.assign(
            strat=target["strat"].where(np.arange(len(target)) >= proportion * len(target), 9)
        )

    with pytest.warns(sq.SurrqteWarning, match=r"5\.1% of the target .* lacks \(9"):
        quick(FORMULA + " + C(strat)", source, with_new_level(0.05))
    with pytest.raises(sq.DataError, match="Most of the target lies outside"):
        quick(FORMULA + " + C(strat)", source, with_new_level(0.6))


def test_data_dependent_terms_are_computed_from_both_samples(source, target):
    target.loc[target.index[0], "age"] = 90  # beyond the source's range
    formula = "cd496 ~ treat | cd420 | I(cd40 - cd40.mean()) + pd.qcut(cd80, 4) + bs(age, df=4)"
    table = quick(formula, source, target).balance()
    both = pd.concat([source, target])
    assert table["target_mean"][0] == pytest.approx(target["cd40"].mean() - both["cd40"].mean())
    pooled = (table["source_mean"] * len(source) + table["target_mean"] * len(target)) / len(both)
    np.testing.assert_allclose(pooled[1:4], 0.25, atol=0.005)


def test_the_callers_variable_is_never_used_as_a_column(source, target):
    age = target.pop("age")
    with pytest.raises(sq.DataError, match="'age' is not in target"):
        sq.qte(FORMULA, source, target)
    age = source.pop("age").to_numpy()
    assert len(age) == len(source)
    for term in ("age", "log(age)", "I(wtkg * age)"):
        with pytest.raises(sq.DataError, match="'age' is not in source"):
            sq.qte(f"cd496 ~ treat | 0 | {term}", source)


def test_the_targets_outcomes_are_ignored(source, target, clean):
    assert_same(quick(FORMULA, source, sq.datasets.actg175().loc[target.index]), clean)
