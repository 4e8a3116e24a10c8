"""Clusters that were randomised within blocks: python vignettes/studies/blocks.py."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from manual import VIGNETTES, fixed, percent, publish, replicate

import surrqte as sq

sys.path.insert(0, str(VIGNETTES.parent))
from tests.estimation.test_blocks import BY_SCHOOL, UNEQUAL, blocked_trial, least_squares_sd

# The arms of each school's classes, the number of schools, and the class sizes.
DESIGNS = {
    "40 schools, 1:3": ([0, 0, 0, 1], 40, 10),
    "20 schools, 1:1:2": ([0, 1, 2, 2], 20, 10),
    "8 schools, 1:3": ([0, 0, 0, 1], 8, 10),
    "12 schools, 3:3": ([0, 1] * 3, 12, 10),
    "20 pairs, 3 to 19 pupils": ([0, 1], 20, UNEQUAL),
    "30 schools, 1:3, 3 to 19 pupils, 30% missing": ([0, 0, 0, 1], 30, UNEQUAL),
    "40 pairs, the effect rises with class size": ([0, 1], 40, UNEQUAL),
}


def analyse(name: str, seed: int) -> dict[str, float]:
    trial = blocked_trial([703, seed], *DESIGNS[name])
    if "missing" in name:
        trial["y"] = trial["y"].mask(np.random.default_rng([704, seed]).random(len(trial)) < 0.3)
    has_effect = "rises" in name
    if has_effect:
        sizes = np.arange(UNEQUAL[0], UNEQUAL[1] + 1)
        centred = trial["pupils"] - np.average(sizes, weights=sizes)
        trial["y"] += 0.3 * trial["a"] * centred / sizes.std()
    fit = sq.qte(BY_SCHOOL, trial, cluster="room", repeats=1)
    mean = fit.tidy("ate")
    unadjusted = sq.qte("y ~ a", trial, cluster="room").tidy("ate")
    return {
        "mean rejected": (mean["p_value"] < 0.05).mean(),
        "quartiles rejected": np.nan if has_effect else (fit.tidy()["p_value"] < 0.05).mean(),
        "SE": mean["std_error"].iloc[0],
        "SD of least squares": least_squares_sd(trial),
        "unadjusted SE": unadjusted["std_error"].iloc[0],
    }


if __name__ == "__main__":
    rows = []
    for name in DESIGNS:
        means = pd.DataFrame(replicate(partial(analyse, name), 500)).mean()
        cells = {k: percent(x) if "rejected" in k else fixed(x, 3) for k, x in means.items()}
        rows.append({"design": name, **cells})
    publish("coverage.md", "blocks", pd.DataFrame(rows))
