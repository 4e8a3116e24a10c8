"""Dropout, deaths, censoring, populations and ratios: python vignettes/studies/follow_up.py."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from manual import VIGNETTES, covers, fixed, percent, publish, replicate

import surrqte as sq

sys.path.insert(0, str(VIGNETTES.parent))
from tests import trials

Row = tuple[str, pd.DataFrame, tuple]  # a label, a tidy table, and the arguments of its truth
QUARTILES, UPPER, TIMES = (0.25, 0.5, 0.75), (0.4, 0.6, 0.8), tuple(np.arange(2, 13) / 4)


def dropout(seed: int) -> list[Row]:
    data, target = trials.visits(1500, [600, seed]), trials.target(1500, seed)
    fit, truth = sq.qte(trials.VISITS, data, target), (trials.visits, "qte", QUARTILES, 0.4)
    first = sq.qte("y ~ treat | s1 | x", data, target)
    return [
        ("three visits: quartiles", fit.tidy(), truth),
        ("three visits: mean", fit.tidy("ate"), (trials.visits, "ate", None, 0.4)),
        ("first visit alone: quartiles", first.tidy(), truth),
    ]


def deaths(seed: int) -> list[Row]:
    fit = sq.qte(trials.DEATHS, trials.deaths(1500, [601, seed]), quantiles=UPPER)
    return [
        ("deaths: quantiles 0.4, 0.6, 0.8", fit.tidy(), (trials.deaths, "qte", UPPER)),
        ("deaths: win probability", fit.tidy("win"), (trials.deaths, "win")),
    ]


def censoring(seed: int) -> list[Row]:
    data = trials.times(1500, [602, seed])
    fit, plain = sq.qte(trials.TIMES, data), sq.qte("Surv(time, event, horizon=3) ~ treat", data)
    risks, levels = (trials.times, "dte", TIMES), (0.2, 0.35)
    return [
        ("censored: risks at 11 times", fit.tidy("dte", TIMES), risks),
        ("censored: their band", fit.tidy("dte", TIMES, joint=True), risks),
        ("censored: quantiles 0.2, 0.35", fit.tidy(at=levels), (trials.times, "qte", levels)),
        ("censored: restricted mean", fit.tidy("ate"), (trials.times, "ate")),
        ("censored: win probability", fit.tidy("win"), (trials.times, "win")),
        ("Kaplan-Meier: risk at the horizon", plain.tidy("dte", 3), (trials.times, "dte", (3,))),
    ]


def populations(seed: int) -> list[Row]:
    formula, data = "y ~ treat | s | x", trials.observational(1500, [603, seed])
    groups, fit = sq.subgroups(formula, data, by="group"), sq.qte(formula, data)
    truth = trials.observational, "qte", QUARTILES, 0.0
    mean = trials.observational, "ate", None, 0.0, None, True
    return [
        ("the treated: quartiles", sq.qte(formula, data, "treated").tidy(), (*truth, "chosen")),
        *((f"group {g}: quartiles", groups[g].tidy(), (*truth, f"group == '{g}'")) for g in "ab"),
        ("ratio of quartiles", fit.tidy(scale="ratio"), (*truth, None, True)),
        ("ratio of means", fit.tidy("ate", scale="ratio"), mean),
    ]


def scored(label: str, tables: list[pd.DataFrame], truth: np.ndarray) -> dict[str, str]:
    hits = np.array([covers(table, truth) for table in tables])
    errors = np.array([table["estimate"] - truth for table in tables])
    with np.errstate(invalid="ignore"):  # a quantile that one draw does not reach is infinite
        errors = np.ma.masked_invalid(errors)
        bias = np.abs(errors.mean(axis=0) / errors.std(axis=0)).max()
    coverage = (hits.all(axis=1) if "band" in label else hits).mean()
    return {"check": label, "largest bias": fixed(bias), "coverage": percent(coverage)}


if __name__ == "__main__":
    rows = []
    for runs in map(
        partial(replicate, replications=300), (dropout, deaths, censoring, populations)
    ):
        for k, (label, _, truth) in enumerate(runs[0]):
            rows.append(scored(label, [run[k][1] for run in runs], trials.truth(*truth)))
    publish("coverage.md", "follow-up", pd.DataFrame(rows))
