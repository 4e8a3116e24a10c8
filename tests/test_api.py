import inspect
import pydoc
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from tests.support import FORMULA, assert_same, quick


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"quantiles": [25, 50, 75]}, r"25 does not.*\(0.25, 0.5, 0.75\)"),
        ({"quantiles": 0}, "strictly between"),
        ({"quantiles": [0.5, 1]}, "strictly between"),
        ({"quantiles": []}, "finite number"),
        ({"quantiles": "median"}, "finite number"),
        ({"quantiles": range(10**9)}, "limit is 1,000"),
        ({"grid": 10**9}, "limit of 1,000,000"),
        ({"grid": "fine"}, "growing"),
        ({"method": "IPW"}, "Did you mean 'ipw'"),
        ({"missing": "impute"}, "'indicator', 'drop', 'raise'"),
        ({"level": 95}, "level=0.95"),
        ({"folds": 1}, "folds must be"),
        ({"repeats": 0}, "repeats"),
        ({"seed": None}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"weights": np.ones(3)}, "must be a column's name"),
        ({"cluster": "sight"}, "'sight' is not in source"),
        ({"target_weights": "age"}, "only to a target data frame"),
    ],
)
def test_a_bad_argument_is_named(source, options, cause):
    with pytest.raises(sq.SurrqteError, match=cause):
        sq.qte(FORMULA, source, **options)


@pytest.mark.parametrize("parts", ["", " | cd420 | 0", " | 0 | cd40", " | cd420 | cd40"])
@pytest.mark.parametrize("with_target", [False, True])
def test_any_part_may_be_absent(source, target, parts, with_target):
    fits = sq.compare("cd496 ~ treat" + parts, source, target if with_target else None, repeats=1)
    for method in fits:
        assert fits[method].params.between(30, 110).all()
        assert "Quantile" in repr(fits[method])
    assert len(fits["surrogate"].sensitivity([-10, 10])) == 6
    assert fits["surrogate"].plan_validation(0.5).probabilities.mean() == pytest.approx(0.5)


@pytest.mark.slow
def test_compare_gives_each_methods_own_numbers(source, target):
    fits = sq.compare(FORMULA, source, target, repeats=2)
    for method in fits:
        assert_same(fits[method], quick(FORMULA, source, target, method=method, repeats=2), rtol=0)
    table = fits.tidy(at=0.5).set_index("method")
    ipw, ours = (np.ptp(fits[m].conf_int().loc[0.5]) for m in ("ipw", "surrogate"))
    assert table["length_ratio"]["ipw"] == pytest.approx(ipw / ours)
    assert table.loc["plugin", ["std_error", "conf_low", "p_value", "length_ratio"]].isna().all()
    with pytest.raises(sq.SurrqteError, match="no valid ones"):
        fits["plugin"].test("no_effect")
    with pytest.raises(sq.SurrqteError, match="does not fit"):
        fits["ipw"].efficiency()
    with pytest.raises(TypeError, match="'method'"):
        sq.compare(FORMULA, source, method="ipw")


def test_rows_come_by_contrast_and_then_in_the_order_asked_for(several_arms):
    table = several_arms.tidy(at=[0.6, 0.2])
    assert table.columns.tolist() == [
        "contrast",
        "quantile",
        "estimate",
        "std_error",
        "conf_low",
        "conf_high",
        "p_value",
    ]
    assert table[["contrast", "quantile"]].values.tolist()[:3] == [
        ["1 vs 0", 0.6],
        ["1 vs 0", 0.2],
        ["2 vs 0", 0.6],
    ]
    assert several_arms.tidy("mean").columns.tolist() == [
        "arm",
        "estimate",
        "std_error",
        "conf_low",
        "conf_high",
    ]


def test_new_quantiles_need_no_refit(source, target, fit):
    pd.testing.assert_frame_equal(
        fit.tidy(at=0.4), sq.qte(FORMULA, source, target, quantiles=0.4).tidy()
    )


def test_the_split_is_as_described():
    trial, (source, target) = sq.datasets.actg175(), sq.datasets.actg175_split()
    assert len(target) / len(trial) == pytest.approx(0.35, abs=0.03)
    assert not {"treat", "arms", "cd420", "cd496", "r", "offtrt", "cens", "days"} & set(target)
    assert (
        0.4
        < quick("cd496 ~ treat | 0 | .", source, target).diagnostics.effective_sample_size
        / len(source)
        < 0.6
    )
    assert not sq.datasets.actg175_split(seed=1)[1].index.equals(target.index)


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return done.stdout


@pytest.mark.slow
def test_the_command_prints_the_analysis_and_nothing_else():
    printed = run("-m", "surrqte")
    assert all(word in printed for word in ("cd496", "Surrogates", "Overlap"))
    assert max(map(len, printed.splitlines())) <= 80


@pytest.mark.slow
def test_the_import_loads_no_heavy_library_and_a_default_fit_only_statsmodels():
    code = f"""
import sys, surrqte as sq
heavy = {{"matplotlib", "sklearn", "statsmodels", "joblib"}}
print(sorted((heavy | {{"scipy.optimize", "scipy.special", "scipy.stats"}}) & set(sys.modules)))
sq.qte({FORMULA!r}, *sq.datasets.actg175_split()).summary()
print(sorted(heavy & set(sys.modules)))
"""
    assert run("-c", code).split() == ["[]", "['statsmodels']"]


@pytest.mark.slow
def test_a_missing_extra_says_how_to_get_it():
    code = """
import sys
sys.modules["matplotlib"] = None
import surrqte as sq
try:
    sq.qte("cd496 ~ treat", sq.datasets.actg175()).plot()
except ImportError as error:
    print(error)
"""
    assert "pip install matplotlib" in run("-c", code)


def test_the_interface_is_tidy_at_a_prompt(source, fit):
    assert len(str(inspect.signature(sq.qte))) < 800
    assert "numpy._" not in pydoc.render_doc(sq.Results) + pydoc.render_doc(sq.simulation.Law)
    assert dir(sq.datasets) == ["actg175", "actg175_split"]
    assert fit.test().equals(fit.test("no_effect"))
    fits = sq.compare("cd496 ~ treat", source, methods=["ipw", "source"])
    assert (len(fits), "ipw" in fits, fits.get("plugin")) == (2, True, None)
    assert dict(fits.items()) == {**fits}
    assert {fits: 1}[fits] == 1
