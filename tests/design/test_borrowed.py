"""What is taken from formulaic's own workings, so that a change in them shows here first."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

from surrqte.design import borrowed

X = np.linspace(0, 1, 30) ** 2


def test_no_other_file_imports_formulaic():
    files = Path(borrowed.__file__).parents[1].rglob("*.py")
    importing = ("import formulaic", "from formulaic")
    found = [f.name for f in files if any(line in f.read_text("utf-8") for line in importing)]
    assert found == ["borrowed.py"]


@pytest.mark.parametrize("name", borrowed.BASES)
def test_a_basis_is_a_plain_array_and_remembers_nothing(name):
    options = {"degree": 3} if name == "poly" else {} if name in borrowed.SCALES else {"df": 4}
    first = borrowed.BASES[name](X, **options)
    assert type(first) is np.ndarray
    assert first.shape == (len(X), *options.values())
    np.testing.assert_allclose(borrowed.BASES[name](X + 5, **options), first, atol=1e-9)


def test_b_splines_are_scipys():
    expected = BSpline.design_matrix(X, [0, 0, 0, 0.4, 1, 1, 1], 2).toarray()[:, 1:]
    np.testing.assert_allclose(borrowed.spline_basis(X, np.array([0, 0.4, 1]), 2), expected)


def test_terms_become_these_columns_with_these_names():
    frame = pd.DataFrame({"f0": pd.Categorical([0, 1, 1]), "f1": [2.0, 3.0, 5.0]})
    wide = {"f2": np.array([[1.0, 2], [3, 4], [5, 6]])}
    values, names = borrowed.model_columns([["f0"], ["f2"], ["f0", "f1"]], frame, wide)
    assert list(names) == ["f0[T.1]", "f2[0]", "f2[1]", "f0[0]:f1", "f0[1]:f1"]
    np.testing.assert_array_equal(values, [[0, 1, 2, 2, 0], [1, 3, 4, 0, 3], [1, 5, 6, 0, 5]])
