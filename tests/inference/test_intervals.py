import numpy as np
import pandas as pd
import pytest
from scipy.stats import expon, lognorm, norm

import surrqte as sq
from surrqte.inference.reference import LargestStatistic
from surrqte.simulation import law, monte_carlo
from tests.support import FORMULA, noted, quick

DECILES = np.arange(1, 10) / 10


def inverted(fit, source):
    table = fit.tidy(interval="inversion")
    return {"low": table["conf_low"], "high": table["conf_high"]}


@pytest.mark.slow
def test_intervals_cover_and_those_that_ignore_the_target_do_not():
    study = monte_carlo(
        law("skewed"),
        1000,
        1000,
        replications=200,
        quantiles=DECILES,
        band=True,
        methods=["surrogate", "source"],
        measure=inverted,
        repeats=1,
    )
    coverage, band = (
        study.table.groupby("method")["coverage"].mean(),
        study.bands.set_index("method"),
    )
    assert 0.925 < coverage["surrogate"] < 0.975
    assert 0.91 < band["coverage"]["surrogate"] < 0.995
    assert coverage["source"] < 0.6
    draws = study.draws.query("method == 'surrogate'")
    assert 0.925 < draws["truth"].between(draws["low"], draws["high"]).mean() < 0.975


def test_the_band_value_of_independent_estimates_is_sidaks():
    def band_value(covariance, df):
        return LargestStatistic(covariance, df).critical_value(0.05)

    assert band_value(np.diag([1.0, 4, 9, 16]), np.inf) == pytest.approx(
        norm.isf((1 - 0.95**0.25) / 2), abs=0.04
    )
    assert band_value(np.ones((4, 4)), np.inf) == pytest.approx(1.96, abs=0.04)
    assert band_value(np.ones((4, 4)), 5) == pytest.approx(2.571, abs=0.1)


@pytest.mark.parametrize("estimand", ["qte", "quantile", "dte", "cdf"])
@pytest.mark.parametrize("interval", ["wald", "inversion"])
def test_a_band_holds_the_pointwise_intervals(several_arms, estimand, interval):
    point, band = (several_arms.tidy(estimand, interval=interval, joint=j) for j in (False, True))
    assert (band["conf_low"] <= point["conf_low"]).all()
    assert (band["conf_high"] >= point["conf_high"]).all()
    assert (band["conf_high"] - band["conf_low"]).mean() > 1.1 * (
        point["conf_high"] - point["conf_low"]
    ).mean()
    assert point["estimate"].between(point["conf_low"], point["conf_high"]).all()


@pytest.mark.parametrize("estimand", ["qte", "quantile", "dte", "cdf", "ate", "mean"])
def test_errors_are_the_root_sum_of_squared_influence_values(fit, estimand):
    values = fit.influence(estimand)
    np.testing.assert_allclose(np.sqrt((values**2).sum()), fit.tidy(estimand)["std_error"])
    np.testing.assert_allclose(values.groupby("sample", observed=True).sum(), 0, atol=1e-9)


def test_p_values_agree_with_the_intervals(fit):
    for interval in ("wald", "inversion"):
        p = fit.tidy(at=0.25, interval=interval)["p_value"].item()
        assert fit.tidy(at=0.25, interval=interval, level=1 - 1.1 * p)["conf_low"].item() > 0
        assert fit.tidy(at=0.25, interval=interval, level=1 - 0.9 * p)["conf_low"].item() < 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* of the variance of the effect on the mean")
def test_a_quantile_inside_a_point_mass_is_exact_and_has_no_wald_interval():
    model = law("earnings")
    fit = quick(model.formula, *model.draw(4000, 2000, seed=1), quantiles=[0.03, 0.7])
    table = fit.tidy()
    assert fit.tidy("quantile", at=0.03)["estimate"].tolist() == [0, 0]
    assert table.iloc[0][["estimate", "conf_low", "conf_high", "p_value"]].tolist() == [0, 0, 0, 1]
    assert np.isnan(table["std_error"][0])
    assert noted(fit, "point masses", "0.03")
    assert table["conf_high"][1] == pytest.approx(
        table["estimate"][1] + 1.96 * table["std_error"][1], rel=1e-4
    )
    with pytest.warns(sq.SurrqteWarning, match="no density"):
        fit.tidy(interval="wald")


@pytest.mark.slow
def test_intervals_for_counts_are_whole_numbers_that_cover():
    study = monte_carlo(
        law("counts"), 1000, 1000, replications=60, quantiles=DECILES, band=True, repeats=1
    )
    central = study.draws.query("quantile <= 0.7")[["estimate", "conf_low", "conf_high"]]
    assert (central == central.round()).all().all()
    assert study.table["coverage"].min() >= 0.93
    assert study.bands["coverage"].item() >= 0.93
    assert study.table["length"][:7].max() < 3


def test_a_binary_outcome_points_to_the_difference_in_risk():
    model = law("binary")
    fit = quick(model.formula, *model.draw(4000, 2000, seed=2))
    assert any("only two values" in note for note in fit.notes)
    ate, dte = fit.tidy("ate").iloc[0], fit.tidy("dte").iloc[0]
    truth = (model.cdf(0, 0) - model.cdf(1, 0)).item()
    assert abs(ate["estimate"] - truth) < 3.5 * ate["std_error"]
    assert abs(dte["estimate"] + truth) < 3.5 * dte["std_error"]
    assert fit.test("no_effect")["p_value"].item() < 0.001
    assert fit.test("nonnegative")["p_value"].item() > 0.5
    with pytest.raises(sq.SurrqteError, match="point masses"):
        fit.test("constant")


def trial(rng, shift, stretch, n=1500):
    treat, s, x = np.arange(n) % 2, rng.normal(size=n), rng.normal(size=n)
    y = (x + s + rng.normal(size=n)) * (1 + stretch * treat) + shift * treat
    return pd.DataFrame(
        {"y": np.where(rng.random(n) < 0.6, y, np.nan), "treat": treat, "s": s, "x": x}
    )


def rejections(hypotheses, shift, stretch, replications):
    rng = np.random.default_rng(0)
    fits = (quick("y ~ treat | s | x", trial(rng, shift, stretch)) for _ in range(replications))
    return np.mean(
        [[fit.test(h)["p_value"].item() < 0.1 for h in hypotheses] for fit in fits], axis=0
    )


@pytest.mark.slow
def test_each_test_holds_its_size():
    """With no effect all four nulls are true, and the one-sided ones only just."""
    rates = rejections(["no_effect", "constant", "nonnegative", "nonpositive"], 0, 0, 250)
    assert ((rates > 0.035) & (rates < 0.16)).all(), rates


@pytest.mark.slow
def test_each_test_has_power_against_its_own_alternative_only():
    hypotheses = ["no_effect", "nonpositive", "constant", "nonnegative"]
    assert (rejections(hypotheses, 0.6, 0, 12) > 0.6).tolist() == [True, True, False, False]
    assert (rejections(hypotheses, 0, 0.6, 12) > 0.6).all()


def test_an_extreme_quantile_or_threshold_warns(source, target, fit):
    with pytest.warns(sq.SurrqteWarning, match="do not support the quantile 0.999"):
        quick(FORMULA, source, target, quantiles=0.999)
    with pytest.warns(sq.SurrqteWarning, match="do not support the quantile 0.001") as caught:
        fit.tidy(at=0.001)
    assert caught[0].filename == __file__
    with pytest.warns(sq.SurrqteWarning, match="beyond the observed outcomes"):
        fit.tidy("cdf", at=5000)


def test_arms_that_share_their_errors_give_a_short_interval_by_either_route():
    """The covariate decides the outcome, so both arms' CDFs err together."""
    rng = np.random.default_rng(7)
    x, treat = rng.normal(size=4000), np.arange(4000) % 2
    data = pd.DataFrame({"y": x + treat + 0.1 * rng.normal(size=4000), "treat": treat, "x": x})
    fit = quick("y ~ treat | 0 | x", data)
    wald, inverted = (fit.tidy(interval=route) for route in ("wald", "inversion"))
    lengths = [(table["conf_high"] - table["conf_low"]).mean() for table in (wald, inverted)]
    assert lengths[1] == pytest.approx(lengths[0], rel=0.35)
    # The variances, times n, are 4 v for the effect and t (1 - t) + v for one arm's quantile.
    t = np.array([0.25, 0.5, 0.75])
    v = 0.1 * norm.pdf(norm.ppf(t)) / np.sqrt(np.pi)
    ratio = fit.bse.mean() / fit.tidy("quantile")["std_error"].mean()
    assert ratio == pytest.approx(np.sqrt(4 * v / (t * (1 - t) + v)).mean(), rel=0.1)


def without_noise(control, treated=None):
    """A trial whose outcomes are exactly these."""
    treated = control if treated is None else treated
    arm = np.repeat([0, 1], [len(control), len(treated)])
    return quick("y ~ treat", pd.DataFrame({"y": np.append(control, treated), "treat": arm}))


def evenly(n):
    return (np.arange(n) + 0.5) / n


@pytest.mark.parametrize("shape", [lognorm(0.6), expon(), norm()], ids=lambda s: s.dist.name)
def test_curvature_of_the_quantile_function_hardly_biases_a_standard_error(shape):
    errors = without_noise(shape.ppf(evenly(500))).tidy(at=DECILES)["std_error"]
    exact = np.sqrt(2 * DECILES * (1 - DECILES) / 500) / shape.pdf(shape.ppf(DECILES))
    np.testing.assert_allclose(errors, exact, rtol=0.07)


def test_a_nearby_range_with_no_outcomes_widens_the_interval():
    """The median may fall on either side of it, which a slope from far around would not see."""
    y = evenly(500)
    whole, broken = (without_noise(v).tidy(at=0.5) for v in (y, y + 0.5 * (y > 0.51)))
    assert broken["std_error"].item() > 6 * whole["std_error"].item()


def test_ties_of_half_an_error_give_limits_that_the_effect_could_take():
    """A limit between two whole numbers would leave out the further one, and cover too little."""
    y = np.floor(80 * evenly(480))
    limits = without_noise(y, y + 3).tidy(at=DECILES)[["conf_low", "conf_high"]]
    np.testing.assert_allclose(limits, limits.round(), atol=1e-9)


@pytest.mark.parametrize("sign, level", [(1, 0.9), (-1, 0.1)])
def test_at_a_large_point_mass_the_limits_are_those_of_the_binomial_at_the_level(sign, level):
    """F's error at the point mass's far side, 0.6 or 0.4, is 1.6 times as large."""
    y = sign * np.repeat(np.arange(21.0), [600, 305, *[5] * 19])
    found = without_noise(y, y).tidy("quantile", at=level).iloc[0]
    reach = 1.96 * np.sqrt(level * (1 - level) / len(y))
    expected = np.quantile(y, [level - reach, level + reach], method="inverted_cdf")
    assert [found["conf_low"], found["conf_high"]] == expected.tolist()
