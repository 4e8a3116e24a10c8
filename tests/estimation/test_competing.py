"""Competing risks, against the Aalen-Johansen estimator and against known truth."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import CumIncidenceRight

import surrqte as sq
from tests import trials
from tests.support import (
    NUMBERS,
    assert_covers,
    covered,
    largest_miss,
    many_draws,
    misses,
    plain_learners,
    quick,
)
from tests.trials import CAUSES, RISK_TIMES, causes, truth

PLAIN = "Surv(time, status, cause=1, horizon=3) ~ treat"
ASKED = ("dte", RISK_TIMES), ("qte", [0.15, 0.3]), ("ate", None)
FAST = plain_learners("treatment", "validation", "outcome") | {
    "baseline_model": sq.Linear(1e-2),
    "folds": 3,
}


def aalen_johansen(data, arm):
    """Follow-up stops at 4, since statsmodels divides by zero if the last row has an event."""
    time, status = data.loc[data["treat"] == arm, ["time", "status"]].to_numpy().T
    return CumIncidenceRight(time.clip(max=4), (status * (time < 4)).astype(int))


@pytest.mark.parametrize("unit", [1e-6, 0.25])
def test_with_no_columns_the_incidence_is_aalen_and_johansens(unit):
    data = causes(1500, 1)
    data["time"] = np.ceil(data["time"] / unit) * unit
    fit = quick(PLAIN, data)
    at = [0.25, 1, 2, 3]
    ends = []
    for arm, rows in fit.tidy("cdf", at).groupby("arm"):
        curve = aalen_johansen(data, arm)
        steps = np.searchsorted(curve.times, at, side="right") - 1
        np.testing.assert_allclose(rows["estimate"], curve.cinc[0][steps], atol=1e-9)
        np.testing.assert_allclose(rows["std_error"], curve.cinc_se[0][steps], rtol=0.05)
        ends.append(np.array([curve.cinc, curve.cinc_se])[:, :, steps[-1]])
    (control, treated), errors = np.swapaxes(ends, 0, 1)
    both = fit.tidy("event")
    assert both["event"].tolist() == ["status = 1", "competing event"]
    np.testing.assert_allclose(both["estimate"], treated - control, atol=1e-9)
    np.testing.assert_allclose(both["std_error"], np.hypot(*errors), rtol=0.05)


def test_the_mean_is_the_horizon_minus_the_area_under_the_incidence():
    data = causes(600, 2)
    for arm, estimate in enumerate(quick(PLAIN, data).tidy("mean")["estimate"]):
        curve = aalen_johansen(data, arm)
        lost = curve.cinc[0] @ np.diff(np.append(curve.times, 3).clip(max=3))
        assert estimate == pytest.approx(3 - lost)


@pytest.mark.slow
def test_unbiased_with_either_the_events_or_the_censorings_hazards_wrong():
    data = causes(25_000, 3)
    events = {"outcome_model": sq.Logistic(1e9)}
    censoring = {"validation_model": sq.Logistic(1e9)}
    competing_effect = np.diff([causes(1_000_000, 0, arm)["rival"].mean() for arm in (0, 1)])
    for wrong in (events, censoring):
        fit = quick(CAUSES, data, **FAST | wrong)
        assert largest_miss(fit, causes, *ASKED) < 3.5
        assert misses(fit.tidy("event")[1:], competing_effect) < 3.5
    assert largest_miss(quick(CAUSES, data, **FAST | events | censoring), causes, *ASKED) > 5


@pytest.mark.slow
def test_transported_with_a_visit_that_explains_the_censoring():
    data, target = causes(20_000, 4), trials.target(20_000, 4)
    assert largest_miss(quick(CAUSES, data, target, **FAST), causes, *ASKED, shift=0.4) < 3.5
    assert largest_miss(quick(PLAIN, data), causes, *ASKED) > 5


@pytest.mark.slow
@many_draws
def test_intervals_and_bands_cover():
    at = np.arange(1, 7) / 2
    hits, bands = [], []
    risks, mean = truth(causes, "dte", at), truth(causes, "ate")
    for seed in range(120):
        fit = quick(CAUSES, causes(1000, [5, seed]), **FAST)
        hits.append([*covered(fit.tidy("dte", at), risks), *covered(fit.tidy("ate"), mean)])
        bands.append(covered(fit.tidy("dte", at, joint=True), risks).all())
    assert_covers(hits)
    assert_covers(bands)


def test_labels_and_several_codes_read_the_same():
    data = causes(600, 6)
    names = np.array([["left", "relapse", "died"], ["ended", "relapse", "transplant"]])
    data["why"] = names[np.arange(600) % 2, data["status"]]
    formula = "Surv(time, why, cause='relapse', censored=['left', 'ended'], horizon=3) ~ treat"
    ours, theirs = (quick(each, data).tidy("dte", 2) for each in (formula, PLAIN))
    pd.testing.assert_frame_equal(ours, theirs)


@many_draws
def test_with_no_competing_event_by_the_horizon_it_is_the_ordinary_fit():
    data = causes(800, 7)
    data["status"] = data["status"].mask((data["status"] == 2) & (data["time"] <= 3), 0)
    ordinary = CAUSES.replace("status, cause=1", "status == 1")
    ours, theirs = (
        quick(each, data, **FAST).tidy("cdf", RISK_TIMES) for each in (CAUSES, ordinary)
    )
    np.testing.assert_allclose(ours[NUMBERS], theirs[NUMBERS], rtol=1e-6)


def test_analyses_that_do_not_apply_are_refused_with_a_reason():
    data = causes(600, 8)
    with pytest.raises(sq.SurrqteError, match="cause="):
        quick("Surv(time, status, horizon=3) ~ treat", data)
    for estimand, reason in (("win", "would count as a win"), ("survival", "is not survival")):
        with pytest.raises(sq.SurrqteError, match=reason):
            quick(PLAIN, data).tidy(estimand)
