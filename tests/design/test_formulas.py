import contextlib
import re
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrqte as sq
from surrqte.design.build import Request, read_study
from surrqte.design.formula.parse import Formula, split_formula
from tests.support import FORMULA, assert_same, noted, quick

START = "cd496 ~ treat | cd420 | "
PLAIN = Request(None, None, None, None, None, None, "indicator", {}, {})


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("wt.kg", "wt.kg"),
        ("wt.kg", "I(wt.kg - wt.kg.mean())"),
        ("CD4 count", "`CD4 count`"),
        ("a|b~c", "scale(`a|b~c`)"),
        ("CD4 count", 'Q("CD4 count")'),
        ("poids_é", "poids_é"),
        ("C", "C"),
        ("I", "I(I * 2)"),
        ("np", "np.abs(np)"),
        ("class", "class"),
    ],
)
def test_awkward_column_names(source, target, name, term):
    renamed = (frame.rename(columns={"wtkg": name}) for frame in (source, target))
    assert_same(
        quick(START + f"C(race) + {term}", *renamed), quick(START + "race + wtkg", source, target)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("r_syntax", "meaning"),
    [
        ("I(age^2)", "I(age**2)"),
        ("log(age)", "np.log(age)"),
        ("log(age, 2)", "np.log2(age)"),
        ("as.factor(strat)", "C(strat)"),
        ("(age + wtkg)^2", "age + wtkg + age:wtkg"),
        ("ifelse(age >= 40, TRUE, FALSE)", "I(age > 39)"),
        ("age + 0", "age"),
        ("2:age + wtkg:0.5:cd40", "age + wtkg:cd40"),
        ("age + wtkg + -wtkg", "age"),
        ("age/wtkg", "age + age:wtkg"),
        ("(age + wtkg + cd40)^(2) - cd40:age", "age*wtkg + cd40 + wtkg:cd40"),
        ("strata(strat)", "C(strat)"),
        ("survival::strata(strat, race)", "C(strat):C(race)"),
        ("splines::ns(age, 3)", "ns(age, df=3)"),
        ("1", "0"),
    ],
)
def test_r_syntax_has_the_same_meaning_as_in_r(source, target, r_syntax, meaning):
    assert_same(quick(START + r_syntax, source, target), quick(START + meaning, source, target))


def test_text_inside_a_term_is_left_as_written(source):
    label = "age (x) ^ 2 | < = treat"
    source["group"] = np.where(source["race"] == 1, label, "other")
    assert_same(quick(START + f'I(group == "{label}")', source), quick(START + "race", source))


def test_ns_is_a_natural_spline_with_df_columns(source):
    X = read_study(START + "ns(age, df=3)", source, None, PLAIN, {}).study.columns.covariates.values
    assert X.shape[1] == 3
    from scipy.interpolate import CubicSpline

    knots = np.quantile(source["age"], [0, 1 / 3, 2 / 3, 1])
    curve = CubicSpline(knots, [0, 3, -1, 2], bc_type="natural")(source["age"])
    centred = curve - curve.mean()
    np.testing.assert_allclose(X @ np.linalg.lstsq(X, centred, rcond=None)[0], centred, atol=1e-8)


def test_the_callers_functions_and_constants_are_used(source, target):
    def older(age, than):
        return age > than

    cutoff = 40
    scale = 3  # this must not hide the function of that name
    fit = sq.qte(START + "older(age, than=cutoff) + scale(wtkg)", source, target, repeats=1)
    assert_same(fit, quick(START + f"I(age > {cutoff}) + I(wtkg * {scale})", source, target))
    assert noted(fit, "'cutoff'", "your own variables")


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("cd496 ~ treat | age", r"'cd496 ~ treat \| age \| 0'.*'cd496 ~ treat \| 0 \| age'"),
        ("cd496 ~ treat | 0 | age | wtkg", "too many parts.*outcome ~ treatment"),
        ("cd496 ~ treat | | age", "empty part.*outcome ~ treatment"),
        ("cd496 ~ treat + age", "treatment must be one column.*outcome ~ treatment"),
        ("cd496 - cd40 ~ treat", r"I\(a - b\)"),
        ("cd496 treat", "one '~'.*outcome ~ treatment"),
        (None, "must be a string"),
        ("cd496 ~ .", "only among the covariates"),
        ("cd496 ~ C(arms, contr.treatment(2))", "control="),
        (START + "log(age", "lacks a closing"),
        (START + "age +", "cannot read the covariate"),
        (START + "age wtkg", "cannot read the covariate"),
        (START + "lag(age)", r"lag\(\), and there is no such function"),
        (START + "bs(age, df=1)", r"cannot compute the covariate 'bs\(age, df=1\)'"),
        (START + "cluster(strat)", "cluster='strat'"),
        ("cd496 ~ treat + cluster(strat)", "cluster='strat'"),
        (START + "2:3", "2 is not a term"),
        (START + "age + ()", "brackets is empty"),
        (START + "rms::rcs(age)", "Leave out the package's name"),
        (START + "(age + wtkg)^1.5", "whole number"),
        ("Surv(days, cens, type='left') ~ treat", "Only right censoring"),
        ("Surv(days, cens, censored=0) ~ treat", "needs cause="),
        ("Surv(days, cens, cause=c(1, 2)) ~ treat", "the one value"),
        (START + "mean(age)", "one value for each row"),
        (START + "cd496", "outcome 'cd496' is used again in the covariates"),
        (START + "age:treat", "treatment 'treat' is used again"),
        (START + "log(cd420)", "'cd420' is both a surrogate and a covariate"),
        ("cd496 ~ cd496", "used again in the treatment"),
        (START + "+".join(["age"] * 6000), "limit is 20,000"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_malformed_formula_is_refused(source, formula, cause):
    with pytest.raises(sq.FormulaError, match=cause):
        sq.qte(formula, source)


@pytest.mark.parametrize(
    ("header", "formula"),
    [
        ("Week 96", "{} ~ treat"),
        ("96", "{} ~ treat"),
        ("96", "ranked({}, lowest=cens) ~ treat"),
        ("CD4 (cells)", "log({} + 1) ~ treat"),
        ("96", "days ~ treat | {}:cd420 | 0"),
        ("CD4-count", "{} ~ treat"),
        ("96wk", "days ~ treat | cd420 + {} | 0"),
    ],
)
def test_an_awkward_name_without_backticks_is_shown_with_them(source, header, formula):
    with pytest.raises(sq.SurrqteError, match=re.escape(f"`{header}`")):
        sq.qte(formula.format(header), source.rename(columns={"cd496": header}))


def test_a_change_from_a_visit_that_is_named_by_a_number_is_warned_of(source):
    with pytest.warns(sq.SurrqteWarning, match="write `96`"):
        quick("I(96 - cd40) ~ treat", source.rename(columns={"cd496": 96}))


def test_terms_keep_their_names(source):
    terms = "I(age^2) + as.factor(strat) + (age > 40) + I(age>40 & race) + {wtkg %/% 10}"
    assert read_study(START + terms, source, None, PLAIN, {}).study.terms[1] == (
        "I(age ** 2)",
        "factor(strat)",
        "age > 40",
        "I(age>40 & race)",
        "wtkg // 10",
    )


def test_a_formula_with_its_dot_expanded_gives_the_same_fit(source):
    few = source[["cd496", "treat", "cd420", "age", "strat"]]
    fit = quick(
        START + ". + I(10 * age %/% 10 * strat %in% c(1, 2)) + (age > 30 & !strat > 2)", few
    )
    assert_same(quick(fit.formula, few), fit)


def test_a_misspelt_column_gets_the_nearest_name(source, target):
    with pytest.raises(
        sq.DataError, match=r"the surrogate 'cd402' is not in source\. Did you mean 'cd4"
    ):
        sq.qte("cd496 ~ treat | cd402 | age", source)
    with pytest.raises(sq.DataError, match=r"'wtkg' is not in target\. Did you mean 'wt_kg'"):
        sq.qte(FORMULA, source, target.rename(columns={"wtkg": "wt_kg"}))


def test_the_log_of_zero_names_the_term_and_counts_the_rows(source):
    with pytest.raises(
        sq.DataError, match=rf"'np.log\(preanti\)' .* in {(source['preanti'] == 0).sum()} rows"
    ):
        sq.qte(START + "np.log(preanti)", source)


def test_dot_is_the_shared_unused_columns_and_evaluates_no_name(source, target):
    hostile = "1/0`) + exit("
    source, target = (
        f.assign(w=1).rename(columns={"wtkg": hostile})
        for f in (source, target[["age", "wtkg", "race"]])
    )
    fit = quick(START + ". - race", source, target, weights="w")
    assert fit.balance()["term"].tolist() == [hostile, "age"]
    assert noted(fit, "'.' stands for", "'age'")


def test_baseline_columns_may_appear_inside_surrogates_and_outcomes(source, target):
    change = source.assign(
        change=source["cd420"] - source["cd40"], y=source["cd496"] - source["cd40"]
    )
    fit = quick("I(cd496 - cd40) ~ treat | I(cd420 - cd40) | cd40", source, target)
    assert_same(fit, quick("y ~ treat | change | cd40", change, target))


def test_a_category_in_two_parts_has_all_its_levels_in_both(source):
    formula = "cd496 ~ treat | cd420:C(strat) | C(strat)"
    columns = read_study(formula, source, None, PLAIN, {}).study.columns
    assert (len(columns.surrogates.names), len(columns.covariates.names)) == (3, 2)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("C(pidnum)", "looks like an identifier"),
        ("C(age):C(karnof):C(cd40 // 20)", "limit is 500"),
        ("*".join(f"I(age + {k})" for k in range(30)), "limit of 500"),
        *((f"(.){power}", "limit of 500") for power in ("^6", "^(6)", " ** ((+6))", "^6.0")),
        ("((.)^2)^3", "limit of 500"),
        ("bs(age, df=10^7)", "limit is 500"),
        ("poly(age, 100000)", "limit is 500"),
        ("I(age * 9^9^9)", "cannot compute"),
    ],
)
def test_a_huge_design_is_refused_before_it_is_built(source, terms, cause):
    tracemalloc.start()
    with pytest.raises(sq.SurrqteError, match=cause):
        sq.qte(START + terms, source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


PIECES = [*"|~()[]{}`'\"\\+-*:^./, 01", "age", "treat", "log", "C", "I", "%in%", "==", "\n", "é"]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(PIECES), max_size=14).map("".join)))
def test_the_splitter_fails_only_with_a_formula_error(text):
    with contextlib.suppress(sq.FormulaError):
        assert split_formula("y ~ a | 0 | " + text).treatment == "a"


@given(
    st.lists(
        st.sampled_from(["`a|b`", "f('|', \"~\")", "I(a | b)", "{a | b}", "x[a | b]", "x"]),
        min_size=4,
        max_size=4,
    )
)
def test_bars_inside_quotes_and_brackets_do_not_split(parts):
    assert split_formula("{} ~ {} | {} | {}".format(*parts)) == Formula(*parts)


@pytest.mark.slow
@settings(max_examples=400)
@given(text=st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_any_covariate_text_is_parsed_or_raises_a_surrqte_error(_split, text):
    with contextlib.suppress(sq.SurrqteError):
        study = read_study(
            START + text, _split[0][["cd496", "treat", "cd420", "age"]], None, PLAIN, {}
        ).study
        assert np.isfinite(study.columns.covariates.values).all()


def test_columns_are_counted_by_formulaics_rules(source):
    wide = source.assign(**{f"b{k}": source["pidnum"] // 3**k % 3 for k in range(22)})
    for count in (6, 22):
        with pytest.raises(sq.DataError, match="limit is 500"):
            sq.qte(START + ":".join(f"C(b{k})" for k in range(count)), wide)
    power = "(age + wtkg + cd40 + cd80 + karnof + preanti + cd820)^5"
    assert (
        len(read_study(START + power, source, None, PLAIN, {}).study.columns.covariates.names)
        == 119
    )


def test_a_spline_does_not_hide_a_target_outside_the_range(source, target):
    with pytest.warns(sq.SurrqteWarning) as caught:
        quick(START + "ns(age, df=3)", source, target.assign(age=target["age"] + 25))
    assert any("'age' outside the source's range" in str(each.message) for each in caught)


def test_a_dot_that_takes_columns_from_after_treatment_warns():
    trial = sq.datasets.actg175()[["cd496", "treat", "cd420", "age", "wtkg", "days"]]
    with pytest.warns(sq.SurrqteWarning, match=r"the arms differ in 'days' \(p"):
        quick("cd496 ~ treat | cd420 | .", trial)
    assert noted(quick("cd496 ~ treat | cd420 | . - days", trial), "stands for 'age', 'wtkg'")


def test_a_covariate_that_is_grouped_in_only_one_sample_warns(source, target):
    def grouped(frame):
        return frame.assign(age=frame["age"] // 5 * 5)

    def warnings_of(*frames):
        with warnings.catch_warnings(record=True, action="always") as caught:
            quick(START + "age + wtkg", *frames)
        return " ".join(str(each.message) for each in caught)

    assert "'age' is recorded in steps of 5 in target" in warnings_of(source, grouped(target))
    assert "'age' is recorded in steps of 5 in source" in warnings_of(grouped(source), target)
    assert not warnings_of(grouped(source), grouped(target).round({"wtkg": 1}))
