"""An expression gives what its author would get by making the column first."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrqte as sq
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Parser
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Log
from tests import plain_expressions as plain
from tests.support import assert_same, noted, quick

ROWS, RNG = 240, np.random.default_rng(0)
DAYS = [datetime.date(2020, 1, 1) + datetime.timedelta(90 * k) for k in range(9)]
GRADES = ["poor", "fair", "good"]


def drawn(values, gaps=0.15):
    return [
        None if RNG.random() < gaps else values[k] for k in RNG.integers(len(values), size=ROWS)
    ]


MEANT = {
    **{name: drawn([-2, 0, 1, 3]) for name in ("real", "nullable", "digits")},
    **{name: drawn([1, 2, 3]) for name in ("code", "coded")},
    **{name: drawn([True, False]) for name in ("flag", "objects")},
    "small": drawn([1, 3, 100], gaps=0),
    "whole": drawn([True, False], gaps=0),
    "single": drawn([0.3, 0.7, 1.0]),
    "status": drawn(["alive", "dead"]),
    "grade": drawn(GRADES),
    "day": drawn(DAYS),
}
SPELLINGS = {"alive": ["alive"], "dead": ["dead"] * 9 + ["Dead "], None: [None]}
TYPES = {
    **{"real": float, "nullable": "Int64", "coded": "category", "flag": "boolean", "whole": bool},
    **{"small": "int8", "single": "float32", "grade": pd.CategoricalDtype(GRADES, ordered=True)},
}
STORED = (
    pd.DataFrame(MEANT, dtype=object)
    .astype(TYPES)
    .assign(
        digits=["." if x is None else str(x) for x in MEANT["digits"]],
        code=[None if x is None else f"0{x}" for x in MEANT["code"]],
        status=[RNG.choice(SPELLINGS[x]) for x in MEANT["status"]],
        day=pd.to_datetime(MEANT["day"]),
    )
)


def computed(text, frame=STORED, **caller):
    source = Frame(frame, "source", Log())
    parser = Parser(source, caller, set())
    factor = parser.expression(text, "the term")
    return Factors(source, None, parser.functions, source.log).series(factor, "the term")


def as_floats(values):
    return np.array([np.nan if pd.isna(value) else float(value) for value in values])


def columns(*names):
    return st.sampled_from(names).map(plain.column)


def made_of(name, templates):
    return st.sampled_from([plain.strict(t, f, plain.column(name)) for t, f in templates.items()])


CODES = {
    "({} == 1)": lambda x: x == 1,
    "({} != '3')": lambda x: x != 3,
    "{}.isin(['1', 3])": lambda x: x in (1, 3),
}
NUMBERS = st.deferred(
    lambda: (
        columns("real", "nullable", "digits", "small")
        | made_of("day", {"({}.dt.year - 2020)": lambda x: x.year - 2020})
        | made_of("grade", {"{}.cat.codes": GRADES.index})
        | st.builds(plain.binary, st.sampled_from("+-*"), NUMBERS | TRUTHS, OPERANDS)
        | st.builds(plain.ifelse, TRUTHS, OPERANDS, OPERANDS)
        | st.builds(plain.fillna, NUMBERS, OPERANDS)
        | st.builds(
            plain.strict, st.just("pmax({}, {}, {})"), st.just(max), NUMBERS, NUMBERS, OPERANDS
        )
        | st.builds(plain.strict, st.just("abs({})"), st.just(abs), NUMBERS)
    )
)
TRUTHS = st.deferred(
    lambda: (
        columns("flag", "objects", "whole")
        | st.one_of([made_of(name, CODES) for name in ("code", "coded", "digits", "nullable")])
        | made_of("status", {"({} == 'Dead')": "dead".__eq__, "({} != 'dead')": "dead".__ne__})
        | made_of("single", {"({} >= 0.7)": lambda x: x >= 0.7, "({} == 0.3)": lambda x: x == 0.3})
        | made_of("grade", {"({} >= 'fair')": lambda x: x != "poor"})
        | made_of("day", {"({} > '2021-01-01')": lambda x: x > datetime.date(2021, 1, 1)})
        | st.builds(plain.binary, st.sampled_from(["<", ">=", "==", "!="]), NUMBERS, OPERANDS)
        | st.builds(plain.logic, st.sampled_from("&|"), TRUTHS, TRUTHS)
        | st.builds(
            plain.strict, st.sampled_from(["(~{})", "(!{})"]), st.just(lambda x: not x), TRUTHS
        )
        | st.builds(plain.is_na, NUMBERS | TRUTHS | columns("status", "day"))
    )
)
OPERANDS = st.deferred(lambda: st.sampled_from([0, 1, 2]).map(plain.constant) | NUMBERS | TRUTHS)


@settings(max_examples=300)
@given(NUMBERS | TRUTHS)
def test_an_expression_equals_the_column_made_row_by_row(expression):
    text, value = expression
    rows = [dict(zip(MEANT, row, strict=True)) for row in zip(*MEANT.values(), strict=True)]
    np.testing.assert_allclose(as_floats(computed(text)), as_floats(map(value, rows)), err_msg=text)


SMALL = pd.DataFrame(
    {
        "x": [1.0, 4.0, np.nan, -9.0],
        "z": [2, 2, 5, 1],
        "g": ["a", "B", None, "a"],
        "text": ["10", "<5", "7", "NA"],
        "start": pd.to_datetime(["2020-01-01", "2020-01-11", None, "2021-01-01"]),
        "end": ["2020-01-31", "2020-01-12", "2020-02-01", "2021-01-08"],
    }
)
NA = np.nan


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x > 1 & z < 3", [0, 1, 0, 0]),
        ("x > 1 || z > 3", [0, 1, 1, 0]),
        ("!is.na(x) & z == 2", [1, 1, 0, 0]),
        ("0 < x < 2", [1, 0, NA, 0]),
        ("x %in% c(1, 4)", [1, 1, 0, 0]),
        ("z %% 2 + z %/% 2", [1, 1, 3, 1]),
        ("ifelse(x > 0, log(x), NA)", [0, np.log(4), NA, NA]),
        ("np.where(z == 5, 0, x)", [1, 4, 0, -9]),
        ("np.select([z == 5, x > 1], [7, 8], 9)", [9, 8, 7, 9]),
        ("x.where(x > 0)", [1, 4, NA, NA]),
        ("x.replace(-9, np.nan)", [1, 4, NA, NA]),
        ("x.between(0, 2)", [1, 0, NA, 0]),
        ("x.apply(lambda v: 1 if v > 2 else 0)", [0, 1, NA, 0]),
        ("x.apply(lambda v: 0 if pd.isna(v) else v)", [1, 4, 0, -9]),
        ("x - np.median(x)", [0, 3, NA, -10]),
        ("x - mean(x[z == 2])", [-1.5, 1.5, NA, -11.5]),
        ("z - mean(z, trim=0.25, na.rm=TRUE)", [0, 0, 3, -1]),
        ("z.groupby(g).transform('mean')", [1.5, 2, NA, 1.5]),
        ("pmax(x, z, 3)", [3, 4, NA, 3]),
        ("pmin(x, z, na.rm=TRUE)", [1, 2, 5, -9]),
        ("exp10(z)", [100, 100, 1e5, 10]),
        ("z / max(x, z)", [0.4, 0.4, 1, 0.2]),
        ("as.integer(x / 2)", [0, 2, NA, -4]),
        ("as.numeric(factor(g, c('B', 'a')))", [2, 1, NA, 2]),
        ("as.numeric(cut(z, c(0, 2, 4)))", [1, 1, NA, 1]),
        ("g.fillna('U') == 'U'", [0, 0, 1, 0]),
        ("g.str.upper().str.contains('A')", [1, 0, NA, 1]),
        ("g.map({'a': 1, 'b': 5})", [1, 5, NA, 1]),
        ("text.replace('<5', '2.5')", [10, 2.5, 7, NA]),
        ("text.str.lstrip('<')", [10, 5, 7, NA]),
        ("text == 'NA'", [0, 0, 0, 1]),
        ("end - start", [30, 1, NA, 7]),
        ("(end - start).dt.days", [30, 1, NA, 7]),
        ("(end - start) // 7", [4, 0, NA, 1]),
        ("pmin(end - start, 10)", [10, 1, NA, 7]),
        ("(end - start).fillna(0)", [30, 1, 0, 7]),
        ("start - 18262", [0, 10, NA, 366]),
        ("end.str[:4]", [2020, 2020, 2020, 2021]),
        ("large(x)", [0, 1, NA, 0]),
        ("by_numpy(x)", [0, 1, NA, 0]),
        ("carried(x, z)", [1, 4, 5, -9]),
        ("month(start)", [1, 1, NA, 1]),
        ("weeks(end - start)", [30 / 7, 1 / 7, NA, 1]),
    ],
)
def test_an_expression_means_what_it_would_in_r_or_pandas(text, expected):
    functions = {
        "large": lambda x: x > 2,
        "by_numpy": lambda x: np.where(x > 2, 1, 0),
        "carried": lambda x, z: x.fillna(z),
        "month": lambda day: day.dt.month,
        "weeks": lambda days: days / 7,
    }
    found = computed(text, SMALL, **functions)
    found = found / pd.Timedelta(days=1) if found.dtype.kind == "m" else found
    np.testing.assert_allclose(as_floats(found), expected)


@pytest.mark.parametrize("text", ["log(x)", "log(x) > 0", "x ** 0.5", "ifelse(z < 3, sqrt(x), 0)"])
def test_a_nan_from_arithmetic_is_an_error_and_not_a_gap(text):
    with pytest.raises(sq.DataError, match="undefined in 1 row"):
        computed(text, SMALL)


def test_a_gap_in_the_branch_not_taken_is_no_gap(source):
    works = source["r"] == 1
    fit = quick("ifelse(r == 1, cd496, 0) ~ treat", source)
    assert_same(fit, quick("pay ~ treat", source.assign(pay=source["cd496"].where(works, 0))))
    assert fit.diagnostics.n_observed == len(source)


def test_codes_match_in_either_frame(source, target):
    formula = "cd496 ~ treat | 0 | I(strat == {})"
    expected = quick(formula.format(2), source, target)
    for kind in (str, "category"):
        assert_same(quick(formula.format("'2'"), source, target.astype({"strat": kind})), expected)
        assert_same(quick(formula.format(2), source.astype({"strat": kind}), target), expected)


def test_a_label_that_no_row_has_is_warned_of(source):
    source["sex"] = source["gender"].map({0: "female", 1: "male"})
    with pytest.warns(sq.SurrqteWarning, match="no row of 'sex' is 'F'.*'female'"):
        quick("cd496 ~ treat | 0 | I(sex == 'F')", source)


def test_stated_levels_choose_the_control_and_the_arms(source):
    fit = quick("cd496 ~ factor(arms, c(2, 1))", source)
    assert fit.tidy()["contrast"][0] == "1 vs 2"
    assert fit.nobs == source["arms"].isin([1, 2]).sum()
    assert quick("cd496 ~ relevel(arms, ref=3)", source).tidy()["contrast"][0] == "0 vs 3"


@pytest.mark.parametrize(
    ("formula", "spelling"),
    [
        ("cd496 ~ treat + age + cd40", r"treat \| 0 \| age \+ cd40"),
        ("cd496 ~ treat | 0 | age + (1 | strat)", r"cluster='strat'.*C\(strat\)"),
        ("cd496 ~ treat | 0 | age > 40", r"inside I\(\)"),
        ("cd496 ~ treat | 0 | strat %in% c(1, 2)", "isin"),
        ("cd496 ~ treat | 0 | I(strat %in% 1:2)", r"c\(1, 2, 3\)"),
        ("cd496 ~ treat | 0 | is.finite(age)", r"is.finite\(\), and there is no such"),
    ],
)
def test_r_syntax_that_is_not_offered_gets_the_spelling_that_is(source, formula, spelling):
    with pytest.raises(sq.FormulaError, match=spelling):
        sq.qte(formula, source)


def test_a_bare_power_is_warned_of(source):
    with pytest.warns(sq.SurrqteWarning, match=r"write I\(age\^2\)"):
        quick("cd496 ~ treat | 0 | age + age^2", source)


def test_dot_keeps_the_baseline_of_a_change_score(source, target):
    formula = "cd496 ~ treat | I(cd420 - cd40) | ."
    fit = quick(formula, source, target[["age", "cd40"]])
    assert fit.formula == formula.replace(".", "age + cd40")
    few = source[["cd496", "treat", "cd420", "cd40", "age"]]
    with pytest.warns(sq.SurrqteWarning, match="'.' leaves out 'cd40', 'cd420'"):
        quick(formula, few)
    assert noted(quick(formula + " + cd40 - age", few), "'.' stands for no columns")
