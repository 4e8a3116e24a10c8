"""How a `Survey` is read: its weights, nested clusters, strata, fpc and subset."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import surrqte as sq
from surrqte.design.build import Request, read_study
from tests.support import noted, quick

FORMULA = "y ~ a | 0 | x"
DESIGN = {"weights": "w", "cluster": "psu", "strata": "stratum"}
STRATA, CLUSTERS, SIZE = 20, 3, 10


@pytest.fixture
def frame():
    """20 strata of 3 clusters, coded 1 to 3 in each stratum, with 10 observations in each."""
    rng = np.random.default_rng(0)
    n = STRATA * CLUSTERS * SIZE
    columns = {
        "stratum": np.repeat(np.arange(STRATA) + 101, CLUSTERS * SIZE),
        "psu": np.tile(np.repeat(np.arange(CLUSTERS) + 1, SIZE), STRATA),
        "w": rng.uniform(1, 3, n),
        "a": np.arange(n) % 2,
        "x": rng.normal(size=n),
        "y": rng.normal(size=n),
    }
    return pd.DataFrame(columns, index=np.arange(n)[::-1] * 10)


def read(source, target=None, formula=FORMULA):
    request = Request(None, None, None, None, None, None, "indicator", {}, {})
    return read_study(formula, source, target, request, {}).study


@pytest.mark.parametrize("role", ["source", "target"])
def test_cluster_codes_are_nested_within_strata(frame, role):
    survey = sq.Survey(frame, **DESIGN)
    sample = read(survey).source if role == "source" else read(frame, survey).target
    assert sample.clusters.tolist() == np.repeat(np.arange(STRATA * CLUSTERS), SIZE).tolist()
    assert sample.strata.of_rows.tolist() == (frame["stratum"] - 101).tolist()
    assert sample.strata.units.tolist() == [CLUSTERS] * STRATA
    assert not sample.strata.fractions.any()
    np.testing.assert_allclose(sample.weights, frame["w"] / frame["w"].mean())


def test_without_clusters_or_strata_each_observation_is_a_unit_of_one_stratum(frame):
    sample = read(sq.Survey(frame, weights="w", subset="x > 0")).source
    assert sample.clusters is None
    assert sample.strata.units.tolist() == [len(frame)]


@pytest.mark.parametrize("how", ["subset", "weight", "treatment"])
def test_a_cluster_with_no_analysed_row_still_counts(frame, how):
    excluded = frame["psu"] > 1
    if how != "subset":
        frame["w"] = frame["w"].mask(excluded & (how == "weight"), 0)
    formula = "y ~ I(a.where(psu == 1)) | 0 | x" if how == "treatment" else FORMULA
    survey = sq.Survey(frame, **DESIGN, subset="psu == 1" if how == "subset" else None)
    sample = read(survey, formula=formula).source
    assert sample.kept.tolist() == (~excluded).tolist()
    assert sample.clusters.max() + 1 == STRATA
    assert sample.strata.units.tolist() == [CLUSTERS] * STRATA


def test_a_stratum_with_no_analysed_row_may_have_one_cluster(frame):
    frame.loc[frame["stratum"] == 101, "psu"] = 1
    strata = read(sq.Survey(frame, **DESIGN, subset="stratum > 101")).source.strata
    assert strata.units.tolist() == [CLUSTERS] * (STRATA - 1)


def test_values_outside_the_subset_are_not_read(frame):
    inside = (frame["x"] > -1).to_numpy()
    expected = read(sq.Survey(frame, **DESIGN, subset=inside))
    spoilt = frame.astype({"y": object}).assign(w=frame["w"].where(inside))
    spoilt.loc[~inside, ["y", "a", "x"]] = ["refused", 7, np.inf]
    study = read(sq.Survey(spoilt, **DESIGN, subset=inside))
    assert study.arms == (0, 1)
    np.testing.assert_array_equal(study.outcome.values, expected.outcome.values)
    np.testing.assert_array_equal(
        study.columns.covariates.values, expected.columns.covariates.values
    )


def test_every_way_to_state_a_subset_selects_the_same_rows(frame):
    cutoff = 0.5
    mask = frame["x"] > cutoff
    subsets = ["x > cutoff", mask, mask.sort_index(), mask.to_numpy(), mask.tolist()]
    surveys = []
    for subset in subsets:
        surveys.append(sq.Survey(frame, **DESIGN, subset=subset))
    polars = pl.DataFrame(frame.to_dict("list"))
    surveys.append(sq.Survey(polars, **DESIGN, subset=polars["x"] > cutoff))
    cutoff = 99  # a survey keeps the value that the variable had when it was made
    for survey in surveys:
        assert read(frame, survey).target.kept.tolist() == mask.tolist()


def test_results_line_up_with_the_rows_of_the_whole_survey(frame):
    frame["age"] = np.where(np.arange(len(frame)) < 7, np.nan, 40 + 10 * frame["x"])
    fit = quick(FORMULA, sq.Survey(frame, **DESIGN, subset="age >= 30"))
    pd.testing.assert_series_equal(fit.supported, frame["age"] >= 30, check_names=False)
    assert fit.influence("ate").index.get_level_values(-1).equals(frame.index[fit.supported])
    assert noted(fit, "7 rows", "'age >= 30' is missing")
    refit = quick(FORMULA, sq.Survey(frame, **DESIGN, subset=fit.supported))
    pd.testing.assert_frame_equal(refit.tidy(), fit.tidy())


def test_fpc_holds_population_sizes_or_sampling_fractions(frame):
    frame["size"] = frame["stratum"] - 98
    frame["fraction"] = CLUSTERS / frame["size"]
    for fpc in ("size", "fraction"):
        fractions = read(sq.Survey(frame, **DESIGN, fpc=fpc)).source.strata.fractions
        np.testing.assert_allclose(fractions, CLUSTERS / np.arange(3, 3 + STRATA))


def test_without_weights_the_fpc_gives_them(frame):
    frame["size"] = frame["stratum"] * 5
    weights = read(sq.Survey(frame, strata="stratum", fpc="size")).source.weights
    np.testing.assert_allclose(weights, frame["size"] / frame["size"].mean())


def test_design_columns_do_not_enter_the_dot(frame):
    survey = sq.Survey(frame.assign(size=50), **DESIGN, fpc="size", subset="x > -1")
    assert read(survey, formula="y ~ a | 0 | .").terms[1] == ("x",)
    assert read(frame, survey, formula="y ~ a | 0 | .").terms[1] == ("x",)


@pytest.mark.parametrize(
    ("columns", "options", "error"),
    [
        ({"psu": lambda d: d.psu.mask(d.stratum == 103, 1)}, {}, "one cluster in the stratum 103"),
        ({"psu": 1}, {"strata": None}, "only one cluster, so"),
        ({"psu": lambda d: d.psu.mask(d.index < 20)}, {}, "'psu' is missing in 2 rows"),
        ({"stratum": lambda d: d.stratum.mask(d.index < 20)}, {}, "'stratum' is missing in 2"),
        ({"w": lambda d: d.w.mask(d.index < 20)}, {}, "'w' is missing in 2 rows"),
        ({"size": lambda d: d.w.mask(d.index < 20)}, {"fpc": "size"}, "'size' is missing"),
        ({"size": lambda d: 9 + d.psu * (d.stratum == 104)}, {"fpc": "size"}, "varies in .* 104"),
        ({"size": lambda d: d.stratum - 99}, {"fpc": "size"}, "smaller than .* stratum 101 "),
        ({}, {"subset": "psu"}, "must be true or false"),
        ({}, {"subset": "x > 99"}, "not true in any row"),
        ({}, {"subset": [True, False]}, "600 rows of source, but it has 2 values"),
        ({}, {"subset": pd.Series([True] * 600)}, "index does not match"),
        ({}, {"strata": "region"}, "strata column 'region' is not"),
    ],
)
def test_an_invalid_design_is_refused(frame, columns, options, error):
    with pytest.raises(sq.DataError, match=error):
        read(sq.Survey(frame.assign(**columns), **(DESIGN | options)))


@pytest.mark.parametrize("argument", ["weights", "cluster", "target_weights", "target_cluster"])
def test_a_design_cannot_be_given_twice(frame, argument):
    survey = sq.Survey(frame, **DESIGN)
    with pytest.raises(sq.SurrqteError, match=f"^{argument}= cannot be used"):
        quick(FORMULA, survey, survey, **{argument: "w"})


@pytest.mark.parametrize("argument", ["cluster", "target_cluster"])
def test_nested_codes_without_a_survey_are_refused(frame, argument):
    with pytest.raises(sq.DataError, match=r"sq\.Survey\(.*cluster='psu', strata='stratum'"):
        quick(FORMULA, frame, frame, folds=2, **{argument: "psu"})


def test_sites_that_cross_randomisation_strata_are_valid_clusters(frame):
    trial = frame.assign(site=np.arange(len(frame)) // 15, stratum=np.arange(len(frame)) % 3)
    quick(FORMULA, trial, cluster="site")  # any warning would fail the test
    with pytest.warns(sq.SurrqteWarning) as warnings:
        quick(FORMULA, frame.rename(columns={"psu": "site"}), cluster="site", folds=3)
    assert any("sq.Survey" in str(warning.message) for warning in warnings)
