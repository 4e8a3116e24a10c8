"""How covariates that the target lacks, ``source_only(...)``, are read."""

import numpy as np
import pytest

import surrqte as sq
from surrqte.design.build import Request, read_study

COVARIATES = "age + wtkg + source_only(cd40 + C(strat) + age:cd40)"
ORDINARY = "age + wtkg + cd40 + C(strat) + age:cd40"


def read(covariates, source, target, start="cd496 ~ treat | cd420", by=(), **options):
    missing = options.pop("missing", "indicator")
    request = Request(None, None, None, None, None, None, missing, options, {})
    return read_study(f"{start} | {covariates}", source, target, request, {}, by).study


def assert_same_design(design, expected):
    assert sorted(design.names) == sorted(expected.names)
    order = [design.names.index(name) for name in expected.names]
    np.testing.assert_allclose(design.values[:, order], expected.values)


@pytest.mark.parametrize(
    "start",
    [
        "cd496 ~ treat | visit(cd420) + visit(cd820)",
        "ranked(cd496, lowest=cens) ~ treat | cd420",
        "Surv(days, cens) ~ treat | visit(cd420, at=140)",
        "cd496 ~ 1 | 0",
    ],
)
def test_the_source_has_every_covariate_and_the_pooled_design_only_the_shared(
    source, target, start
):
    target = target[["age", "wtkg"]]
    study = read(COVARIATES, source, target, start)
    assert sorted(study.source_only) == ["C(strat)", "age:cd40", "cd40"]
    assert_same_design(
        study.columns.history(2), read(ORDINARY, source, None, start).columns.history(2)
    )
    without = read("age + wtkg", source, target, start)
    assert_same_design(study.pooled_covariates, without.columns.covariates)


@pytest.mark.parametrize("target", [None, "treated", sq.Described(mean={"age": 38})])
def test_without_a_target_sample_they_are_ordinary_covariates(source, target):
    study = read(COVARIATES, source, target)
    assert study.source_only == ()
    assert_same_design(study.pooled_covariates, read(ORDINARY, source, target).columns.covariates)


def test_subgroups_and_a_survey_use_the_shared_covariates(source, target):
    survey = sq.Survey(target[["age", "gender"]], subset="age >= 30")
    study = read("source_only(cd40)", source, survey, by=["gender"])
    assert study.columns.covariates.names == ("cd40", "gender")
    assert study.pooled_covariates.names == ("gender",)
    assert len(study.pooled_covariates.values) == len(source) + (target["age"] >= 30).sum()


def test_only_the_transport_models_terms_cover_the_target(source, target):
    terms = {"transport_model": "log(age)", "treatment_model": "log(cd40 + 1)"}
    study = read(COVARIATES, source, target[["age", "wtkg"]], **terms)
    rows = [len(study.own_columns[argument].covariates.values) for argument in terms]
    assert rows == [len(source) + len(target), len(source)]


def test_a_source_only_covariate_excludes_no_row_of_the_target(source, target):
    source["cd40"] = source["cd40"].mask(np.arange(len(source)) < 9)
    study = read(COVARIATES, source, target.assign(cd40=np.nan), missing="drop")
    assert (study.source.size, study.target.size) == (len(source) - 9, len(target))


def test_the_baseline_table_shows_them_as_not_recorded_in_the_target(source, target):
    source["flag"] = np.where(source["hemo"] == 1, "Y", None)
    source.loc[source.index[:40], "cd40"] = np.nan
    formula = "cd420 ~ treat | 0 | age + source_only(cd40 + C(strat) + flag)"
    groups = sq.subgroups(formula, source, target, by="I(age > 35)", repeats=1)
    for fit in (sq.qte(formula, source, target, repeats=1), *groups.values()):
        lines = str(fit.table("baseline")).splitlines()
        unrecorded = [line.split("  ")[0] for line in lines if line.endswith("not recorded")]
        levels = ["strat: 1", "strat: 2", "strat: 3"]
        assert unrecorded == ["cd40", "cd40: missing", *levels, "flag: Y", "flag: missing"]
        assert not any("100%" in line for line in lines)
