"""Adjustments for multiplicity, margins and one-sided tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surrqte as sq
from surrqte.inference.reference import LargestStatistic
from tests import scenarios
from tests.scenarios import rates
from tests.support import many_draws, quick

TRIAL = sq.datasets.actg175()


def multiples(table):
    return ((table["conf_high"] - table["conf_low"]) / 2 / table["std_error"]).to_numpy()


@pytest.fixture(scope="module")
def four_arms():
    return quick("cd420 ~ arms", TRIAL)


@pytest.mark.parametrize(
    ("formula", "critical", "adjusted"),
    [
        ("cd420 ~ arms", 2.358, []),
        ("cd420 + cd820 ~ treat", 2.232, [0.8856]),
        ("cd420 + cd820 ~ arms", 2.604, [0.5395, 0.8447, 0.9917]),
    ],
)
def test_max_t_agrees_with_multcomp(formula, critical, adjusted):
    table = sq.outcomes(formula, TRIAL).tidy("ate", adjust="max-t", interval="wald")
    np.testing.assert_allclose(multiples(table), critical, atol=0.008)
    np.testing.assert_allclose(
        table.query("outcome == 'cd820'")["p_adjusted"], adjusted, atol=0.003
    )


@pytest.mark.parametrize("two_sided", [True, False])
def test_the_largest_of_independent_statistics_has_sidaks_distribution(two_sided):
    largest = LargestStatistic(np.diag([1.0, 4, 9, 0, 2]), np.inf, two_sided)
    t = np.array([0.5, 1, 2, 3, 4] if two_sided else [-0.5, 1, 2, 3, 4])
    expected = 1 - (1 - (1 + two_sided) * stats.norm.sf(t)) ** 4
    np.testing.assert_allclose(largest.p_values(t), expected, rtol=0.03)


def test_stepwise_adjustments_follow_their_definitions():
    result = quick("cd820 ~ arms", TRIAL)
    tables = {
        x: result.tidy("ate", adjust=x, interval="wald") for x in ("bonferroni", "holm", "fdr_bh")
    }
    p = tables["holm"]["p_value"].to_numpy()
    assert (np.diff(p) > 0).all()
    np.testing.assert_allclose(tables["bonferroni"]["p_adjusted"], np.minimum(3 * p, 1))
    np.testing.assert_allclose(tables["holm"]["p_adjusted"], np.maximum.accumulate([3, 2, 1] * p))
    np.testing.assert_allclose(tables["fdr_bh"]["p_adjusted"], stats.false_discovery_control(p))
    np.testing.assert_allclose(multiples(tables["bonferroni"]), stats.norm.isf(0.025 / 3))
    np.testing.assert_allclose(multiples(tables["holm"]), stats.norm.isf(0.025))


@pytest.mark.parametrize("estimand", ["ate", "qte", "win"])
def test_a_pairwise_contrast_is_the_fit_with_that_control(four_arms, estimand):
    pairwise = four_arms.tidy(estimand, contrasts="pairwise").query("contrast == '3 vs 2'")
    direct = quick("cd420 ~ arms", TRIAL, control=2).tidy(estimand).query("contrast == '3 vs 2'")
    np.testing.assert_allclose(pairwise.iloc[:, -5:], direct.iloc[:, -5:], rtol=0.01)


def test_margins_agree_with_emmeans(four_arms):
    def p_value(**options):
        return four_arms.tidy("ate", contrasts="pairwise", **options)["p_value"].iloc[-1]

    assert p_value(null=-15, alternative="greater") == pytest.approx(0.0220, abs=5e-4)
    assert p_value(null=(-15, 15)) == pytest.approx(0.0692, abs=5e-4)


RARE = pd.DataFrame(
    {"treat": np.arange(200) % 2, "y": np.isin(np.arange(200), [0, 1, 3, 5, 7, 9]) * 1}
)


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("preanti ~ treat", TRIAL.head(300), {"estimand": "ate"}),
        ("cd820 ~ treat", TRIAL, {"estimand": "ate", "scale": "ratio"}),
        ("cd496 ~ treat", TRIAL, {"at": 0.25, "interval": "inversion"}),
        ("cd496 ~ 1", TRIAL, {"at": 0.5, "interval": "inversion"}),
        ("y ~ treat", RARE, {"estimand": "ate"}),
        ("y ~ treat", RARE, {"estimand": "ate", "scale": "ratio"}),
        ("y ~ treat", RARE, {"estimand": "ate", "scale": "odds_ratio"}),
        ("y ~ 1", RARE, {"estimand": "mean"}),
    ],
)
def test_a_one_sided_p_value_agrees_with_every_kind_of_interval(formula, data, options):
    result = quick(formula, data)
    low, high = result.tidy(**options).iloc[0][["conf_low", "conf_high"]]
    step = 1e-3 * min(high - low, abs(low))

    def p_value(null, alternative):
        return result.tidy(**options, null=null, alternative=alternative)["p_value"].item()

    assert p_value(low - step, "greater") < 0.025 <= p_value(low + step, "greater")
    assert p_value(high + 20 * step, "less") < 0.025 <= p_value(high - 20 * step, "less")
    assert p_value(low - step, "less") > 0.9


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("adjust", ["max-t", "bonferroni"])
def test_an_adjusted_p_value_agrees_with_the_simultaneous_interval(four_arms, adjust, alternative):
    options = {"at": np.linspace(0.1, 0.9, 9), "null": 10.5, "alternative": alternative}
    table = four_arms.tidy(adjust=adjust, **options)
    alpha = 0.05 if alternative == "two-sided" else 0.025
    assert 0 < (table["p_adjusted"] < alpha).mean() < (table["p_value"] < alpha).mean()
    assert (table["p_adjusted"] < alpha).equals(table["conf_low"] > 10.5)


def test_the_odds_ratio_has_woolfs_interval():
    counts = pd.crosstab(TRIAL["treat"], TRIAL["cens"]).to_numpy()
    ratio = counts[0, 0] * counts[1, 1] / counts[0, 1] / counts[1, 0]
    limits = ratio * np.exp(np.array([-1.96, 1.96]) * np.sqrt((1 / counts).sum()))
    row = quick("cens ~ treat", TRIAL).tidy("ate", scale="odds_ratio").iloc[0]
    np.testing.assert_allclose(
        row[["estimate", "conf_low", "conf_high"]].tolist(), [ratio, *limits], rtol=2e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "max-t", "null": (-5, 5)}, "does not apply to equivalence"),
        ({"adjust": "max-t", "joint": True}, "leave out joint"),
        ({"null": (-5, 5), "alternative": "less"}, "tests equivalence"),
        ({"null": (5, -5)}, "low below high"),
        ({"null": -0.2, "scale": "ratio"}, "not inside the range"),
        ({"estimand": "dte", "null": 10}, "not inside the range"),
        ({"estimand": "ate", "scale": "odds_ratio"}, "needs a probability"),
        ({"estimand": "mean", "adjust": "holm"}, "has none"),
        ({"estimand": "mean", "alternative": "less"}, "needs null="),
        ({"at": np.linspace(0.1, 0.9, 400), "adjust": "max-t"}, "limit for adjust= is 1,000"),
    ],
)
def test_a_test_that_has_no_meaning_is_refused(four_arms, options, message):
    with pytest.raises(sq.SurrqteError, match=message):
        four_arms.tidy(**options)


def test_a_comparison_refuses_max_t_and_points_to_outcomes(four_arms):
    both = sq.Comparison({"a": four_arms, "b": four_arms})
    with pytest.raises(sq.SurrqteError, match=r"sq\.outcomes"):
        both.tidy("ate", adjust="max-t")
    table = both.tidy("ate", adjust="bonferroni")
    np.testing.assert_allclose(table["p_adjusted"], 6 * table["p_value"])


def test_a_table_and_the_methods_describe_the_tests(four_arms):
    options = {"adjust": "holm", "null": -15, "alternative": "greater"}
    for page in (four_arms.table("ate", **options), four_arms.methods(**options)):
        text = " ".join(page.as_text().split())
        assert all(word in text for word in ("Holm", "one-sided", "2.5%", "margin -15"))
    assert "Holm" not in four_arms.methods().as_text()
    assert "95% band" not in four_arms.table("ate", joint=True).as_text()


def assert_rate(rejections, nominal):
    assert abs(rejections.mean() - nominal) < 2.5 * np.sqrt(
        nominal * (1 - nominal) / len(rejections)
    )


@pytest.mark.slow
@many_draws
def test_max_t_holds_the_familywise_error_rate_and_unadjusted_tests_do_not():
    results = rates(scenarios.family_of_means, 400) | rates(scenarios.family_of_quartiles, 150)
    assert_rate(results["6 means, max-t"], 0.05)
    assert_rate(results["18 quartiles, max-t"], 0.05)
    assert results["6 means, Bonferroni"].mean() <= results["6 means, max-t"].mean()
    assert results["6 means, unadjusted"].mean() > 0.12


@pytest.mark.slow
@many_draws
def test_a_test_has_its_size_at_the_margin():
    for rejections in rates(scenarios.margins, 500).values():
        assert_rate(rejections, 0.025)


def test_a_table_with_no_tests_does_not_mention_adjusted_p_values():
    fit = sq.qte("cd496 ~ treat", sq.datasets.actg175(), repeats=1)
    text = " ".join(fit.table("mean", adjust="bonferroni").as_text().split())
    assert "simultaneous over these 2 estimates, by the Bonferroni method" in text
    assert "p-values" not in text.lower()
