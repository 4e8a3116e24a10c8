"""Published benchmarks: python vignettes/studies/benchmarks.py NAME [FOLDER].

NAME is kang_schafer, acic2016 or acic2017. The manual's page on benchmarks describes the folder
that the last two need.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from manual import covers, fixed, percent, publish, replicate

import surrqte as sq

PAGE = "benchmarks.md"
EFFECTS = ["mean", "lower quartile", "median", "upper quartile"]


def evaluate(table: pd.DataFrame, truth: object, unit: float = 1.0) -> np.ndarray:
    """Return each estimate's error, its standard error, and whether its interval covers."""
    error = (table["estimate"] - truth) / unit
    return np.array([error, table["std_error"] / unit, covers(table, truth)])


def summarise(results: np.ndarray, effects: list[str], digits: int) -> pd.DataFrame:
    """Return a row for each effect, given the evaluation of each data set."""
    error, std_error, covered = np.stack(results, axis=1)
    statistics = {
        "bias": error.mean(axis=0),
        "RMSE": np.sqrt((error**2).mean(axis=0)),
        "mean SE": std_error.mean(axis=0),
    }
    cells = {name: [fixed(x, digits) for x in values] for name, values in statistics.items()}
    coverage = map(percent, covered.mean(axis=0))
    return pd.DataFrame({"effect": effects, **cells, "coverage": coverage})


def fit_contest(folder: Path) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the settings of an ACIC contest, and the evaluation of each."""
    covariates = pd.read_csv(folder / "x.csv.gz")
    outcomes = pd.read_csv(folder / "outcomes.csv.gz")
    settings = pd.read_csv(folder / "truth.csv")

    def fit_setting(k: int) -> tuple[np.ndarray, float]:
        setting = settings.iloc[k]
        simulated = outcomes[outcomes["setting"] == setting["setting"]]
        data = covariates.assign(z=simulated["z"].to_numpy(), y=simulated["y"].to_numpy())
        start = time.process_time()
        fit = sq.qte("y ~ z | 0 | .", data, "treated")
        table = pd.concat([fit.tidy("ate"), fit.tidy()])
        truth = setting[["mean", "q25", "q50", "q75"]].to_numpy(float)
        return evaluate(table, truth, setting["sd_y"]), time.process_time() - start

    results, seconds = zip(*replicate(fit_setting, len(settings)), strict=True)
    print(f"A fit takes {np.mean(seconds):.1f} s on average, and at most {max(seconds):.1f} s.")
    return settings, np.array(results)


def acic2016(folder: Path) -> None:
    publish(PAGE, "acic 2016", summarise(fit_contest(folder)[1], EFFECTS, 4))


def acic2017(folder: Path) -> None:
    settings, results = fit_contest(folder)
    is_strong = settings["confounding"].to_numpy() == 1
    tables = {
        "weak": summarise(results[~is_strong], EFFECTS, 3),
        "strong": summarise(results[is_strong], EFFECTS, 3),
    }
    publish(PAGE, "acic 2017", pd.concat(tables, names=["confounding"]).reset_index(level=0))


def distorted(seed: int) -> tuple[np.ndarray, bool]:
    """Evaluate a fit to Kang and Schafer's design with no effect, and say whether it warned."""
    rng = np.random.default_rng([501, seed])
    z1, z2, z3, z4 = rng.normal(size=(4, 1000))
    data = pd.DataFrame(
        {
            "y": 210 + 27.4 * z1 + 13.7 * (z2 + z3 + z4) + rng.normal(size=1000),
            "treat": rng.logistic(size=1000) < (-z1 + 0.5 * z2 - 0.25 * z3 - 0.1 * z4),
            "x1": np.exp(z1 / 2),
            "x2": z2 / (1 + np.exp(z1)) + 10,
            "x3": (z1 * z3 / 25 + 0.6) ** 3,
            "x4": (z2 + z4 + 20) ** 2,
        }
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sq.qte("y ~ treat | 0 | .", data)
    return evaluate(pd.concat([fit.tidy("ate"), fit.tidy(at=0.5)]), 0), bool(caught)


def kang_schafer() -> None:
    results, warned = map(np.array, zip(*replicate(distorted, 300), strict=True))
    table = summarise(results, ["mean", "median"], 2)
    table["warned"] = percent(warned.mean())
    table["coverage with no warning"] = list(map(percent, results[~warned, 2].mean(axis=0)))
    publish(PAGE, "kang and schafer", table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    parts.add_parser("kang_schafer").set_defaults(part=kang_schafer)
    for contest in (acic2016, acic2017):
        subparser = parts.add_parser(contest.__name__)
        subparser.add_argument("folder", type=Path)
        subparser.set_defaults(part=contest)
    arguments = vars(parser.parse_args())
    arguments.pop("part")(**arguments)
