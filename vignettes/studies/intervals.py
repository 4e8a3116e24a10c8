"""Coverage with the default settings: python vignettes/studies/intervals.py [part ...]."""

import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from manual import covers, fixed, percent, publish

from surrqte import Results
from surrqte.simulation import Law, MonteCarlo, law, monte_carlo

PAGE = "coverage.md"
CURVE = np.arange(10, 91) / 100
DECILES, QUARTILES = CURVE[::10], CURVE[15::25]

CONTINUOUS = {
    "linear": law("linear"),
    "nonlinear": law("nonlinear"),
    "skewed": law("skewed"),
    "heavy_tailed": law("heavy_tailed"),
    "heteroskedastic": law("heteroskedastic"),
    "linear, confounded": law("linear", confounded=True),
    "linear, distance 1.6": law("linear", shift=1.6),
    "linear, 20% observed": law("linear", validation=0.2),
    "actg": law("actg"),
    "wavy (held out)": law("wavy"),
    "lognormal": law("lognormal"),
    "wavy, confounded, strength 2 (held out)": law("wavy", confounded=True, strength=2),
}


def run(model: Law, sizes: tuple[int, int], seed: int, **options: Any) -> MonteCarlo:
    options = {"quantiles": CURVE, "band": True, "replications": 200} | options
    return monte_carlo(model, *sizes, seed=seed, n_jobs=-1, **options)


def coverage(study: MonteCarlo) -> dict[str, str]:
    table = study.table
    return {
        "mean": percent(table["coverage"].mean()),
        "lowest": percent(table["coverage"].min()),
        "band": percent(study.bands["coverage"].item()) if len(study.bands) else "-",
    }


def trouble(study: MonteCarlo) -> dict[str, str]:
    first = study.table.iloc[0]
    total = first["fits"] + first["failed"]
    return {"warned": percent(first["warned"] / total), "failed": str(first["failed"])}


def continuous() -> None:
    rows = []
    for seed, (name, model) in enumerate(CONTINUOUS.items(), start=100):
        sizes = (1400, 730) if name == "actg" else (1000, 1000)
        study = run(model, sizes, seed)
        table = study.table.set_index("quantile")
        rmse = table.loc[QUARTILES, "rmse"] / model.efficiency_bound(QUARTILES, *sizes)
        length = table.loc[DECILES, "length"] / model.efficiency_bound(DECILES, *sizes) / 3.92
        precision = {
            "RMSE": fixed(rmse.mean()),
            "length": fixed(length.mean()),
            "band length": fixed(study.bands["length"].item() / table["length"].mean()),
        }
        rows.append({"scenario": name, **coverage(study), **precision, **trouble(study)})
    publish(PAGE, "continuous", pd.DataFrame(rows))


def ties() -> None:
    rows = []
    for seed, name in enumerate(["earnings", "counts", "scores", "binary"], start=200):
        study = run(law(name), (1000, 1000), seed)
        exact = percent((study.draws["estimate"] == study.draws["truth"]).mean())
        extra = {"exact": exact, "length": fixed(study.table["length"].mean())}
        rows.append({"scenario": name, **coverage(study), **extra, **trouble(study)})
    publish(PAGE, "ties", pd.DataFrame(rows))


def awkward() -> None:
    wide = {"repeats": 1, "replications": 1000}
    oracle = {"formula": law("linear").formula, **law("wide").oracle()}
    # Each case has a scenario, a sample size, a seed and options. The last two share their data.
    cases: dict[str, tuple[str, int, int, dict[str, Any]]] = {
        "long_tailed": ("long_tailed", 1000, 250, {}),
        "rounded": ("rounded", 1000, 251, {}),
        "sites": ("sites", 1500, 252, {"cluster": "site"}),
        "wide": ("wide", 600, 253, wide),
        "wide, with the true nuisance functions": ("wide", 600, 253, wide | oracle),
    }
    rows = []
    for label, (name, size, seed, options) in cases.items():
        model, options = law(name), {"quantiles": DECILES, "band": False} | options
        mean = model.qte((np.arange(400) + 0.5) / 400).mean()
        study = run(model, (size, size), seed, measure=partial(covers_mean, mean), **options)
        extra = {
            "effect on the mean": percent(study.draws["covers_mean"].mean()),
            "replications": f"{study.table['fits'][0]:,}",
        }
        rows.append({"scenario": label, **coverage(study), **extra})
    publish(PAGE, "awkward", pd.DataFrame(rows).drop(columns="band"))


def covers_mean(truth: float, fit: Results, source: pd.DataFrame) -> dict[str, float]:
    return {"covers_mean": covers(fit.tidy("ate"), truth).mean()}


def limits() -> None:
    quartiles = {"quantiles": QUARTILES, "band": False}
    cases: dict[str, tuple[Law, int, dict[str, Any]]] = {
        "300 participants, quartiles": (law("linear"), 300, quartiles),
        "300 participants, 0.1 to 0.9": (law("linear"), 300, {}),
        "100 participants, quartiles": (law("linear"), 100, quartiles),
        "50 participants, quartiles": (law("linear"), 50, quartiles),
        "quantiles 0.05 and 0.95": (law("linear"), 1000, quartiles | {"quantiles": [0.05, 0.95]}),
        "quantiles 0.025 and 0.975": (
            law("linear"),
            1000,
            quartiles | {"quantiles": [0.025, 0.975]},
        ),
        "quantiles 0.01 and 0.99": (law("linear"), 1000, quartiles | {"quantiles": [0.01, 0.99]}),
        "distance 3, quartiles": (law("linear", shift=3), 1000, quartiles),
        "distance 6, quartiles": (law("linear", shift=6), 1000, quartiles),
    }
    rows = []
    for seed, (name, (model, size, options)) in enumerate(cases.items(), start=300):
        study = run(model, (size, size), seed, **options)
        rows.append({"case": name, **coverage(study), **trouble(study)})
    publish(PAGE, "limits", pd.DataFrame(rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (continuous, ties, awkward, limits)}
    for name in sys.argv[1:] or parts:
        parts[name]()
