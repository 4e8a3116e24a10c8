"""The designs of the paper's four experiments: python vignettes/studies/paper.py [1 2 3 4]."""

import sys
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from manual import fixed, percent, publish

import surrqte as sq
from surrqte.estimation.curve import Curve, grid_points, growing_size
from surrqte.simulation import Law, MonteCarlo, law, monte_carlo

PAGE = "paper.md"
QUARTILES, CURVE = [0.25, 0.5, 0.75], np.arange(10, 91) / 100


def run(model: Law, n: int, seed: int, **options: Any) -> MonteCarlo:
    """n counts both samples. Runs that share a seed share their draws."""
    study = monte_carlo(
        model, n // 2, n // 2, replications=200, seed=seed, repeats=1, n_jobs=-1, **options
    )
    print(f"{model.name}, n = {n}: {study.table['failed'][0]} fits failed", file=sys.stderr)
    return study


def named(study: MonteCarlo, label: str) -> pd.DataFrame:
    return study.table.assign(method=label)


def quartiles(values: pd.Series, show: Any = fixed) -> str:
    return "-" if values.isna().all() else ", ".join(map(show, values))


def experiment_1() -> None:
    model, rows = law("nonlinear"), []
    simple = {"outcome_model": sq.Logistic(), "baseline_model": sq.Linear()}
    for n in (2000, 4000):
        oracle = named(run(model, n, 1, **model.oracle()), "oracle")
        default = run(model, n, 1, methods=["surrogate", "ipw", "plugin", "source"]).table
        linear = run(model, n, 1, methods=["surrogate", "plugin"], **simple).table
        linear["method"] += ", linear models"
        for method, table in pd.concat([oracle, default, linear]).groupby("method", sort=False):
            rows.append(
                {
                    "n": n,
                    "method": method,
                    "bias": quartiles(table["bias"]),
                    "RMSE": quartiles(table["rmse"]),
                    "RMSE / oracle": quartiles(table["rmse"] / oracle["rmse"].to_numpy()),
                    "coverage": quartiles(table["coverage"], percent),
                    "length": quartiles(table["length"]),
                }
            )
    publish(PAGE, "experiment 1", pd.DataFrame(rows))


def reported_gain(fit: sq.Results, source: pd.DataFrame) -> dict[str, Any]:
    gains = np.isfinite(fit.diagnostics.r2_with_surrogates)
    return {"reported": fit.efficiency()["variance_ratio"] if gains else np.nan}


def experiment_2() -> None:
    rows = []
    for seed, (rate, strength) in enumerate(product((0.2, 0.4, 0.7), (0, 1, 2)), start=20):
        model, full = (
            law("linear", strength=strength, validation=r, selection=0) for r in (rate, 1)
        )
        study = run(
            model, 2000, seed, methods=["surrogate", "no_surrogate", "ipw"], measure=reported_gain
        )
        oracle = named(run(model, 2000, seed, **model.oracle()), "oracle")
        table = pd.concat(
            [study.table, oracle, named(run(full, 2000, seed, **full.oracle()), "full oracle")]
        )
        by = {
            method: rows.set_index("quantile")
            for method, rows in table.groupby("method", sort=False)
        }
        ours, bound = by["surrogate"], partial(model.efficiency_bound, QUARTILES, 1000, 1000)
        rows.append(
            {
                "observed": rate,
                "strength": strength,
                "theory": quartiles(pd.Series((bound(surrogates=False) / bound()) ** 2)),
                "measured": quartiles(by["no_surrogate"]["mse"] / ours["mse"]),
                "reported": quartiles(study.draws.groupby("quantile")["reported"].mean()),
                **{
                    k: fixed((by[k]["mse"] / ours["mse"]).mean())
                    for k in ("ipw", "oracle", "full oracle")
                },
                "coverage": percent(ours["coverage"].mean()),
            }
        )
    publish(PAGE, "experiment 2", pd.DataFrame(rows))


def weight_error(model: Law, fit: sq.Results, source: pd.DataFrame) -> dict[str, float]:
    error = fit.nuisances.values["transport_weight"] - model.oracle()["transport_model"].value(
        source
    )
    return {
        "ess": fit.diagnostics.effective_sample_size,
        "error": float(np.sqrt(np.mean(error**2))),
    }


def experiment_3() -> None:
    rows = []
    for seed, (confounded, shift) in enumerate(
        product((False, True), (0, 0.4, 0.8, 1.2)), start=30
    ):
        model = law("linear", shift=shift, confounded=confounded)
        methods, measure = ["surrogate", "source", "ipw"], partial(weight_error, model)
        study = run(model, 2000, seed, quantiles=0.5, methods=methods, measure=measure)
        known = run(
            model, 2000, seed, quantiles=0.5, transport_model=model.oracle()["transport_model"]
        )
        ours, source, ipw = (row for _, row in study.table.iterrows())
        weights = study.draws.query("method == 'surrogate'")[["ess", "error"]].mean()
        rows.append(
            {
                "treatment": "confounded" if confounded else "randomised",
                "distance": fixed(shift, 1),
                "effective sample size": fixed(weights["ess"], 0),
                "weight error": fixed(weights["error"]),
                "bias": fixed(ours["bias"], 3),
                "MSE": fixed(ours["mse"], 3),
                "coverage": percent(ours["coverage"]),
                "length": fixed(ours["length"]),
                "MSE / true ratio's": fixed(ours["mse"] / known.table["mse"].item()),
                "source: bias": fixed(source["bias"]),
                "ipw: coverage": percent(ipw["coverage"]),
                "ipw: length": fixed(ipw["length"]),
            }
        )
    table = pd.DataFrame(rows)
    publish(PAGE, "experiment 3", table)


def grid_error(model: Law, n: int, points: int) -> float:
    """The largest error in the QTE from inverting the true CDFs on our grid, over five draws."""
    errors, truth = [], model.qte(CURVE)
    for seed in range(5):
        source, quantiles = model.draw(n // 2, 0, seed)[0].dropna(), []
        for arm in (0, 1):
            grid = grid_points(np.sort(source["y"][source["treat"] == arm]), points, np.zeros(0))
            curve = Curve(grid, model.cdf(arm, grid), 0.0, grid[:0], grid[:0])
            quantiles.append(curve.finite_quantile(CURVE))
        errors.append(np.abs(quantiles[1] - quantiles[0] - truth).max())
    return float(np.mean(errors))


def isotonic_distance(fit: sq.Results, source: pd.DataFrame) -> dict[str, float]:
    return {"isotonic": fit.diagnostics.isotonic_distance}


def experiment_4() -> None:
    model, rows = law("nonlinear"), []
    for n, grid in product((2000, 4000, 8000), (51, 101, "growing")):
        study = run(model, n, 4, quantiles=CURVE, band=True, grid=grid, measure=isotonic_distance)
        band, points = study.bands.iloc[0], growing_size(n) if isinstance(grid, str) else grid
        rows.append(
            {
                "n": n,
                "grid": grid if isinstance(grid, str) else f"fixed {grid}",
                "points": points,
                "grid error": fixed(grid_error(model, n, points), 4),
                "largest error": fixed(band["sup_error"], 3),
                "band coverage": percent(band["coverage"]),
                "band length": fixed(band["length"]),
                "isotonic": fixed(np.sqrt(n) * study.draws["isotonic"].mean(), 3),
            }
        )
    table = pd.DataFrame(rows)
    publish(PAGE, "experiment 4", table)


if __name__ == "__main__":
    experiments = {"1": experiment_1, "2": experiment_2, "3": experiment_3, "4": experiment_4}
    for number in sys.argv[1:] or experiments:
        experiments[number]()
