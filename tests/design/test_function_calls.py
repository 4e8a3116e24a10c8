"""Missing values in the functions that a formula calls, and calls that have to be retried."""

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import basis_spline
from scipy import stats

import surrqte as sq
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Parser
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Log
from tests.support import assert_same, noted, quick

NA = np.nan
DATA = pd.DataFrame(
    {
        "x": [1.5, 4.5, NA, 9.0],
        "w": [2, 1, 5, 1],
        "digits": ["5", "40", "100", "7"],
        "answer": ["yes", "no", None, "yes"],
    }
)


def evaluate(text, **functions):
    """Return the values of an expression as floats, and the text of its warnings."""
    source = Frame(DATA, "source", Log())
    parser = Parser(source, {"stats": stats, **functions}, set())
    factor = parser.expression(text, "the term")
    values = Factors(source, None, parser.functions, source.log).evaluate(factor, "the term").values
    return values.squeeze(), " ".join(map(str, source.log.warnings))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("np.int64(x)", [1, 4, NA, 9]),
        ("np.int8(x)", [1, 4, NA, 9]),
        ("np.int_(x > 2)", [0, 1, NA, 1]),
        ("np.array(x > 2, dtype=int)", [0, 1, NA, 1]),
        ("x.values.astype(int)", [1, 4, NA, 9]),
        ("(x > 2).values.astype(int)", [0, 1, NA, 1]),
        ("x.apply(bool)", [1, 1, NA, 1]),
        ("np.searchsorted([2, 5], x)", [0, 1, NA, 2]),
        ("np.searchsorted(np.sort(x), x)", [0, 1, NA, 2]),
        ("np.argmax([x, w], axis=0)", [1, 0, NA, 0]),
        ("(-x).argsort().argsort()", [2, 1, NA, 0]),
        ("w.clip(lower=x)", [2, 4.5, NA, 9]),
        ("pd.factorize(answer)[0]", [0, 1, NA, 0]),
        ("pd.Categorical(answer).codes", [1, 0, NA, 1]),
        ("pd.get_dummies(answer)", [[0, 1], [1, 0], [NA, NA], [0, 1]]),
        ("answer.astype(int)", [1, 0, NA, 1]),
        ("w - np.average(x, weights=w)", np.array([2, 1, 5, 1]) - 16.5 / 4),
        ("x - np.mean(x.values)", [-3.5, -0.5, NA, 4]),
        ("stats.rankdata(x)", [1, 2, NA, 3]),
        # These state what a missing value becomes, or take a value from another row.
        ("np.nan_to_num(x)", [1.5, 4.5, 0, 9]),
        ("np.fmax.reduce([x, w])", [2, 4.5, 5, 9]),
        ("x.add(w, fill_value=0)", [3.5, 5.5, 5, 10]),
        ("x.apply(pd.isna)", [0, 0, 1, 0]),
        ("x.shift()", [NA, 1.5, 4.5, NA]),
        ("np.nanmax(np.column_stack([x, w]), axis=1)", [2, 4.5, 5, 9]),
    ],
)
def test_a_library_function_keeps_a_missing_value_unless_it_fills_it_explicitly(text, expected):
    values, warnings = evaluate(text)
    np.testing.assert_allclose(values, expected)
    assert not warnings


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("f(x)", lambda x: x.where(x < 5, 5)),
        ("f(x)", lambda x: np.where(x < 5, x, 5)),
        ("f(x)", lambda x: [min(5, value) for value in x]),
        ("f(x)", lambda x: tuple(min(5, value) for value in x)),
        ("f(x)", lambda x: {"capped": np.fmin(x, 5)}),
        ("f(x)", lambda x: np.fmin(x, 5).to_frame()),
        ("f(x)[0]", lambda x: (np.fmin(x, 5), "another result")),
        ("x.apply(f)", lambda value: min(5, value)),
        ("[f(value) for value in x]", lambda value: min(5, value)),
    ],
)
def test_a_value_that_the_users_function_fills_is_kept_with_a_warning(text, function):
    values, warnings = evaluate(text, f=function)
    np.testing.assert_allclose(values, [1.5, 4.5, 5, 5])
    assert "in 1 row where 'x' is missing" in warnings


@pytest.mark.parametrize(
    ("column", "function", "expected"),
    [
        ("x", lambda x: x.astype(int), [1, 4, NA, 9]),
        ("x", lambda x: x.to_numpy().astype(np.int64), [1, 4, NA, 9]),
        ("x", lambda x: [int(x[row]) for row in range(len(x))], [1, 4, NA, 9]),
        ("x", lambda x: x.astype(int).sort_values(ascending=False), [1, 4, NA, 9]),
        ("x", lambda x: stats.rankdata(x), [1, 2, NA, 3]),
        ("digits", lambda x: pd.qcut(x, 2, labels=False), [0, 1, 1, 0]),
        ("digits", lambda x: np.log(x.to_numpy()), np.log([5, 40, 100, 7])),
        ("answer", lambda x: x.astype(int), [1, 0, NA, 1]),
    ],
)
def test_a_function_that_fails_gets_complete_rows_or_numbers(column, function, expected):
    values, warnings = evaluate(f"f({column})", f=function)
    np.testing.assert_allclose(values, expected)
    assert not warnings


def test_a_retry_is_noted(source):
    def hundreds(count):
        return (count / 100).astype(int)

    fit = sq.qte("cd820 ~ treat | hundreds(cd496) | 0", source, repeats=1)
    assert noted(fit, "hundreds() raised", "only the rows that have no missing value")


def test_values_filled_for_unobserved_outcomes_are_discarded_without_a_warning(source):
    def capped(count):
        return np.where(count < 900, count, 900)

    fit = sq.qte("capped(cd496) ~ treat", source, observed="r", repeats=1)
    assert_same(fit, quick("pmin(cd496, 900) ~ treat", source))


def test_a_function_that_always_fails_reports_its_first_error():
    def failing(x):
        raise ValueError(f"given {len(x)} rows")

    with pytest.raises(sq.FormulaError, match="given 4 rows"):
        evaluate("f(x)", f=failing)


@pytest.mark.parametrize(
    ("term", "equivalent"),
    [
        ("spline(age)", "bs(age, df=4)"),
        ("powers(age)", "age + I(age^2)"),
        ("scale(powers(age))", "age + I(age^2)"),
        ("powers(age)['square']", "I(age^2)"),
        ("scale(poly(age, 2))", "poly(age, 2)"),
        ("bs(age, df=4)[1]", "bs(age, df=4)[:, 0]"),
    ],
)
def test_a_term_may_be_or_use_several_columns(source, term, equivalent):
    def spline(x):
        return basis_spline(x, df=4)

    def powers(x):
        return {"linear": x, "square": x**2}

    fit = sq.qte(f"cd496 ~ treat | 0 | {term}", source, repeats=1)
    assert_same(fit, quick(f"cd496 ~ treat | 0 | {equivalent}", source))
