"""Hundreds or thousands of surrogates, and the confidence interval for the efficiency gain."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PolyCollection
from scipy.special import expit

import surrqte as sq
from surrqte.estimation.crossfit.components import principal_components
from surrqte.simulation import law
from tests.support import QUARTILES, noted, quick

ALL = 'y ~ treat | starts_with("s_") | x'
BEST = "y ~ treat | signal | x"


def trial(columns, loading=1.0, rows=600, seed=0):
    """Return a trial with an effect of 1, whose surrogates measure a signal with noise."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"treat": rng.integers(0, 2, rows), "x": rng.normal(size=rows)})
    data["signal"] = data["treat"] + rng.normal(size=rows)
    data["complete"] = data["signal"] + 0.5 * data["x"] + 0.3 * rng.normal(size=rows)
    data["y"] = data["complete"].where(rng.random(rows) < 0.3)
    data["u"] = rng.random(rows)
    readings = np.outer(data["signal"], loading * rng.normal(size=columns))
    readings += 2 * rng.normal(size=(rows, columns))
    return data.join(pd.DataFrame(readings).add_prefix("s_"))


def mean_error(fit):
    return fit.tidy("ate")["std_error"].item()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [np.positive, np.exp])
def test_many_noisy_surrogates_are_as_good_as_their_factor(scale):
    data = trial(700)
    readings = data.filter(like="s_").columns
    data[readings] = scale(data[readings])
    fit = quick(ALL, data)
    best = mean_error(quick(BEST, data))
    assert mean_error(fit) == pytest.approx(best, rel=0.1)
    assert mean_error(quick("y ~ treat | 0 | x", data)) > 1.3 * best
    assert noted(fit, "700 surrogate columns by")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).tidy(), fit.tidy())


def test_one_strong_surrogate_is_found_among_useless_ones():
    data = trial(300, loading=0).assign(s_7=lambda frame: frame["signal"])
    assert mean_error(quick(ALL, data)) == pytest.approx(mean_error(quick(BEST, data)), rel=0.05)


def test_a_surrogate_that_predicts_only_follow_up_is_kept():
    data = trial(300)
    data["s_7"] = np.random.default_rng(1).normal(size=len(data))
    data["y"] = data["complete"].where(data["u"] < expit(data["s_7"] - 1))
    fit = quick(ALL, data)
    assert "s_7" in fit.nuisances.models["validation_model"][0][0].model.exog_names
    assert fit.diagnostics.missingness_p_value < 1e-6


@pytest.mark.parametrize("shape", [(200, 40), (40, 200)])
def test_components_come_only_from_correlated_columns_and_the_given_rows(shape):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=shape[0])
    noise = rng.normal(size=shape)
    rows = np.arange(shape[0]) >= 5
    (scores,) = principal_components(noise + 2 * factor[:, None], rows, 10).T
    assert abs(np.corrcoef(scores[rows], factor[rows])[0, 1]) > 0.95
    assert not scores[~rows].any()
    assert principal_components(noise, rows, 10).shape[1] <= 1


def test_a_dominant_component_does_not_hide_the_next():
    rng = np.random.default_rng(0)
    level, slope = rng.normal(size=(2, 300, 1))
    spectra = 10 * level + slope * np.linspace(-1, 1, 100) + 0.3 * rng.normal(size=(300, 100))
    scores = principal_components(spectra, np.ones(300, dtype=bool), 50)
    assert abs(np.corrcoef(scores[:, 1], slope[:, 0])[0, 1]) > 0.9
    assert scores.shape[1] <= 5


def test_few_surrogates_and_chosen_learners_keep_every_column():
    assert not noted(quick(ALL, trial(20)), "principal")
    fit = quick(ALL, trial(30), outcome_model=sq.Linear())
    names = fit.nuisances.models["outcome_model"][0][0].model.exog_names
    assert len(names) == 32
    assert "component 1" in fit.nuisances.models["validation_model"][0][0].model.exog_names


def test_too_many_surrogates_or_covariates_are_refused():
    with pytest.raises(sq.DataError, match="5,001 design columns, and the limit is 5,000"):
        sq.qte(ALL, trial(5001, rows=30))
    with pytest.raises(sq.FormulaError, match="5,000 for surrogates"):
        sq.qte(ALL, trial(20_000, rows=30))
    with pytest.raises(sq.DataError, match="501 design columns, and the limit is 500"):
        sq.qte('y ~ treat | 0 | starts_with("s_")', trial(501, rows=30))


@pytest.mark.slow
def test_skipped_readings_are_not_mistaken_for_visits_and_are_noted_briefly():
    data = trial(600)
    readings = data.filter(like="s_").columns
    skipped = np.random.default_rng(1).random((len(data), 600)) < 0.05
    data[readings] = data[readings].mask(skipped)
    fit = quick(ALL, data)
    assert noted(fit, "1,200 surrogate columns by")
    assert len("".join(fit.notes)) < 1000
    assert mean_error(fit) == pytest.approx(mean_error(quick(BEST, data)), rel=0.1)


@pytest.mark.slow
def test_many_surrogates_help_when_those_who_died_have_none():
    data = trial(300)
    data["died"] = data["u"] < 0.15
    data.loc[data["died"], ["y", "signal", *data.filter(like="s_")]] = np.nan
    wide, best, none = (
        quick(f"ranked(y, lowest=died) ~ treat | {surrogates} | x", data, quantiles=[0.5, 0.75])
        for surrogates in ('starts_with("s_")', "signal", "0")
    )
    assert wide.bse.mean() == pytest.approx(best.bse.mean(), rel=0.1)
    assert wide.bse.mean() < 0.9 * none.bse.mean()


@pytest.mark.slow
def test_each_visit_has_its_own_components():
    data = trial(400).rename(columns={f"s_{j}": f"late_{j}" for j in range(200)})
    dropped_out = data["y"].isna() & (data["u"] < 0.4)
    data.loc[dropped_out, data.filter(like="late_").columns] = np.nan
    fit = quick('y ~ treat | visit(starts_with("s_")) + visit(starts_with("late_")) | x', data)
    first, *_, last = (m.model.exog_names for m in fit.nuisances.models["outcome_model"][0])
    assert "component 1 of visit 2" in set(last) - set(first)
    assert mean_error(fit) == pytest.approx(mean_error(quick(BEST, data)), rel=0.1)


@pytest.mark.slow
def test_many_surrogates_correct_for_censoring_that_depends_on_their_factor():
    data = trial(300, rows=1500)
    time = 1 + np.exp(data["complete"] / 2)
    censoring = 1 - np.log(data["u"]) * 3 * np.exp(-np.tanh(data["signal"] - 0.5) * 1.5)
    data = data.assign(time=np.minimum(time, censoring), event=time <= censoring)
    truth = np.minimum(time, 2.5).groupby(data["treat"]).mean().to_numpy()
    errors = []
    for surrogates in ('visit(starts_with("s_"), at=1)', "0"):
        fit = quick(f"Surv(time, event, horizon=2.5) ~ treat | {surrogates} | x", data)
        errors.append(np.abs(fit.tidy("mean")["estimate"] - truth).max())
    assert errors[0] < errors[1] / 2


@pytest.mark.slow
def test_the_interval_for_the_variance_ratio_covers_the_ratio_of_the_bounds():
    model = law("linear", strength=2, validation=0.3, selection=0, shift=0)
    without, bound = (model.efficiency_bound(QUARTILES, 1000, 0, s) for s in (False, True))
    truth = np.tile((without / bound) ** 2, 60)
    fits = (quick(model.formula, model.draw(1000, 0, seed)[0], level=0.8) for seed in range(60))
    table = pd.concat(fit.efficiency(QUARTILES) for fit in fits)
    assert 0.68 < ((table["conf_low"] < truth) & (truth < table["conf_high"])).mean() < 0.92
    assert (table["conf_low"] > 1).all()


@pytest.mark.slow
def test_the_interval_for_the_variance_ratio_seldom_finds_a_gain_from_useless_surrogates():
    model = law("linear", strength=0, selection=0, shift=0)
    fits = (quick(model.formula, model.draw(1000, 0, seed)[0]) for seed in range(25))
    table = pd.concat(fit.efficiency([0.1, 0.25, 0.75, 0.9]) for fit in fits)
    assert ((table["conf_low"] < 1) & (table["conf_high"] > 1)).mean() > 0.88
    assert table["conf_high"].median() < 1.1


def test_copies_within_clusters_do_not_narrow_the_interval_for_the_variance_ratio():
    data = trial(0).reset_index()
    copies = pd.concat([data] * 4, ignore_index=True)
    fits = quick(BEST, data), quick(BEST, copies, cluster="index"), quick(BEST, trial(0, rows=2400))
    tables = (fit.efficiency(0.5) for fit in fits)
    one, clustered, larger = (np.log(x["conf_high"] / x["conf_low"]).item() for x in tables)
    assert clustered == pytest.approx(one, rel=0.2)
    assert larger == pytest.approx(one / 2, rel=0.2)


def test_the_efficiency_plot_shows_the_interval():
    fit = quick(BEST, trial(0))
    ax = fit.plot("efficiency", at=QUARTILES)
    (ribbon,) = (each for each in ax.collections if isinstance(each, PolyCollection))
    limits = fit.efficiency(QUARTILES)[["conf_low", "conf_high"]]
    np.testing.assert_allclose(np.unique(ribbon.get_paths()[0].vertices[:, 1]), np.unique(limits))
