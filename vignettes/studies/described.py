"""Coverage for a described target: python vignettes/studies/described.py [replications]."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from manual import covers, fixed, percent, publish, replicate
from scipy import special
from scipy.stats import skewnorm

import surrqte as sq

SOURCE_SIZE = 1000
TARGET_SIZE = 300
QUARTILES = [0.25, 0.5, 0.75]
SKEWED = skewnorm(4)


def draw(
    size: int, seed: Any, shift: float = 0.0, sd: float = 1.0, is_skewed: bool = False
) -> pd.DataFrame:
    """Return a randomised trial. Age and a correlated binary covariate both modify the effect."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size)
    if is_skewed:
        x = (SKEWED.rvs(size, random_state=rng) - SKEWED.mean()) / SKEWED.std()
    x = shift + sd * x
    smoker = (rng.random(size) < special.expit(x)) * 1
    treat = rng.integers(2, size=size)
    control = 0.5 * x + rng.normal(size=size)
    treated = control + 1 + x + smoker
    age = 60 + 10 * x
    columns = {
        "age": age,
        "years": age.round(),
        "marker": np.exp(x),
        "partial": np.where(rng.random(size) < 0.9 - 0.4 * smoker, age, np.nan),
        "smoker": smoker,
        "treat": treat,
        "y": np.where(treat, treated, control),
    }
    return pd.DataFrame(columns | {"control": control, "treated": treated})


def moments(target: pd.DataFrame, key: str = "age") -> dict[str, Any]:
    return {"mean": {key: target["age"].mean()}, "sd": {key: target["age"].std()}}


def median(target: pd.DataFrame, key: str = "age") -> dict[str, Any]:
    return {"median": {key: target[key].median()}}


def quartiles(target: pd.DataFrame, key: str = "age") -> dict[str, Any]:
    return {"quantiles": {key: target[key].quantile(QUARTILES)}}


def moments_and_quartiles(target: pd.DataFrame) -> dict[str, Any]:
    return moments(target) | quartiles(target)


def median_and_band(target: pd.DataFrame) -> dict[str, Any]:
    return median(target, "years") | {"mean": {"I(years >= 65)": (target["years"] >= 65).mean()}}


def median_and_proportion(target: pd.DataFrame) -> dict[str, Any]:
    return median(target) | {"mean": {"smoker": target["smoker"].mean()}}


@dataclass(frozen=True)
class Scenario:
    """The statistics that are published, and how the target differs from the source."""

    statistics: Callable[[pd.DataFrame], dict[str, Any]]
    sd: float = 1.0
    is_skewed: bool = False
    method: str = "surrogate"
    size: int | None = TARGET_SIZE
    is_exact: bool = False  # whether the statistics are the population's own

    def target(self, size: int, seed: Any) -> pd.DataFrame:
        return draw(size, seed, 0.5, self.sd, self.is_skewed)


SCENARIOS = {
    "mean and SD": Scenario(moments, sd=0.8),
    'mean and SD, `method="ipw"`': Scenario(moments, sd=0.8, method="ipw"),
    "mean and SD, 30% of ages missing": Scenario(partial(moments, key="partial"), sd=0.8),
    "median": Scenario(median),
    "the population's exact median": Scenario(median, size=None, is_exact=True),
    "median and a correlated proportion": Scenario(median_and_proportion),
    "median in whole years and an age band": Scenario(median_and_band),
    "quartiles in whole years": Scenario(partial(quartiles, key="years"), sd=0.8),
    "quartiles of a log-normal covariate": Scenario(partial(quartiles, key="marker"), sd=0.8),
    "skewed target: mean and SD": Scenario(moments, sd=0.8, is_skewed=True),
    "skewed target: quartiles": Scenario(quartiles, sd=0.8, is_skewed=True),
    "skewed target: median alone": Scenario(median, sd=0.8, is_skewed=True),
    "negative control: no `size`": Scenario(moments, sd=0.8, size=None),
    "skewed target: mean, SD and quartiles": Scenario(
        moments_and_quartiles, sd=0.8, is_skewed=True
    ),
}


def population(name: str) -> tuple[dict[str, Any], np.ndarray]:
    """Return the target's own statistics, and its true mean and quartile effects."""
    target = SCENARIOS[name].target(2_000_000, 0)
    summaries = [[y.mean(), *y.quantile(QUARTILES)] for y in (target["treated"], target["control"])]
    return SCENARIOS[name].statistics(target), np.subtract(*summaries)


def analyse(name: str, statistics: dict[str, Any], truth: np.ndarray, seed: int) -> pd.DataFrame:
    scenario = SCENARIOS[name]
    number = list(SCENARIOS).index(name)
    if not scenario.is_exact:
        statistics = scenario.statistics(scenario.target(TARGET_SIZE, [1, number, seed]))
    target = sq.Described(**statistics, size=scenario.size)
    source = draw(SOURCE_SIZE, [2, number, seed])
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sq.qte("y ~ treat | 0 | smoker", source, target, method=scenario.method, repeats=1)
    table = pd.concat([fit.tidy("ate"), fit.tidy("qte", QUARTILES)], ignore_index=True)
    error = table["estimate"] - truth
    return table.assign(error=error, covers=covers(table, truth), warned=bool(caught))


def summarise(name: str, replications: int) -> dict[str, str]:
    results = pd.concat(replicate(partial(analyse, name, *population(name)), replications))
    mean = results.loc[0]
    return {
        "what is described": name,
        "bias of the mean effect": fixed(mean["error"].mean()),
        "its SD": fixed(mean["error"].std()),
        "its standard error": fixed(mean["std_error"].mean()),
        "its coverage (%)": percent(mean["covers"].mean()),
        "coverage of the quartile effects (%)": percent(results.drop(index=0)["covers"].mean()),
        "warned (%)": percent(mean["warned"].mean()),
    }


if __name__ == "__main__":
    replications = int(sys.argv[1]) if sys.argv[1:] else 500
    table = pd.DataFrame([summarise(name, replications) for name in SCENARIOS])
    publish("published-targets.md", "described", table)
