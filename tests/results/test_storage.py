import gzip
import io
import json
import pickle
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import surrqte as sq
from surrqte.results import storage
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


def test_a_pickle_names_only_numpy_and_the_restoring_functions(source, target):
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module.split(".")[0] if module.startswith("numpy") else f"{module}.{name}")
            return super().find_class(module, name)

    fits = sq.compare(FORMULA, source.set_index(["pidnum", "race"]), target, repeats=1)
    loaded = Watcher(io.BytesIO(pickle.dumps(fits))).load()
    assert named == {
        "numpy",
        "surrqte.results.storage.restore",
        "surrqte.results.storage.restore_comparison",
    }
    assert repr(loaded) == repr(fits)
    assert_same(loaded["ipw"], fits["ipw"], rtol=0)
    assert loaded["ipw"].influence().equals(fits["ipw"].influence())


def test_a_newer_format_is_refused_clearly(source):
    restore, (version, state) = quick(FORMULA, source).__reduce__()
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


def test_the_records_change_only_with_the_format():
    expected = json.loads((HERE / f"format-{storage.FORMAT}.json").read_text())["records"]
    assert {tag: [f.name for f in fields(r)] for tag, r in storage.RECORDS.items()} == expected
