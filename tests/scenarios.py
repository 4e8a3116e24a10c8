"""Simulations of confidence intervals and tests, which the tests and the manual's study share.

Each function takes a seed, and returns by name whether each interval covered or each test rejected.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import norm

import surrqte as sq
from tests.support import QUARTILES, covered, plain_learners

STRATUM_MEANS = np.linspace(-1.5, 1.5, 20)
STRATUM_WEIGHTS = np.linspace(1, 3, 20)
LINEAR = {"outcome_model": sq.Linear(1e-2), "baseline_model": sq.Linear(1e-2)}


def fit(formula, source, target=None, **options):
    return sq.qte(formula, source, target, **({"repeats": 1, "folds": 3} | options))


def rejects(table, column="p_value", alpha=0.05):
    return (table[column] < alpha).to_numpy()


def stratified_clusters(rng):
    """Three clusters of 15 in each of 20 strata. x has SD 1 about its stratum's mean."""
    stratum, unit = np.divmod(np.arange(900) // 15, 3)
    x = STRATUM_MEANS[stratum] + 0.3 * rng.normal(size=60)[3 * stratum + unit]
    x += np.sqrt(0.91) * rng.normal(size=900)
    return pd.DataFrame({"x": x, "stratum": stratum, "unit": unit, "w": STRATUM_WEIGHTS[stratum]})


def as_survey(frame, **options):
    return sq.Survey(frame, weights="w", cluster="unit", strata="stratum", **options)


def quartiles_of_x():
    def cdf(q):
        return np.average(norm.cdf(q - STRATUM_MEANS), weights=STRATUM_WEIGHTS)

    return np.array([brentq(lambda q, t=t: cdf(q) - t, -9, 9) for t in QUARTILES])


def survey_as_source(seed):
    rng = np.random.default_rng([1, seed])
    data = stratified_clusters(rng).assign(treat=rng.integers(2, size=900))
    data["y"] = data["x"] * (1 + data["treat"])
    mean = np.average(STRATUM_MEANS, weights=STRATUM_WEIGHTS)
    effects = fit("y ~ treat", as_survey(data))
    without_strata = fit(
        "x ~ 1", data.eval("unit = 3 * stratum + unit"), weights="w", cluster="unit"
    )
    return {
        "survey as source: mean effect": covered(effects.tidy("ate"), mean),
        "survey as source: quartile effects": covered(effects.tidy(), quartiles_of_x()),
        "survey, one population: mean": covered(fit("x ~ 1", as_survey(data)).tidy("mean"), mean),
        "the same, ignoring the strata": covered(without_strata.tidy("mean"), mean),
    }


def survey_as_target(seed):
    rng = np.random.default_rng([2, seed])
    x, treat = 0.2 + 1.4 * rng.normal(size=1000), np.arange(1000) % 2
    trial = pd.DataFrame({"x": x, "treat": treat, "y": treat * 2 * x + 0.5 * rng.normal(size=1000)})
    learners = LINEAR | plain_learners("treatment", "transport")
    effects = fit("y ~ treat | 0 | x", trial, as_survey(stratified_clusters(rng)), **learners)
    truth = 2 * np.average(STRATUM_MEANS, weights=STRATUM_WEIGHTS)
    return {"survey as target: mean effect": covered(effects.tidy("ate"), truth)}


def shared_clusters(seed):
    """The source and the target come from the same 40 sites, which differ in x and in effect."""
    rng = np.random.default_rng([17, seed])
    site = np.repeat(np.arange(40), 20)
    site_x, site_effect = rng.normal(size=(2, 40))[:, site]
    x, target_x = site_x + 0.5 * rng.normal(size=(2, 800))
    treat = rng.integers(2, size=800)
    y = x + treat * (1 + x + 0.5 * site_effect) + rng.normal(size=800)
    source = pd.DataFrame({"site": site, "x": x, "treat": treat, "y": y})
    target = pd.DataFrame({"site": site, "x": target_x + 0.3})
    result = fit("y ~ treat | 0 | x", source, target, cluster="site", target_cluster="site")
    return {"source and target in the same clusters: mean": covered(result.tidy("ate"), 1.3)}


def finite_population(seed):
    """Half of each stratum of one fixed population of 600 is sampled."""
    population = pd.DataFrame({"stratum": np.arange(600) % 3, "size": 200})
    population["y"] = population["stratum"] + norm.ppf((np.arange(600) + 0.5) / 600)
    sample = population.groupby("stratum").sample(100, random_state=seed)
    result = fit("y ~ 1", sq.Survey(sample, strata="stratum", fpc="size"))
    uncorrected = fit("y ~ 1", sq.Survey(sample, strata="stratum"))
    mean = population["y"].mean()
    return {
        "finite population: mean": covered(result.tidy("mean"), mean),
        "finite population: quartiles": covered(
            result.tidy(), population["y"].quantile(QUARTILES).values
        ),
        "the same mean, without fpc": covered(uncorrected.tidy("mean"), mean),
    }


def one_population(seed):
    """A log-normal outcome that is missing at random given a surrogate, with a shifted target."""
    rng = np.random.default_rng([3, seed])
    x, s, noise = rng.normal(size=(3, 800))
    y = np.exp(0.3 * (x + s + noise))
    data = pd.DataFrame(
        {"x": x, "s": s, "y": np.where(rng.random(800) < expit(1 + 0.7 * s), y, np.nan)}
    )
    target = pd.DataFrame({"x": 0.4 + rng.normal(size=800)})
    result = fit(
        "y ~ 1 | s | x", data, target, **LINEAR, **plain_learners("validation", "transport")
    )
    sd = 0.3 * np.sqrt(3)
    mean = np.exp(0.12 + sd**2 / 2)
    return {
        "one population: quartiles": covered(result.tidy(), np.exp(norm.ppf(QUARTILES, 0.12, sd))),
        "one population: mean": covered(result.tidy("mean"), mean),
        "one population: Gini coefficient": covered(result.tidy("gini"), gini_of_lognormal(sd)),
        "the same mean, complete cases alone": covered(fit("y ~ 1", data).tidy("mean"), mean),
    }


def gini_of_lognormal(sd):
    return 2 * norm.cdf(sd / np.sqrt(2)) - 1


def gini_effect(seed):
    rng = np.random.default_rng([4, seed])
    treat = np.arange(600) % 2
    data = pd.DataFrame({"treat": treat, "y": np.exp((0.5 + 0.2 * treat) * rng.normal(size=600))})
    truth = gini_of_lognormal(0.7) - gini_of_lognormal(0.5)
    return {"effect on the Gini coefficient": covered(fit("y ~ treat", data).tidy("gini"), truth)}


def skewed_means(seed):
    """100 observations in each arm, whose logarithms have SD 1.3, and no effect."""
    rng = np.random.default_rng([5, seed])
    data = pd.DataFrame({"treat": np.arange(200) % 2, "y": np.exp(1.3 * rng.normal(size=200))})
    result = fit("y ~ treat", data)
    mean = np.exp(1.3**2 / 2)
    return {
        "log-normal mean of 100": covered(result.tidy("mean"), mean),
        "the same, by Wald's interval": covered(result.tidy("mean", interval="wald"), mean),
        "difference of two such means": covered(result.tidy("ate"), 0),
    }


def empty_range(seed):
    """Half of the treated outcomes lie below 1, and the rest above 4."""
    rng = np.random.default_rng([6, seed])
    treat, u = np.arange(600) % 2, rng.random(600)
    result = fit("y ~ treat", pd.DataFrame({"treat": treat, "y": 2 * u + 3 * treat * (u > 0.5)}))
    at = [0.48, 0.5, 0.52]
    return {
        "quantiles beside an empty range": covered(result.tidy(at=at), [0, 0, 3]),
        "the same quantiles, by Wald's interval": covered(
            result.tidy(at=at, interval="wald"), [0, 0, 3]
        ),
    }


def edges_of_point_masses(seed):
    """50.1% of the control's scores are 1 or less, and 49.9% of the treated arm's."""
    rng = np.random.default_rng([16, seed])
    treat, u = np.arange(400) % 2, rng.random(400)
    y = np.digitize(u + 0.002 * treat, [0.2, 0.501, 0.8])
    result = fit("y ~ treat", pd.DataFrame({"treat": treat, "y": y}))
    return {"median with both arms at the edge of a point mass": covered(result.tidy(at=0.5), 1)}


def tail_beside_zeros(seed):
    """The control has 35% zeros and the treated arm 23%, so only its lowest quarter has a mean."""
    rng = np.random.default_rng([7, seed])
    treat, u = np.arange(300) % 2, rng.random(300)
    y = (5 + u) * (u > np.where(treat, 0.23, 0.35))
    table = fit("y ~ treat", pd.DataFrame({"treat": treat, "y": y})).tidy("lower_tail")
    return {"lower tail beside zeros": covered(table, 0.02 * 5.24 / 0.25)}


def two_null_outcomes(seed):
    """Three arms against a control, on two outcomes with correlation 0.8, with no effects."""
    rng = np.random.default_rng([8, seed])
    first, noise = rng.normal(size=(2, 600))
    data = pd.DataFrame({"arm": np.arange(600) % 4, "y1": first, "y2": 0.8 * first + 0.6 * noise})
    return sq.outcomes("y1 + y2 ~ arm", data, repeats=1, folds=2)


def family_of_means(seed):
    both = two_null_outcomes(seed)
    max_t, bonferroni = (both.tidy("ate", adjust=adjust) for adjust in ("max-t", "bonferroni"))
    return {
        "6 means, unadjusted": rejects(max_t).any(),
        "6 means, max-t": rejects(max_t, "p_adjusted").any(),
        "6 means, Bonferroni": rejects(bonferroni, "p_adjusted").any(),
    }


def family_of_quartiles(seed):
    table = two_null_outcomes(seed).tidy(adjust="max-t")
    return {"18 quartiles, max-t": rejects(table, "p_adjusted").any()}


def margins(seed):
    """Each true effect is at its margin, so a one-sided test should reject 2.5% of the time."""
    rng = np.random.default_rng([9, seed])
    treat = np.arange(400) % 2
    data = pd.DataFrame({"treat": treat, "y": rng.normal(size=400) - 0.5 * treat})
    data["event"] = 1 * (rng.random(400) < 0.03 + 0.04 * treat)
    numeric, binary = fit("y ~ treat", data), fit("event ~ treat", data)
    tables = {
        "non-inferiority, mean": numeric.tidy("ate", null=-0.5, alternative="greater"),
        "non-inferiority, quartiles": numeric.tidy(null=-0.5, alternative="greater"),
        "non-inferiority, rare risk": binary.tidy("ate", null=0.04, alternative="less"),
        "equivalence, mean": numeric.tidy("ate", null=(-0.5, 0.5)),
    }
    return {name: rejects(table, alpha=0.025) for name, table in tables.items()}


def imputed(data, rng):
    """Return one proper imputation of y from a normal regression on treatment and x."""
    X = np.column_stack([np.ones(len(data)), data["treat"], data["x"]])
    known = data["y"].notna().to_numpy()
    coefficients, squares, *_ = np.linalg.lstsq(X[known], data["y"][known], rcond=None)
    variance = squares.item() / rng.chisquare(known.sum() - 3)
    drawn = rng.multivariate_normal(coefficients, variance * np.linalg.inv(X[known].T @ X[known]))
    return data.assign(y=np.where(known, data["y"], rng.normal(X @ drawn, np.sqrt(variance))))


def pooling(seed):
    rng = np.random.default_rng([10, seed])
    treat, x = np.arange(150) % 2, rng.normal(size=150)
    y = 10 + treat + 0.7 * x + rng.normal(size=150)
    y[rng.random(150) < expit(x - 0.3)] = np.nan
    data = pd.DataFrame({"treat": treat, "x": x, "y": y})
    fits = [fit("y ~ treat", imputed(data, rng), folds=2) for _ in range(5)]
    pooled = sq.pool(fits)
    return {
        "pooled: mean effect": covered(pooled.tidy("ate"), 1),
        "pooled: ratio of means": covered(pooled.tidy("ate", scale="ratio"), 1.1),
        "pooled: quartile effects": covered(pooled.tidy(), 1),
        "one imputation alone: mean effect": covered(fits[0].tidy("ate"), 1),
    }


def indirect_comparisons(seed):
    """Our trial has x ~ N(0, 1) and the published one N(0.5, 1). The two drugs are the same."""
    rng = np.random.default_rng([11, seed])

    def trial(size, shift):
        x, treat = shift + rng.normal(size=size), np.arange(size) % 2
        y = 0.5 * x + treat * (1 + 0.5 * x) + rng.normal(size=size)
        return pd.DataFrame({"x": x, "treat": treat, "y": y})

    def described(rows):
        return sq.Described(mean={"x": rows["x"].mean()}, sd={"x": rows["x"].std()}, size=len(rows))

    ours, theirs = trial(800, 0.0), trial(400, 0.5)
    by_arm = theirs.groupby("treat")["y"]
    means, errors = by_arm.mean(), by_arm.sem()
    effect = means[1] - means[0], np.hypot(*errors)
    treated = theirs.query("treat == 1")
    known = {"treatment_model": sq.Known(0.5)}
    anchored = fit("y ~ treat | 0 | x", ours, described(theirs), **LINEAR, **known)
    single = fit("y ~ 1 | 0 | x", ours.query("treat == 1"), described(treated), **LINEAR)
    y = np.sort(treated["y"])
    median = single.versus(np.median(y), conf_int=(y[85], y[114]), at=0.5)
    return {
        "versus, anchored: mean": covered(anchored.versus(*effect, estimand="ate"), 0),
        "versus, unanchored: mean": covered(single.versus(means[1], errors[1], estimand="mean"), 0),
        "versus, unanchored: median": covered(median, 0),
        "the anchored mean without matching": covered(
            fit("y ~ treat", ours).versus(*effect, estimand="ate"), 0
        ),
    }


def rare_events(size, effect, seed):
    rng = np.random.default_rng([12, seed])
    treat = np.arange(size) % 2
    return pd.DataFrame({"treat": treat, "y": 1 * (rng.random(size) < 0.02 + effect * treat)})


def large_clusters(size, effect, seed):
    """Clusters of 100, in alternate arms. The size is rounded up to whole clusters."""
    rng = np.random.default_rng([13, seed])
    site = np.arange(-(-size // 100) * 100) // 100
    y = effect * (site % 2) + 0.5 * rng.normal(size=site[-1] + 1)[site] + rng.normal(size=len(site))
    return pd.DataFrame({"treat": site % 2, "site": site, "y": y})


def power(seed):
    """Size a study for 80% power from a pilot with no effect, and then run it."""
    outcomes = {}
    for name, draw, effect, options in (
        ("a risk of 2% against 7%", rare_events, 0.05, {}),
        ("few clusters", large_clusters, 1.0, {"cluster": "site"}),
    ):
        pilot = fit("y ~ treat", draw(6000, 0.0, 2 * seed), **options)
        size = int(pilot.sample_size(effect, "ate")["rows"].item())
        study = fit("y ~ treat", draw(size, effect, 2 * seed + 1), **options)
        outcomes[f"power: {name}"] = rejects(study.tidy("ate"))
    return outcomes


def rates(scenario, replications):
    """Return each of a scenario's results, with a row for each replication."""
    results = [scenario(seed) for seed in range(replications)]
    return {name: np.array([each[name] for each in results]) for name in results[0]}
