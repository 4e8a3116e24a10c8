"""The default search for nonlinear terms, and location-scale models around a regressor."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import surrqte as sq
from surrqte.learners.knots import place_knots
from surrqte.learners.problem import Data
from surrqte.learners.solvers.bases import Terms
from surrqte.learners.tuning import tuner
from surrqte.learners.tuning.search import Search, SquaredError
from tests.support import FORMULA, assert_same, many_draws, misses, quick, z_scores

NAMES = ("a", "b", "c", "d")
SEARCH = Search(SquaredError(), np.zeros(4, dtype=bool))
PLAIN = {f"{name}_model": sq.Logistic() for name in ("outcome", "treatment")}


def rule(X):
    return (X[:, 0] > 0.4) * (X[:, 1] < 0.2) * 1.0


def draw(mean, rows=1000, seed=0, noise=0.5):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 4))
    return Data(X, (mean(X) + noise * rng.normal(size=rows))[:, None], np.ones(rows))


def tuned(data, learner=None):
    """Return an outcome's recipe, its training data and its knots."""
    y = data.response[:, 0]
    knots = place_knots(y)
    whole = Data(data.X, knots.response(y), data.weights, None, knots.outcomes.searchsorted(y))
    slot = tuner.Slot("outcome_model", learner, data.X, NAMES, 0, frozenset())
    return tuner.tune_outcome(slot, whole, knots, len(y)), whole, knots


def by_rule(rows=2000, seed=0):
    """Return a study with no effect, in which a threshold rule confounds the treatment."""
    data = draw(lambda X: 3 * rule(X) + X[:, 2], rows, seed)
    rng = np.random.default_rng([1, seed])
    treat = rng.random(rows) < 0.3 + 0.45 * rule(data.X)
    return pd.DataFrame(data.X, columns=NAMES).assign(y=data.response, treat=treat)


def test_a_rule_with_thresholds_biases_plain_models_and_not_the_default():
    default, plain = (quick("y ~ treat | 0 | .", by_rule(), **models) for models in ({}, PLAIN))
    assert misses(default.tidy("ate"), 0) < 3 < misses(plain.tidy("ate"), 0)
    assert "step(" in default.nuisances.learners["treatment_model"]


def test_the_terms_do_not_depend_on_a_columns_sign_or_units():
    data = by_rule(1000).round(1)
    transformed = data.assign(a=5 - 3 * data["a"], b=-data["b"])
    assert_same(*(quick("y ~ treat | 0 | .", frame) for frame in (data, transformed)), rtol=1e-5)


@pytest.mark.slow
def test_a_fit_with_terms_is_stored_and_does_not_depend_on_n_jobs():
    data = by_rule(1000)
    formula = "y ~ treat | d | a + b + c"
    fit = quick(formula, data, data[:300], folds=2)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).influence(), fit.influence())
    with joblib.parallel_config(backend="threading"):
        assert_same(quick(formula, data, data[:300], folds=2, n_jobs=2), fit, rtol=1e-10)


def test_a_hazard_gets_a_step():
    data = by_rule()
    rng = np.random.default_rng(2)
    time = rng.exponential(size=len(data)) / np.where(data["a"] > 0.4, 2.0, 0.3)
    end = rng.uniform(0, 6, len(data))
    data = data.assign(time=np.minimum(time, end), event=time < end)
    fit = quick("Surv(time, event, horizon=2) ~ treat | 0 | a + b", data, folds=2)
    assert all("step(a" in words for words in fit.nuisances.learners["outcome_model"].values())


def test_linear_data_seldom_get_a_nonlinear_term():
    draws = (draw(lambda X: X[:, 0], 400, seed) for seed in range(100))
    assert sum(SEARCH.run_and_validate(data).terms is not None for data in draws) <= 6


def test_a_term_that_predicts_no_better_out_of_sample_is_dropped():
    draws = [draw(lambda X: 0.06 * X[:, 0] ** 2, 400, seed) for seed in range(40)]
    selected = sum(SEARCH.run(data).terms is not None for data in draws)
    kept = sum(SEARCH.run_and_validate(data).terms is not None for data in draws)
    assert 0 < kept < selected


@pytest.mark.slow
def test_cluster_effects_are_not_selected_as_terms():
    def has_terms(seed, clustered):
        sites = draw(lambda X: X[:, 0], 60, seed)
        clusters = np.arange(1200) % 60
        data = sites.take(clusters)
        data = Data(data.X, data.response, data.weights, clusters if clustered else None)
        return SEARCH.run_and_validate(data).terms is not None

    assert sum(has_terms(seed, True) for seed in range(10)) <= 2
    assert all(has_terms(seed, False) for seed in range(3))


def test_a_fold_searches_its_own_rows_and_no_others():
    recipe = tuned(draw(lambda X: 3 * rule(X)))[0]
    tuning_terms = tuner.additions(recipe, NAMES).terms
    assert "step(a" in " ".join(tuning_terms)
    other = tuned(draw(lambda X: X[:, 3] ** 2, seed=1))[1]
    terms = tuner.additions(tuner.with_selected_terms(recipe, other), NAMES).terms
    assert "d^2" in terms[0] or "hinge(d" in terms[0]
    assert not set(terms) & set(tuning_terms)
    np.testing.assert_array_equal(
        *(r.fit(other).predict(other.X) for r in (recipe, tuner.with_selected_terms(recipe, other)))
    )


def test_fractional_class_weights_recover_the_probabilities():
    X = draw(rule, 1500).X
    p = expit(2 * rule(X) - 1)
    rows = np.tile(np.arange(len(X)), 2)
    classes = np.repeat([1.0, 0.0], len(X))[:, None]
    data = Data(X[rows], classes, np.append(p, 1 - p), rows)
    recipe = tuner.tune_classes(tuner.Slot("model", None, X, NAMES, 0, frozenset()), data)
    assert np.abs(recipe.fit(data).predict(X)[:, 0] - p).mean() < 0.03


def test_rescaled_columns_are_reported_separately_from_terms():
    data = draw(lambda X: X[:, 0] + X[:, 1] ** 2)
    data.X[:, 0] = StandardScaler().fit_transform(np.exp(2 * data.X[:, :1]))[:, 0]
    added = tuner.additions(tuned(data)[0], NAMES)
    assert "normal_score(a)" in added.rescaled
    assert "b^2" in added.terms
    assert not set(added.rescaled) & set(added.terms)


def test_the_terms_of_released_fits_keep_their_values():
    terms = Terms((("product", 0, 1), ("cube", 0, 0), ("bend", 1, -1)))
    np.testing.assert_array_equal(terms.added(np.array([[2.0, 4.0]])), [[6, 4, 8]])


def test_a_regressors_mean_is_fitted_once_for_each_fold(monkeypatch):
    calls = []
    fit_tree = DecisionTreeRegressor.fit
    monkeypatch.setattr(DecisionTreeRegressor, "fit", lambda *a: calls.append(1) or fit_tree(*a))
    model = sq.LocationScale(mean=DecisionTreeRegressor(min_samples_leaf=20))
    fit = sq.qte("y ~ treat | 0 | .", by_rule(), outcome_model=model)
    assert len(calls) == 2 * (5 + 4)  # in each arm, five folds and four for the residuals
    assert misses(fit.tidy(), 0).max() < 3


def test_the_residual_distribution_is_estimated_out_of_sample():
    """The nearest neighbour has in-sample residuals of 0, which would imply no variance."""
    model = sq.LocationScale(mean=KNeighborsRegressor(1))
    recipe, data, knots = tuned(draw(rule, noise=1), model)
    new = draw(rule, 4000, seed=1, noise=1)
    cdf = recipe.fit(data).predict(new.X)[:, :-2]
    below = new.response <= knots.thresholds
    assert below[cdf < 0.1].mean() < 0.35
    assert ((cdf > 0.1) & (cdf < 0.9)).mean() > 0.5


@pytest.mark.parametrize("wrap", [lambda model: model, sq.Sieve], ids=["alone", "on splines"])
def test_a_fit_with_a_regressors_mean_is_stored_without_it(source, target, fit, wrap):
    model = wrap(sq.LocationScale(mean=LinearRegression()))
    other = sq.qte(FORMULA, source, target, outcome_model=model, baseline_model=model)
    assert np.abs(z_scores(other, fit.params.to_numpy())).max() < 1
    assert isinstance(other.nuisances.models["baseline_model"][1][0], LinearRegression)
    stored = pickle.dumps(other)
    assert b"sklearn" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).influence(), other.influence())
    assert "around LinearRegression" in str(pickle.loads(stored).nuisances.learners)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mean": RandomForestClassifier()}, "must be a scikit-learn regressor"),
        ({"mean": StandardScaler()}, "must be a scikit-learn regressor"),
        ({"mean": sq.Linear()}, "must be a scikit-learn regressor"),
        ({"mean": LinearRegression}, "parentheses"),
        ({"mean": LinearRegression(), "penalty": 1}, "only one"),
        ({"penalty": LinearRegression()}, "by name"),
    ],
)
def test_an_invalid_mean_is_refused_at_construction(settings, cause):
    with pytest.raises(sq.SurrqteError, match=cause):
        sq.LocationScale(**settings)


@many_draws
def test_a_mean_with_terms_does_not_extrapolate_beyond_the_observed_outcomes():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 1200)
    treat = (x < 1.5) & (rng.random(1200) < 0.6)
    y = 20 * np.clip(x - 1, 0, 0.5) + rng.normal(size=1200)
    fit = quick("y ~ treat | 0 | x", pd.DataFrame({"y": y, "treat": treat, "x": x}))
    assert "hinge" in str(fit.nuisances.learners)
    assert fit._fit.arms[1].g[:, -1].max() == pytest.approx(y[treat].max(), abs=1)
    assert abs(fit.tidy("ate")["estimate"].item()) < 2  # linear extrapolation gives 7.5
