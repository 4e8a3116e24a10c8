"""An expression gives the same values as computing the column first."""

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

ROWS = 240
RNG = np.random.default_rng(0)
DAYS = [datetime.date(2020, 1, 1) + datetime.timedelta(90 * k) for k in range(9)]
GRADES = ["poor", "fair", "good"]
AWKWARD = ["time for recovery", "lambda", "in", "a %% b | c", "wt.kg", "12", "µg"]


def sample(values, missing=0.15):
    return [
        None if RNG.random() < missing else values[k] for k in RNG.integers(len(values), size=ROWS)
    ]


VALUES = {
    **{name: sample([-2, 0, 1, 3]) for name in ("real", "nullable", "digits")},
    **{name: sample([1, 2, 3]) for name in ("code", "coded")},
    **{name: sample([True, False]) for name in ("flag", "objects")},
    **{name: sample([-2, 0, 1, 3, 7]) for name in AWKWARD},
    "reason": sample(["for cause", "lambda x: a & b", "50%% | !"]),
    "small": sample([1, 3, 100], missing=0),
    "whole": sample([True, False], missing=0),
    "single": sample([0.3, 0.7, 1.0]),
    "status": sample(["alive", "dead"]),
    "grade": sample(GRADES),
    "day": sample(DAYS),
}
SPELLINGS = {"alive": ["alive"], "dead": ["dead"] * 9 + ["Dead "], None: [None]}
TYPES = {
    **{"real": float, "nullable": "Int64", "coded": "category", "flag": "boolean", "whole": bool},
    **{"small": "int8", "single": "float32", "grade": pd.CategoricalDtype(GRADES, ordered=True)},
}
STORED = (
    pd.DataFrame(VALUES, dtype=object)
    .astype(TYPES)
    .assign(
        digits=["." if x is None else str(x) for x in VALUES["digits"]],
        code=[None if x is None else f"0{x}" for x in VALUES["code"]],
        status=[RNG.choice(SPELLINGS[x]) for x in VALUES["status"]],
        day=pd.to_datetime(VALUES["day"]),
    )
)


def evaluate(text, frame=STORED, **caller):
    source = Frame(frame, "source", Log())
    parser = Parser(source, caller, set())
    factor = parser.expression(text, "the term")
    return Factors(source, None, parser.functions, source.log).series(factor, "the term")


def as_floats(values):
    return np.array([np.nan if pd.isna(value) else float(value) for value in values])


def columns(*names):
    return st.sampled_from(names).map(plain.column)


def expressions_in(name, templates, level=plain.COMPARISON):
    made = [plain.strict(t, f, plain.column(name), level=level) for t, f in templates.items()]
    return st.sampled_from(made)


def constants(*values):
    return st.sampled_from(values).map(plain.constant)


CODES = {
    "{} == 1": lambda x: x == 1,
    "{} != '3'": lambda x: x != 3,
    "{}.isin(['1', 3])": lambda x: x in (1, 3),
}
REASONS = {
    "{} == 'for cause'": "for cause".__eq__,
    "{} != r'lambda x: a & b'": "lambda x: a & b".__ne__,
    "{} == '50%% | !'": "50%% | !".__eq__,
}
NUMBERS = st.deferred(
    lambda: (
        columns("real", "nullable", "digits", "small", *AWKWARD)
        | expressions_in("day", {"{}.dt.year - 2020": lambda x: x.year - 2020}, plain.SUM)
        | expressions_in("grade", {"{}.cat.codes": GRADES.index}, plain.ATOM)
        | expressions_in("small", {"{}.map(lambda real: real % 2)": lambda x: x % 2}, plain.ATOM)
        | st.builds(plain.binary, st.sampled_from("+-*"), NUMBERS | TRUTHS, OPERANDS)
        | st.builds(plain.binary, st.sampled_from("+-*"), constants(2, 10), NUMBERS)
        | st.builds(plain.binary, st.sampled_from(["%%", "%/%", "/"]), NUMBERS, constants(2, 4))
        | st.builds(plain.minus, NUMBERS)
        | st.builds(plain.square, columns("real", "digits", *AWKWARD))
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
        | st.one_of(
            [expressions_in(name, CODES) for name in ("code", "coded", "digits", "nullable")]
        )
        | expressions_in("reason", REASONS)
        | expressions_in("status", {"{} == 'Dead'": "dead".__eq__, "{} != 'dead'": "dead".__ne__})
        | expressions_in(
            "single", {"{} >= 0.7": lambda x: x >= 0.7, "{} == 0.3": lambda x: x == 0.3}
        )
        | expressions_in("grade", {"{} >= 'fair'": lambda x: x != "poor"})
        | expressions_in("day", {"{} > '2021-01-01'": lambda x: x > datetime.date(2021, 1, 1)})
        | st.builds(plain.binary, st.sampled_from(["<", ">=", "==", "!="]), NUMBERS, OPERANDS)
        | st.builds(plain.logic, st.sampled_from("&|"), TRUTHS, TRUTHS)
        | st.builds(plain.negation, st.sampled_from("~!"), TRUTHS)
        | st.builds(plain.among, NUMBERS)
        | st.builds(plain.is_na, NUMBERS | TRUTHS | columns("status", "day"))
    )
)
OPERANDS = st.deferred(lambda: constants(0, 1, 2) | NUMBERS | TRUTHS)


@pytest.mark.slow
@settings(max_examples=300)
@given(NUMBERS | TRUTHS)
def test_an_expression_equals_the_column_made_row_by_row(expression):
    text, value, _ = expression
    rows = [dict(zip(VALUES, row, strict=True)) for row in zip(*VALUES.values(), strict=True)]
    np.testing.assert_allclose(as_floats(evaluate(text)), as_floats(map(value, rows)), err_msg=text)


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
        ("x.apply(lambda v: 1 if v > 2 else 0)", [0, 1, 0, 0]),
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
        ("g.replace({'a': 1, 'B': 5})", [1, 5, NA, 1]),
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
        ("large(x)", [0, 1, 0, 0]),
        ("by_numpy(x)", [0, 1, 0, 0]),
        ("carried(x, z)", [1, 4, 5, -9]),
        ("month(start)", [1, 1, NA, 1]),
        ("weeks(end - start)", [30 / 7, 1 / 7, NA, 1]),
        # Precedence.
        ("10 * z %/% 2", [10, 10, 20, 0]),
        ("20 / z %% 3", [10, 10, 10, 20]),
        ("10 * z // 4", [5, 5, 12, 2]),
        ("3 * z %in% c(1, 5)", [0, 0, 3, 3]),
        ("-z %% 3", [1, 1, 1, 2]),
        ("-z^2 + 2^-1", [-3.5, -3.5, -24.5, -0.5]),
        ("2^z^2", [16, 16, 2**25, 2]),
        ("1 + !z == 2", [1, 1, 2, 2]),
        ("!z %in% c(1, 5) | x < 0", [1, 1, NA, 1]),
        # Python's syntax, which does not change how the rest is parsed.
        ("z > 1 & x > 2 & z.map(lambda x: x & 2) == 2", [0, 1, 0, 0]),
        ("z + np.array([2 * z for z in z])", [6, 6, 15, 3]),
        ("z.apply(lambda v, w=3: min(v, w))", [2, 2, 3, 1]),
        ("x.apply(lambda v: max(v, 0))", [1, 4, NA, 0]),
        ("z not in (1, 5) and x > 2", [0, 1, 0, 0]),
        (r"text.str.contains(r'^\d\d$')", [1, 0, 0, NA]),
        # Functions and methods receive the missing values, and their results are aligned by index.
        ("zero_filled(x)", [1, 4, 0, -9]),
        ("x.map(lambda v: v if v == v else 0)", [1, 4, 0, -9]),
        ("x.rank(na_option='top')", [3, 4, 1, 2]),
        ("g.apply(len)", [1, 1, NA, 1]),
        ("(x > 1).astype(int)", [0, 1, NA, 0]),
        ("z.sort_values(kind='stable').cumsum()", [3, 5, 10, 1]),
        ("z + z.sort_values()", [4, 4, 10, 2]),
        ("z.groupby(-z).rolling(2, min_periods=1).sum()", [2, 4, 5, 1]),
        ("x.dropna().rank()", [2, 3, NA, 1]),
        ("x.groupby(z).mean()[z]", [2.5, 2.5, NA, -9]),
        ("z.values[::-1]", [1, 5, 2, 2]),
        # Arguments by keyword, or inside a list.
        ("np.select(default=7, choicelist=[x], condlist=[z == 2])", [1, 4, 7, 7]),
        ("ifelse(no=0, yes=x, test=z == 2)", [1, 4, 0, 0]),
        ("x.mask(other=0, cond=z == 2)", [0, 0, NA, -9]),
        ("g.replace(value='B', to_replace='A') == 'B'", [1, 1, NA, 1]),
        ("np.nanmean([x, z], axis=0)", [1.5, 3, 5, -4]),
        ("np.sum([x > 1, z > 1], axis=0)", [1, 2, NA, 0]),
        ("sum([x > 1, z > 1])", [1, 2, NA, 0]),
        ("carried(z=z, x=x)", [1, 4, 5, -9]),
        # Rounding error does not affect a comparison.
        ("z / 10 + 70.1 - 70 >= 0.3", [1, 1, 1, 0]),
        ("z / 10 + 0.1 == 0.3", [1, 1, 0, 0]),
    ],
)
def test_an_expression_means_what_it_would_in_r_or_pandas(text, expected):
    functions = {
        "large": lambda x: x > 2,
        "by_numpy": lambda x: np.where(x > 2, 1, 0),
        "carried": lambda x, z: x.fillna(z),
        "month": lambda day: day.dt.month,
        "zero_filled": lambda x: np.where(np.isnan(x), 0, x),
        "weeks": lambda days: days / 7,
    }
    result = evaluate(text, SMALL, **functions)
    result = result / pd.Timedelta(days=1) if result.dtype.kind == "m" else result
    np.testing.assert_allclose(as_floats(result), expected)


@pytest.mark.parametrize(
    "text",
    [
        *("log(x)", "log(x) > 0", "x ** 0.5", "ifelse(z < 3, sqrt(x), 0)", "x.apply(np.log)"),
        *("np.select([z < 3], [np.log(x)], 0)", "np.mean([np.log(x), z], axis=0)"),
        *("np.clip(a=np.log(x), a_min=0, a_max=1)", "z.where(z > 3, other=log(x))"),
    ],
)
def test_a_nan_from_arithmetic_is_an_error_and_not_a_missing_value(text):
    with pytest.raises(sq.DataError, match="undefined in 1 row"):
        evaluate(text, SMALL)


@pytest.mark.parametrize("result", [lambda x: x, lambda x: 1 + 0 * x])
def test_a_function_that_succeeds_is_called_once_on_the_real_column(result):
    seen = []

    def watched(column):
        seen.append(column)
        return result(column)

    evaluate("watched(x)", SMALL, watched=watched)
    (column,) = seen
    pd.testing.assert_series_equal(column, SMALL["x"], check_index=False)


def test_a_function_gets_codes_as_text_and_measurements_as_numbers():
    frame = pd.DataFrame({"site": ["701", "802"], "kg": ["61.5", "."]})
    assert list(evaluate("f(site)", frame, f=lambda site: site.str[0] == "7")) == [True, False]
    np.testing.assert_allclose(evaluate("f(kg)", frame, f=lambda kg: kg * 2), [123, NA])


NUMERIC_TEXT = pd.DataFrame(
    {
        "n": ["1", "45", None, "3"],
        "day": ["2020-01-05", "2021-03-01", None, "2020-01-01"],
        "dose": pd.Categorical([1, 2, None, 4]),
        "row": range(4),
    }
)


@pytest.mark.parametrize(
    ("column", "function", "expected"),
    [
        ("n", lambda n: n * 2, [2, 90, NA, 6]),
        ("n", lambda n: n + n, [2, 90, NA, 6]),
        ("n", lambda n: np.log(n - n.min() + 1), np.log([1, 45, NA, 3])),
        ("n", lambda n: n.dropna() * 2, [2, 90, NA, 6]),
        ("n", lambda n: n.map({1: 7, 45: 8}), [7, 8, NA, NA]),
        ("n", lambda n: n.map({"1": 7, "45": 8}), [7, 8, NA, NA]),
        ("n", lambda n: ("1" + n + "0").str.len(), [3, 4, NA, 3]),
        ("day", lambda day: day.dt.year, [2020, 2021, NA, 2020]),
        ("day", lambda day: (day - pd.Timestamp("2020-01-01")).dt.days, [4, 425, NA, 0]),
        ("day", lambda day: pd.to_datetime(day).dt.month, [1, 3, NA, 1]),
        ("day", lambda day: day.str[:4], [2020, 2021, NA, 2020]),
        ("dose", lambda dose: dose / 2, [0.5, 1, NA, 2]),
    ],
)
def test_a_function_may_use_numeric_or_date_text_as_values_or_as_text(column, function, expected):
    np.testing.assert_allclose(
        as_floats(evaluate(f"f({column})", NUMERIC_TEXT, f=function)), expected
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n.map(lambda v: v * 2)", [2, 90, NA, 6]),
        ("n.apply(lambda v: np.sqrt(v) if v == v else 0)", np.sqrt([1, 45, 0, 3])),
        ("n.apply(len)", [1, 2, NA, 1]),
        ("day.apply(lambda v: v.month)", [1, 3, NA, 1]),
    ],
)
def test_an_elementwise_function_may_use_numeric_or_date_text_as_values_or_as_text(text, expected):
    np.testing.assert_allclose(as_floats(evaluate(text, NUMERIC_TEXT)), expected)


def test_numeric_text_with_a_missing_value_is_cut_correctly():
    result = evaluate("f(n)", NUMERIC_TEXT, f=lambda n: pd.cut(n, [0, 2, 30, 99], labels=False))
    np.testing.assert_allclose(as_floats(result), [0, 2, NA, 1])


@pytest.mark.parametrize(
    ("text", "expected", "is_category"),
    [
        ("dose.fillna(0)", [1, 2, 0, 4], False),
        ("dose.replace(4, 3)", [1, 2, NA, 3], False),
        ("dose.fillna(2)", [1, 2, 2, 4], True),
    ],
)
def test_a_category_of_numbers_becomes_numbers_if_it_gains_one(text, expected, is_category):
    result = evaluate(text, NUMERIC_TEXT)
    np.testing.assert_allclose(as_floats(result), expected)
    assert (result.dtype == "category") == is_category


def test_a_series_with_the_users_index_is_aligned_by_that_index():
    frame = SMALL.set_axis([13, 10, 12, 11])
    for made in (frame["z"], frame["z"].sort_index()):
        assert list(evaluate("f(x)", frame, f=lambda x, made=made: made)) == [2, 2, 5, 1]


@pytest.mark.parametrize("text", ["x.groupby(z).mean()", "z.groupby(z + z.cumsum()).mean()"])
def test_one_value_per_group_is_not_mistaken_for_one_value_per_row(text):
    with pytest.raises(sq.FormulaError, match="one value for each row"):
        evaluate(text, SMALL)


def test_a_function_that_makes_missing_outcomes_false_is_warned_of(source):
    def responded(count):
        return count > 350

    with pytest.warns(sq.SurrqteWarning) as caught:
        sq.qte("responded(cd496) ~ treat", source, repeats=1)
    assert any("(False) in 501 rows" in str(each.message) for each in caught)


def test_a_missing_value_in_the_branch_that_is_not_chosen_is_ignored(source):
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
def test_unsupported_r_syntax_gets_an_error_that_shows_the_alternative(source, formula, spelling):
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
