"""Checks beyond the plain QTE: python vignettes/studies/features.py."""

from functools import partial

import numpy as np
import pandas as pd
from manual import covers, fixed, percent, publish, replicate

import surrqte as sq
from surrqte.simulation import law

PAGE = "coverage.md"
QUARTILES, THRESHOLDS, CURVE = [0.25, 0.5, 0.75], [-1.0, 0, 1, 2, 3], np.arange(10, 91) / 100
LAW, ACTG = law("linear"), law("actg")


def truths() -> dict[str, np.ndarray]:
    cdfs = [LAW.cdf(arm, THRESHOLDS) for arm in (0, 1)]
    return {
        "quartiles": LAW.qte(QUARTILES),
        "curve": LAW.qte(CURVE),
        "dte": cdfs[1] - cdfs[0],
        "ate": LAW.qte((np.arange(400) + 0.5) / 400).mean(),
        "actg": ACTG.qte((np.arange(400) + 0.5) / 400).mean(),
    }


def estimands(truth: dict[str, np.ndarray], seed: int) -> dict[str, float]:
    fit = sq.qte(LAW.formula, *LAW.draw(1000, 1000, [400, seed]))
    inverted = partial(fit.tidy, interval="inversion")
    return {
        "ATE": covers(fit.tidy("ate"), truth["ate"]).mean(),
        "DTE at five thresholds": covers(fit.tidy("dte", THRESHOLDS), truth["dte"]).mean(),
        "DTE band": covers(fit.tidy("dte", THRESHOLDS, joint=True), truth["dte"]).all(),
        "QTE by inversion": covers(inverted(), truth["quartiles"]).mean(),
        "QTE band by inversion": covers(inverted(at=CURVE, joint=True), truth["curve"]).all(),
    }


def trial_mean(truth: dict[str, np.ndarray], seed: int) -> dict[str, float]:
    fit = sq.qte(ACTG.formula, *ACTG.draw(1400, 730, [404, seed]), repeats=1)
    hit = covers(fit.tidy("ate"), truth["actg"]).mean()
    return {"ATE on the `actg` scenario, one split, 500 replications": hit}


def survey(truth: dict[str, np.ndarray], seed: int) -> dict[str, float]:
    source, target = LAW.draw(1000, 3000, [401, seed])
    probability = 1 / (1 + np.exp(2 * target["x1"]))
    target = target.assign(w=1 / probability)[
        np.random.default_rng(seed).random(3000) < probability
    ]
    return {
        f"unequally sampled target, {name} its weights": covers(
            sq.qte(LAW.formula, source, target, target_weights=column).tidy(), truth["quartiles"]
        ).mean()
        for name, column in (("with", "w"), ("without", None))
    }


def trial(seed: int, clusters: int, size: int, between: float, effect: float) -> pd.DataFrame:
    rng, site = np.random.default_rng([402, seed]), np.repeat(np.arange(clusters), size)
    x, s, noise = rng.normal(size=(3, len(site)))
    s += between * rng.normal(size=clusters)[site]
    y = np.where(
        rng.random(len(site)) < 0.6, effect * (site % 2) + 0.5 * x + s + 0.5 * noise, np.nan
    )
    return pd.DataFrame({"y": y, "treat": site % 2, "s": s, "x": x, "site": site})


def clusters(seed: int) -> dict[str, float]:
    cases = [(60, "site"), (60, None), (12, "site")]
    return {
        f"{count} randomised clusters of 20, {'with' if column else 'without'} `cluster`": covers(
            sq.qte("y ~ treat | s | x", trial(seed, count, 20, 0.7, 1), cluster=column).tidy(), 1
        ).mean()
        for count, column in cases
    }


def tests(seed: int) -> dict[str, float]:
    fit = sq.qte("y ~ treat | s | x", trial(seed, 1000, 1, 0, 0))
    return {
        f"`test({name!r})` keeps a true null at 5%": fit.test(name)["p_value"].item() >= 0.05
        for name in ("no_effect", "constant", "nonnegative", "nonpositive")
    }


def plan(seed: int) -> pd.DataFrame:
    model, rng = law("linear", shift=1.6, validation=1), np.random.default_rng(seed)
    complete, target = model.draw(3000, 3000, [403, seed])

    def fit(probability: object) -> sq.Results:
        sampled = complete.assign(y=complete["y"].where(rng.random(3000) < probability))
        return sq.qte(model.formula, sampled, target, validation_model=sq.Known(probability))

    proposal = fit(0.5).plan_validation(0.25)
    return proposal.table.assign(
        planned=fit(proposal.probabilities).params.to_numpy(), uniform=fit(0.25).params.to_numpy()
    )


if __name__ == "__main__":
    checks = partial(estimands, truths()), partial(survey, truths()), clusters, tests
    runs = [
        *(replicate(check, 200) for check in checks),
        replicate(partial(trial_mean, truths()), 500),
    ]
    rates = pd.concat([pd.DataFrame(run).mean() for run in runs])
    publish(PAGE, "features", rates.map(percent).rename_axis("check").reset_index(name="%"))
    by_quantile = pd.concat(replicate(plan, 200)).groupby("quantile")
    columns = {
        "predicted, planned": by_quantile["std_error_planned"].mean(),
        "achieved, planned": by_quantile["planned"].std(),
        "predicted, uniform": by_quantile["std_error_uniform"].mean(),
        "achieved, uniform": by_quantile["uniform"].std(),
    }
    publish(PAGE, "plan", pd.DataFrame(columns).map(partial(fixed, digits=3)).reset_index())
