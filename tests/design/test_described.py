"""Targets that are described by a published table: the weights, the errors and the table."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import surrqte as sq
from tests.support import assert_covers, covered, many_draws, misses, noted, quick

FORMULA = "y ~ treat | 0 | smoker"
FAST = {"treatment_model": sq.Known(0.5), "baseline_model": sq.Linear(1e-2), "folds": 3}
QUARTILES = {0.25: 58.3, 0.5: 65.0, 0.75: 71.7}  # of a normal distribution with mean 65 and SD 10


def trial(size, seed=0):
    """Return a trial with a mean age of 60, whose effect is (age - 50) / 10 + 2 * smoker."""
    rng = np.random.default_rng(seed)
    age = rng.normal(60, 10, size)
    treat, smoker = rng.integers(2, size=(2, size))
    data = pd.DataFrame({"treat": treat, "age": age, "years": age.round(), "smoker": smoker})
    return data.assign(
        y=treat * ((age - 50) / 10 + 2 * smoker) + rng.normal(size=size),
        partial=np.where(rng.random(size) < expit(2 - 2.5 * smoker), age, np.nan),
        stage=rng.choice(["I", "II", "III"], size),
        ecog=rng.choice(3, size, p=[0.35, 0.55, 0.1]),
        flag=np.where(smoker, "Y", ""),
    )


DATA = trial(1000)


def fitted(data=DATA, method="surrogate", formula=FORMULA, **statistics):
    options = FAST if method == "surrogate" else {"treatment_model": sq.Known(0.5)}
    return quick(formula, data, sq.Described(**statistics), method=method, **options)


def weights(fit):
    return fit.nuisances.values["transport_weight"].to_numpy()


def baseline(fit):
    table = fit.table("baseline").to_frame()
    return table.set_index(table.columns[0])


@pytest.mark.parametrize(
    ("statistics", "message"),
    [
        ({"mean": {"age": 200}}, "the mean of 'age' is 200, which no weighting"),
        ({"median": {"age": 2}}, "the median of 'age' is 2, which no weighting"),
        ({"mean": {"age": 60}, "sd": {"age": 90}}, "the SD of 'age' is 90, which no weighting"),
        ({"mean": {"age": 80, "I(age > 60)": 0.1}}, "together with the statistics for 'age'"),
        ({"median": {"age": 60}, "mean": {"I(age > 65)": 0.7}}, "median of 'age' is 60, which no"),
        ({"mean": {"age": 60}, "sd": {"age": -1}}, "the SD of 'age' must be positive"),
        ({"mean": {"smoker": {1: 0.2}}, "sd": {"smoker": 1}}, "the SD of 'smoker' needs its mean"),
        ({"sd": {"age": 1}}, "the SD of 'age' needs its mean"),
        ({"mean": {"stage": {"I": 0.6, "II": 0.6}}}, "proportions of 'stage' add up to 1.2"),
        ({"mean": {"stage": {"I": 30}}}, "'stage' at 'I'.*'30%'. Divide counts"),
        ({"mean": {"stage": {"I": 0.3, "II": 0.3, "III": 0.3}}}, "0.9, which.*row for missing"),
        ({"mean": {"stage": {"I": 0.3, "Unknown": 0.1}}}, "equal to 'Unknown'.*row for missing"),
        ({"mean": {"I(age < 60)": 0.5, "I(age >= 60)": 0.6}}, "add up to 1.1, which rounding"),
        ({"mean": {"years": {"<65": 0.4}}}, r"each range as its own key.*'I\(years < "),
        ({"mean": {"smoker": 19}}, "'smoker' is 19.*write '19%'. If it is a count"),
        ({"mean": {"smoker": "58 (19%)"}}, r"For n \(%\), give the percentage"),
        ({"mean": {"age": "55%"}}, "If the column is in percent, write 55"),
        ({"mean": {"stage": 0.5}}, "'stage' is categorical"),
        ({"mean": {"smokr": 0.2}}, "'smokr' is not .*Did you mean 'smoker'"),
        ({"mean": {"y": 0.2}}, "'y'.*the outcome"),
        ({"mean": {"age": np.nan}}, "the mean of 'age' must be a finite number"),
        ({"quantiles": {"age": (55, 71)}}, "quantiles must be a mapping"),
        ({"quantiles": {"age": {25: 55}}}, "probabilities strictly between 0 and 1"),
        ({"quantiles": {"age": {0.25: 66}}, "median": {"age": 64}}, "contradict each other"),
        ({"mean": {"age": 60}, "size": 1}, "size must be"),
        ({}, "needs a statistic"),
    ],
)
def test_an_unusable_statistic_is_named_with_a_remedy(statistics, message):
    with pytest.raises(sq.SurrqteError, match=message):
        fitted(**statistics)


def test_a_population_that_one_arm_lacks_is_refused():
    with pytest.raises(sq.DataError, match="no participant with treat = 1"):
        fitted(DATA.assign(treat=DATA["treat"] * (1 - DATA["smoker"])), mean={"smoker": 1})


def test_the_weighted_source_has_every_statistic():
    means = {"smoker": "19.3%", "stage": {"II": 0.3, "III": "50%"}, "I(ecog > 0)": 0.5}
    data = DATA.assign(weight=np.random.default_rng(1).normal(75, 10, 1000))
    moments = {"mean": means | {"weight": 78}, "sd": {"weight": 8}}
    with pytest.warns(sq.SurrqteWarning, match="depends on the shape of 'age'"):
        fit = fitted(data, **moments, quantiles={"age": QUARTILES})
    columns = [data["smoker"], data["stage"] == "II", data["stage"] == "III", data["ecog"] > 0]
    columns += [data["weight"], (data["weight"] - 78) ** 2]
    columns += [data["age"] < quantile for quantile in QUARTILES.values()]
    expected = [0.193, 0.3, 0.5, 0.5, 78, 64, *QUARTILES]
    np.testing.assert_allclose(np.average(columns, 1, weights(fit)), expected, atol=1e-5)
    table = fit.balance()
    np.testing.assert_allclose(table["weighted_mean"], table["target_mean"], atol=1e-5)
    assert table["source_mean"][0] == pytest.approx(data["smoker"].mean())
    for page in (fit.summary(), fit.methods()):
        assert "assumed to resemble the source" in " ".join(page.as_text().split())


@many_draws
@pytest.mark.parametrize(
    ("statistics", "recovers_the_shift"),
    [
        ({"median": {"age": 65}}, True),
        ({"quantiles": {"age": QUARTILES}}, True),
        ({"median": {"years": 65}, "mean": {"I(years >= 65)": 0.52}}, True),
        ({"median": {"age": 65}, "mean": {"age": 65}}, True),
        ({"mean": {"I(age > 65)": 0.5}}, False),
    ],
)
def test_a_quantile_shifts_the_whole_distribution_and_an_indicator_does_not(
    statistics, recovers_the_shift
):
    data = trial(10_000)
    mean_age = np.average(data["age"], weights=weights(fitted(data, "ipw", **statistics)))
    assert (abs(mean_age - 65) < 0.5) == recovers_the_shift


@pytest.mark.parametrize(("median", "expected"), [(1, None), (2, 0.5)])
def test_a_median_among_ties_changes_the_source_only_as_much_as_it_must(median, expected):
    with pytest.warns(sq.SurrqteWarning, match="'ecog' has few values or many ties"):
        fit = fitted(median={"ecog": median})
    is_highest = DATA["ecog"] == 2
    proportion = np.average(is_highest, weights=weights(fit))
    assert proportion == pytest.approx(expected or is_highest.mean())
    assert np.ptp(weights(fit)[~is_highest]) < 1e-9


@pytest.mark.slow
def test_missing_values_that_depend_on_an_effect_modifier_cause_no_bias():
    data = trial(10_000)
    statistics = {"mean": {"partial": 65}, "sd": {"partial": 10}}
    fit = fitted(data, **statistics)
    assert misses(fit.tidy("ate"), 2.5) < 3.5
    with pytest.warns(sq.SurrqteWarning, match="depends on the shape of 'partial'"):
        complete_cases = fitted(data.dropna(), **statistics)
    assert misses(complete_cases.tidy("ate"), 2.5) > 7
    assert noted(fit, f"no weight to {data['partial'].isna().sum():,} participants")


def test_a_group_with_no_complete_case_draws_a_warning():
    data = DATA.assign(partial=DATA["age"].where(DATA["smoker"] == 0))
    with pytest.warns(sq.SurrqteWarning) as caught:
        fitted(data, mean={"partial": 62}, sd={"partial": 10})
    assert any("'partial' is almost never recorded" in str(each.message) for each in caught)


def test_influence_values_are_the_derivatives_of_the_weighting_estimate():
    """That holds only if they allow for both the balancing and the model of complete cases.

    It is checked at ages near the target's mean, where the correction for leverage is small.
    """

    def fit_with(sampling):
        target = sq.Described(mean={"partial": 64}, sd={"partial": 9})
        options = {"method": "ipw", "weights": "w", "treatment_model": sq.Known(0.5)}
        return quick(FORMULA, DATA.assign(w=sampling), target, **options)

    fit = fit_with(1.0)
    for row in DATA[DATA["age"].between(60, 68)].groupby(DATA["partial"].isna()).head(2).index:
        moved = fit_with(1 + 0.01 * (DATA.index == row))
        change = moved.tidy("ate")["estimate"].item() - fit.tidy("ate")["estimate"].item()
        assert fit.influence("ate").iloc[row, 0] == pytest.approx(change / 0.01, rel=0.02)


@pytest.mark.parametrize("method", ["surrogate", "ipw"])
def test_size_adds_the_variance_that_the_delta_method_gives(method):
    def effect(proportion, size=None):
        return fitted(method=method, mean={"smoker": proportion}, size=size).tidy("ate").iloc[0]

    slope = (effect(0.301)["estimate"] - effect(0.299)["estimate"]) / 0.002
    added = effect(0.3, size=50)["std_error"] ** 2 - effect(0.3)["std_error"] ** 2
    assert added == pytest.approx(slope**2 * 0.3 * 0.7 / 50, rel=0.01)


@pytest.mark.slow
@many_draws
def test_published_quartiles_in_whole_years_cover_with_their_size_and_not_without():
    with_size, without_size = [], []
    for seed in range(200):
        ages = np.random.default_rng([1, seed]).normal(65, 8, 60).round()
        statistics = {"quantiles": {"years": pd.Series(ages).quantile(list(QUARTILES))}}
        data = trial(1000, [2, seed])
        with_size.append(covered(fitted(data, **statistics, size=60).tidy("ate"), 2.5))
        if seed < 60:
            without_size.append(covered(fitted(data, **statistics).tidy("ate"), 2.5))
    assert_covers(with_size)
    assert np.mean(without_size) < 0.88


def test_the_warning_about_skewness_gives_the_size_of_the_bias():
    """Skewness 1 puts the mean 0.17 SDs above the median, and 0.09 above the quartiles' middle."""
    data = trial(10_000)
    with pytest.warns(sq.SurrqteWarning, match="the mean depends on the shape of 'age'") as caught:
        fit = fitted(data, quantiles={"age": QUARTILES})
    in_errors = float(re.search(r"about (\S+) standard errors", str(caught[0].message))[1])
    assert 0.09 < in_errors * fit.tidy("ate")["std_error"].item() < 0.17


def test_skewness_gives_no_warning_for_a_covariate_that_does_not_modify_the_effect():
    data = DATA.assign(y=DATA["y"] + (1 - DATA["treat"]) * (DATA["age"] - 50) / 10)
    fit = fitted(data, quantiles={"age": QUARTILES}, size=300)
    assert "Warning" not in fit.summary().as_text()


@pytest.mark.parametrize("argument", ["mean", "median"])
def test_a_location_alone_warns_only_for_a_continuous_prognostic_covariate(argument):
    with pytest.warns(sq.SurrqteWarning, match="depends on 'age', whose spread"):
        fitted(**{argument: {"age": 63}})
    fitted(
        DATA.assign(noise=np.random.default_rng(2).normal(size=1000)), **{argument: {"noise": 0}}
    )


@pytest.mark.parametrize(
    "statistics", [{"median": {"years": 62}}, {"mean": {"I(years > 65)": 0.4}}]
)
def test_a_missing_value_code_in_a_described_variable_draws_a_warning(statistics):
    data = DATA.assign(years=DATA["years"].mask(DATA.index % 25 == 0, 999))
    with pytest.warns(sq.SurrqteWarning) as caught:
        fitted(data, **statistics)
    assert any("'years' is 999 in 40 rows" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "means",
    [
        {"flag": 0.25},
        {"flag": {"Y": "25%"}},
        {"flag": {"Yes": 0.25, "No": 0.75}},
        {"I(flag == 'Y')": 0.25},
        {"smoker": {"No": 0.75}},
    ],
)
def test_a_flag_that_is_yes_or_blank_is_matched_as_an_indicator(means):
    assert np.average(DATA["smoker"], weights=weights(fitted(mean=means))) == pytest.approx(0.25)


@pytest.mark.parametrize(
    "means",
    [
        {"ecog": {0: "31%", 1: "62%", 2: "8%"}},
        {"I(ecog < 1)": 0.31, "I(ecog == 1)": 0.62, "I(ecog > 1)": 0.08},
    ],
)
def test_rounded_proportions_are_rescaled(means):
    fit = fitted(mean=means)
    assert np.average(DATA["ecog"] == 1, weights=weights(fit)) == pytest.approx(0.62 / 1.01)
    assert noted(fit, "rounded proportions", "1.01")


def test_the_baseline_table_shows_every_described_statistic():
    means = {"years": 64, "smoker": "19.3%", "ecog": {0: 0.31, 1: 0.62}, "I(age >= 70)": 0.3}
    fit = fitted(mean=means, sd={"years": 9.5}, quantiles={"age": QUARTILES}, size=300)
    table = baseline(fit)
    assert table["Target"][table["Target"] != "-"].to_dict() == {
        "Participants": "300",
        "smoker": "19.3%",
        "years": "64 (9.5)",
        "ecog: 0": "31%",
        "ecog: 1": "62%",
        "I(age >= 70)": "30%",
        "age: lower quartile": "58.3",
        "age: median": "65",
        "age: upper quartile": "71.7",
    }
    controls = DATA.query("treat == 0")["age"]
    median = float(table.loc["age: median", "treat = 0"])
    assert median == pytest.approx(controls.median(), abs=0.1)


def test_the_baseline_table_prints_flags_dates_and_bands_as_a_paper_would():
    bands = ["<55", "55-69", ">=70"]
    data = DATA.sort_values("age", ascending=False).assign(
        band=lambda d: np.select([d["age"] < 55, d["age"] < 70], bands[:2], bands[2]),
        enrolled=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(1000) % 9, unit="D"),
    )
    table = baseline(quick("y ~ treat | 0 | band + flag + enrolled", data))["treat = 0"]
    assert table.index[1:4].tolist() == [f"band: {band}" for band in bands]
    smokers = data.query("treat == 0")["smoker"]
    assert table["flag: Y"] == f"{smokers.sum()} ({smokers.mean():.0%})"
    assert table["enrolled: median"] == f"{data.query('treat == 0')['enrolled'].median():%Y-%m-%d}"
