import gzip
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import surrqte as sq
from surrqte.results import storage
from surrqte.results.storage import records
from tests.support import FORMULA, assert_same, quick

HERE = Path(__file__).parent
EVERY_METHOD = """
import pickle, sys
fit = pickle.load(sys.stdin.buffer)
fit.tidy("dte", joint=True), fit.influence(), fit.efficiency(), fit.balance(), fit.test("constant")
fit.sensitivity(-10), fit.tipping_point(), fit.plan_validation(0.5), fit.nuisances.models
fit.plot()
sys.stdout.write(fit.summary().as_text())
"""


@pytest.mark.slow
def test_a_fit_loads_in_a_new_process_without_the_callers_code(source, target):
    class Local(Ridge):
        pass

    def halved(x):
        return x / 2

    models = {"baseline_model": Local(), "treatment_model": sq.Known(lambda rows: 0.75)}
    fit = sq.qte(FORMULA.replace("age", "halved(age)"), source, target, **models)
    stored = pickle.dumps(fit)
    done = subprocess.run(
        [sys.executable, "-c", EVERY_METHOD], input=stored, capture_output=True, check=True
    )
    assert done.stdout.decode().splitlines() == fit.summary().as_text().splitlines()


def test_a_pickle_names_only_the_restoring_functions(source, target):
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    fits = sq.compare(FORMULA, source.set_index(["pidnum", "race"]), target, repeats=1)
    loaded = Watcher(io.BytesIO(pickle.dumps(fits))).load()
    assert named == {
        "surrqte.results.storage.restore",
        "surrqte.results.storage.restore_comparison",
    }
    assert repr(loaded) == repr(fits)
    assert_same(loaded["ipw"], fits["ipw"], rtol=0)
    assert loaded["ipw"].influence().equals(fits["ipw"].influence())


def test_a_newer_format_is_refused_clearly(source):
    restore, (version, state) = storage.reduce_results(quick(FORMULA, source))
    with pytest.raises(sq.SurrqteError, match="Upgrade surrqte"):
        restore(version + 1, state)


def test_the_fit_stored_in_format_1_still_opens():
    """Never write these two files again: they stand for what users have on disk."""
    expected = json.loads((HERE / "format-1.json").read_text())
    fit = pickle.loads(gzip.decompress((HERE / "format-1.pickle.gz").read_bytes()))
    np.testing.assert_allclose(fit.params, expected["estimates"])
    np.testing.assert_allclose(np.sqrt((fit.influence("ate") ** 2).sum()), expected["ate_error"])
    assert len(fit.sensitivity(-10)) == len(fit.efficiency()) == len(fit.plan_validation(0.5).table)
    assert len(fit.nuisances.models["transport_model"]) == 2
    assert "cd496" in repr(fit)


def use_every_method(fit):
    fit.tidy("dte", joint=True), fit.influence(), fit.balance(), fit.nuisances.models, repr(fit)
    fit.sensitivity(-10), fit.tipping_point(), fit.test(), fit.methods(), fit.table("win")
    for kind in ("qte", "cdf", "overlap"):
        plt.close(fit.plot(kind).figure)
    if fit._fit.method != "ipw":
        fit.efficiency(), fit.plan_validation(0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1-designs"])
def test_stored_fits_of_many_designs_open_whole_and_can_be_stored_again(name):
    """Each file holds fits beside the numbers that their own release gave. Never write it again."""
    for fit, effects, means, errors in pickle.loads(
        gzip.decompress((HERE / f"{name}.pickle.gz").read_bytes())
    ):
        for each in (fit, pickle.loads(pickle.dumps(fit))):
            np.testing.assert_allclose(each.params, effects)
            np.testing.assert_allclose(each.tidy("mean")["estimate"], means)
            np.testing.assert_allclose(each.tidy("mean")["std_error"], errors)
        use_every_method(fit)


def test_the_fits_stored_in_format_2_still_open():
    """Visits, deaths, censoring, the treated and subgroups. Never write this file again."""
    stored = pickle.loads(gzip.decompress((HERE / "format-2.pickle.gz").read_bytes()))
    for fit, effects, wins in stored:
        if isinstance(fit, sq.Results) and fit.formula.startswith("Surv"):
            # That release interpolated a time's quantiles. Now each is an observed time.
            assert fit.tidy("quantile")["estimate"].isin(fit._fit.study.outcome.values).all()
            assert (abs(fit.params - np.asarray(effects)) < 0.3 * fit.bse).all()
        else:
            np.testing.assert_allclose(fit.tidy()["estimate"], effects)
        np.testing.assert_allclose(fit.tidy("win")[["estimate", "std_error"]], wins)
        assert "Contrast" in repr(fit)
    for fit, *_ in stored[:-1]:
        assert len(fit.robustness()) == len(fit.efficiency()) == fit.influence().shape[1]
        assert fit.nuisances.models["treatment_model"][0].summary()


def test_the_fits_stored_in_format_3_still_open():
    """Described and overlap populations, tracing, competing risks and labels. Never write again."""
    stored = pickle.loads(gzip.decompress((HERE / "format-3.pickle.gz").read_bytes()))
    for fit, shares, effects in stored:
        np.testing.assert_allclose(fit.tidy("dte", 1.0)[["estimate", "std_error"]], shares)
        np.testing.assert_allclose(fit.tidy()["estimate"], effects)
        assert "Contrast" in repr(fit)
    for fit, *_ in stored[:-1]:
        assert len(fit.balance()) and fit.plot("overlap").has_data() and fit.methods().as_text()
    assert "on Score, comparing New against Usual" in " ".join(
        stored[0][0].methods().as_text().split()
    )


def test_the_fits_stored_in_format_4_still_open():
    """Surveys, one population, source-only covariates, outcomes and pooling. Never write again."""
    stored = pickle.loads(gzip.decompress((HERE / "format-4.pickle.gz").read_bytes()))
    for result, estimand, numbers, warning in stored:
        np.testing.assert_allclose(result.tidy(estimand)[["estimate", "std_error"]], numbers)
        assert warning in " ".join(repr(result).split())


def test_warnings_stored_as_sentences_are_kept_and_take_labels(source):
    restore, (_, state) = storage.reduce_results(quick(FORMULA, source))
    sentence = "treat = 0 differs in 'age' {by} 1.5."
    state[1]["doubts"] = (sentence, "the data do not support the quantile 0.25.")
    fit = restore(3, state)
    assert sentence in repr(fit)
    assert "Old differs in 'Age' {by} 1.5." in repr(fit.with_labels({"age": "Age"}, {0: "Old"}))
    assert "do not support" in repr(fit)
    assert "do not support" not in fit.table("ate").as_text()


ROWS = 400
INDEXES = {
    "zoned": pd.date_range("2020-01-01", periods=ROWS, tz="Europe/Paris", name="day"),
    "offset": pd.date_range("2020-01-01T00:00+05:30", periods=ROWS),
    "periods": pd.period_range("2020-01", periods=ROWS, freq="M"),
    "durations": pd.to_timedelta(np.arange(ROWS), "D"),
    "intervals": pd.interval_range(0, periods=ROWS),
    "long with a gap": pd.Index([*range(10**18, 10**18 + ROWS - 1), None], dtype="Int64"),
    "text": pd.Index([f"p{k}" for k in range(ROWS)]),
    "category": pd.CategoricalIndex(["a", "b"] * (ROWS // 2)),
    "two levels": pd.MultiIndex.from_product([["a", "b"], range(ROWS // 2)], names=["site", 1]),
}


@pytest.mark.parametrize("name", INDEXES)
def test_an_index_is_stored_whole_without_pandas_classes(source, name):
    stored = pickle.dumps(quick("cd496 ~ treat", source.head(ROWS).set_axis(INDEXES[name])), 5)
    assert not any(library in stored for library in (b"pandas", b"numpy", b"pytz", b"zoneinfo"))
    index = pickle.loads(stored).nuisances.values.index
    assert (index.tolist(), index.names) == (INDEXES[name].tolist(), INDEXES[name].names)


def test_the_records_change_only_with_the_format():
    expected = json.loads((HERE / f"format-{storage.FORMAT}.json").read_text())["records"]
    assert {tag: records.stored_fields(r) for tag, r in records.RECORDS.items()} == expected
