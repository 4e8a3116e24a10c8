"""Run an analysis at each stated limit: python -m tests.benchmarks.limits [names].

Each runs on 3,000 rows in a new process, and must stay within the caps on time and memory.
"""

import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

import surrqte as sq
from surrqte import _limits
from tests import trials

SECONDS, BYTES, ROWS = 120, 4 * 10**9, 3000
LAW, RNG = sq.simulation.law("linear"), np.random.default_rng(0)
LEVELS = np.linspace(0.1, 0.9, _limits.QUANTILES)


def fit(**options):
    return sq.qte(LAW.formula, *LAW.draw(ROWS, ROWS), **options)


def characters():
    name = "x" * (_limits.FORMULA_CHARACTERS - 20)
    sq.qte(f"y ~ treat | 0 | {name}", LAW.draw(ROWS, 0)[0].rename(columns={"x1": name})).summary()


def columns():
    names = [f"z{k}" for k in range(_limits.DESIGN_COLUMNS)]
    noise = pd.DataFrame(RNG.normal(size=(ROWS, len(names))), columns=names)
    sq.qte("y ~ treat | s1 + s2 | " + " + ".join(names), LAW.draw(ROWS, 0)[0].join(noise)).summary()


def arms():
    source, target = LAW.draw(ROWS, ROWS)
    source["treat"] = RNG.integers(_limits.ARMS, size=ROWS)
    results = sq.qte(LAW.formula, source, target)
    results.summary()
    results.tidy(at=LEVELS[::12], joint=True)


def visits():
    surrogates = " + ".join(f"s{k + 1}" for k in range(_limits.VISITS))
    sq.qte(f"y ~ treat | {surrogates} | x", trials.visits(ROWS, 0, count=_limits.VISITS)).summary()


def subgroups():
    data = LAW.draw(ROWS, 0)[0].assign(g=np.arange(ROWS) % _limits.GROUPS, y=RNG.normal(size=ROWS))
    groups = sq.subgroups("y ~ treat | 0 | x1", data, by="g")
    groups.summary()
    groups.test("qte", np.linspace(0.3, 0.7, _limits.TESTED_POINTS))


def quantiles():
    results = fit(quantiles=LEVELS)
    results.summary()
    results.tidy(joint=True)
    results.tidy(interval="inversion")
    results.tipping_point()


def grid():
    results = fit(grid=np.linspace(-5, 8, _limits.GRID_POINTS))
    results.summary()
    results.tipping_point()


def folds():
    fit(folds=_limits.FOLDS).summary()


def repeats():
    fit(repeats=_limits.REPEATS).summary()


WORKS = {
    work.__name__: work
    for work in (characters, columns, arms, visits, subgroups, quantiles, grid, folds, repeats)
}


def capped(name):
    warnings.simplefilter("ignore", sq.SurrqteWarning)  # these studies are not meant to be sound
    fit()  # for its imports
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    start = time.perf_counter()
    WORKS[name]()
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"| {name} | {time.perf_counter() - start:.1f} s | {peak:.2f} GB |", flush=True)


if __name__ == "__main__":
    print("| limit | time | peak memory |\n|---|--:|--:|", flush=True)
    for name in sys.argv[1:] or WORKS:
        code = f"from tests.benchmarks.limits import capped; capped({name!r})"
        subprocess.run([sys.executable, "-c", code], timeout=SECONDS, check=True)
