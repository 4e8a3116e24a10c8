"""Jump to reference, the grid of shifts, and the size of the next study."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.power import NormalIndPower

import surrqte as sq
from tests import scenarios, trials
from tests.support import NUMBERS, many_draws, plain_learners, quick
from tests.trials import modified, truth

F = "y ~ treat | s | x + z"
FAST = plain_learners("treatment", "validation") | {
    "outcome_model": sq.Linear(1e-2),
    "baseline_model": sq.Linear(1e-2),
    "folds": 3,
}


def test_a_ranked_outcome_has_no_mean_to_jump_by():
    with pytest.raises(sq.SurrqteError, match="ranked outcome has no mean"):
        quick(trials.DEATHS, trials.deaths(600, 2), **FAST).sensitivity("reference")


def test_a_grid_moves_each_arms_mean_by_its_shift_times_its_proportion_missing():
    data = modified(2000, 3)
    fit, missing = quick("y ~ treat", data), data["y"].isna().groupby(data["treat"]).mean()
    grid = fit.sensitivity({0: [0, 1, 2], 1: [-1, 0]}, estimand="ate")
    cells = grid[["shift_0", "shift_1"]]
    assert cells.to_numpy().tolist() == [[a, b] for a in (0, 1, 2) for b in (-1, 0)]
    expected = fit.tidy("ate")["estimate"].item() + cells @ (missing.to_numpy() * [-1, 1])
    np.testing.assert_allclose(grid["estimate"], expected)


def test_a_grids_edges_and_diagonal_are_the_shifts_of_one_arm_and_of_both(fit):
    grid = fit.sensitivity({0: [0, -40], 1: [0, -40]}, at=0.5)[NUMBERS]
    each = [fit.sensitivity(-40, arm, at=0.5) for arm in (1, 0, [0, 1])]
    np.testing.assert_allclose(grid, pd.concat([fit.tidy(at=0.5), *each])[NUMBERS])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({0: 1, 1: 1}, 1), "leave out arm="),
        (({0: 1, 7: 1},), "7"),
        (({},), "each of its arms once"),
        (({0: range(200), 1: range(200)},), "40,000 cells"),
        (("referense",), "reference"),
    ],
)
def test_bad_shifts_are_named(fit, arguments, message):
    with pytest.raises(sq.SurrqteError, match=message):
        fit.sensitivity(*arguments)


def test_with_no_columns_the_size_for_a_mean_is_the_textbooks():
    data = modified(2000, 4).assign(treat=np.arange(2000) % 2)
    spread = np.sqrt(data.groupby("treat")["full"].var(ddof=0).mean())
    found = quick("full ~ treat", data, level=0.99).sample_size(0.3, "ate", power=0.9)
    expected = 2 * NormalIndPower().solve_power(0.3 / spread, alpha=0.01, power=0.9)
    assert found["rows"].item() == pytest.approx(expected, abs=1.1)


@pytest.mark.slow
@many_draws
@pytest.mark.parametrize(("estimand", "at"), [("ate", None), ("qte", [0.5])])
def test_a_study_of_the_advised_size_has_the_promised_power(estimand, at):
    """Each study has a pilot of its own among eight, so that no one pilot's luck decides it."""
    effect, draws = truth(modified, estimand, at, shift=-0.5).item(), 240
    pilots = (quick(F, modified(2000, [5, k], shift=-0.5), **FAST) for k in range(8))
    sizes = [int(pilot.sample_size(effect, estimand, at)["rows"].item()) for pilot in pilots]
    studies = (modified(sizes[k % 8], [6, k], shift=-0.5) for k in range(draws))
    p = np.array([quick(F, data, **FAST).tidy(estimand, at)["p_value"] for data in studies])
    assert np.mean(p < 0.05) == pytest.approx(0.8, abs=0.01 + 2 * np.sqrt(0.8 * 0.2 / draws))


def test_the_targets_error_stays_however_large_the_source():
    fit = quick(F, modified(1000, 7), modified(200, 8), **FAST)
    source, target = (fit.influence("ate").iloc[:, 0] ** 2).groupby("sample", observed=True).sum()
    rows = fit.sample_size(0.4, "ate")["rows"].item()
    assert 2.8016 * np.sqrt(source * 1000 / rows + target) == pytest.approx(0.4, rel=2e-3)
    with pytest.warns(sq.SurrqteWarning, match="target's own sampling error prevents"):
        assert fit.sample_size(2.7 * np.sqrt(target), "ate")["rows"].item() == np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "is no effect"),
        ((0.5, "win"), "is no effect"),
        ((5, "win"), "the win probability"),
        ((5, "dte", 300), "a difference in the probability"),
        (([1, 2],), "one for each of the 3 points"),
        ((1, "cdf"), "each arm's own value"),
    ],
)
def test_an_effect_that_cannot_be_planned_for_is_named(fit, arguments, message):
    with pytest.raises(sq.SurrqteError, match=message):
        fit.sample_size(*arguments)


def test_the_size_for_a_rare_event_uses_the_variance_under_the_alternative():
    rows = np.arange(10_000)
    pilot = quick("y ~ treat", pd.DataFrame({"treat": rows % 2, "y": 1 * (rows % 100 < 2)}))
    expected = 2 * 2.8016**2 * (0.02 * 0.98 + 0.07 * 0.93) / 0.05**2
    assert pilot.sample_size(0.05, "ate")["rows"].item() == pytest.approx(expected, rel=0.01)
    with pytest.warns(sq.SurrqteWarning, match="Check the sign"):
        assert pilot.sample_size(-0.05, "ate")["rows"].isna().all()


def test_the_size_for_a_subgroup_counts_the_whole_source(source):
    women = sq.subgroups("cd420 ~ treat", source, by="gender", repeats=1)[0]
    effect = 2.8016 * women.tidy("ate")["std_error"].item()
    assert women.sample_size(effect, "ate")["rows"].item() == pytest.approx(len(source), abs=2)


def test_a_margin_sets_the_distance_that_a_study_must_detect(source):
    pilot = quick("cd420 ~ treat", source)

    def rows(effect, **options):
        return pilot.sample_size(effect, "ate", **options)["rows"].item()

    assert rows(0, null=-20, alternative="greater") == rows(20)
    assert rows(0, null=(-20, 20)) == rows(20, power=0.9)
    with pytest.raises(sq.SurrqteError, match="satisfies the null"):
        rows(-30, null=-20, alternative="greater")
    assert rows(1e6) >= 8


@pytest.mark.slow
@many_draws
def test_planned_studies_with_rare_events_or_few_clusters_have_their_power():
    for rejections in scenarios.rates(scenarios.power, 120).values():
        assert 0.72 < rejections.mean() < 0.92
