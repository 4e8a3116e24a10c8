"""Trials with dropout, deaths and censoring. The true effects come from very large samples.

Each data set also has the complete outcome, including its unobserved values, as `full`.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import rankdata

QUARTILES = np.array([0.25, 0.5, 0.75])
VISITS = "y ~ treat | s1 + s2 + s3 | x"
DEATHS = "ranked(y, lowest=died) ~ treat | s1 + s2 + s3 | x"
DROPOUTS = "ranked(y, lowest=died) ~ treat | visit(s1) + visit(s2) | x"
TIMES = "Surv(time, event, horizon=3) ~ treat | visit(s, at=0.5) | x"
CAUSES = "Surv(time, status, cause=1, horizon=3) ~ treat | visit(s, at=0.5) | x"
RISK_TIMES = np.array([1.0, 2.0, 3.0])


def _start(n, seed, arm, shift, confounding):
    rng = np.random.default_rng(seed)
    x = rng.normal(shift, size=n)
    treat = (rng.random(n) < expit(confounding * x)) * 1 if arm is None else np.full(n, arm)
    return rng, x, treat


def target(n, seed, shift=0.4):
    return pd.DataFrame({"x": np.random.default_rng([9, *np.ravel(seed)]).normal(shift, size=n)})


def visits(n, seed, arm=None, shift=0.0, deaths=False, count=3):
    """The treated tend to drop out after a good visit, and the controls after a bad one."""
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


def dropouts(n, seed, arm=None, shift=0.0, traced=0.5):
    """Before each visit some drop out and then some die, both depending on their last score.

    The treated tend to drop out after a good visit, and the controls after a bad one. A dropout's
    vital status is known with probability `traced`.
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


def _wait(rng, early, late):
    """Return times whose hazard changes at 0.5."""
    spent = rng.exponential(size=len(late))
    return np.where(spent < 0.5 * early, spent / early, 0.5 + (spent - 0.5 * early) / late)


def times(n, seed, arm=None, shift=0.0):
    """From time 0.5 the surrogate drives both the event and, differently by arm, the censoring."""
    rng, x, treat = _start(n, seed, arm, shift, 0.0)
    s = 0.4 * x - 0.3 * treat + rng.normal(size=n)
    event = _wait(rng, 0.25 * np.exp(0.4 * x), 0.3 * np.exp(0.3 * x + 0.8 * s - 0.3 * treat))
    censored = _wait(rng, 0.1, 0.2 * np.exp(np.where(treat, 0.7, -0.4) * s))
    time = np.minimum(event, censored)
    columns = {"time": time, "event": event <= censored, "s": np.where(time >= 0.5, s, np.nan)}
    return pd.DataFrame(columns | {"treat": treat, "x": x, "full": np.minimum(event, 3)})


def causes(n, seed, arm=None, shift=0.0):
    """As `times`, with a competing event that treatment makes more likely. Its status is 2."""
    rng, x, treat = _start(n, seed, arm, shift, 0.0)
    s = 0.4 * x - 0.3 * treat + rng.normal(size=n)
    censored = _wait(rng, 0.1, 0.2 * np.exp(np.where(treat, 0.7, -0.4) * s))
    event = _wait(rng, 0.25 * np.exp(0.4 * x), 0.3 * np.exp(0.3 * x + 0.8 * s - 0.3 * treat))
    other = _wait(rng, 0.1 * np.exp(-0.3 * x), 0.15 * np.exp(0.4 * treat - 0.5 * s))
    time, status = np.min([censored, event, other], 0), np.argmin([censored, event, other], 0)
    columns = {"time": time, "status": status, "s": np.where(time >= 0.5, s, np.nan)}
    full, rival = np.where(event < other, np.minimum(event, 3), 3), other < np.minimum(event, 3)
    return pd.DataFrame(columns | {"treat": treat, "x": x, "full": full, "rival": rival})


def cohorts(n, seed):
    """The late cohort is followed for 2 to 4 years, and the rest for 12. The hazard is 0.1."""
    rng, x, treat = _start(n, seed, None, 0.0, 0.0)
    late = rng.integers(2, size=n)
    event, end = rng.exponential(10, n), np.where(late, rng.uniform(2, 4, n), 12.0)
    columns = {"time": np.minimum(event, end), "event": event <= end, "late": late}
    return pd.DataFrame(columns | {"treat": treat, "x": x})


def modified(n, seed, arm=None, shift=0.0, confounding=0.0):
    """The effect grows with x and the control's outcome does not, so the population matters.

    Under either arm, `torn` is distributed as the overlap population is. In a cohort, `enrolled`
    joined its trial.
    """
    rng, x, treat = _start(n, seed, arm, shift, confounding)
    z, s = rng.normal(size=(2, n))
    y = 0.5 * z + 0.6 * s + treat * (1 + 1.5 * x) + 0.6 * rng.normal(size=n)
    seen, e = np.where(rng.random(n) < expit(1.5 + 0.5 * s), y, np.nan), expit(confounding * x)
    flags = {"torn": rng.random(n) < 4 * e * (1 - e), "enrolled": rng.random(n) < expit(0.6 * x)}
    return pd.DataFrame({"y": seen, "treat": treat, "s": s, "x": x, "z": z, "full": y} | flags)


def separated(n, seed, arm=None, shift=0.0):
    """Overlap is poor: treatment is almost deterministic where x is far from 0."""
    return modified(n, seed, arm, shift - 0.4, confounding=3.0)


def described(n, seed, shift=0.4):
    """Return the summary statistics that a paper would report for a sample of n."""
    x = target(n, seed, shift)["x"]
    return {"mean": {"x": x.mean()}, "sd": {"x": x.std()}}


def observational(n, seed, arm=None, shift=0.0):
    """A positive outcome whose effect grows with x, on which both treatment and group depend."""
    rng, x, treat = _start(n, seed, arm, shift, 0.8)
    group, s = np.where(rng.random(n) < expit(x), "a", "b"), rng.normal(size=n)
    y = np.exp(0.3 * (x + s + treat * (0.6 + 0.7 * x) + 0.7 * rng.normal(size=n)))
    seen = np.where(rng.random(n) < expit(1 + 0.5 * s), y, np.nan)
    chosen = rng.random(n) < expit(0.8 * x)  # distributed as the treated are, under either arm
    columns = {"y": seen, "treat": treat, "s": s, "x": x, "group": group}
    return pd.DataFrame(columns | {"chosen": chosen, "full": y})


def everything(n, seed, arms=2):
    """One study with a column for every feature, in which no one skips a visit.

    `died` is known for everyone and `traced` for half of the dropouts. `status` is 1 for the event
    and 2 for its competitor. `spared` is the event too, but the last arm never has it.
    """
    rng = np.random.default_rng(seed)
    site, x, z = rng.integers(40, size=n), rng.normal(size=n), rng.normal(size=n)
    treat = np.where(rng.random(n) < expit(0.4 * x + 0.4 * arms - 0.8), rng.integers(1, arms, n), 0)
    columns = {"treat": treat, "x": x, "z": z, "site": site, "w": rng.uniform(0.5, 2, n)}
    state, (died, left) = 0.6 * x + 0.3 * rng.normal(size=40)[site], np.zeros((2, n), dtype=bool)
    for name in ("s1", "s2", "y"):
        left |= ~died & (rng.random(n) < expit(-2.3 + 0.4 * state))
        died |= rng.random(n) < expit(-3 - 0.4 * state)
        state = 0.8 * state + 0.3 * (treat > 0) + 0.7 * rng.normal(size=n)
        columns[name] = np.where(left | died, np.nan, 8 + state)
    traced = np.where(left & (rng.random(n) < 0.5), np.nan, died)
    waits = rng.exponential(size=(3, n)) / [
        np.full(n, 0.15),
        0.4 * np.exp(-0.4 * state),
        0.15 + 0 * x,
    ]
    time, status = waits.min(axis=0), waits.argmin(axis=0)
    for name, at in (("m1", 0.5), ("m2", 1)):
        columns[name] = np.where(time >= at, state + rng.normal(size=n), np.nan)
    events = {"time": time, "status": status, "spared": (status == 1) & (treat < arms - 1)}
    group = np.where(rng.random(n) < 0.5, "a", "b")
    return pd.DataFrame(columns | events | {"died": died, "traced": traced, "group": group})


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

    def quantile(y, levels):
        return y[(np.asarray(levels) * len(y)).astype(int)]

    measure = {
        "qte": lambda y: quantile(y, at),
        "spread": lambda y: quantile(y, 1 - np.asarray(at)) - quantile(y, at),
        "lower_tail": lambda y: np.array([y[: int(t * len(y))].mean() for t in at]),
        "upper_tail": lambda y: np.array([y[int(t * len(y)) :].mean() for t in at]),
        "event": lambda y: np.isinf(y).mean(keepdims=True),
        "dte": lambda y: np.searchsorted(y, at) / len(y),
        "ate": lambda y: y.mean(keepdims=True),
    }[estimand]
    control, treated = map(measure, outcomes(trial, shift, among))
    return treated / control if ratio else treated - control
