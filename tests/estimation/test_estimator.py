"""The estimator against a plain version, against known truth, and under changes of the data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, ndtr

import surrqte as sq
from surrqte.estimation.crossfit import weights
from surrqte.estimation.follow_up import sequential
from surrqte.simulation import law
from tests import plain
from tests.support import FORMULA, QUARTILES, assert_same, numbers, quick, z_scores


@pytest.mark.slow
def test_estimates_and_standard_errors_equal_the_plain_version():
    model = law("linear", confounded=True)
    source, target = model.draw(240, 60, seed=1)
    known = model.oracle()
    true = {name: learner.value for name, learner in known.items()}
    fit = sq.qte(model.formula, source, target, quantiles=[0.3, 0.6], grid=1000, **known)
    y = source["y"].to_numpy()
    by_arm = {}
    for arm in (0, 1):
        in_arm = (source["treat"] == arm).to_numpy()
        e = true["treatment_model"](source) if arm else 1 - true["treatment_model"](source)
        w = in_arm * true["transport_model"](source) / e
        v = w * ~np.isnan(y) / true["validation_model"](source, arm)
        observed = y[in_arm & ~np.isnan(y)]
        knots = fit._fit.arms[arm].knots.thresholds
        views = ("outcome_model", source), ("baseline_model", source), ("baseline_model", target)
        tables = [np.column_stack([true[k](rows, arm, t) for t in knots]) for k, rows in views]

        def cdf(at, tables=tables, knots=knots, observed=observed, w=w, v=v):
            predictions = (plain.at_threshold(table, knots, observed, at) for table in tables)
            return plain.one_step(y <= at, *predictions, w, v)

        by_arm[arm] = [plain.quantile(cdf, observed, level) for level in (0.3, 0.6)]
    effects = [
        treated[0] - control[0] for control, treated in zip(by_arm[0], by_arm[1], strict=True)
    ]
    values = np.array([t[1] - c[1] for c, t in zip(by_arm[0], by_arm[1], strict=True)]).T
    np.testing.assert_allclose(fit.params, effects, rtol=1e-8)
    np.testing.assert_allclose(fit.influence(), values, atol=1e-10)
    np.testing.assert_allclose(fit.cov_params(), values.T @ values, rtol=1e-7)
    np.testing.assert_allclose(fit.bse, np.sqrt((values**2).sum(axis=0)), rtol=1e-7)


def test_fitted_nuisances_give_the_plain_means(source):
    fit = sq.qte(FORMULA, source)
    values = fit.nuisances.values
    y = source["cd496"].to_numpy()
    for arm, estimate in enumerate(fit.tidy("mean")["estimate"]):
        w = (source["treat"] == arm).to_numpy() / values["treatment_probability"].to_numpy()
        v = w * ~np.isnan(y) / values["validation_probability"].to_numpy()
        m, g = values["outcome_mean"].to_numpy(), values["baseline_mean"].to_numpy()
        expected, _ = plain.one_step(y, m, g, fit._fit.arms[arm].g[:, -1], w, v)
        assert estimate == pytest.approx(expected)


def test_reduces_to_differences_of_sample_quantiles_and_means():
    complete = sq.datasets.actg175().dropna(subset="cd496")
    fit = sq.qte("cd496 ~ treat", complete)
    control, treated = (rows["cd496"] for _, rows in complete.groupby("treat"))
    expected = np.quantile(treated, QUARTILES) - np.quantile(control, QUARTILES)
    np.testing.assert_allclose(fit.params, expected, atol=1.5)  # counts are whole numbers
    np.testing.assert_allclose(fit.bse, [15, 13.5, 12.5], rtol=0.2)  # by the bootstrap
    ate = fit.tidy("ate").iloc[0]
    assert ate["estimate"] == pytest.approx(53.83, abs=0.005)
    assert ate["std_error"] == pytest.approx(10.78, abs=0.02)
    shares = [(arm <= 300).mean() for arm in (control, treated)]
    np.testing.assert_allclose(fit.tidy("cdf", at=300)["estimate"], shares)


@pytest.mark.slow
def test_finds_the_targets_truth_where_ignoring_the_target_does_not():
    model = law("nonlinear", confounded=True)
    fits = sq.compare(model.formula, *model.draw(30_000, 30_000, seed=2))
    truth = model.qte(QUARTILES)
    for method in ("surrogate", "ipw"):
        assert np.abs(z_scores(fits[method], truth)).max() < 3.5
    assert np.abs(z_scores(fits["source"], truth)).min() > 5
    np.testing.assert_allclose(fits["plugin"].params, truth, atol=0.2)
    cdf = fits["surrogate"].tidy("cdf", at=[0, 2])
    true_cdf = np.concatenate([model.cdf(arm, [0, 2]) for arm in (0, 1)])
    assert (np.abs(cdf["estimate"] - true_cdf) < 3.5 * cdf["std_error"]).all()
    levels = (np.arange(200) + 0.5) / 200
    ate = fits["surrogate"].tidy("ate").iloc[0]
    assert abs(ate["estimate"] - model.qte(levels).mean()) < 3.5 * ate["std_error"]


def wrong_outcomes(rows, arm, y):
    return ndtr((y + rows["x1"] - rows["s2"]) / 2)


def wrong_baseline(rows, arm, y):
    return ndtr((y + rows["x1"]) / 2)


WRONG_OUTCOMES = {
    "outcome_model": sq.Known(wrong_outcomes),
    "baseline_model": sq.Known(wrong_baseline),
}
WRONG_WEIGHTS = {
    "treatment_model": sq.Known(0.5),
    "validation_model": sq.Known(0.5),
    "transport_model": sq.Known(1),
}


@pytest.fixture(scope="module")
def large_study():
    model = law("linear", confounded=True, shift=0.4)
    return model, model.draw(60_000, 60_000, seed=3)


def absolute_z_scores(large_study, wrong):
    model, frames = large_study
    return np.abs(
        z_scores(sq.qte(model.formula, *frames, **model.oracle() | wrong), model.qte(QUARTILES))
    )


@pytest.mark.slow
def test_unbiased_when_only_the_weights_are_right(large_study):
    assert absolute_z_scores(large_study, WRONG_OUTCOMES).max() < 3.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:after weighting", "ignore:.*but the Known")
def test_unbiased_when_only_the_outcome_models_are_right(large_study):
    assert absolute_z_scores(large_study, WRONG_WEIGHTS).max() < 3.5


@pytest.mark.filterwarnings("ignore:after weighting", "ignore:.*but the Known")
def test_biased_when_neither_is_right(large_study):
    assert absolute_z_scores(large_study, WRONG_WEIGHTS | WRONG_OUTCOMES).max() > 8


@pytest.mark.filterwarnings("ignore:after weighting", "ignore:.*but the Known")
def test_the_bias_is_the_papers_drift(large_study):
    """Drift = E[(omega - w)(g' - g)] + E[w (1 - r)(m' - m)], with w and r ratios of weights."""
    model, (source, target) = large_study
    true = {name: learner.value for name, learner in model.oracle().items()}
    wrong = WRONG_OUTCOMES | {
        "treatment_model": sq.Known(0.5),
        "validation_model": sq.Known(lambda rows: expit(-0.5 * rows["x3"])),
        "transport_model": sq.Known(lambda rows: np.exp(-0.3 * rows["x1"])),
    }
    row = sq.qte(model.formula, source, target, **wrong).tidy("cdf", at=1.5).iloc[1]

    rows = model.draw(400_000, 0, seed=4)[0]
    e = true["treatment_model"](rows)
    treated = rows["treat"] == 1
    w = np.exp(-0.3 * rows["x1"]) * e / 0.5
    w /= w.mean()  # the estimator normalises both of its weights
    r = true["validation_model"](rows, 1) / expit(-0.5 * rows["x3"])
    r /= np.mean(treated / e * w * r)
    g_error = wrong_baseline(rows, 1, 1.5) - true["baseline_model"](rows, 1, 1.5)
    m_error = wrong_outcomes(rows, 1, 1.5) - true["outcome_model"](rows, 1, 1.5)
    first = np.mean((true["transport_model"](rows) - w) * g_error)
    second = np.mean(treated / e * w * (1 - r) * m_error)
    assert min(abs(first), abs(second)) > 8 * row["std_error"]
    bias = row["estimate"] - model.cdf(1, 1.5).item()
    assert bias == pytest.approx(first + second, abs=3.5 * row["std_error"])


def test_a_participants_predictions_do_not_depend_on_their_own_outcome(source, target, monkeypatch):
    """With the tuning of the first fit held fixed, change one outcome and fit again."""
    for module, name in (
        (sequential, "tune_outcome"),
        (sequential, "place_knots"),
        (weights, "tune_classes"),
    ):
        monkeypatch.setattr(module, name, Replay(getattr(module, name)))
    before = quick(FORMULA, source, target)._fit
    Replay.rewind()
    row = int(np.flatnonzero(source["cd496"].notna() & (source["treat"] == 0))[0])
    source.iloc[row, source.columns.get_loc("cd496")] = before.arms[0].knots.outcomes[3]
    after = quick(FORMULA, source, target)._fit
    is_changed = before.arms[0].rows == row
    np.testing.assert_array_equal(before.arms[0].m[is_changed], after.arms[0].m[is_changed])
    np.testing.assert_array_equal(before.arms[0].g[row], after.arms[0].g[row])
    assert (before.arms[0].m[:, -1] != after.arms[0].m[:, -1]).mean() > 0.7  # the other folds


class Replay:
    """A function that, once rewound, returns its earlier results in the same order."""

    instances = ()

    def __init__(self, function):
        self.function = function
        self.answers = []
        self.position = 0
        Replay.instances += (self,)

    def __call__(self, *arguments):
        if self.position == len(self.answers):
            self.answers.append(self.function(*arguments))
        self.position += 1
        return self.answers[self.position - 1]

    @classmethod
    def rewind(cls):
        for instance in cls.instances:
            instance.position = 0


@pytest.mark.slow
def test_the_baseline_models_responses_are_out_of_fold_predictions(source, target):
    from sklearn.tree import DecisionTreeRegressor

    fit = quick(FORMULA, source, target, outcome_model=DecisionTreeRegressor(), folds=2)
    record = fit._fit.fitted["baseline_model"][1][0]
    y = source["cd496"][source["treat"] == 1].to_numpy()[record.folds != 0]
    # A full tree that had seen a row would give its outcome back exactly.
    assert np.mean(record.responses[0][:, 0] == y) < 0.05


def test_folds_are_stratified_by_arm_and_by_observed(fit):
    from surrqte.estimation.crossfit.splits import draw_splits, inner_folds

    study = fit._fit.study
    splits = draw_splits(study, 5, 2, seed=0)
    strata = 2 * study.arm + study.observed
    assert all(np.ptp(np.bincount(splits.source[0][strata == s])) <= 1 for s in range(4))
    assert (splits.source[0] != splits.source[1]).mean() > 0.7
    clusters = np.arange(study.source.size) // 9
    clustered = replace(study, source=replace(study.source, clusters=clusters))
    splits = draw_splits(clustered, 5, 1, seed=0)
    for folds in (splits.source[0], inner_folds(splits.turns[0], 5, 0)):
        assert all(np.ptp(folds[clusters == c]) == 0 for c in np.unique(clusters))


@pytest.mark.slow
def test_the_seed_moves_estimates_little(source, target, fit):
    estimates = [sq.qte(FORMULA, source, target, seed=seed).params for seed in range(10)]
    assert 0 < (np.std(estimates, axis=0, ddof=1) / fit.bse).max() < 0.15


def test_shifting_and_scaling_the_outcome_shifts_and_scales_the_quantiles(source, target):
    base = quick(FORMULA, source, target)
    moved = quick(FORMULA, source.assign(cd496=4 * source["cd496"] + 1024), target)
    np.testing.assert_allclose(numbers(moved), 4 * numbers(base), rtol=1e-6)
    quantiles = base.tidy("quantile")["estimate"]
    np.testing.assert_allclose(moved.tidy("quantile")["estimate"], 4 * quantiles + 1024)


def test_swapping_the_arms_flips_the_sign(source, target):
    base, swapped = quick(FORMULA, source, target), quick(FORMULA, source, target, control=1)
    np.testing.assert_allclose(swapped.params, -base.params, rtol=1e-6)
    np.testing.assert_allclose(swapped.bse, base.bse, rtol=1e-6)


def test_one_huge_outlier_barely_moves_the_central_quantiles(source, target):
    base = quick(FORMULA, source, target)
    source.loc[source["cd496"].idxmax(), "cd496"] = 1e9
    with pytest.warns(sq.SurrqteWarning, match="variance of the effect on the mean"):
        moved = quick(FORMULA, source, target)
    assert (np.abs(moved.params - base.params) < 0.1 * base.bse).all()
    np.testing.assert_allclose(moved.bse, base.bse, rtol=0.05)


@pytest.mark.parametrize("grid", [60, np.arange(0, 1200, 10)])
def test_other_grids_give_nearly_the_same_answer(source, target, fit, grid):
    other = sq.qte(FORMULA, source, target, grid=grid)
    assert 0 < np.abs(z_scores(other, fit.params.to_numpy())).max() < 0.4


def test_a_grid_that_misses_a_quantile_or_is_coarse_warns(source, target):
    with pytest.warns(sq.SurrqteWarning, match="outside the grid"):
        quick(FORMULA, source, target, grid=np.arange(200, 300))
    with pytest.warns(sq.SurrqteWarning, match="coarse"):
        quick(FORMULA, source, target, grid=5)


def test_without_surrogates_the_method_is_that_of_the_shorter_formula(source, target):
    shorter = quick(FORMULA.replace("cd420 + cd820", "0"), source, target)
    assert_same(quick(FORMULA, source, target, method="no_surrogate"), shorter)
    with_one, without = (
        quick(
            FORMULA, source, target, method="no_surrogate", outcome_model=sq.Logistic(terms=terms)
        )
        for terms in ("cd420 + cd40", "cd40")
    )
    assert_same(with_one, without)


def test_the_source_method_is_the_fit_with_no_target(source, target):
    linear = {name: sq.Logistic() for name in ("outcome_model", "baseline_model")}
    ignored, absent = (
        quick(FORMULA, source, target, method="source", **linear),
        quick(FORMULA, source, **linear),
    )
    # The columns are standardised on both samples in one, and on the source alone in the other.
    assert np.abs(z_scores(ignored, absent.params.to_numpy())).max() < 0.1


# DoubleML 0.10, the last to run on our oldest numpy, passes scikit-learn a renamed argument.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.force_all_finite. was renamed:FutureWarning")
def test_agrees_with_doubleml_on_complete_data():
    import doubleml
    from sklearn.linear_model import LogisticRegression

    data, _ = law("linear", validation=1, shift=0, confounded=True).draw(4000, 0, seed=5)
    covariates = ["x1", "x2", "x3", "x4"]
    ours = sq.qte("y ~ treat | 0 | " + " + ".join(covariates), data)
    frame = doubleml.DoubleMLData(data, "y", "treat", covariates)
    learners = LogisticRegression(), LogisticRegression()
    theirs = doubleml.DoubleMLQTE(
        frame, *learners, quantiles=QUARTILES, draw_sample_splitting=False
    )
    fold = np.arange(len(data)) % 5
    theirs.set_sample_splitting(
        [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(5)]
    )
    theirs.fit()
    assert np.abs(z_scores(ours, theirs.coef)).max() < 0.5
    np.testing.assert_allclose(ours.bse, theirs.se, rtol=0.15)
