"""What many tests share."""

import numpy as np
import pytest

import surrqte as sq
from tests.trials import truth

FORMULA = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
QUARTILES = [0.25, 0.5, 0.75]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]

# For a test of many draws, a few of which will draw a warning.
many_draws = pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")


def quick(formula, source, target=None, **options):
    return sq.qte(formula, source, target, **({"repeats": 1} | options))


def numbers(fit):
    return np.vstack([fit.tidy()[NUMBERS], fit.tidy("ate")[NUMBERS]])


def assert_same(fit, other, rtol=1e-6):
    np.testing.assert_allclose(numbers(fit), numbers(other), rtol=rtol)


def noted(fit, *words):
    return any(all(word in note for word in words) for note in fit.notes)


def z_scores(fit, truth):
    return (fit.params.to_numpy() - truth) / fit.bse.to_numpy()


def misses(table, truth):
    """How many standard errors each row of a tidy table lies from the truth."""
    return np.abs((table["estimate"] - truth) / table["std_error"]).to_numpy()


def covered(table, truth):
    return ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).to_numpy()


def assert_covers(hits):
    """From 94% to 96%, give or take two Monte Carlo errors. There is a row for each draw."""
    each = np.reshape(hits, (len(hits), -1)).mean(axis=1)
    assert abs(each.mean() - 0.95) <= 0.01 + 2 * each.std() / np.sqrt(len(each)), each.mean()


def largest_miss(fit, trial, *asked, **population):
    """Over some estimands, each with its points, against the truth of that law."""
    return max(misses(fit.tidy(*a), truth(trial, *a, **population)).max() for a in asked)


def plain_learners(*arguments):
    """Quick ones with no tuning, for tests that fit hundreds of draws."""
    return {f"{name}_model": sq.Logistic(1e-2) for name in arguments}
