"""Trials with dropout, deaths and censoring. The truth comes from a huge draw under each arm.

A draw holds the outcome that was not seen too, as `full`.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import rankdata

QUARTILES = np.array([0.25, 0.5, 0.75])
VISITS = "y ~ treat | s1 + s2 + s3 | x"
DEATHS = "ranked(y, lowest=died) ~ treat | s1 + s2 + s3 | x"
LEAVERS = "ranked(y, lowest=died) ~ treat | visit(s1) + visit(s2) | x"
TIMES = "Surv(time, event, horizon=3) ~ treat | visit(s, at=0.5) | x"
RISK_TIMES = np.array([1.0, 2.0, 3.0])


def _start(n, seed, arm, shift, confounding):
    rng = np.random.default_rng(seed)
    x = rng.normal(shift, size=n)
    treat = (rng.random(n) < expit(confounding * x)) * 1 if arm is None else np.full(n, arm)
    return rng, x, treat


def target(n, seed, shift=0.4):
    return pd.DataFrame({"x": np.random.default_rng([9, *np.ravel(seed)]).normal(shift, size=n)})


def visits(n, seed, arm=None, shift=0.0, deaths=False, count=3):
    """The treated leave after a good visit and the controls after a bad one."""
    rng, x, treat = _start(n, seed, arm, shift, 0.0)
    columns, state, present = {"treat": treat, "x": x}, 0.5 * x, np.ones(n, dtype=bool)
    died = deaths & (rng.random(n) < expit(-1.7 - 0.6 * x - 0.5 * treat))
    for k in range(1, count + 1):
        state = 0.8 * state + 0.2 * treat + 0.1 * treat * x + 0.7 * rng.normal(size=n)
        columns[f"s{k}"] = np.where(present & ~died, state, np.nan)
        present &= rng.random(n) < expit(np.log(2 * count) + np.where(treat, -0.7, 0.7) * state)
    y = state + 0.3 * x + 0.6 * rng.normal(size=n)
    seen, full = np.where(present & ~died, y, np.nan), np.where(died, -np.inf, y)
    return pd.DataFrame(columns | {"y": seen, "died": died, "full": full})


def deaths(n, seed, arm=None, shift=0.0):
    return visits(n, seed, arm, shift, deaths=True)


def leavers(n, seed, arm=None, shift=0.0, traced=0.5):
    """Before each visit some leave, and then some die, both by their last score.

    The treated leave after a good visit and the controls after a bad one. The vital status of a
    leaver is known with the chance `traced`.
    """
    rng, x, treat = _start(n, seed, arm, shift, 0.0)
    columns, state = {"treat": treat, "x": x}, 0.7 * x
    died, left = np.zeros((2, n), dtype=bool)
    for name in ("s1", "s2", "y"):
        left |= ~died & (rng.random(n) > expit(1.8 + np.where(treat, -0.7, 0.7) * state))
        died |= rng.random(n) < expit(-2.8 - 0.6 * state - 0.3 * treat)
        state = 0.8 * state + 0.3 * treat + 0.7 * rng.normal(size=n)
        columns[name] = np.where(left | died, np.nan, state)
    status = np.where(left & (rng.random(n) >= traced), np.nan, died)
    return pd.DataFrame(columns | {"died": status, "full": np.where(died, -np.inf, state)})


def times(n, seed, arm=None, shift=0.0):
    """From time 0.5 the surrogate drives both the event and, differently by arm, the censoring."""
    rng, x, treat = _start(n, seed, arm, shift, 0.0)
    s = 0.4 * x - 0.3 * treat + rng.normal(size=n)

    def wait(early, late):
        spent = rng.exponential(size=n)
        return np.where(spent < 0.5 * early, spent / early, 0.5 + (spent - 0.5 * early) / late)

    event = wait(0.25 * np.exp(0.4 * x), 0.3 * np.exp(0.3 * x + 0.8 * s - 0.3 * treat))
    censored = wait(0.1, 0.2 * np.exp(np.where(treat, 0.7, -0.4) * s))
    time = np.minimum(event, censored)
    columns = {"time": time, "event": event <= censored, "s": np.where(time >= 0.5, s, np.nan)}
    return pd.DataFrame(columns | {"treat": treat, "x": x, "full": np.minimum(event, 3)})


def observational(n, seed, arm=None, shift=0.0):
    """A positive outcome whose effect grows with x, on which both treatment and group depend."""
    rng, x, treat = _start(n, seed, arm, shift, 0.8)
    group, s = np.where(rng.random(n) < expit(x), "a", "b"), rng.normal(size=n)
    y = np.exp(0.3 * (x + s + treat * (0.6 + 0.7 * x) + 0.7 * rng.normal(size=n)))
    seen = np.where(rng.random(n) < expit(1 + 0.5 * s), y, np.nan)
    chosen = rng.random(n) < expit(0.8 * x)  # distributed as the treated are, under either arm
    columns = {"y": seen, "treat": treat, "s": s, "x": x, "group": group}
    return pd.DataFrame(columns | {"chosen": chosen, "full": y})


@cache
def outcomes(trial, shift=0.0, among=None):
    """A million sorted outcomes under each arm."""
    draws = (trial(1_000_000, 0, arm, shift) for arm in (0, 1))
    return [np.sort((d if among is None else d.query(among))["full"]) for d in draws]


@cache
def _win(*population):
    control, treated = outcomes(*population)
    ranks = rankdata(np.concatenate([treated, control]))[: len(treated)]
    return (ranks.mean() - (len(treated) + 1) / 2) / len(control)


def truth(trial, estimand, at=None, shift=0.0, among=None, ratio=False):
    if estimand == "win":
        return np.array([_win(trial, shift, among)])
    measure = {
        "qte": lambda y: y[(np.asarray(at) * len(y)).astype(int)],
        "dte": lambda y: np.searchsorted(y, at) / len(y),
        "ate": lambda y: y.mean(keepdims=True),
    }[estimand]
    control, treated = map(measure, outcomes(trial, shift, among))
    return treated / control if ratio else treated - control
