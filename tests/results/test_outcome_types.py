"""Summaries that suit the outcome, output for one population, and hints at the prompt."""

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from tests.support import FORMULA, quick

TRIAL = sq.datasets.actg175()


def flat(page):
    return " ".join(page.as_text().split())


@pytest.mark.parametrize("outcome", ["cens", "I(cens + 1)"])
def test_a_binary_outcome_leads_with_risks_and_their_contrasts(outcome):
    result = quick(f"{outcome} ~ treat", TRIAL)
    control, treated = TRIAL.groupby("treat")["cens"].mean()
    odds_ratio = treated / (1 - treated) / (control / (1 - control))
    cells = result.table(digits=3).to_frame()
    assert cells.iloc[:, 0].str.contains("Risk difference|Risk ratio|Odds ratio").all()
    assert cells["Effect"].tolist() == [
        f"{x:.3f}" for x in (treated - control, treated / control, odds_ratio)
    ]
    assert cells.iloc[0, 1:3].tolist() == [f"{control:.3f}", f"{treated:.3f}"]
    assert "Odds ratio" in repr(result)
    assert "Warning" not in repr(result)
    assert result.params.index.tolist() == [0.25, 0.5, 0.75]


def test_an_outcome_that_is_mostly_zero_leads_with_the_mean_and_names_useful_quantiles():
    data = TRIAL.assign(y=TRIAL["preanti"] * TRIAL["hemo"])
    result = quick("y ~ treat", data)
    cells = result.table(digits=3).to_frame().set_index("")
    assert cells.index.tolist() == ["Mean", "P(not 0)"]
    assert (
        cells.loc["P(not 0)", "Effect"]
        == f"{data.eval('y > 0').groupby(data['treat']).mean().diff()[1]:.3f}"
    )
    assert "93% of the observed outcomes are 0" in flat(result.summary())
    assert "tidy(at=[0.95, 0.98])" in flat(result.summary())
    assert "Quantile 0.95" in repr(quick("y ~ treat", data, quantiles=[0.5, 0.95]))
    both = sq.Comparison({"a": result, "b": result})
    assert flat(both.table()).startswith("Mean")
    assert flat(both.table(at=0.95)).startswith("Quantiles")


def test_an_interval_that_is_not_walds_is_explained_under_its_table(fit):
    assert "for the quantile 0.3." in flat(fit.table(at=0.3, interval="inversion"))
    assert "Confidence intervals" not in flat(fit.table(at=0.5, interval="wald"))
    assert "log scale" in flat(fit.table("ate", scale="ratio"))


def test_the_source_population_is_named_only_beside_a_target(source, target):
    assert "source" not in flat(quick("cd420 ~ treat | 0 | age", source).summary()).lower()
    assert "source population" in flat(quick(FORMULA, source, target, method="source").summary())


def test_source_only_covariates_are_balanced_between_arms_and_their_assumption_is_stated(
    source, target
):
    result = quick("cd420 ~ treat | 0 | age + source_only(cd40)", source, target[["age"]])
    assert result.balance()["term"].tolist() == ["age"]
    assert set(result.balance("arms")["term"]) == {"age", "cd40"}
    for page in (result.summary(), result.methods()):
        assert "the same in both populations" in flat(page)
    assert result.supported.all()


@pytest.mark.parametrize("outcome", ["cd496", "cens", "Surv(days, cens, horizon=900)"])
def test_one_population_never_mentions_a_treatment(outcome, source, target):
    result = quick(f"{outcome} ~ 1 | 0 | age + cd40", source, target)
    ax = result.plot("cdf")
    texts = [flat(page) for page in (result.summary(), result.methods(), result.table())]
    texts += [ax.get_title("left"), result.plot().get_title("left")]
    assert not [
        word for word in ("treat", " arm", "ontrast", "ffect ") for text in texts if word in text
    ]
    assert result.tidy().columns.tolist() == [
        "quantile",
        "estimate",
        "std_error",
        "conf_low",
        "conf_high",
    ]
    assert result.params.index.tolist() == [0.25, 0.5, 0.75]


def test_one_population_refuses_contrasts_and_tests_a_stated_null():
    result = quick("cd496 ~ 1 | cd420 | 0", TRIAL)
    refused = [
        lambda: result.tidy("qte"),
        lambda: result.tidy("win"),
        lambda: result.tidy(scale="ratio"),
        lambda: result.pvalues,
        lambda: result.plot("dte"),
        result.test,
        result.robustness,
    ]
    for member in refused:
        with pytest.raises(sq.SurrqteError, match="no treatment"):
            member()
    shift = result.tipping_point(estimand="mean", null=300)["shift"].item()
    assert result.sensitivity(shift, estimand="mean")["conf_low"].item() == pytest.approx(
        300, abs=0.05
    )
    assert (result.efficiency()["variance_ratio"] > 1).all()


@pytest.mark.parametrize(
    "options",
    [
        {"estimand": "ate"},
        {"estimand": "ate", "null": 20, "alternative": "greater"},
        {"estimand": "dte", "at": 300},
        {"estimand": "ate", "null": (0, 120)},
    ],
)
def test_a_tipping_point_brings_a_confidence_limit_to_the_null(fit, options):
    shift = fit.tipping_point(**options)["shift"].item()
    row = fit.sensitivity(shift, estimand=options["estimand"], at=options.get("at")).iloc[0]
    distances = np.subtract.outer(row[["conf_low", "conf_high"]].tolist(), options.get("null", 0))
    assert np.abs(distances).min() < 0.05 * row["std_error"]
    assert fit.plot("sensitivity", **options).has_data()


def test_a_mistaken_name_is_told_what_to_write(fit, source):
    with pytest.raises(sq.SurrqteError, match=r"tidy\('qte', at=0\.5\)"):
        fit.tidy("median")
    for call in (fit.tidy, fit.table):
        with pytest.raises(TypeError, match="Write at="):
            call(quantiles=[0.5])
    with pytest.raises(TypeError, match="second argument"):
        sq.qte("cd420 ~ treat", data=source)


def test_a_label_matches_a_term_whatever_its_spacing_or_case():
    result = quick("I(cd420-cd40) ~ treat | 0 | age", TRIAL.rename(columns={"age": "AGE"}))
    labelled = result.with_labels(
        pd.Series({"I(cd420-cd40)": "Change", "AGE": "Age ≥ 12", "x": None}).dropna()
    )
    assert "Mean of Change" in flat(labelled.table("ate"))
    assert r"Age $\geq$ 12" in labelled.table("baseline").as_latex()


def test_a_warning_is_shown_under_the_labels_of_its_arm(source):
    with pytest.warns(sq.SurrqteWarning, match="treat = 0 has only"):
        result = quick("cd420 ~ treat", source.head(60), quantiles=0.5)
    assert "Warning: {Usual} has only" in repr(result.with_labels(arms={0: "{Usual}"}))


def test_a_comparison_uses_one_level_and_names_every_outcome_and_the_contrast():
    fits = {2020: quick("cd420 ~ treat", TRIAL), 2021: quick("cd820 ~ treat", TRIAL, level=0.8)}
    page = sq.Comparison(fits).table("ate", digits=1)
    row = fits[2021].tidy("ate", level=0.95).iloc[0]
    assert page.to_frame()["95% interval"][1] == f"{row['conf_low']:.1f} to {row['conf_high']:.1f}"
    assert "Mean of cd420 and cd820: treat = 1 against treat = 0" in flat(page)
    assert "2020" in repr(sq.Comparison(fits))
