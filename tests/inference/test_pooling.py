"""Rubin's rules over imputations, and indirect comparisons with published results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surrqte as sq
from tests import scenarios
from tests.scenarios import rates
from tests.support import assert_covers, many_draws, quick

TRIAL = sq.datasets.actg175()


@pytest.fixture(scope="module")
def imputations():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"treat": np.arange(200) % 2, "x": rng.normal(size=200)})
    data["y"] = (10 + data["treat"] + data["x"] + rng.normal(size=200)).mask(rng.random(200) < 0.4)
    return [scenarios.imputed(data, rng) for _ in range(5)]


@pytest.fixture(scope="module")
def fits(imputations):
    return [quick("y ~ treat", each) for each in imputations]


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_pooling_follows_rubin_and_barnard(fits, scale):
    rows = pd.concat([each.tidy("ate", scale=scale) for each in fits])
    values, errors = rows["estimate"], rows["std_error"]
    if scale == "ratio":
        values, errors = np.log(values), errors / values
    within, between = (errors**2).mean(), 1.2 * values.var()
    missing = between / (within + between)
    df = 1 / (missing**2 / 4 + 201 / (199 * 198 * (1 - missing)))
    limits = stats.t.interval(0.95, df, values.mean(), np.sqrt(within + between))
    row = sq.pool(fits).tidy("ate", scale=scale).iloc[0]
    expected = np.exp(limits) if scale == "ratio" else limits
    np.testing.assert_allclose(row[["conf_low", "conf_high"]].tolist(), expected)
    assert row["df"] == pytest.approx(df)
    assert row["fmi"] == pytest.approx((between / within + 2 / (df + 3)) / (between / within + 1))
    assert row["p_value"] == pytest.approx(
        2 * stats.t.sf(values.mean() / np.sqrt(within + between), df)
    )


def test_fits_that_are_not_one_analysis_are_refused(fits, imputations):
    data = imputations[0]
    others = {
        "formulas": quick("y ~ treat | 0 | x", data),
        "arms": quick("y ~ treat", data, control=1),
        "sizes": quick("y ~ treat", data.head(150)),
        "methods": quick("y ~ treat", data, method="ipw"),
    }
    for name, other in others.items():
        with pytest.raises(sq.SurrqteError, match=f"different {name}"):
            sq.pool([*fits, other])
    for few in (fits[:1], fits[0], [fits[0], data]):
        with pytest.raises(sq.SurrqteError, match="at least two results"):
            sq.pool(few)
    for options in ({"adjust": "max-t"}, {"joint": True}):
        with pytest.raises(sq.SurrqteError, match="bonferroni"):
            sq.pool(fits).tidy(**options)


def test_a_quantile_among_ties_is_not_pooled(imputations):
    pooled = sq.pool([quick("y ~ treat", each.round()) for each in imputations])
    with pytest.raises(sq.SurrqteError, match="no usable standard error"):
        pooled.tidy()
    assert "cannot be pooled: 0.25, 0.5, 0.75" in repr(pooled)
    assert pooled.tidy("ate")["std_error"].item() > 0


def test_pooled_pages_and_plots_show_the_pooled_numbers(fits):
    pooled = pickle.loads(pickle.dumps(sq.pool(fits).with_labels({"y": "Score"})))
    row = pooled.tidy("ate").iloc[0]
    cells = pooled.table("ate", digits=3).to_frame().iloc[0]
    control = np.mean([each.tidy("mean")["estimate"][0] for each in fits])
    assert (cells["Effect"], cells["treat = 0"]) == (f"{row['estimate']:.3f}", f"{control:.3f}")
    assert "Score" in repr(pooled)
    assert "Rubin's rules" in " ".join(pooled.methods().as_text().split())
    assert pooled.plot(estimand="ate").lines[1].get_xdata()[0] == row["estimate"]


@pytest.mark.slow
@many_draws
def test_pooled_intervals_cover_and_those_of_one_imputation_do_not():
    results = rates(scenarios.pooling, 150)
    assert results.pop("one imputation alone: mean effect").mean() < 0.88
    # Rubin's variance is too large for a sample quantile under a parametric imputation model.
    assert 0.95 < results.pop("pooled: quartile effects").mean() < 1
    for hits in results.values():
        assert_covers(hits)


def test_an_anchored_comparison_is_buchers():
    result = quick("cens ~ treat", TRIAL)
    ours = result.tidy("ate").iloc[0]
    row = result.versus(-0.05, 0.02, estimand="ate").iloc[0]
    error = np.hypot(ours["std_error"], 0.02)
    assert (row["estimate"], row["std_error"]) == pytest.approx((ours["estimate"] + 0.05, error))
    assert row["conf_high"] == pytest.approx(row["estimate"] + stats.norm.ppf(0.975) * error)
    assert row["p_value"] == pytest.approx(2 * stats.norm.cdf(row["estimate"] / error), rel=1e-3)


def test_a_published_ratio_is_compared_on_the_log_scale():
    result = quick("cens ~ treat", TRIAL)
    ours = result.tidy("ate", scale="ratio").iloc[0]
    row = result.versus(0.8, conf_int=(0.64, 1.0), estimand="ate", scale="ratio").iloc[0]
    distance = np.hypot(np.log(ours["conf_high"] / ours["estimate"]), np.log(1.25))
    expected = ours["estimate"] / 0.8 * np.exp([0, -distance, distance])
    np.testing.assert_allclose(row[["estimate", "conf_low", "conf_high"]].tolist(), expected)


def test_a_comparison_prints_its_assumption():
    target = sq.Described(mean={"age": 38}, size=200)
    single, trial = (
        quick(f"cd420 ~ {treatment} | 0 | age", TRIAL, target) for treatment in ("1", "treat")
    )
    for table in (single.versus(350, 5, at=0.5), trial.versus(20, 9, at=0.5)):
        assert "every prognostic factor" in " ".join(repr(table.round(2)).split())
        assert "every prognostic factor" in table._repr_html_()
    assert "every prognostic factor" not in str(trial.versus(20, 9, estimand="ate").attrs)
    assert "nothing has been matched" in str(quick("cd420 ~ 1", TRIAL).versus(350, 5, at=0.5).attrs)
    stored = pickle.loads(pickle.dumps(single.versus(350, 5, at=0.5)))
    assert type(stored) is pd.DataFrame
    assert stored.attrs["notes"]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0.1, 0.02), {"estimand": None}, "Say what was published"),
        ((0.1,), {}, "either std_error= or conf_int="),
        ((0.1, -0.02), {}, "cannot be negative"),
        ((0.1,), {"conf_int": (0.2, 0.3)}, "around the estimate"),
        ((0.8, 0.1), {"scale": "ratio"}, "conf_int=\\(low, high\\)"),
        ((-0.2,), {"conf_int": (-0.4, 0.1), "scale": "ratio"}, "not inside|outside the range"),
        ((12, 3), {}, "percentage as a proportion"),
        ((0.6, 0.02), {"estimand": "win"}, "not defined"),
    ],
)
def test_a_published_result_that_cannot_be_compared_is_refused(arguments, options, message):
    with pytest.raises(sq.SurrqteError, match=message):
        quick("cens ~ treat", TRIAL).versus(*arguments, **({"estimand": "ate"} | options))


@pytest.mark.slow
@many_draws
def test_matched_comparisons_cover_and_an_unmatched_one_does_not():
    results = rates(scenarios.indirect_comparisons, 150)
    assert results.pop("the anchored mean without matching").mean() < 0.8
    for hits in results.values():
        assert 0.92 <= hits.mean() < 1
