"""How a formula with no treatment, ``y ~ 1 | s | x``, is read."""

import pytest

import surrqte as sq
from surrqte.design.build import Request, read_study
from tests.support import FORMULA, quick

ONE_POPULATION = FORMULA.replace("treat", "1")


def read(formula, source, target=None):
    request = Request(None, None, None, None, None, None, "indicator", {}, {})
    return read_study(formula, source, target, request, {}).study


def test_one_population_is_a_single_arm_with_the_same_variables(source, target):
    study = read(ONE_POPULATION, source, target)
    trial = read(FORMULA, source, target)
    assert trial.has_treatment
    assert not study.has_treatment
    assert (len(study.arms), study.treatment_name) == (1, "")
    assert study.arm.tolist() == [0] * len(source)
    assert study.terms == trial.terms


def test_messages_about_the_horizon_mention_no_arm(source):
    (note,) = read("Surv(days, cens) ~ 1", source).notes
    assert "horizon" in str(note.sentence)
    assert "arm" not in str(note.sentence)
    with pytest.raises(sq.DataError, match="beyond follow-up") as error:
        read("Surv(days, cens, horizon=5000) ~ 1", source)
    assert "arm" not in str(error.value)


@pytest.mark.parametrize(
    "options",
    [
        {"control": 0},
        {"treatment_model": sq.Known(0.5)},
        {"treatment_model": sq.Logistic(terms="age")},
        {"target": "treated"},
        {"target": "control"},
        {"target": "overlap"},
    ],
)
def test_arguments_that_need_a_treatment_are_refused(source, options):
    with pytest.raises(sq.SurrqteError, match="needs a treatment"):
        quick(ONE_POPULATION, source, **options)
