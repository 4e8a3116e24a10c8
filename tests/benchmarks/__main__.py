"""Time surrqte and its peers side by side on one thread: python -m tests.benchmarks [names]."""

import platform
import subprocess
import sys
import time
import warnings

import doubleml
import numpy as np
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

import surrqte as sq
from surrqte.__main__ import FORMULA

CURVE = np.arange(10, 91) / 100


def seconds(work, runs):
    """The median of some runs."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def report(work, ours, peer):
    print(f"| {work} | {ours:.3f} s | {peer:.2f} s | {peer / ours:,.0f} |", flush=True)


def against_doubleml():
    law = sq.simulation.law("linear", validation=1, shift=0, confounded=True)
    data, _ = law.draw(2000, 0)
    covariates = ["x1", "x2", "x3", "x4"]
    formula = "y ~ treat | 0 | " + " + ".join(covariates)
    for levels, runs in (([0.25, 0.5, 0.75], 5), (CURVE, 1)):

        def ours(levels=levels):
            sq.qte(formula, data, quantiles=levels, repeats=1).tidy(joint=True)

        def peer(levels=levels):
            frame = doubleml.DoubleMLData(data, "y", "treat", covariates)
            learners = LogisticRegression(), LogisticRegression()
            fit = doubleml.DoubleMLQTE(frame, *learners, quantiles=levels, n_folds=5).fit()
            fit.bootstrap().confint(joint=True)

        work = f"2,000 complete rows, {len(levels)} quantiles with a band; `DoubleMLQTE`"
        report(work, seconds(ours, 15), seconds(peer, runs))


def against_statsmodels():
    source, target = sq.datasets.actg175_split()
    seen = source.dropna(subset="cd496")
    X = sm.add_constant(seen[["cd420", "cd820", *target.columns.drop("zprior")]]).to_numpy()
    y, arm, fold = seen["cd496"].to_numpy(), seen["treat"].to_numpy(), np.arange(len(seen)) % 5

    def peer():
        for threshold in np.quantile(y, np.linspace(0.05, 0.95, 399)):
            for rows in ((arm == a) & (fold != k) for a in (0, 1) for k in range(5)):
                sm.GLM(1.0 * (y[rows] <= threshold), X[rows], sm.families.Binomial()).fit()

    ours = seconds(lambda: sq.qte(FORMULA, source, target, quantiles=CURVE).summary().as_text(), 7)
    with warnings.catch_warnings(record=True, action="always") as caught:
        theirs = seconds(peer, 1)
    report("ACTG 175, all defaults, 81 quantiles, summary; 3,990 GLMs", ours, theirs)
    print(f"(The unpenalised GLMs gave {len(caught):,} warnings.)")


REGISTRY = """
import resource, sys, time
import numpy as np
import surrqte as sq

law = sq.simulation.law("linear")
source, target = law.draw({rows}, 5 * {rows})
start = time.perf_counter()
sq.qte(law.formula, source, target, quantiles=np.arange(10, 91) / 100).tidy(joint=True)
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
print(time.perf_counter() - start, peak / 1e9)
"""


def registry():
    """Each size in a process of its own, so that the peak memory is that fit's."""
    found = []
    for rows in (100_000, 1_000_000):
        printed = subprocess.check_output([sys.executable, "-c", REGISTRY.format(rows=rows)])
        found.append([float(figure) for figure in printed.split()])
        print(f"{rows:,} + {5 * rows:,} rows: {found[-1][0]:.1f} s, peak {found[-1][1]:.2f} GB")
    print(f"Ten times the rows took {found[1][0] / found[0][0]:.1f} times as long.")


def finished_fit():
    fit = sq.qte(FORMULA, *sq.datasets.actg175_split())
    for name in ("tidy", "summary", "plot"):
        print(f"{name}() on a finished fit: {1000 * seconds(getattr(fit, name), 7):.0f} ms")


BENCHMARKS = {
    "doubleml": against_doubleml,
    "statsmodels": against_statsmodels,
    "registry": registry,
    "finished": finished_fit,
}

print(f"Python {platform.python_version()}, numpy {np.__version__}, {platform.machine()}")
print("| work; peer | surrqte | peer | times faster |\n|---|--:|--:|--:|")
with threadpool_limits(1):
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
