import io
import os
import signal
import subprocess
import sys
import tracemalloc
import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from surrqte import _arrays, _parallel
from surrqte._errors import distinct_diagnostics, warn
from surrqte._messages import diagnostic
from surrqte._threads import collecting_warnings
from surrqte.estimation.influence import independent_blocks
from surrqte.simulation import law, monte_carlo
from tests.support import FORMULA, assert_same, numbers, quick

SMALL = {"law": law("linear"), "n_source": 500, "n_target": 300, "replications": 12, "repeats": 1}


@pytest.mark.slow
def test_the_numbers_do_not_depend_on_n_jobs(source, target, fit):
    assert_same(sq.qte(FORMULA, source, target, n_jobs=2), fit, rtol=0)
    pd.testing.assert_frame_equal(
        monte_carlo(**SMALL, n_jobs=2).draws, monte_carlo(**SMALL).draws, check_exact=True
    )


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_gives_the_same_numbers_even_if_a_worker_dies(source, target, fit, tmp_path):
    from distributed import Client, LocalCluster

    mark, main = tmp_path / "died", os.getpid()

    def die_once(fit, source):
        if os.getpid() != main and fit._fit.seed == 5 and not mark.exists():
            mark.touch()
            os._exit(1)
        return {"elsewhere": os.getpid() != main}

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            **settings,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        remote = sq.qte(FORMULA, source, target, n_jobs=-1)
        study = monte_carlo(**SMALL, measure=die_once, n_jobs=-1)
    assert_same(remote, fit, rtol=0)
    assert mark.exists()
    assert study.draws.pop("elsewhere").all()
    pd.testing.assert_frame_equal(study.draws, monte_carlo(**SMALL).draws, check_exact=True)


def issue_warnings(count):
    for arm in (0, 1):
        warn(diagnostic("small_arm", "{arm} has {count} outcomes", arm=arm, count=count))
    warnings.warn(f"stopped after {'many ' * count}steps", RuntimeWarning, stacklevel=1)
    warnings.warn("overflow in {x}", RuntimeWarning, stacklevel=1)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_warnings_from_tasks_give_one_record_for_each_kind_and_arm(n_jobs):
    with (
        joblib.parallel_config(backend="threading"),
        _parallel.running(n_jobs, False, "task") as runner,
        collecting_warnings() as caught,
    ):
        list(runner.map(issue_warnings, [(1,), (2,), (3,)]))
    records = distinct_diagnostics(caught)
    assert len(caught) == 12
    assert [(each.kind, each.arm) for each in records[:2]] == [("small_arm", 0), ("small_arm", 1)]
    assert [str(each) for each in records[1:]] == [
        "arm 1 has 1 outcomes",
        "RuntimeWarning: stopped after many steps",
        "RuntimeWarning: overflow in {x}",
    ]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "progress", "shown"),
    [
        (Terminal, 0, None, True),
        (Terminal, 1e6, None, False),
        (Terminal, 0, False, False),
        (io.StringIO, 0, None, False),
        (io.StringIO, 1e6, True, True),
    ],
)
def test_a_bar_shows_for_long_work_in_a_terminal(
    source, monkeypatch, stream, delay, progress, shown
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(_parallel, "PROGRESS_DELAY", delay)
    quick(FORMULA, source, progress=progress)
    assert ("model" in sys.stderr.getvalue()) == shown


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is sent as a POSIX signal")
def test_ctrl_c_stops_the_workers():
    code = """
import signal
import surrqte as sq
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    sq.simulation.monte_carlo(sq.simulation.law("linear"), 500, 500, replications=3000, n_jobs=2,
                              measure=lambda fit, source: print("running", flush=True) or {})
except KeyboardInterrupt:
    print("stopped")
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, text=True
    ) as process:
        assert "running" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        printed = process.communicate(timeout=120)[0]  # which waits for the workers' output to end
    assert "stopped" in printed
    assert printed.count("running") < 1000


@pytest.mark.parametrize("options", [{}, {"cluster": "site", "target_cluster": "site"}])
def test_the_size_of_the_blocks_does_not_change_the_numbers(source, target, monkeypatch, options):
    for frame in (source, target):  # the first cluster runs over several blocks
        frame["site"] = np.maximum(np.arange(len(frame)) - 600, 0) // 4
    sizes, results = [], []
    for cells in (10**9, 100):
        monkeypatch.setattr(_arrays, "BLOCK_CELLS", cells)
        fit = quick("cd496 ~ treat | cd420 | age + cd40", source, target, **options)
        results.append(numbers(fit))
        sizes.append(len(list(independent_blocks(lambda i: i[:, None], fit._fit.study.source, 1))))
    assert sizes[1] > sizes[0] + 2
    np.testing.assert_allclose(*results, rtol=1e-9)


THREADS = """
import threading, warnings, joblib, threadpoolctl, surrqte as sq
from concurrent.futures import ThreadPoolExecutor

def state():
    return [p["num_threads"] for p in threadpoolctl.threadpool_info()], warnings.showwarning

def fit(k, **options):
    formula = "cd496 ~ treat | cd420 | age"
    return sq.qte(formula, trial, quantiles=1 - 0.0001 * (k + 1), repeats=1 + k, **options)

trial = sq.datasets.actg175()
fit(8)
before, filters = state(), list(warnings.filters)
with ThreadPoolExecutor(2) as pool:
    list(pool.map(fit, range(4)))
with joblib.parallel_config(backend="threading"):
    fit(4, n_jobs=2)
assert (state(), warnings.filters) == (before, filters)
warnings.warn("later")
"""


@pytest.mark.slow
def test_fits_in_threads_give_their_warnings_and_leave_no_state_changed():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", THREADS], env=environment, capture_output=True, text=True, check=True
    )
    for words in ("later", *(f"the quantile 0.999{k}" for k in range(5, 10))):
        assert words in done.stderr


def peak(work):
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


@pytest.mark.filterwarnings("ignore:.*but the Known")
def test_memory_does_not_grow_with_the_folds_or_with_the_size_of_a_cluster():
    model = law("linear")
    source, target = model.draw(10_000, 100_000)
    target["region"] = np.arange(len(target)) % 5
    models = dict.fromkeys(["outcome_model", "baseline_model", "treatment_model"], sq.Linear(1))
    fit = partial(quick, model.formula, source, **models, validation_model=sq.Known(0.5))
    assert peak(lambda: fit(folds=60, method="ipw")) < 2 * peak(lambda: fit(method="ipw"))
    fit = partial(fit, target, transport_model=sq.Known(1))
    with pytest.warns(sq.SurrqteWarning):
        assert peak(lambda: fit(target_cluster="region")) < 1.5 * peak(fit)


@pytest.mark.slow
def test_no_matrix_of_rows_by_quantiles_is_held():
    model, levels = law("linear"), np.linspace(0.1, 0.9, 400)
    source, target = model.draw(20_000, 200_000)
    sq.qte(model.formula, *model.draw(1000, 1000)).tidy()  # so that imports are not counted
    most = peak(lambda: sq.qte(model.formula, source, target, quantiles=levels).tidy())
    assert most < 8 * len(target) * len(levels) / 8
