"""Several outcomes share their folds, and the models for the weights that have the same data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import surrqte as sq
from surrqte import _fitting
from tests.support import numbers, quick

FITS = []


class Counted(LogisticRegression):
    def fit(self, X, y, sample_weight=None):
        FITS.append(len(X))
        return super().fit(X, y, sample_weight)


class Complaining(LogisticRegression):
    def fit(self, X, y, sample_weight=None):
        warnings.warn("a complaint", stacklevel=1)
        return super().fit(X, y, sample_weight)


@pytest.fixture
def trial():
    """Return a trial in which y1 and y2 are missing together, and y3 independently of them."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 5)), columns=["x", "z", "y1", "y2", "y3"])
    frame["a"] = np.arange(600) % 2
    frame["site"] = np.arange(600) // 10
    frame.loc[rng.random(600) < 0.3, ["y1", "y2"]] = np.nan
    frame.loc[rng.random(600) < 0.5, "y3"] = np.nan
    return frame


def count_fits(argument, formulas, *frames, **options):
    FITS.clear()
    sq.outcomes(formulas, *frames, **{argument: Counted()}, **options)
    return len(FITS)


def folds_of(results):
    return results._fit.fitted["treatment_model"][0][0].folds


@pytest.mark.parametrize("cluster", [None, "site"])
@pytest.mark.parametrize(
    ("argument", "models"),
    [("treatment_model", 1), ("transport_model", 1), ("validation_model", 4)],
)
def test_a_model_with_the_same_data_is_fitted_once(trial, argument, models, cluster):
    formula = "y1 + y2 + y3 ~ a | 0 | x"
    assert count_fits(argument, formula, trial, trial[:200], cluster=cluster) == 5 * models


def test_other_covariates_or_other_rows_need_other_models(trial):
    formulas = {"first": "y1 ~ a | 0 | x", "second": "y2 ~ a | 0 | x + z"}
    assert count_fits("treatment_model", formulas, trial) == 10
    trial.loc[:19, "z"] = np.nan
    for name, results in sq.outcomes(formulas, trial, missing="drop", repeats=1).items():
        alone = quick(formulas[name], trial, missing="drop")
        np.testing.assert_array_equal(numbers(results), numbers(alone))


@pytest.mark.parametrize("names", [["y3"], ["y1", "y2"]])
def test_one_pattern_of_missing_outcomes_gives_exactly_the_numbers_of_qte(trial, names):
    fits = sq.outcomes(f"{' + '.join(names)} ~ a | z | x", trial, trial[:200])
    for name in names:
        alone = sq.qte(f"{name} ~ a | z | x", trial, trial[:200])
        np.testing.assert_array_equal(numbers(fits[name]), numbers(alone))


def test_each_outcome_keeps_its_number_of_repeats(trial):
    trial["complete"] = trial["z"]
    fits = sq.outcomes("complete + y3 ~ a | 0 | x + I(x**2) + I(x**3)", trial)
    assert [fits[name]._fit.repeats for name in fits] == [1, 2]
    np.testing.assert_array_equal(folds_of(fits["complete"]), folds_of(fits["y3"]))


def test_shared_folds_divide_every_outcomes_observed_values_evenly(trial):
    fits = sq.outcomes("y1 + y3 ~ a | 0 | x", trial)
    for name in fits:
        observed = trial[name].notna()
        counts = pd.crosstab(trial["a"][observed], folds_of(fits[name])[observed])
        assert np.ptp(counts.to_numpy(), axis=1).max() <= 2


@pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")
def test_a_rarely_observed_outcome_has_observed_values_in_every_fold(trial):
    trial["first"] = trial["x"].where(trial.index < 10)
    trial["second"] = trial["z"].where((trial.index >= 6) & (trial.index < 16))
    for seed in range(3):
        fits = sq.outcomes("first + second ~ a | 0 | site", trial, repeats=1, seed=seed)
        for name in fits:
            assert np.bincount(folds_of(fits[name])[trial[name].notna()]).tolist() == [2] * 5


def test_a_shared_models_warning_belongs_to_every_outcome(trial):
    with pytest.warns(sq.SurrqteWarning, match="a complaint") as caught:
        fits = sq.outcomes("y1 + y3 ~ a | 0 | x", trial, treatment_model=Complaining())
    assert len(caught) == 1
    assert all("a complaint" in str(results.summary()) for results in fits.values())


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("y2 ~ a | 0 | unknown", "in the analysis of 'last', .*'unknown'"),
        ("few ~ a", "in the analysis of 'last', .*3 observed outcomes"),
        ("y2 ~ I(x > 0)", "same treatment"),
    ],
)
def test_a_fault_in_the_last_formula_is_reported_before_any_fit(trial, monkeypatch, last, message):
    monkeypatch.setattr(_fitting, "estimate", lambda *_: pytest.fail("a model was fitted"))
    trial["few"] = trial["z"].where(trial.index < 6)
    with pytest.raises(sq.SurrqteError, match=message):
        sq.outcomes({"first": "y1 ~ a | 0 | x", "last": last}, trial)
