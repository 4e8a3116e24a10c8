"""Deaths, when the vital status of only some dropouts is known."""

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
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
from tests.trials import DROPOUTS, dropouts, truth

ASKED = ("qte", [0.4, 0.6, 0.8]), ("win", None), ("event", None)
FAST = plain_learners("treatment", "validation") | {
    "outcome_model": sq.Linear(1e-2),
    "baseline_model": sq.Linear(1e-2),
    "quantiles": 0.6,
    "folds": 3,
}


def answers(fit):
    return pd.concat([fit.tidy(*asked)[NUMBERS] for asked in ASKED], ignore_index=True)


@pytest.mark.parametrize("traced", [0, 1])
def test_one_dropouts_status_barely_changes_the_estimates(traced):
    """Make one status missing when the rest are known, or known when the rest are missing."""
    data = dropouts(4000, 1, traced=traced)
    one = data.index[data["s2"].notna() & data["y"].isna() & (data["died"] != 1)][0]
    other = data.copy()
    other.loc[one, "died"] = np.nan if traced else 0
    before, after = (answers(quick(DROPOUTS, each, **FAST)) for each in (data, other))
    assert misses(after, before["estimate"]).max() < 0.2
    np.testing.assert_allclose(after["std_error"], before["std_error"], rtol=0.05)


@pytest.mark.parametrize("traced", [0, 0.3, 0.85, 1])
def test_unbiased_for_any_proportion_traced(traced):
    fit = quick(DROPOUTS, dropouts(20_000, 2, traced=traced), **FAST)
    assert largest_miss(fit, dropouts, *ASKED) < 3.5


def test_taking_the_lost_to_be_alive_is_biased():
    fit = quick(DROPOUTS, dropouts(20_000, 2, traced=0).fillna({"died": 0}), **FAST)
    assert misses(fit.tidy("cdf", -1e9)[:1], dropouts(200_000, 0, 0)["full"].lt(-1e9).mean()) > 5


@pytest.mark.slow
@many_draws
def test_unbiased_when_only_the_weights_or_only_the_regressions_are_right():
    data = dropouts(30_000, 3)
    right = FAST | {"outcome_model": sq.LocationScale()}
    weights = {"validation_model": sq.Logistic(1e9)}
    regressions = {"outcome_model": sq.Linear(1e9), "baseline_model": sq.Linear(1e9)}
    for wrong in (weights, regressions):
        assert largest_miss(quick(DROPOUTS, data, **right | wrong), dropouts, *ASKED) < 3.5
    both = quick(DROPOUTS, data, **right | weights | regressions)
    assert largest_miss(both, dropouts, *ASKED) > 5


@pytest.mark.slow
@many_draws
def test_intervals_cover_whatever_the_proportion_traced():
    hits = []
    truths = [truth(dropouts, *asked) for asked in ASKED]
    for seed, traced in enumerate([0, 0.3, 0.85, 1] * 30):
        fit = quick(DROPOUTS, dropouts(1200, [4, seed], traced=traced), **FAST)
        hits.append(covered(answers(fit), np.hstack(truths)))
    assert_covers(hits)


@pytest.mark.parametrize("traced", [0, 0.5, 1])
@pytest.mark.parametrize("missing", ["drop", "raise"])
def test_values_after_dropout_or_death_are_not_treated_as_missing(traced, missing):
    data = dropouts(1000, 5, traced=traced)
    fit = quick(DROPOUTS, data, missing=missing, **FAST)
    assert fit.nobs == len(data)
    pd.testing.assert_frame_equal(answers(fit), answers(quick(DROPOUTS, data, **FAST)))


def test_a_skipped_visit_is_missing_and_dropping_it_warns_of_selection():
    data = dropouts(1000, 6)
    data.loc[data.index[data["y"].notna()][:40], "s1"] = np.nan
    with pytest.raises(sq.DataError, match="'s1' is missing in 40 rows"):
        quick(DROPOUTS, data, missing="raise", **FAST)
    with pytest.warns(sq.SurrqteWarning, match="excluded 40 participants .* 's1' after baseline"):
        assert quick(DROPOUTS, data, missing="drop", **FAST).nobs == 960


def test_dropping_for_a_missing_baseline_value_does_not_warn():
    data = dropouts(1000, 6)
    data.loc[:39, "x"] = np.nan
    assert quick(DROPOUTS, data, missing="drop", **FAST).nobs == 960


@pytest.mark.parametrize("traced", [0, 1])
def test_a_visit_counts_those_who_came_to_it_even_if_they_died_later(traced):
    data = dropouts(1000, 7, traced=traced)
    control, treated = data.groupby("treat")["s2"].count()
    assert f"s2 {control} {treated}" in " ".join(repr(quick(DROPOUTS, data, **FAST)).split())
