"""Tracing, populations, competing risks, tails and power: python vignettes/studies/plans.py."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from follow_up import QUARTILES, UPPER, Row, scored
from manual import VIGNETTES, percent, publish, replicate

import surrqte as sq

sys.path.insert(0, str(VIGNETTES.parent))
from tests import trials

FORMULA, TIMES = "y ~ treat | s | x + z", tuple(np.arange(1, 7) / 2)
SMALL_EFFECT, PILOTS = -0.5, 20  # the shift in x at which the mean effect is 0.25
qte = partial(sq.qte, repeats=1)


def tracing(seed: int) -> list[Row]:
    rows = []
    for share in (0, 30, 85, 100):
        data = trials.dropouts(1500, [700, share, seed], traced=share / 100)
        fit, label = qte(trials.DROPOUTS, data, quantiles=UPPER), f"{share}% of dropouts traced"
        rows += [
            (f"{label}: quantiles 0.4, 0.6, 0.8", fit.tidy(), (trials.dropouts, "qte", UPPER)),
            (f"{label}: win probability", fit.tidy("win"), (trials.dropouts, "win")),
            (f"{label}: risk of death", fit.tidy("event"), (trials.dropouts, "event")),
        ]
    return rows


def _effects(label: str, fit: sq.Results, trial: object, *population: object) -> list[Row]:
    return [
        (f"{label}: quartiles", fit.tidy(), (trial, "qte", QUARTILES, *population)),
        (f"{label}: mean", fit.tidy("ate"), (trial, "ate", None, *population)),
    ]


def populations(seed: int) -> list[Row]:
    law, figures = trials.modified, trials.described(200, [701, seed])
    data, cohort = law(1000, [701, seed]), law(2000, [702, seed])
    sized, exact = (qte(FORMULA, data, sq.Described(**figures, size=n)) for n in (200, None))
    overlap = qte(FORMULA, trials.separated(1500, [703, seed]), "overlap")
    return [
        *_effects("described, from 200 people", sized, law, 0.4),
        *_effects("the same without size", exact, law, 0.4),
        *_effects("overlap population", overlap, trials.separated, 0.0, "torn"),
        *_effects("trial nested in a cohort", qte(FORMULA, cohort.query("enrolled"), cohort), law),
    ]


def competing(seed: int) -> list[Row]:
    fit = qte(trials.CAUSES, trials.causes(1500, [704, seed]))
    risks = trials.causes, "dte", TIMES
    return [
        ("competing risks: incidence at 6 times", fit.tidy("dte", TIMES), risks),
        ("competing risks: their band", fit.tidy("dte", TIMES, joint=True), risks),
        ("competing risks: time lost", fit.tidy("ate"), (trials.causes, "ate")),
    ]


def tails(seed: int) -> list[Row]:
    fit = qte("y ~ treat | s | x", trials.observational(1500, [705, seed]))
    asked = {
        "means below 0.1, 0.25": ("lower_tail", (0.1, 0.25)),
        "means above 0.75, 0.9": ("upper_tail", (0.75, 0.9)),
        "interquartile range": ("spread", (0.25,)),
    }
    return [(label, fit.tidy(*a), (trials.observational, *a)) for label, a in asked.items()]


def advised(estimand: str, at: tuple | None) -> list[int]:
    """Return the size that each of several pilots recommends, for the true effect."""
    effect = trials.truth(trials.modified, estimand, at, SMALL_EFFECT)
    draws = (trials.modified(500, [706, k], shift=SMALL_EFFECT) for k in range(PILOTS))
    return [int(qte(FORMULA, d).sample_size(effect, estimand, at)["rows"].item()) for d in draws]


def rejects(estimand: str, at: tuple | None, sizes: list[int], seed: int) -> bool:
    data = trials.modified(sizes[seed % len(sizes)], [707, seed], shift=SMALL_EFFECT)
    return qte(FORMULA, data).tidy(estimand, at)["p_value"].item() < 0.05


def table() -> pd.DataFrame:
    rows = []
    for study, replications in (
        (tracing, 300),
        (populations, 1000),
        (competing, 300),
        (tails, 300),
    ):
        runs = replicate(study, replications)
        for k, (label, _, truth) in enumerate(runs[0]):
            rows.append(scored(label, [run[k][1] for run in runs], trials.truth(*truth)))
    for label, asked in (("mean", ("ate", None)), ("median", ("qte", (0.5,)))):
        power = np.mean(replicate(partial(rejects, *asked, advised(*asked)), 300))
        rows.append({"check": f"sample size for 80% power: {label}", "power": percent(power)})
    return pd.DataFrame(rows).fillna("-")


if __name__ == "__main__":
    publish("coverage.md", "plans", table())
