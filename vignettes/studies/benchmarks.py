"""Two published benchmarks: python vignettes/studies/benchmarks.py kang_schafer | acic FOLDER.

The manual's page on benchmarks says what the folder holds, and where its files come from.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from manual import covers, fixed, percent, publish, replicate

import surrqte as sq

PAGE = "benchmarks.md"


def judged(table: pd.DataFrame, truth: object, unit: float = 1.0) -> np.ndarray:
    """Each estimate's miss, its standard error, and whether its interval covers."""
    miss = (table["estimate"] - truth) / unit
    return np.array([miss, table["std_error"] / unit, covers(table, truth)])


def summarised(draws: list[np.ndarray], effects: list[str], digits: int) -> pd.DataFrame:
    miss, error, covered = np.stack(draws, axis=1)
    figures = {"bias": miss.mean(0), "RMSE": np.sqrt((miss**2).mean(0)), "error": error.mean(0)}
    cells = {name: [fixed(x, digits) for x in values] for name, values in figures.items()}
    return pd.DataFrame({"effect on": effects, **cells, "coverage": map(percent, covered.mean(0))})


def acic(folder: Path) -> None:
    covariates, outcomes = (pd.read_csv(folder / f"{name}.csv.gz") for name in ("x", "outcomes"))
    settings = pd.read_csv(folder / "truth.csv")

    def work(k: int) -> tuple[np.ndarray, float]:
        known = settings.iloc[k]
        own = outcomes[outcomes["setting"] == known["setting"]]
        data = covariates.assign(z=own["z"].to_numpy(), y=own["y"].to_numpy())
        start = time.process_time()
        fit = sq.qte("y ~ z | 0 | .", data, "treated")
        table = pd.concat([fit.tidy("ate"), fit.tidy()])
        truth = known[["mean", "q25", "q50", "q75"]].to_numpy()
        return judged(table, truth, known["sd_y"]), time.process_time() - start

    draws, seconds = zip(*replicate(work, len(settings)), strict=True)
    print(f"A fit takes {np.mean(seconds):.1f} s on average, and at most {max(seconds):.1f} s.")
    effects = ["the mean", "the lower quartile", "the median", "the upper quartile"]
    publish(PAGE, "acic", summarised(list(draws), effects, 4))


def distorted(seed: int) -> np.ndarray:
    """Kang and Schafer's outcome and propensity, with no effect."""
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
    fit = sq.qte("y ~ treat | 0 | .", data)
    return judged(pd.concat([fit.tidy("ate"), fit.tidy(at=0.5)]), 0)


def kang_schafer() -> None:
    table = summarised(replicate(distorted, 300), ["the mean", "the median"], 2)
    publish(PAGE, "kang and schafer", table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    parts.add_parser("kang_schafer").set_defaults(part=kang_schafer)
    contest = parts.add_parser("acic")
    contest.add_argument("folder", type=Path)
    contest.set_defaults(part=acic)
    arguments = vars(parser.parse_args())
    arguments.pop("part")(**arguments)
