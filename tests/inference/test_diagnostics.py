from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from surrqte.simulation import law, monte_carlo
from tests.support import FORMULA, QUARTILES, noted, quick


def reported_ratio(model):
    def measure(fit, source):
        return {"ratio": fit.efficiency()["variance_ratio"]}

    study = monte_carlo(model, 2000, 2000, replications=30, measure=measure)
    return study.draws.groupby("quantile")["ratio"].mean().to_numpy()


@pytest.mark.slow
def test_the_variance_ratio_averages_to_the_true_one():
    model = law("linear", strength=2, validation=0.3, selection=0)
    without, bound = (model.efficiency_bound(QUARTILES, 2000, 2000, s) for s in (False, True))
    assert ((without / bound) ** 2 > 1.5).all()
    np.testing.assert_allclose(reported_ratio(model), (without / bound) ** 2, rtol=0.08)


@pytest.mark.slow
def test_noise_surrogate_gives_no_gain():
    np.testing.assert_allclose(
        reported_ratio(law("linear", strength=0, validation=0.3, selection=0)), 1, rtol=0.03
    )


def test_omitting_surrogates_that_do_not_predict_missingness_gives_no_warning():
    model = law("linear", selection=0)
    fit = quick(model.formula, *model.draw(2000, 500), method="no_surrogate")
    assert "Warning" not in fit.summary().as_text()


def test_a_note_says_when_missingness_depends_on_the_surrogates():
    for selection in (0, 0.7):
        model = law("linear", selection=selection)
        assert noted(quick(model.formula, *model.draw(2000, 500)), "would also bias") == bool(
            selection
        )


def test_balance_uses_the_documented_denominator(fit, source, target):
    row, omega = (
        fit.balance().set_index("term").loc["cd40"],
        fit.nuisances.values["transport_weight"],
    )
    ours, theirs = source["cd40"], target["cd40"]
    spread, weighted = (
        np.sqrt((ours.var(ddof=0) + theirs.var(ddof=0)) / 2),
        np.average(ours, weights=omega),
    )
    differences = (np.array([ours.mean(), weighted]) - theirs.mean()) / spread
    np.testing.assert_allclose(row, [ours.mean(), theirs.mean(), weighted, *differences])
    assert abs(row["smd_after"]) < 0.1 < abs(row["smd_before"])


def test_diagnostics_match_direct_calculation(fit, source):
    found, values = fit.diagnostics, fit.nuisances.values
    omega = values["transport_weight"]
    assert found.effective_sample_size == pytest.approx(omega.sum() ** 2 / (omega**2).sum())
    assert found.validation_rates == pytest.approx(source.groupby("treat")["r"].mean().to_dict())
    assert 0.2 < found.r2_without_surrogates < found.r2_with_surrogates - 0.1 < 0.5
    assert found.isotonic_distance < 0.01
    assert 0 < found.repeat_spread < 0.5


def warnings_of(*arguments, **options):
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = quick(*arguments, **options)
    assert "Warning:" in fit.summary().as_text()
    return " ".join(str(warning.message) for warning in caught), fit


def test_poor_overlap_warns_with_the_figure_and_a_remedy():
    model = law("linear", shift=6)
    text, fit = warnings_of(model.formula, *model.draw(1000, 1000))
    assert f"after weighting is {fit.diagnostics.effective_sample_size:.0f} of 1,000" in text
    assert "differ most in 'x1'" in text
    assert "Restrict the target" in text
    assert fit.diagnostics.truncated["transport_model"] > 0


@pytest.mark.slow
def test_separation_warns(source, target):
    text, _ = warnings_of(FORMULA, source, target.assign(age=target["age"] + 100))
    assert "'age' outside the source's range" in text
    text, _ = warnings_of(FORMULA, source.assign(treat=source["cd40"] > 350), target)
    assert "near zero of receiving any other treatment" in text
    text, _ = warnings_of(
        FORMULA, source.assign(cd496=source["cd496"].where(source["cd420"] > 350)), target
    )
    assert "near zero of having an observed outcome" in text


def test_a_study_of_100_rows_with_half_missing_fits_and_warns():
    model = law("linear")
    text, fit = warnings_of(model.formula, *model.draw(100, 100))
    assert "intervals may be too narrow" in text
    assert np.isfinite(fit.tidy().drop(columns="contrast")).all().all()


@pytest.fixture(scope="module")
def followed_by_surrogate():
    model = law("linear", validation=1)
    data, _ = model.draw(6000, 0)
    data["p"] = np.where(data["s2"] > data["s2"].median(), 0.95, 0.1)
    data["y"] = data["y"].where(np.random.default_rng(0).random(6000) < data["p"])
    return model.formula, data


def test_the_error_without_surrogates_is_that_of_the_fit_without_them(followed_by_surrogate):
    fit = quick(*followed_by_surrogate)
    with pytest.warns(sq.SurrqteWarning, match="they predict whose outcome is observed"):
        without = quick(*followed_by_surrogate, method="no_surrogate")
    np.testing.assert_allclose(fit.efficiency()["std_error_no_surrogate"], without.bse, rtol=0.2)
    assert noted(fit, "belongs to a biased estimate")


def test_the_missingness_test_ignores_a_known_validation_model(followed_by_surrogate):
    fit = quick(*followed_by_surrogate, validation_model=sq.Known("p"))
    assert fit.diagnostics.missingness_p_value < 1e-6


def test_the_gain_is_a_smooth_curve(fit):
    ratio = fit.efficiency(np.arange(10, 91) / 100)["variance_ratio"]
    raw = (replace(fit._fit, arms=fit._fit.unaided), fit._fit)
    errors = [sq.Results(each, 0.95, (), ()).tidy(at=np.arange(10, 91) / 100) for each in raw]
    jagged = (errors[0]["std_error"] / errors[1]["std_error"]) ** 2
    assert 0 < ratio.diff().diff().abs().max() < jagged.diff().diff().abs().max() / 20


@pytest.mark.parametrize("of", ["arms", "observed"])
def test_each_arms_balance_matches_direct_calculation(fit, source, target, of):
    values, in_arm = fit.nuisances.values, source["treat"] == 0
    w = values["transport_weight"] / values["treatment_probability"]
    if of == "observed":
        in_arm, w = in_arm & (source["r"] == 1), w / values["validation_probability"]
    x = source["cd40"][in_arm]
    spread = np.sqrt((source["cd40"].var(ddof=0) + target["cd40"].var(ddof=0)) / 2)
    expected = (
        np.array([x.mean(), np.average(x, weights=w[in_arm])]) - target["cd40"].mean()
    ) / spread
    np.testing.assert_allclose(fit.balance(of).set_index(["arm", "term"]).loc[0, "cd40"], expected)


def test_a_population_beyond_one_arms_range_warns_though_no_propensity_score_is_small():
    """No one over 60 was treated, which a named logistic model smooths over."""
    rng = np.random.default_rng(0)
    age = rng.integers(20, 70, 600)
    treat = (rng.random(600) < 0.3) & (age <= 60)
    data = pd.DataFrame({"age": age, "treat": treat, "y": age / 10 + rng.normal(size=600)})
    options = {"treatment_model": sq.Logistic()}
    with pytest.warns(sq.SurrqteWarning, match=r"'age' outside its range in treat = True \(20 to"):
        fit = quick("y ~ treat | 0 | age", data, **options)
    assert fit.diagnostics.treatment_probability_range[0] > 0.1
    for population in (
        quick("y ~ treat | 0 | age", data, "treated", **options),
        quick("y ~ treat | 0 | age", data[age <= 60], **options),
    ):
        assert "Warning" not in population.summary().as_text()
