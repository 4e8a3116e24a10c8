"""source_only() and starts_with(), and the errors for columns that one frame lacks."""

import pytest

import surrqte as sq
from surrqte.design.formula.parse import split_formula
from surrqte.design.formula.parts import Parser
from surrqte.design.formula.roles import assign_roles
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Log
from tests.support import assert_same, noted, quick

START = "cd496 ~ treat | cd420 | "


def roles_of(formula, source, target=None, by=(), **learner_terms):
    log = Log()
    parser = Parser(Frame(source, "source", log), {}, set())
    target = None if target is None else Frame(target, "target", log)
    return assign_roles(split_formula(formula), learner_terms, by, parser, target, [])


@pytest.mark.parametrize(
    ("covariates", "source_only", "expanded"),
    [
        ("age", set(), "age"),
        ("source_only(cd40)", {"cd40"}, "source_only(cd40)"),
        (
            "source_only(cd40 + log(cd80)) + age",
            {"cd40", "cd80"},
            "age + source_only(cd40 + log(cd80))",
        ),
        (
            "source_only(cd40) + age + source_only(cd80)",
            {"cd40", "cd80"},
            "age + source_only(cd40 + cd80)",
        ),
        ("age + source_only(age*cd40)", {"cd40"}, "age + source_only(cd40 + age:cd40)"),
        (". - race + source_only(cd40 + wtkg)", {"cd40", "wtkg"}, "age + source_only(cd40 + wtkg)"),
    ],
)
def test_source_only_marks_the_columns_that_no_other_covariate_uses(
    source, target, covariates, source_only, expanded
):
    roles = roles_of(START + covariates, source, target[["age", "race", "wtkg"]])
    assert roles.source_only == source_only
    assert roles.covariate_text == expanded


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("cd496 ~ treat | source_only(cd420) | age", {}, "among the covariates"),
        ("source_only(cd496) ~ treat", {}, "among the covariates"),
        ("cd496 ~ treat + source_only(cd40)", {}, r"treat \| 0 \| source_only\(cd40\)"),
        (START + "age:source_only(cd40)", {}, "a term of its own"),
        (START + "log(source_only(cd40))", {}, "a term of its own"),
        (START + "source_only(cd40, cd80)", {}, r"Join its covariates with \+"),
        (START + "source_only(0)", {}, r"Join its covariates with \+"),
        (START + "source_only(.)", {}, "not inside source_only"),
        (START + "age:cd40 + source_only(cd40)", {}, "'cd40' is used both inside and outside"),
        (START + "source_only(cd420)", {}, "both a surrogate and a covariate"),
        (START + "source_only(cd40)", {"by": ["I(cd40 > 350)"]}, "by= uses 'cd40'"),
        (START + "source_only(cd40)", {"transport_model": "cd40"}, "transport_model uses 'cd40'"),
    ],
)
def test_misplaced_source_only_is_refused(source, target, formula, options, cause):
    with pytest.raises(sq.FormulaError, match=cause):
        roles_of(formula, source, target, **options)


def test_a_covariate_that_the_target_lacks_is_shown_in_source_only(source, target):
    with pytest.raises(sq.DataError, match=r"source_only\(cd40\)") as caught:
        sq.qte(START + "cd40 + cd80", source, target[["age", "cd80"]])
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize("start", ["cd496 ~ treat", "Surv(days, cens) ~ treat", "log(cd496) ~ 1"])
def test_swapped_source_and_target_are_recognised(source, target, start):
    with pytest.raises(sq.DataError, match="may be swapped"):
        sq.qte(start + " | 0 | age", target, source)
    with pytest.raises(sq.DataError, match="Did you mean 'cd496'"):
        sq.qte("cd469 ~ treat | 0 | age", source, source)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("starts_with('cd8') - cd80 | age", "cd820 | age"),
        ("cd420 | starts_with('Z')", "cd420 | z30 + zprior"),
        ("visit(starts_with('cd42')) + visit(cd820) | 0", "visit(cd420) + visit(cd820) | 0"),
        ("0 | age:starts_with(match='cd8')", "0 | age:cd80 + age:cd820"),
        ("I(cd420 - cd40) | starts_with('cd40') + cd40", "I(cd420 - cd40) | cd40"),
    ],
)
def test_starts_with_equals_listing_the_columns(source, short, long):
    fit = quick(f"cd496 ~ treat | {short}", source)
    assert_same(fit, quick(f"cd496 ~ treat | {long}", source))


def test_starts_with_notes_only_the_columns_that_it_adds(source):
    fit = quick("cd496 ~ treat | starts_with('cd') - starts_with('cd4') - cd80 | age", source)
    assert noted(fit, "starts_with() adds 1 column to the surrogates: 'cd820'.")


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("cd496 ~ treat | starts_with('cd4') | 0", "'cd496', which is also used in the outcome"),
        ("I(cd496 - age) ~ treat | 0 | starts_with('cd49')", "also used in the outcome"),
        ("cd496 ~ treat | 0 | starts_with('tr')", "also used in the treatment"),
        ("cd496 ~ treat | starts_with('cd8') | cd80", "also used in the covariate"),
        ("cd496 ~ treat | I(cd820 - age) | starts_with('cd8')", "also used in the surrogate"),
        (START + "starts_with('wt')", "also used in another argument"),
        (START + "starts_with('gene')", "no column of source starts with 'gene'"),
        (START + "starts_with(cd8)", "one prefix in quotes"),
        (START + "starts_with('')", "one prefix in quotes"),
        (START + "log(starts_with('cd8'))", "inside another function"),
        ("starts_with('cd49') ~ treat", "among the surrogates or the covariates"),
    ],
)
def test_starts_with_refuses_a_column_with_another_role_or_a_bad_prefix(source, formula, cause):
    with pytest.raises(sq.SurrqteError, match=cause):
        sq.qte(formula, source, weights="wtkg")
