"""Tail means, jump to reference and source-only covariates: python vignettes/studies/method.py."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from manual import VIGNETTES, covers, fixed, percent, publish, replicate

import surrqte as sq

sys.path.insert(0, str(VIGNETTES.parent))
from tests import trials
from tests.estimation import test_source_only as source_only
from tests.inference import test_jump as jump
from tests.inference import test_tails as tails

TAILS = [("lower_tail", level, -1) for level in (0.1, 0.25)]
TAILS += [("upper_tail", level, 1) for level in (0.75, 0.9)]


def tail_errors(seed: int) -> list[np.ndarray]:
    data = tails.poor_overlap_at_low_outcomes(1500, [700, seed])
    fit = sq.qte(tails.F, data)
    errors = []
    for tail, level, sign in TAILS:
        oracle, truth = tails.oracle_and_true_tail_effects(data, level, sign)
        errors.append(np.array([fit.tidy(tail, level)["estimate"].item(), oracle]) - truth)
    return errors


def tail_table() -> pd.DataFrame:
    errors = np.array(replicate(tail_errors, 300))
    sd, oracle_sd = errors.std(axis=0).T
    return pd.DataFrame(
        {
            "tail": ["lowest 10%", "lowest 25%", "highest 25%", "highest 10%"],
            "bias / SD": map(fixed, errors[:, :, 0].mean(axis=0) / sd),
            "SD": map(fixed, sd),
            "SD with the true nuisances": map(fixed, oracle_sd),
        }
    )


def scored(label: str, tables: list[pd.DataFrame], truth: np.ndarray) -> dict[str, str]:
    errors = np.array([table["estimate"] - truth for table in tables])
    sd = errors.std(axis=0)
    return {
        "analysis": label,
        "replications": str(len(tables)),
        "largest bias / SD": fixed(np.abs(errors.mean(axis=0) / sd).max()),
        "SE / SD": fixed(np.mean([table["std_error"] / sd for table in tables])),
        "coverage": percent(np.mean([covers(table, truth) for table in tables])),
    }


def jumped(scenario: dict, noise_columns: int, seed: int) -> pd.DataFrame:
    noise = np.random.default_rng([705, seed]).normal(size=(300, noise_columns))
    covariates = pd.DataFrame(noise).add_prefix("z")
    data = jump.dropouts(300, [701, seed], **scenario).join(covariates)
    fit = sq.qte(" + ".join([jump.FORMULA, *covariates]), data)
    return fit.sensitivity("reference", estimand="ate")


def jump_table() -> pd.DataFrame:
    binary = {"effect": 0.0, "transform": lambda y: (y > 0) * 1.0}
    scenarios = {
        "continuous outcome": ({}, 0),
        "five scores, no effect": ({"effect": 0.0, "transform": jump.score}, 0),
        "binary, eight covariates, no effect": (binary, 7),
    }
    rows = []
    for label, (scenario, noise_columns) in scenarios.items():
        tables = replicate(partial(jumped, scenario, noise_columns), 300)
        rows.append(scored(label, tables, jump.true_effect(np.mean, **scenario)))
    return pd.DataFrame(rows)


def transported(formula: str, trial: object, estimands: dict, seed: int) -> list[pd.DataFrame]:
    fit = sq.qte(formula, *source_only.samples(trial, 1500, [702, seed]))
    return [fit.tidy(*estimand) for estimand in estimands.values()]


def source_only_table() -> pd.DataFrame:
    mean = {"mean": ("ate",)}
    quartiles = {"quartiles": ("qte", (0.25, 0.5, 0.75))}
    deaths = {"quantiles 0.4, 0.6, 0.8": ("qte", (0.4, 0.6, 0.8))}
    risks = {"risks at 3 times": ("dte", (1.0, 2.0, 3.0))}
    covariates = "v + source_only(x)"
    analyses = [
        ("confounded", source_only.FORMULA, source_only.confounded, mean | quartiles, 500),
        ("the confounder omitted", "y ~ treat | s | v", source_only.confounded, mean, 100),
        ("deaths", trials.DROPOUTS.removesuffix("x") + covariates, trials.dropouts, deaths, 150),
        ("censored", trials.TIMES.removesuffix("x") + covariates, trials.times, risks, 150),
    ]
    rows = []
    for label, formula, trial, estimands, replications in analyses:
        runs = replicate(partial(transported, formula, trial, estimands), replications)
        for k, (name, estimand) in enumerate(estimands.items()):
            truth = trials.truth(trial, *estimand, shift=source_only.SHIFT)
            rows.append(scored(f"{label}: {name}", [run[k] for run in runs], truth))
    return pd.DataFrame(rows)


if __name__ == "__main__":
    publish("method.md", "source-only", source_only_table())
    publish("method.md", "jump", jump_table())
    publish("method.md", "tails", tail_table())
