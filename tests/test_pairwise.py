"""Every pair of features meets in some fit, of which everything is asked.

To add a feature, add a level to `FACTORS`, and say in `fitted` what it does and in `refused` what
it rules out.
"""

import pickle
from collections import namedtuple
from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from surrqte.inference.estimands import CONTRASTS, ESTIMANDS
from surrqte.results.plots import KINDS
from tests import trials
from tests.support import plain_learners

pytestmark = pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")  # any other is an error

# Each contrast that is a difference, with the name of the arms' values if they have one.
DIFFERENCES = {
    name: ESTIMANDS[name].arm_name for name in CONTRASTS if ESTIMANDS[name].has_arm_values
}
OUTCOMES = {
    "plain": "y",
    "lowest": "ranked(y, lowest=died)",
    "highest": "ranked(y, highest=died)",
    "lowest_traced": "ranked(y, lowest=traced)",
    "highest_traced": "ranked(y, highest=traced)",
    "censored": "Surv(time, status > 0, horizon=2)",
    "competing": "Surv(time, status, cause=1, horizon=2)",
    "no_events": "Surv(time, spared, horizon=2)",
}
TIMED = "censored", "competing", "no_events"
FACTORS = {
    "outcome": list(OUTCOMES),
    "population": ["source", "treated", "overlap", "target", "described", "fewer_columns"],
    "method": ["surrogate", "no_surrogate", "ipw", "plugin", "source"],
    "missing": ["indicator", "drop", "raise"],
    "visits": [0, 1, 2],
    "arms": [1, 2, 3],
    "by": [None, "group"],
    "weights": [None, "w"],
    "cluster": [None, "site", "survey"],
}
IMPOSSIBLE = {
    (("population", "described"), ("by", "group")): "a described target has no subgroups",
    (("population", "treated"), ("arms", 1)): "treatment",
    (("population", "overlap"), ("arms", 1)): "treatment",
}
SAMPLED = "target", "fewer_columns"
ROWS_IN_ARM, LEVELS = 300, [0.3, 0.5]
Case = namedtuple("Case", FACTORS)


def pairs_of(case):
    return set(combinations(zip(FACTORS, case, strict=True), 2))


def covering_cases():
    """Each is the one, of a seeded pool, that holds the most pairs which have not yet met."""
    rng, cases = np.random.default_rng(0), []
    draws = zip(*(rng.integers(len(levels), size=3000) for levels in FACTORS.values()), strict=True)
    pool = [Case(*map(list.__getitem__, FACTORS.values(), draw)) for draw in draws]
    pool = {case: pairs for case in pool if not (pairs := pairs_of(case)) & set(IMPOSSIBLE)}
    unmet = set().union(*pool.values())
    while unmet:
        cases.append(max(pool, key=lambda case: len(pool[case] & unmet)))
        unmet -= pool[cases[-1]]
    return cases


CASES = covering_cases()


def name(case):
    return "-".join(str(level) for level in case if level is not None)


def fitted(case):
    """The data, and their `Results` or `Subgroups`."""
    seed = CASES.index(case) if case in CASES else 0
    arms = max(case.arms, 2)
    data = trials.everything(ROWS_IN_ARM * arms * (2 if case.by else 1), seed, arms)
    if case.missing != "raise":
        data.loc[::20, "z"] = np.nan
    visits = ["visit(m1, at=0.5)", "visit(m2, at=1)"]
    visits = (visits if case.outcome in TIMED else ["visit(s1)", "visit(s2)"])[2 - case.visits :]
    treatment = "treat" if case.arms > 1 else "1"
    covariates = "x + source_only(z)" if case.population == "fewer_columns" else "x + z"
    formula = f"{OUTCOMES[case.outcome]} ~ {treatment} | {' + '.join(visits) or 0} | {covariates}"
    options = {"method": case.method, "missing": case.missing, "quantiles": LEVELS, "folds": 3}
    options |= {"repeats": 1 + (seed % 7 == 0)}

    def sampled(frame, prefix):
        if case.cluster == "survey":
            frame = frame.assign(region=frame["site"] % 4)
            return sq.Survey(frame, weights=case.weights, cluster="site", strata="region")
        options.update({f"{prefix}weights": case.weights, f"{prefix}cluster": case.cluster})
        return frame

    if seed % 5:  # and the rest keep the default learners
        options |= plain_learners("treatment", "validation", "transport")
        options |= {"baseline_model": sq.Linear(1e-2)}
        options |= {"outcome_model": (sq.Logistic if case.outcome in TIMED else sq.Linear)(1e-2)}
    target = None if case.population == "source" else case.population
    if target in SAMPLED:
        rows = trials.everything(400, [1, seed]).eval("x = x + 0.3")
        target = sampled(rows if target == "target" else rows.drop(columns="z"), "target_")
    elif target == "described":
        target = sq.Described(mean={"x": 0.3, "z": 0.1}, sd={"x": 0.9}, size=300)
    source = sampled(data, "")
    if case.by:
        return data, sq.subgroups(formula, source, target, by=case.by, **options)
    return data, sq.qte(formula, source, target, **options)


def refused(case):
    """What the case must refuse. It must give everything else."""
    names = {"event", "survival"}
    if case.outcome in TIMED:
        names = {"shift", "plan"} | ({"win", "survival"} if "comp" in case.outcome else {"event"})
    elif case.outcome != "plain":
        tail = "lower_tail" if "lowest" in case.outcome else "upper_tail"
        names = {"survival", "mean", "ate", tail}
    if case.outcome != "plain":
        names |= {"gini"}
    if case.arms == 1:
        names |= {"qte", "dte", "ate", "win", "contrast"}
    if case.method == "plugin":
        names |= {"errors", "shift"}
    return names | ({"regressions"} if case.method in ("plugin", "ipw") else set())


def ask(case, needs, member, *arguments, **options):
    """The answer; or None, after checking that it is refused, if the case lacks what it needs."""
    if refused(case).isdisjoint(needs.split()):
        return member(*arguments, **options)
    with pytest.raises(sq.SurrqteError):
        member(*arguments, **options)
    return None


def points(case, estimand):
    if estimand in ("dte", "cdf", "survival"):
        return [0.3, 1, 2] if case.outcome in TIMED else [7.5, 8.2, 9]
    return None


def may_be_absent(case, estimand):
    """Whether it can reach an event, or the horizon, and so have no value."""
    return case.outcome != "plain" and estimand in ("qte", "quantile", "spread", *TAILS)


TAILS = "lower_tail", "upper_tail"


def is_contrast(case, estimand):
    return case.arms > 1 and estimand in CONTRASTS


def probability(case):
    """Return the estimand of the probability at a threshold: its contrast, if there are arms."""
    return "dte" if case.arms > 1 else "cdf"


def check_table(case, estimand, table, ratio=False):
    estimate, low, high = (table[column] for column in ("estimate", "conf_low", "conf_high"))
    assert len(table) % (case.arms - is_contrast(case, estimand)) == 0
    if not may_be_absent(case, estimand):
        assert np.isfinite(estimate).all(), table
    if estimand in ("cdf", "survival", "win"):
        assert estimate.between(0, 1).all(), table
        assert not ((low < 0) | (high > 1)).any(), table
    elif estimand in ("dte", "event"):
        assert (estimate >= 0).all() if ratio else estimate.between(-1, 1).all(), table
    if estimand in ("cdf", "quantile", "survival"):
        for _, in_arm in estimate.groupby(table.get("arm", np.zeros(len(table)))):
            assert in_arm[:: -1 if estimand == "survival" else 1].is_monotonic_increasing, table
    if case.method == "plugin":
        assert table[["std_error", "conf_low", "conf_high"]].isna().all(axis=None), table
        return
    there = estimate.notna()
    assert ((low <= estimate) & (estimate <= high))[there].all(), table
    assert (low < high)[np.isfinite(estimate)].all(), table
    assert table[["std_error", "conf_low", "conf_high"]][~there].isna().all(axis=None), table
    if is_contrast(case, estimand):
        null, p = 0.5 if estimand == "win" else float(ratio), table["p_value"]
        assert p[there].between(0, 1).all(), table
        clear = np.isfinite(estimate) & ~p.between(0.04, 0.06)
        assert ((p < 0.05) == ((low > null) | (high < null)))[clear].all(), table


def check_influence(case, fit, data, estimand, table):
    influence = ask(case, "errors", fit.influence, estimand, points(case, estimand))
    if influence is None:
        return
    of_source = influence.loc["source"]
    variance = table["std_error"].to_numpy() ** 2
    there = np.isfinite(variance)
    assert len(of_source) == fit.nobs
    if not case.cluster:
        squares = (influence**2).sum()
    elif case.cluster == "site" and case.population not in SAMPLED:
        squares = (of_source.groupby(data["site"]).sum() ** 2).sum()
        arms = data["treat"] * (case.arms > 1)
        sites = data.loc[of_source.index].groupby(arms)["site"].nunique().min()
        squares = squares * sites / (sites - 1) + (influence.iloc[len(of_source) :] ** 2).sum()
    else:
        return
    tolerance = 5e-3 if case.cluster else 1e-6  # a site may have no outcome in some arm
    np.testing.assert_allclose(squares[there], variance[there], rtol=tolerance, atol=1e-20)


def check_estimands(case, fit, data):
    tables = {e: ask(case, e, fit.tidy, e, points(case, e)) for e in ESTIMANDS}
    for estimand, table in tables.items():
        if table is None:
            continue
        check_table(case, estimand, table)
        check_influence(case, fit, data, estimand, table)
        if case.arms == 1:
            continue
        if estimand in DIFFERENCES:
            ratios = fit.tidy(estimand, points(case, estimand), scale="ratio")
            check_table(case, estimand, ratios, ratio=True)
        if (arms := tables.get(DIFFERENCES.get(estimand))) is not None:
            by_arm = arms["estimate"].to_numpy().reshape(case.arms, -1)
            with np.errstate(invalid="ignore"):
                differences = (by_arm[1:] - by_arm[0]).ravel()
            np.testing.assert_allclose(table["estimate"], differences, atol=1e-12)
    cdf, quantiles = tables[probability(case)], tables["qte" if case.arms > 1 else "quantile"]
    for options in ({"joint": True}, {"adjust": "max-t"}):
        band = fit.tidy(probability(case), points(case, "dte"), **options)
        assert not (band["conf_low"] > cdf["conf_low"] + 1e-12).any()
        assert not (band["conf_high"] < cdf["conf_high"] - 1e-12).any()
    np.testing.assert_array_equal(fit.params, quantiles["estimate"])
    np.testing.assert_array_equal(fit.bse, quantiles["std_error"])
    if case.arms > 1:
        np.testing.assert_array_equal(fit.pvalues, quantiles["p_value"])
        odds = fit.tidy("dte", points(case, "dte"), scale="odds_ratio", contrasts="pairwise")
        check_table(case, "dte", odds[: len(cdf)], ratio=True)
    np.testing.assert_allclose(fit.conf_int(), quantiles[["conf_low", "conf_high"]])
    np.testing.assert_allclose(np.diag(fit.cov_params()), fit.bse**2, rtol=1e-6)


def check_analyses(case, fit):
    at = points(case, "dte")[1]
    cdf = probability(case)
    if (table := ask(case, "errors contrast", fit.test, at=LEVELS)) is not None:
        assert table["p_value"].between(0, 1).all()
    if (table := ask(case, "regressions", fit.efficiency)) is not None:
        np.testing.assert_allclose(table["std_error"], fit.bse)
        assert not (table["variance_ratio"] <= 0).any()
    if (table := ask(case, "regressions contrast", fit.robustness, "dte", at)) is not None:
        assert table["robustness_value"].between(table["robustness_value_interval"], 1).all()
    if (table := ask(case, "shift", fit.sensitivity, [0, -1], estimand=cdf, at=at)) is not None:
        none, lower = table["estimate"].to_numpy().reshape(2, -1)
        np.testing.assert_allclose(none, fit.tidy(cdf, at)["estimate"])
        assert (lower > none).all()
    if (table := ask(case, "shift contrast", fit.sensitivity, {0: 1, 1: -1}, at=0.5)) is not None:
        assert (table["estimate"].to_numpy() < fit.params.to_numpy()[1::2]).all()
    if (
        table := ask(case, "shift mean contrast", fit.sensitivity, "reference", estimand="ate")
    ) is not None:
        assert (table["estimate"] / fit.tidy("ate")["estimate"]).between(0, 1).all()
    if (plan := ask(case, "plan regressions", fit.plan_validation, 0.4)) is not None:
        assert plan.probabilities.between(0.08 - 1e-9, 1).all()
        assert plan.probabilities.mean() == pytest.approx(0.4)
    if (table := ask(case, "errors contrast", fit.sample_size, 0.3, "dte", at)) is not None:
        assert table["rows"].between(10, 2000).all()


def check_pages(case, fit, data):
    for page in (fit.summary(), fit.methods(), fit.table()):
        assert " nan" not in page.as_text().lower()
    assert max(map(len, fit.summary().as_text().splitlines())) <= 80
    assert all(isinstance(note, str) for note in fit.notes)
    assert repr(fit.diagnostics)
    assert OUTCOMES[case.outcome] in fit.formula
    assert len(fit.nuisances.values) == fit.nobs
    assert fit.supported.dtype == bool
    assert len(fit.supported) == (400 if case.population in SAMPLED else len(data)) or (
        case.method == "source"
    )
    for of in ("source", "arms", "observed"):
        assert np.isfinite(fit.balance(of)[["smd_before", "smd_after"]]).all(axis=None)


def test_every_pair_of_levels_meets():
    levels = [[(factor, level) for level in FACTORS[factor]] for factor in FACTORS]
    every = {pair for both in combinations(levels, 2) for pair in product(*both)}
    assert set().union(*map(pairs_of, CASES)) == every - set(IMPOSSIBLE)


@pytest.mark.parametrize("pair", IMPOSSIBLE)
def test_a_pair_that_cannot_meet_says_why(pair):
    with pytest.raises(sq.SurrqteError, match=IMPOSSIBLE[pair]):
        fitted(CASES[0]._replace(**dict(pair)))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=name)
def test_what_must_always_hold(case):
    data, whole = fitted(case)
    stored, fit = pickle.loads(pickle.dumps(whole)), whole
    at = points(case, "dte")
    cdf = probability(case)
    pd.testing.assert_frame_equal(stored.tidy(cdf, at), whole.tidy(cdf, at), check_exact=True)
    kept = data["z"].notna() | (case.missing != "drop")  # dropouts and deaths are kept
    if case.by:
        assert list(whole) == ["a", "b"]
        assert ("Are the groups" in repr(whole)) == (case.method != "plugin")
        if (table := ask(case, "errors", whole.test, cdf, at)) is not None:
            assert table["p_value"].between(0, 1).all()
        fit, stored, kept = whole["b"], stored["b"], kept & (data["group"] == "b")
    assert fit.nobs == kept.sum()
    pd.testing.assert_frame_equal(stored.tidy(), fit.tidy(), check_exact=True)
    check_estimands(case, fit, data)
    check_analyses(case, fit)
    check_pages(case, fit, data)


def one_case_of_each(*outcomes):
    """Each with a method and a population that the earlier ones lacked, if there is one."""
    chosen = []
    for outcome in outcomes:
        candidates = [case for case in CASES if case.outcome == outcome]
        seen = {level for case in chosen for level in (case.method, case.population)}
        chosen.append(
            min(candidates, key=lambda case: (case.method in seen) + (case.population in seen))
        )
    return chosen


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", one_case_of_each("highest_traced", "no_events", "competing", "plain"), ids=name
)
def test_every_plot_is_drawn_or_refused(case):
    needs = {"survival": "survival", "efficiency": "regressions"}
    needs |= {"sensitivity": "shift", "tipping": "shift contrast", "qte": "qte", "dte": "dte"}
    needs |= {
        "overlap": "contrast" if case.population == "source" or case.method == "source" else ""
    }
    fit = fitted(case)[1]
    if case.by:
        assert fit.plot().has_data()
        fit = fit["b"]
    for kind in KINDS:
        ax = ask(case, needs.get(kind, ""), fit.plot, kind)
        assert ax is None or ax.has_data(), kind
        plt.close("all")
    assert set(fit.nuisances.models) == set(fit.nuisances.learners)
    if (table := ask(case, "shift contrast", fit.tipping_point)) is not None:
        holds_zero = (fit.conf_int()[0] <= 0) & (fit.conf_int()[1] >= 0)
        np.testing.assert_array_equal(table["shift"] == 0, holds_zero)
