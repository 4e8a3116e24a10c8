"""Treatment that was assigned within small blocks."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy
from statsmodels.regression.linear_model import OLS

import surrqte as sq
from surrqte.design import block_summaries, blocks, build
from tests.support import assert_covers, covered, many_draws, misses, noted, numbers, quick

BY_SCHOOL = "y ~ a | 0 | C(school)"
TAILS = [0.1, 0.5, 0.9]
UNEQUAL = (3, 19)


def blocked_trial(seed, allocation, schools=40, class_size=10, school_sd=1.0):
    """Return a trial with no effect, whose classes were randomised within schools.

    A `class_size` of (low, high) gives sizes that are uniform over that range.
    """
    rng = np.random.default_rng(seed)
    classes = pd.DataFrame({"school": np.repeat(np.arange(schools), len(allocation))})
    classes["a"] = np.concatenate([rng.permutation(allocation) for _ in range(schools)])
    classes["room"] = classes.index
    classes["level"] = school_sd * rng.normal(size=schools)[classes["school"]]
    classes["y"] = classes["level"] + 0.3 * rng.normal(size=len(classes))
    if np.ndim(class_size):
        class_size = rng.integers(*class_size, len(classes), endpoint=True)
    classes["pupils"] = class_size
    pupils = classes.loc[classes.index.repeat(class_size)].reset_index(drop=True)
    return pupils.assign(y=pupils["y"] + rng.normal(size=len(pupils)))


def least_squares_sd(trial):
    """Return the exact SD of arm 1's effect from least squares with a term for each school."""
    trial = trial.dropna()
    arms, schools = (pd.get_dummies(trial[name], dtype=float) for name in ("a", "school"))
    X = np.column_stack([arms.iloc[:, 1:], schools])
    weights = np.linalg.solve(X.T @ X, X.T)[0]
    return np.sqrt(weights @ weights + 0.3**2 * np.sum(np.bincount(trial["room"], weights) ** 2))


def effects(trial, target=None, formula=BY_SCHOOL, cluster="room"):
    fit = quick(formula, trial, target, cluster=cluster, quantiles=TAILS)
    return pd.concat([fit.tidy("ate"), fit.tidy()])


def test_matched_pairs_of_equal_clusters_give_the_paired_t_test():
    trial = blocked_trial(0, [0, 1])
    fit = quick(BY_SCHOOL, trial, cluster="room")
    means = trial.groupby(["school", "a"])["y"].mean().unstack()
    paired = scipy.stats.ttest_rel(means[1], means[0])
    interval = fit.tidy("ate")[["conf_low", "conf_high"]].iloc[0]
    np.testing.assert_allclose(interval, paired.confidence_interval(), rtol=1e-3)
    np.testing.assert_allclose(fit.tidy("mean")["estimate"], means.mean())
    assert noted(pickle.loads(pickle.dumps(fit)), "40 levels of 'C(school)'", "one cluster")


@pytest.mark.slow
@pytest.mark.parametrize("allocation", [[0, 0, 0, 1], [0, 1, 2, 2]])
def test_clusters_within_blocks_cover_a_null_effect_and_gain_precision(allocation):
    trials = [blocked_trial(seed, allocation) for seed in range(100)]
    tables = [effects(trial) for trial in trials]
    assert_covers([covered(table, 0) for table in tables])
    unadjusted = effects(trials[0], formula="y ~ a")["std_error"]
    assert (np.mean([table["std_error"] for table in tables], axis=0) < unadjusted).all()


@pytest.mark.slow
@many_draws
@pytest.mark.parametrize(("allocation", "schools"), [([0, 1], 30), ([0, 0, 0, 1], 8)])
def test_unequal_clusters_and_few_blocks_are_nearly_as_precise_as_least_squares(
    allocation, schools
):
    trials = [blocked_trial(seed, allocation, schools, UNEQUAL, school_sd=2) for seed in range(100)]
    table = pd.concat([quick(BY_SCHOOL, trial, cluster="room").tidy("ate") for trial in trials])
    assert_covers(covered(table, 0))
    sd = np.mean([least_squares_sd(trial) for trial in trials])
    assert 0.9 < table["std_error"].mean() / sd < 1.25


def test_the_mean_outcome_of_a_block_does_not_depend_on_the_arms_own_levels():
    """If it did, the error in those levels would be missing from the standard errors."""
    trial = blocked_trial(0, [0, 1], class_size=UNEQUAL)
    rooms, schools = trial["room"].to_numpy(), trial["school"].to_numpy()

    def mean_outcomes(scores):
        study = SimpleNamespace(outcome_scores=scores.to_numpy, observed=scores.notna().to_numpy())
        return block_summaries.mean_outcomes(study, rooms, schools)

    np.testing.assert_allclose(
        mean_outcomes(trial["y"] + trial["a"]), mean_outcomes(trial["y"]) + 0.5
    )


def test_the_mean_outcome_of_a_block_does_not_reveal_whether_ones_own_was_observed():
    trial = blocked_trial(0, [0, 1], class_size=UNEQUAL)
    rooms, schools = trial["room"].to_numpy(), trial["school"].to_numpy()

    def of_first_row(missing):
        observed = ~trial.index.isin(missing)
        study = SimpleNamespace(outcome_scores=(trial["y"] * observed).to_numpy, observed=observed)
        return block_summaries.mean_outcomes(study, rooms, schools)[0]

    assert of_first_row([1]) == pytest.approx(of_first_row([0, 1]))
    assert of_first_row([1]) != pytest.approx(of_first_row([1, 2]))


def test_the_test_for_an_interaction_with_size_is_the_f_test_of_least_squares():
    trial = blocked_trial(0, [0, 1, 2, 2], schools=12, class_size=UNEQUAL)
    rooms, schools, arm, y = (trial[name].to_numpy() for name in ("room", "school", "a", "y"))
    study = SimpleNamespace(outcome_scores=y.copy, observed=np.isfinite(y), arm=arm, arms=range(3))
    classes = trial.groupby("room").mean()
    arms, by_school = (pd.get_dummies(classes[name], dtype=float) for name in ("a", "school"))
    null = np.column_stack([by_school, arms.iloc[:, 1:], classes["pupils"]])
    full = np.column_stack([null, arms.iloc[:, 1:].mul(classes["pupils"], axis=0)])
    expected = OLS(classes["y"], full).fit().compare_f_test(OLS(classes["y"], null).fit())[1]
    p_value = block_summaries.size_interaction_p_value(study, rooms, schools)
    assert p_value == pytest.approx(expected)


@pytest.mark.slow
def test_an_effect_that_varies_with_cluster_size_is_averaged_over_participants(monkeypatch):
    trial = blocked_trial(0, [0, 1], schools=400, class_size=UNEQUAL)
    effect = trial["pupils"] / 5
    trial["y"] += trial["a"] * effect
    assert misses(effects(trial), effect.mean())[0] < 3
    assert noted(quick(BY_SCHOOL, trial, cluster="room"), "appears to vary with cluster size")
    monkeypatch.setattr(blocks, "size_interaction_p_value", lambda *_: 1.0)
    with pytest.warns(sq.SurrqteWarning, match="assumes that the effect does not depend on"):
        assert misses(effects(trial), effect.mean())[0] > 3


def test_cluster_sizes_give_a_warning_only_if_they_differ_greatly_within_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "size_interaction_p_value", lambda *_: 1.0)
    trial = blocked_trial(0, [0, 1], class_size=20)
    position = trial.groupby("room").cumcount()
    quick(BY_SCHOOL, trial[position < np.where(trial["school"] % 2, 20, 5)], cluster="room")
    quick(BY_SCHOOL, trial[position < np.where(trial["room"] % 2, 12, 8)], cluster="room")
    with pytest.warns(sq.SurrqteWarning, match=r"coefficient of variation 0\.50"):
        quick(BY_SCHOOL, trial[position < np.where(trial["room"] % 2, 15, 5)], cluster="room")


@pytest.mark.slow
def test_a_coefficient_for_each_block_would_not_cover(monkeypatch):
    monkeypatch.setattr(build, "with_blocks", lambda study: study)
    tables = [effects(blocked_trial(seed, [0, 0, 0, 1])) for seed in range(15)]
    assert np.mean([covered(table, 0) for table in tables]) < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [None, "school"])
def test_participants_within_small_strata_give_unbiased_tail_quantiles(cluster):
    trials = (blocked_trial(seed, [0, 0, 0, 1], 60, 1, school_sd=2) for seed in range(40))
    estimates = np.array([effects(trial, cluster=cluster)["estimate"] for trial in trials])
    assert (np.abs(scipy.stats.ttest_1samp(estimates, 0).statistic) < 3).all()


def test_allocation_ratios_that_depend_on_the_block_do_not_confound():
    trial = blocked_trial(0, [0, 0, 0, 1], schools=80)
    trial["a"] = trial["a"].mask(trial["level"] > 0, 1 - trial["a"])
    assert misses(effects(trial), 0).max() < 3
    assert misses(effects(trial, formula="y ~ a"), 0).min() > 3


@many_draws
def test_a_confounder_within_pairs_is_adjusted_for_together_with_the_pair():
    trial = blocked_trial(0, [0, 1], schools=300, class_size=4)
    rng = np.random.default_rng(1)
    trial["x"] = trial["level"] + 0.5 * trial["a"] + rng.normal(size=600)[trial["room"]]
    trial["y"] += trial["x"] + trial["level"]
    assert misses(effects(trial, formula=f"{BY_SCHOOL} + x"), 0)[0] < 3
    assert misses(effects(trial, formula="y ~ a | 0 | x", cluster="school"), 0)[0] > 3


@pytest.mark.filterwarnings("ignore:an arm is absent")
def test_pairs_that_lost_a_cluster_keep_a_constant_propensity_score():
    trial = blocked_trial(0, [0, 1]).query("room % 10 != 0")
    fit = quick(BY_SCHOOL, trial, cluster="room")
    assert fit.nuisances.values["treatment_probability"].between(0.4, 0.6).all()


def test_blocks_that_lack_an_arm_give_a_warning_unless_they_are_few():
    trial = blocked_trial(0, [0, 1])
    quick(BY_SCHOOL, trial.query("room != 0"), cluster="room")
    with pytest.warns(sq.SurrqteWarning, match="an arm is absent from 8 of the 40 levels"):
        quick(BY_SCHOOL, trial.query("a == 0 or school >= 8"), cluster="room")


def test_strata_that_cross_two_factors_are_blocks():
    trial = blocked_trial(0, [0, 1]).eval("region = school // 8").eval("size = school % 8")
    assert noted(quick("y ~ a | 0 | C(region):C(size)", trial, cluster="room"), "40 levels")


@pytest.mark.parametrize("drop_first", [True, False])
@pytest.mark.parametrize("dtype", [bool, float])
def test_indicator_columns_are_the_same_blocks_as_a_categorical_term(drop_first, dtype):
    trial = blocked_trial(0, [0, 0, 0, 1]).eval("urban = school > 20")
    indicators = pd.get_dummies(trial["school"], prefix="in", drop_first=drop_first, dtype=dtype)
    coded = effects(trial.join(indicators), formula="y ~ a | 0 | urban + starts_with('in_')")
    pd.testing.assert_frame_equal(coded, effects(trial, formula=f"{BY_SCHOOL} + urban"))


@many_draws
@pytest.mark.parametrize(("schools", "has_target"), [(4, False), (40, True)])
def test_the_clusters_stay_with_few_blocks_or_a_target_in_the_same_blocks(schools, has_target):
    trial = blocked_trial(0, [0, 0, 0, 1], schools)
    trial.loc[trial["school"] == 0, "y"] += 4  # the reference level is unusual
    fit = quick(BY_SCHOOL, trial, trial[["school"]] if has_target else None, cluster="room")
    assert noted(fit, "allocation ratio and covariate means")
    difference = np.diff(trial.groupby("a")["y"].mean())
    assert misses(fit.tidy("ate"), difference) < 0.25


def test_a_block_among_one_learners_terms_may_be_in_the_target():
    trial = blocked_trial(0, [0, 0, 0, 1], class_size=UNEQUAL)
    learner = sq.Linear(terms="C(school)")
    fit = quick("y ~ a", trial, trial[["school"]], cluster="room", baseline_model=learner)
    assert noted(fit, "allocation ratio and covariate means")


def test_large_blocks_and_independent_assignment_keep_a_coefficient_for_each_level():
    large = blocked_trial(0, [0, 1] * 4, schools=10)
    assert not noted(quick(BY_SCHOOL, large, cluster="room"), "C(school)")
    independent = blocked_trial(0, [0] * 10, schools=60, class_size=1)
    independent["a"] = np.random.default_rng(0).binomial(1, 0.15, len(independent))
    assert not noted(sq.qte(BY_SCHOOL, independent), "C(school)")


@pytest.mark.parametrize(("cluster", "class_size"), [("room", 10), (None, 1)])
@pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")
def test_more_folds_than_blocks_give_one_fold_for_each_block(cluster, class_size):
    allocation = [0, 1] if cluster else [0, 0, 0, 1]
    trial = blocked_trial(0, allocation, schools=12, class_size=class_size)
    fit, expected = (quick(BY_SCHOOL, trial, cluster=cluster, folds=k) for k in (20, 12))
    np.testing.assert_array_equal(numbers(fit), numbers(expected))
    assert noted(fit, "Used 12 folds") and not noted(expected, "folds")


def test_more_folds_than_stated_clusters_are_refused():
    with pytest.raises(sq.DataError, match="too few clusters"):
        quick("y ~ a", blocked_trial(0, [0, 1], schools=12), cluster="school", folds=20)


def test_an_outlying_reference_block_does_not_change_the_effect():
    """It would if an arm's three classes in any other school fell in one fold."""
    for seed in range(8):
        trial = blocked_trial(seed, [0, 0, 0, 1, 1, 1], schools=12)
        shifted = trial.assign(y=trial["y"] + 6 * (trial["school"] == 0))
        before, after = (effects(each).iloc[0] for each in (trial, shifted))
        assert abs(after["estimate"] - before["estimate"]) < before["std_error"] / 2


def test_a_few_small_blocks_among_large_ones_do_not_bias_the_effect():
    large = blocked_trial(0, [0, 0, 0, 1, 1, 1], schools=20)
    small = blocked_trial(1, [0, 0, 0, 1], schools=10)
    small[["school", "room"]] += 1000
    trial = pd.concat([large, small], ignore_index=True)
    shifted = trial.assign(y=trial["y"] + 4 * (trial["school"] == 0))
    before, after = (effects(each).iloc[0] for each in (trial, shifted))
    assert abs(after["estimate"] - before["estimate"]) < before["std_error"] / 2
