import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import (
    BaggingClassifier,
    RandomForestClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from statsmodels.base.model import LikelihoodModel

import surrqte as sq
from surrqte.learners.problem import Data, inverse_of, with_intercept
from surrqte.learners.solvers.balancing import BalancingRecipe
from surrqte.learners.solvers.logistic import Likelihoods, solve_logistic, solve_multinomial
from surrqte.learners.tuning import tuner
from surrqte.simulation import law
from tests.support import FORMULA, assert_same, noted, quick, z_scores

OUTCOMES = ["outcome_model", "baseline_model"]
SLOTS = [*OUTCOMES, "treatment_model", "validation_model", "transport_model"]


def test_the_batched_solver_equals_statsmodels():
    rng = np.random.default_rng(0)
    X = with_intercept(rng.normal(size=(400, 3)))
    w = rng.uniform(0.5, 2, 400)
    latent = X @ [0, 1, -1, 0.5] + rng.logistic(size=400)
    Y = np.column_stack([latent[:, None] <= [-2, 0, 3], expit(latent)])
    B = solve_logistic(Likelihoods(X, Y, w), np.zeros(4), np.full((4, 4), 5.0))  # from a bad start
    for k in range(4):
        expected = sm.GLM(Y[:, k], X, sm.families.Binomial(), var_weights=w).fit().params
        np.testing.assert_allclose(B[:, k], expected, atol=1e-6)
    labels = np.digitize(latent, [-1, 1])
    classes = Likelihoods(X, np.eye(3)[labels][:, 1:], np.ones(400))
    B = solve_multinomial(classes, np.zeros(4), np.zeros((4, 2)))
    np.testing.assert_allclose(B, sm.MNLogit(labels, X).fit(disp=False).params, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("treatment", ["treat", "C(pmin(arms, 2))"])
def test_the_statsmodels_engine_gives_the_same_fit(source, target, treatment):
    source["w"] = source["age"]
    fits = [
        quick(
            FORMULA.replace("treat", treatment),
            source,
            target,
            folds=2,
            weights="w",
            **dict.fromkeys(SLOTS, sq.Logistic(engine=engine)),
        )
        for engine in ("auto", "statsmodels")
    ]
    assert_same(*fits, rtol=1e-4)


def test_nuisances_are_the_statsmodels_fits_behind_the_weights(source, target):
    fit = quick(FORMULA, source, target, treatment_model=sq.Logistic(penalty=0))
    models = fit.nuisances.models
    record = fit._fit.fitted["treatment_model"][0][0]
    held_out = record.folds == 0
    first = models["treatment_model"][0]
    assert isinstance(first.model, sm.GLM)
    p = first.predict(with_intercept(record.data.X[held_out]))
    received = np.where(source["treat"][held_out], p, 1 - p)
    np.testing.assert_allclose(
        fit.nuisances.values["treatment_probability"][held_out], received, rtol=1e-6
    )
    for argument in OUTCOMES:
        expected = fit._fit.fitted[argument][1][0].models[2]
        expected = getattr(expected, "model", expected).coefficients[:, 0]
        np.testing.assert_allclose(models[argument][1][2].params, expected, rtol=1e-6)
    assert "cd40" in str(models["transport_model"][0].summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "slots"),
    [
        (sq.Logistic(), SLOTS),
        (sq.Logistic(penalty=3, terms="age + bs(cd40, df=4)"), SLOTS),
        (sq.Linear(), SLOTS),
        (sq.LocationScale(), OUTCOMES),
        (sq.Sieve(sq.Logistic()), SLOTS),
        (sq.Sieve(sq.LocationScale(), df=5, interactions=False), OUTCOMES),
        (sq.Sieve(Ridge(100)), OUTCOMES),
        (sq.Kernel(), SLOTS),
        (sq.EntropyBalancing(), ["transport_model"]),
        (sq.Sieve(sq.EntropyBalancing(), df=2, interactions=False), ["transport_model"]),
        (make_pipeline(StandardScaler(), LogisticRegression()), SLOTS),
        (KNeighborsClassifier(20), OUTCOMES),
    ],
    ids=repr,
)
def test_every_learner_gives_about_the_default_answer(source, target, fit, learner, slots):
    other = quick(FORMULA, source, target, folds=3, **dict.fromkeys(slots, learner))
    assert 0 < np.abs(z_scores(other, fit.params.to_numpy())).max() < 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(other)).influence(), other.influence())


@pytest.mark.parametrize(
    ("argument", "learner", "cause"),
    [
        ("treatment_model", sq.LocationScale(), "models an outcome"),
        ("outcome_model", sq.Sieve(sq.EntropyBalancing()), "can be the transport_model"),
        ("transport_model", Ridge(), "classifier with predict_proba"),
        ("outcome_model", LinearSVC(), "predict_proba"),
        ("treatment_model", 0.5, "use sq.Known"),
        ("treatment_model", sq.Logistic, "parentheses"),
        ("treatment_model", sq.Logistic(terms="cd420"), "baseline covariates only"),
        ("outcome_model", sq.Logistic(terms="cd496"), "used again"),
        ("outcome_model", sq.Logistic(terms="y ~ age"), "one-sided"),
        ("outcome_model", sq.Sieve(sq.Linear(), df=200), "limit is 500"),
        ("treatment_model", sq.Known(1.5), "be a probability"),
        ("treatment_model", sq.Known({0: 0.5, 1: 0.75}), "add up to 1"),
        ("treatment_model", sq.Known({1: 0.75}), "no value for the arm 0"),
        ("validation_model", sq.Known(1), "below 1 where the outcome is missing"),
        ("validation_model", sq.Known([0.5, 0.5]), "a number for each row"),
        ("transport_model", sq.Known(lambda rows: rows["nothing"]), "KeyError"),
        ("outcome_model", sq.Known(lambda rows: 0.5), r"\(frame, arm, y\)"),
    ],
)
def test_a_learner_that_does_not_suit_its_argument_is_refused(
    source, target, argument, learner, cause
):
    with pytest.raises(sq.SurrqteError, match=cause):
        quick(FORMULA, source, target, **{argument: learner})


@pytest.mark.parametrize(
    "make",
    [
        lambda: sq.Logistic(penalty=-1),
        lambda: sq.Logistic(engine="fast"),
        lambda: sq.Kernel(rank=0),
        lambda: sq.Kernel(bandwidth=0),
        lambda: sq.Sieve(sq.Known(1)),
    ],
)
def test_bad_settings_are_refused_at_once(make):
    with pytest.raises(sq.SurrqteError):
        make()


@pytest.mark.slow
def test_every_form_of_a_known_value_gives_the_same_fit(source, target):
    source["p"] = 0.75
    forms = [
        {0: 0.25, 1: "p"},
        "p",
        source["p"].iloc[::-1],
        source["p"].to_numpy(),
        lambda rows: rows["p"],
        lambda rows, arm: 0.75 if arm else 0.25,
    ]
    expected = quick(FORMULA, source, target, treatment_model=sq.Known(0.75))
    assert set(expected.nuisances.values["treatment_probability"]) == {0.25, 0.75}
    for value in forms:
        assert_same(quick(FORMULA, source, target, treatment_model=sq.Known(value)), expected)


def test_an_unused_learner_is_noted(source):
    assert noted(
        quick(FORMULA, source, transport_model=sq.Logistic()), "transport_model", "no part"
    )


def test_entropy_weights_match_the_training_targets_means(source, target):
    fit = quick(FORMULA, source, target, transport_model=sq.EntropyBalancing())
    record = fit._fit.fitted["transport_model"][0][0]
    for fold, model in enumerate(record.models):
        training = record.data.take(record.folds != fold)
        in_target = training.response[:, 0] == 1
        p = model.predict(training.X[~in_target])[:, 0]
        weighted = np.average(training.X[~in_target], axis=0, weights=p / (1 - p))
        np.testing.assert_allclose(weighted, training.X[in_target].mean(axis=0), atol=1e-6)
        assert np.abs(weighted - record.data.X[len(source) :].mean(axis=0)).max() > 1e-3


def test_entropy_balancing_says_when_the_means_cannot_be_reached():
    X = np.append(np.linspace(0, 1, 50), np.linspace(1, 2, 50))[:, None]
    data = Data(X, (np.arange(100) >= 50)[:, None] * 1.0, np.ones(100))
    with pytest.raises(sq.DataError, match=r"cannot reach the target's means.*'age'"):
        BalancingRecipe(("age",)).fit(data)


def test_the_default_finds_nonlinear_terms_and_predicts_better_for_them():
    model = law("nonlinear")
    frames = model.draw(3000, 1000, seed=1)
    default = quick(model.formula, *frames)
    linear = quick(model.formula, *frames, baseline_model=sq.Logistic())
    assert {"x1:x3", "x3:x1"} & set(default._fit.fitted["baseline_model"][1][0].added)
    assert (
        default.diagnostics.r2_without_surrogates > linear.diagnostics.r2_without_surrogates + 0.1
    )
    assert "nonlinear terms" in " ".join(default.summary().as_text().split())


class Strict(RegressorMixin, BaseEstimator):
    def __init__(self, prediction=0.5, random_state=None):
        self.prediction, self.random_state = prediction, random_state

    def fit(self, X, y):
        assert np.isfinite(y).all()
        assert np.ptp(y) > 0
        assert self.random_state == 7
        self.fitted_ = True
        return self

    def predict(self, X):
        return np.full(len(X), self.prediction)


def test_an_estimator_is_cloned_and_seeded_and_its_predictions_are_checked(source, target):
    estimator = Strict()
    fit = quick(FORMULA, source, target, outcome_model=estimator, seed=7)
    assert vars(estimator) == vars(Strict())
    assert fit.nuisances.models["outcome_model"][0][0].fitted_
    with pytest.raises(sq.SurrqteError, match=r"outcome_model made .* not finite"):
        quick(FORMULA, source, target, outcome_model=Strict(np.nan), seed=7)
    with pytest.raises(sq.SurrqteError, match="must take sample_weight"):
        quick(FORMULA, source, target, outcome_model=estimator, seed=7, weights="age")


@pytest.mark.slow
def test_a_random_estimator_gives_the_same_numbers_each_time(source, target):
    forest = RandomForestClassifier(10, min_samples_leaf=50)
    assert_same(
        *(sq.qte(FORMULA, source, target, validation_model=forest) for _ in range(2)), rtol=0
    )


def test_an_estimators_warning_reaches_the_user_once_with_its_name(source, target):
    with pytest.warns(
        sq.SurrqteWarning, match="transport_model warned: ConvergenceWarning"
    ) as caught:
        quick(FORMULA, source, target, transport_model=LogisticRegression(max_iter=1))
    assert len(caught) == 1


@pytest.mark.parametrize("treatment", ["treat", "arms"])
def test_a_default_fit_goes_through_statsmodels_and_equals_the_batched_solver(
    source, target, treatment, monkeypatch
):
    solved = []
    formula = FORMULA.replace("treat", treatment)
    fit_by_statsmodels = LikelihoodModel.fit

    def counted(model, *arguments, **options):
        solved.append(model)
        return fit_by_statsmodels(model, *arguments, **options)

    monkeypatch.setattr(LikelihoodModel, "fit", counted)
    fit = quick(formula, source, target, repeats=2)
    count = len(solved)
    assert count == 2 * 5 * (2 + 2 * source[treatment].nunique())  # follow-up with and without S
    for argument in ("treatment_model", "transport_model"):
        assert all(
            any(r.model is m for m in solved[:count]) for r in fit.nuisances.models[argument]
        )
    monkeypatch.setattr(tuner, "STATSMODELS_CELLS", 0)
    assert_same(quick(formula, source, target, repeats=2), fit, rtol=1e-4)
    assert len(solved) == count


def test_statsmodels_is_safe_under_separation(source):
    source["treat"] = source["cd40"] > 350
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = quick(FORMULA, source, treatment_model=sq.Logistic(penalty=1e-6))
    assert all(warning.category is sq.SurrqteWarning for warning in caught)
    assert fit.nuisances.values["treatment_probability"].median() > 0.999


def test_the_statistics_in_a_models_summary_are_correct(source, target):
    source["noise"] = np.random.default_rng(0).normal(size=len(source))
    useless = quick("cd496 ~ treat | 0 | noise", source).nuisances.models["baseline_model"][1][0]
    assert abs(useless.rsquared) < 0.01
    assert useless.pvalues[1] > 0.01
    assert all(name in str(useless.summary()) for name in ("cd496", "noise"))
    models = quick(FORMULA.replace("treat", "arms"), source, target).nuisances.models
    assert "arms=3" in str(models["treatment_model"][0].summary())
    first = models["transport_model"][0]
    y = first.model.endog
    p = first.predict()
    assert first.llf == pytest.approx(np.sum(y * np.log(p) + (1 - y) * np.log1p(-p)))


def test_a_method_fits_no_model_that_it_does_not_use(source, target):
    ipw, plugin = (quick(FORMULA, source, target, method=m).nuisances for m in ("ipw", "plugin"))
    assert ipw.models["outcome_model"] == {0: [], 1: []}
    assert plugin.models["treatment_model"] == plugin.models["transport_model"] == []


FOREST = RandomForestClassifier(5, min_samples_leaf=40)
PARTS = [("linear", LogisticRegression()), ("forest", FOREST)]
META = [
    GridSearchCV(FOREST, {"max_depth": [1, 2]}, cv=KFold(2, shuffle=True)),
    CalibratedClassifierCV(FOREST, cv=2),
    StackingClassifier(PARTS, cv=2),
    VotingClassifier(PARTS, voting="soft"),
    BaggingClassifier(LogisticRegression(), 3),
    OneVsRestClassifier(LogisticRegression()),
    make_pipeline(StandardScaler(), LogisticRegression()),
]


@pytest.mark.parametrize("weights", [None, "age"])
@pytest.mark.parametrize("estimator", META, ids=lambda estimator: type(estimator).__name__)
def test_meta_estimators_fit_with_and_without_weights_and_repeatably(source, estimator, weights):
    options = {"treatment_model": estimator, "weights": weights, "folds": 2}
    fit, again = (quick("cd496 ~ treat | 0 | cd40", source, **options) for _ in range(2))
    assert_same(fit, again, rtol=0)
    assert isinstance(fit.nuisances.models["treatment_model"][0], type(estimator))
    assert fit.params.between(20, 110).all()


def test_a_failure_to_predict_names_the_model(source):
    with pytest.raises(sq.SurrqteError, match=r"treatment_model \(KNeigh.* failed to predict"):
        quick(FORMULA, source, treatment_model=KNeighborsClassifier(5000))


def test_a_series_from_a_known_function_is_aligned_by_its_index(source):
    source["p"] = 0.5 + source["age"] / 200
    shuffled = sq.Known(lambda rows: rows["p"].sort_values())
    assert_same(*(quick(FORMULA, source, validation_model=k) for k in (shuffled, sq.Known("p"))))
    with pytest.raises(sq.DataError, match="index does not match"):
        quick(FORMULA, source, validation_model=sq.Known(lambda rows: pd.Series(rows["p"].array)))


@pytest.mark.parametrize("lowest", [0.5, -0.5], ids=["positive definite", "indefinite"])
def test_a_symmetric_matrix_is_inverted(lowest):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    A = (axes * [lowest, 1, 2, 3]) @ axes.T
    np.testing.assert_allclose(inverse_of(A) @ A, np.eye(4), atol=1e-12)
