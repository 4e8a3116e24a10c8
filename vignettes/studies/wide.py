"""Many surrogates, and the efficiency gain: python vignettes/studies/wide.py [part ...]."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from manual import covers, fixed, percent, publish, replicate
from scipy import signal as filters
from scipy import special

import surrqte as sq
from surrqte.simulation import Law, law

PAGE = "coverage.md"
ROWS = 800
EFFECT = 0.5
QUANTILES = [0.1, 0.25, 0.5, 0.75, 0.9]

# The kind of surrogates, their number, and whether follow-up depends on them.
SCENARIOS = {
    "300 driven by 3 factors": ("factors", 300, False),
    "the same, predicting follow-up": ("factors", 300, True),
    "60 driven by 3 factors": ("factors", 60, False),
    "300 log-normal, driven by 3 factors": ("lognormal", 300, False),
    "300 daily readings": ("daily", 300, False),
    "3 strong among 300": ("sparse", 300, True),
}


def draw_surrogates(kind: str, columns: int, treat: np.ndarray, rng: np.random.Generator) -> tuple:
    """Return the surrogates, their best summary, and a signal that treatment raises by EFFECT."""
    noise = rng.normal(size=(ROWS, columns))
    shift = EFFECT * treat[:, None]
    if kind == "daily":  # the outcome depends on the average of the last 30 days
        readings = filters.lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], noise) + shift
        recorded = readings + rng.normal(size=readings.shape)
        return recorded, recorded[:, -30:].mean(axis=1), readings[:, -30:].mean(axis=1)
    factors = rng.normal(size=(ROWS, 3)) + shift / np.sqrt(3)
    signal = factors.sum(axis=1) / np.sqrt(3)
    if kind == "sparse":
        return np.hstack([factors, noise[:, 3:]]), factors, signal
    loadings = rng.normal(size=(3, columns))
    recorded = factors @ loadings + 3 * noise
    summary = recorded @ np.linalg.pinv(loadings)
    return np.exp(recorded / 3) if kind == "lognormal" else recorded, summary, signal


def fit_scenario(kind: str, columns: int, is_selective: bool, seed: int) -> pd.DataFrame:
    """Return the effect on the mean, with all the surrogates and with their best summary."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"treat": rng.integers(0, 2, ROWS), "x": rng.normal(size=ROWS)})
    surrogates, summary, signal = draw_surrogates(kind, columns, data["treat"].to_numpy(), rng)
    summary = pd.DataFrame(summary)
    y = 0.5 * data["x"] + signal + 0.4 * rng.normal(size=ROWS)
    probability = special.expit(-1.1 + is_selective * np.tanh(summary.mean(axis=1)))
    data["y"] = y.where(rng.random(ROWS) < probability)
    frames = [data.join(each.add_prefix("s_")) for each in (pd.DataFrame(surrogates), summary)]
    formula = 'y ~ treat | starts_with("s_") | x'
    return pd.concat([sq.qte(formula, frame, repeats=1).tidy("ate") for frame in frames])


def many(replications: int = 200) -> None:
    rows = []
    for name, scenario in SCENARIOS.items():
        tables = pd.concat(replicate(partial(fit_scenario, *scenario), replications))
        default = tables.iloc[::2]
        best = tables.iloc[1::2]
        rows.append(
            {
                "surrogates": name,
                "bias": fixed(default["estimate"].mean() - EFFECT, 3),
                "SD": fixed(default["estimate"].std(), 3),
                "SE": fixed(default["std_error"].mean(), 3),
                "SE with the best summary": fixed(best["std_error"].mean(), 3),
                "coverage": percent(covers(default, EFFECT).mean()),
            }
        )
    publish(PAGE, "many surrogates", pd.DataFrame(rows))


def efficiency_table(model: Law, sizes: tuple[int, int], seed: int) -> pd.DataFrame:
    return sq.qte(model.formula, *model.draw(*sizes, seed)).efficiency(QUANTILES)


def gain(replications: int = 200) -> None:
    same = partial(law, "linear", selection=0, shift=0)
    cases = {
        "strong, 25% of 1,000 observed": (same(strength=2, validation=0.25), (1000, 0)),
        "strong, 30% of 4,000 observed": (same(strength=2, validation=0.3), (4000, 0)),
        "moderate, transported": (law("linear", selection=0), (1000, 1000)),
        "useless": (same(strength=0), (1000, 0)),
    }
    rows = []
    for name, (model, sizes) in cases.items():
        without, bound = (model.efficiency_bound(QUANTILES, *sizes, s) for s in (False, True))
        truth = (without / bound) ** 2
        tables = replicate(partial(efficiency_table, model, sizes), replications)
        coverage = np.mean([covers(table, truth) for table in tables], axis=0)
        by_quantile = dict(zip(map(str, QUANTILES), map(percent, coverage), strict=True))
        rows.append({"surrogates": name, "true ratio at 0.5": fixed(truth[2]), **by_quantile})
    publish(PAGE, "efficiency interval", pd.DataFrame(rows))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["many", "gain"]:
        {"many": many, "gain": gain}[part]()
