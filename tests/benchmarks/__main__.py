"""Time surrqte and other packages on one thread: python -m tests.benchmarks [names]."""

import compileall
import platform
import subprocess
import sys
import time

import doubleml
import dte_adj
import numpy as np
from sklearn.linear_model import LinearRegression, LogisticRegression
from threadpoolctl import threadpool_limits

import surrqte as sq
from surrqte.__main__ import FORMULA

CURVE = np.arange(10, 91) / 100
COVARIATES = ["x1", "x2", "x3", "x4"]
COMPLETE = "y ~ treat | 0 | " + " + ".join(COVARIATES)


def seconds(*works, runs):
    """Return the median time of each task. They run in turn, so other load affects them equally."""
    times = np.empty((runs, len(works)))
    for run, k in np.ndindex(times.shape):
        start = time.perf_counter()
        works[k]()
        times[run, k] = time.perf_counter() - start
    return np.median(times, axis=0)


def report(work, ours, peer):
    print(f"| {work} | {ours:.3f} s | {peer:.3f} s | {peer / ours:,.3g} |", flush=True)


def complete(rows):
    return sq.simulation.law("linear", validation=1, shift=0, confounded=True).draw(rows, 0)[0]


def against_dte_adj():
    for rows in (2000, 20_000):
        data = complete(rows)
        at = np.quantile(data["y"], CURVE)

        def ours(data=data, at=at):
            sq.qte(COMPLETE, data).tidy("dte", at)

        def peer(data=data, at=at):
            model = dte_adj.AdjustedDistributionEstimator(
                LinearRegression(), folds=5, is_multi_task=True
            )
            model.fit(*(data[columns].to_numpy() for columns in (COVARIATES, "treat", "y")))
            model.predict_dte(1, 0, at, display_progress=False)

        report(f"{rows:,} rows, 81 thresholds; dte_adj", *seconds(ours, peer, runs=75))


def against_doubleml():
    data = complete(2000)
    for levels, runs in (([0.25, 0.5, 0.75], 7), (CURVE, 1)):

        def ours(levels=levels):
            sq.qte(COMPLETE, data, quantiles=levels).tidy(joint=True)

        def peer(levels=levels):
            frame = doubleml.DoubleMLData(data, "y", "treat", COVARIATES)
            learners = LogisticRegression(), LogisticRegression()
            fit = doubleml.DoubleMLQTE(frame, *learners, quantiles=levels, n_folds=5).fit()
            fit.bootstrap().confint(joint=True)

        work = f"2,000 rows, {len(levels)} quantiles with a band; `DoubleMLQTE`"
        report(work, *seconds(ours, runs=25), *seconds(peer, runs=runs))


def against_imports():
    def importing(names):
        return lambda: subprocess.run([sys.executable, "-c", f"import {names}"], check=True)

    compileall.compile_dir(sq.__path__[0], quiet=1)  # as an installer did for the peers
    times = seconds(importing("surrqte"), importing("pandas, formulaic"), runs=9)
    report("importing in a new process; pandas and formulaic", *times)


LARGE = """
import resource, sys, time
import numpy as np
import surrqte as sq
from tests import trials

law, rows = sq.simulation.law("linear"), {rows}
sq.qte(law.formula, *law.draw(500, 500))  # for its imports
formula, source, target = {study}
start = time.perf_counter()
sq.qte(formula, source, target, quantiles=np.arange(10, 91) / 100).tidy(joint=True)
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
print(time.perf_counter() - start, peak / 1e9)
"""
STUDIES = {
    "a target five times as large": ("law.formula, *law.draw(rows, 5 * rows)", 100_000),
    "censored times": ("trials.TIMES, trials.times(rows, 0), None", 20_000),
    "competing risks": ("trials.CAUSES, trials.causes(rows, 0), None", 20_000),
}


def large():
    """Run each large study in a new process, so that the peak memory belongs to that fit."""
    print("\n| study | source rows | time | peak memory |\n|---|--:|--:|--:|")
    for name, (study, smaller) in STUDIES.items():
        for rows in (smaller, 10 * smaller):
            code = LARGE.format(rows=rows, study=study)
            taken, peak = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
            print(f"| {name} | {rows:,} | {taken:.1f} s | {peak:.2f} GB |", flush=True)


def interactive():
    source, target = sq.datasets.actg175_split()
    trial = sq.datasets.actg175()
    fit, law = sq.qte(FORMULA, trial), sq.simulation.law("linear")
    times = "Surv(days, cens, horizon=900) ~ treat | visit(cd420 + cd820, at=140) | age + cd40"
    sites = law.draw(6000, 0)[0].assign(site=np.random.default_rng(0).integers(80, size=6000))
    moments = target[["age", "cd40"]].agg(["mean", "std"]).T
    described = sq.Described(mean=moments["mean"], sd=moments["std"], size=len(target))
    works = {
        "the README's ACTG 175 fit": lambda: sq.qte(FORMULA, trial),
        "its `summary()`": fit.summary,
        "the same formula, with a target": lambda: sq.qte(FORMULA, source, target),
        "with a described target": lambda: sq.qte(FORMULA, source, described),
        "with the overlap population": lambda: sq.qte(FORMULA, source, "overlap"),
        "ACTG 175's censored endpoint": lambda: sq.qte(times, source, target),
        "6,000 rows with a factor of 80 levels": lambda: sq.qte(law.formula + " + C(site)", sites),
    }
    print("\n| task | time |\n|---|--:|")
    for name, taken in zip(works, seconds(*works.values(), runs=5), strict=True):
        print(f"| {name} | {taken:.2f} s |")


BENCHMARKS = {
    "dte_adj": against_dte_adj,
    "doubleml": against_doubleml,
    "imports": against_imports,
    "interactive": interactive,
    "large": large,
}

print(f"Python {platform.python_version()}, numpy {np.__version__}, {platform.machine()}")
print("| task; other package | surrqte | other package | speed ratio |\n|---|--:|--:|--:|")
with threadpool_limits(1):
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
