"""Labels and stated probabilities that would change the answer if they were misread."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from surrqte.design.build import Request, read_study
from surrqte.design.variables.wording import is_variant
from tests.support import assert_same, noted, quick

N = 400
ROW = np.arange(N)
RNG = np.random.default_rng(0)
TRIAL = pd.DataFrame(
    {
        "treat": ROW % 2,
        "y": RNG.normal(size=N),
        "age": RNG.integers(40, 90, N),
        "time": np.ceil(RNG.exponential(300, N)),
        "status": RNG.choice(["Censored", "Relapse", "Death"], N),
    }
)


def fit_relapse(data, status="status", censored="censored='Censored'"):
    formula = f"Surv(time, {status}, cause='Relapse', {censored}, horizon=400) ~ treat"
    return quick(formula, data, quantiles=0.1)


def relabelled(old, new):
    """Return the trial with a third of one status given another label."""
    rows = (TRIAL["status"] == old) & (ROW % 3 == 0)
    return TRIAL.assign(status=TRIAL["status"].mask(rows, new))


@pytest.mark.parametrize(
    "label", ["Lost to follow-up", "LTFU", "Withdrew consent", "End of study", "Relapse-free"]
)
def test_censoring_that_competes_is_warned_of_with_advice_that_works(label):
    data = relabelled("Censored", label)
    with pytest.warns(sq.SurrqteWarning, match=f"'{label}'.*suggests censoring") as caught:
        fit_relapse(data)
    advice = re.search(r"censored=\[.*\]", str(caught[0].message))[0]
    assert_same(fit_relapse(data, censored=advice), fit_relapse(TRIAL))


@pytest.mark.parametrize("label", ["Relapsed", "Relaspe", "Local relapse"])
def test_a_second_spelling_of_the_event_is_warned_of_with_advice_that_works(label):
    data = relabelled("Relapse", label)
    with pytest.warns(sq.SurrqteWarning, match=f"'{label}'.*resembles 'Relapse'") as caught:
        fit_relapse(data)
    advice = re.search("write (.*) in place", str(caught[0].message))[1]
    assert_same(fit_relapse(data, advice), fit_relapse(TRIAL))
    with pytest.warns(sq.SurrqteWarning, match="resembles 'Relapse'"):
        quick("Surv(time, status == 'Relapse') ~ treat", data, quantiles=0.1)


@pytest.mark.parametrize(
    "label",
    ["Death without relapse", "Non-relapse mortality", "Treatment-related death", "Graft loss"],
)
def test_a_real_competing_event_draws_no_warning(label):
    assert_same(fit_relapse(relabelled("Death", label)), fit_relapse(TRIAL))


@pytest.mark.parametrize(
    ("label", "original", "expected"),
    [
        ("Died", "Death", True),
        ("Progressed", "Progression", True),
        ("Cause 2", "Cause 1", False),
        ("Stage III", "Stage II", False),
        ("Noncardiac death", "Cardiac death", False),
        ("Cardiac death", "Noncardiac death", False),
        ("Death, other", "Death, cancer", False),
    ],
)
def test_variants_are_distinguished_from_other_events(label, original, expected):
    assert is_variant(label, original) == expected


def test_a_blank_cause_is_refused_with_advice_that_works():
    data = TRIAL.assign(status=TRIAL["status"].mask(TRIAL["status"] == "Censored"))
    with pytest.raises(sq.DataError) as error:
        quick("Surv(time, status, cause='Relapse') ~ treat", data)
    advice = re.search(r"write (.*), (censored=\S+) in", str(error.value))
    assert_same(fit_relapse(data, *advice.groups()), fit_relapse(TRIAL))


def with_arms(*levels):
    return TRIAL.assign(treat=pd.Categorical.from_codes(TRIAL["treat"], levels))


@pytest.mark.parametrize(
    "levels",
    [("Drug + chemo", "Placebo + chemo"), ("Zinc", "Usual care"), ("Aspirin", "Warfarin")],
)
def test_a_doubtful_control_is_warned_of_until_it_is_named(levels):
    with pytest.warns(sq.SurrqteWarning, match="was used as the control.*control="):
        quick("y ~ treat", with_arms(*levels))
    assert_same(
        quick("y ~ treat", with_arms(*levels), control=levels[0]), quick("y ~ treat", TRIAL)
    )


@pytest.mark.parametrize(
    "levels",
    [("Placebo + chemo", "Zinc + chemo"), ("Warfarin", "Aspirin"), ("(0, 5]", "(5, 9]")],
)
def test_a_deliberate_first_level_is_the_control_without_a_warning(levels):
    assert_same(quick("y ~ treat", with_arms(*levels)), quick("y ~ treat", TRIAL))


@pytest.mark.parametrize("dose", [TRIAL["age"], np.minimum(TRIAL["age"], 60), TRIAL["age"] / 7e4])
def test_a_continuous_treatment_is_refused_with_a_split_that_works(dose):
    data = TRIAL.assign(**{"daily dose": dose})
    with pytest.raises(sq.DataError, match="median") as error:
        quick("y ~ `daily dose`", data)
    split = re.search(r"I\(.*\)", str(error.value))[0]
    assert quick(f"y ~ {split}", data).nobs == N


@pytest.mark.parametrize(
    "target",
    [pd.DataFrame({"AGE_MEAN": [66.2]}), TRIAL.describe(), TRIAL[["age"]].mean(), {"age": 66.2}],
)
def test_summary_statistics_as_the_target_are_pointed_to_described(target):
    with pytest.raises(sq.DataError, match=r"sq\.Described"):
        quick("y ~ treat | 0 | age", TRIAL, target)


def test_counts_that_contradict_a_known_probability_are_warned_of():
    with pytest.warns(sq.SurrqteWarning, match="50.0% of the participants .* implies 75.0%"):
        quick("y ~ treat", TRIAL, treatment_model=sq.Known(0.75))
    data = TRIAL.assign(y=TRIAL["y"].mask(ROW % 5 == 0))
    with pytest.warns(sq.SurrqteWarning, match="followed up is 80.0%.* implies 50.0%"):
        quick("y ~ treat", data, validation_model=sq.Known(0.5))
    quick("y ~ treat", data, treatment_model=sq.Known(0.5), validation_model=sq.Known(0.8))


def contradicts_one_half(data, weights=None, cluster=None):
    known = {"treatment_model": 0.5}
    request = Request(None, None, weights, None, cluster, None, "indicator", {}, known)
    with warnings.catch_warnings(record=True, action="always") as caught:
        read_study("y ~ treat", data, None, request, {}).known["treatment_model"].treatment()
    return bool(caught)


def test_the_check_of_arm_sizes_allows_for_clusters_and_weights():
    data = TRIAL.assign(school=ROW // 10, treat=(ROW < 250) * 1, weight=np.where(ROW < 250, 3, 5))
    assert contradicts_one_half(data)
    assert not contradicts_one_half(data, cluster="school")
    assert not contradicts_one_half(data, weights="weight")
    assert contradicts_one_half(data.assign(school=ROW % 40, treat=ROW < 300), cluster="school")


def test_a_competing_event_that_is_censored_is_warned_of_with_advice_that_works():
    with pytest.warns(sq.SurrqteWarning, match="'Death' .* treated as censoring") as caught:
        censored = quick("Surv(time, status == 'Relapse', horizon=400) ~ treat", TRIAL)
    advice = re.search(r"censored=\[.*\]", str(caught[0].message))[0]
    assert_same(fit_relapse(TRIAL, censored=advice), fit_relapse(TRIAL))
    deliberate = fit_relapse(TRIAL, censored="censored=['Censored', 'Death']")
    pd.testing.assert_frame_equal(deliberate.tidy("ate"), censored.tidy("ate"))


def test_an_event_indicator_passed_as_observed_is_warned_of():
    data = TRIAL.assign(event=TRIAL["status"] != "Censored")
    with pytest.warns(sq.SurrqteWarning, match=r"write Surv\(time, event\)"):
        quick("time ~ treat", data, observed="event")


def test_several_rows_for_each_participant_are_warned_of_unless_they_are_clusters():
    quick("y ~ treat", TRIAL.assign(USUBJID=ROW))
    long = pd.concat([TRIAL.assign(USUBJID=ROW)] * 2)
    with pytest.warns(sq.SurrqteWarning, match="400 distinct values in 800 rows"):
        quick("y ~ treat", long)
    quick("y ~ treat", long, cluster="USUBJID")


def test_counts_used_as_sampling_weights_are_warned_of():
    with pytest.warns(sq.SurrqteWarning, match="count identical participants"):
        quick("y ~ treat", TRIAL.assign(Freq=1 + ROW % 3), weights="Freq")
    quick("y ~ treat", TRIAL.assign(weight=1 + ROW % 3), weights="weight")


def test_the_assumption_about_tracing_is_noted_if_only_events_were_traced():
    died = TRIAL["status"] == "Death"
    data = TRIAL.assign(y=TRIAL["y"].mask(died | (ROW % 5 == 0)), died=died * 1)
    formula = "ranked(y, lowest=died) ~ treat"
    assert not noted(quick(formula, data, quantiles=0.7), "easier to trace")
    data["died"] = data["died"].mask(data["y"].isna() & ~died)
    assert noted(quick(formula, data, quantiles=0.7), "easier to trace")


def test_each_subgroup_term_is_read_and_joins_the_covariates():
    request = Request(None, None, None, None, None, None, "indicator", {}, {})
    data = TRIAL.assign(site=ROW % 3)
    reading = read_study("y ~ treat", data, None, request, {}, ["site", "I(age > 60)"])
    sites, ages = reading.groups
    assert (sites.labels, ages.labels) == ([0, 1, 2], [False, True])
    np.testing.assert_array_equal(ages.codes, data["age"] > 60)
    assert reading.study.terms[1] == ("C(site)", "I(age > 60)")
    with pytest.raises(sq.FormulaError, match="repeats a term"):
        read_study("y ~ treat", data, None, request, {}, ["site", "site"])
