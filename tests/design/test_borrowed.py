"""Our use of formulaic's internals. These tests fail first if those internals change."""

import re
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from surrqte.design import borrowed
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Parser
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Log
from surrqte.design.variables.matrix import build_design

X = np.linspace(0, 1, 30) ** 2


def test_no_other_file_reaches_inside_formulaic():
    files = Path(borrowed.__file__).parents[1].rglob("*.py")
    importing = ("import formulaic.", "from formulaic")
    importers = [f.name for f in files if any(line in f.read_text("utf-8") for line in importing)]
    assert importers == ["borrowed.py"]


@pytest.mark.parametrize("name", borrowed.BASES)
def test_a_basis_is_a_plain_array_and_keeps_no_state(name):
    options = {"degree": 3} if name == "poly" else {} if name in borrowed.SCALES else {"df": 4}
    first = borrowed.BASES[name](X, **options)
    assert type(first) is np.ndarray
    assert first.shape == (len(X), *options.values())
    np.testing.assert_allclose(borrowed.BASES[name](X + 5, **options), first, atol=1e-9)


def test_b_splines_are_scipys():
    expected = BSpline.design_matrix(X, [0, 0, 0, 0.4, 1, 1, 1], 2).toarray()[:, 1:]
    np.testing.assert_allclose(borrowed.spline_basis(X, np.array([0, 0.4, 1]), 2), expected)


RNG = np.random.default_rng(0)
# The commonest level comes first, as it does in a design.
FRAME = pd.DataFrame(
    {name: RNG.choice(["p", "q", "r"], 3000, p=[0.45, 0.32, 0.23]) for name in "abcd"}
).assign(x=RNG.normal(size=3000), z=RNG.normal(size=3000))
FACTORS = st.sampled_from([*"abcdx", "poly(z, 2)"])


@pytest.mark.slow
@settings(max_examples=60, deadline=None)
@given(st.lists(st.lists(FACTORS, min_size=1, max_size=4, unique=True), min_size=1, max_size=5))
def test_terms_become_formulaics_columns_in_its_order(terms):
    text = " + ".join(map(":".join, {frozenset(term): term for term in terms}.values()))
    source = Frame(FRAME, "source", Log())
    parser = Parser(source, {}, set())
    table = Factors(source, None, parser.functions, source.log)
    design, _ = build_design(parser.terms(text, "the term"), table, "the term", pooled=False)
    expected = formulaic.model_matrix(text, FRAME).iloc[:, 1:]
    assert list(design.names) == [re.sub(r"\[T\.", "[", name) for name in expected]
    np.testing.assert_allclose(design.values * design.scale + design.centre, expected, atol=1e-9)
