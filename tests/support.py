"""Constants and assertions that many tests use."""

import numpy as np
import pytest

import surrqte as sq
from tests.trials import truth

FORMULA = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
QUARTILES = [0.25, 0.5, 0.75]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]

# For a test of many simulated data sets, a few of which will give a warning.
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
    """Return each estimate's distance from the true value, in standard errors."""
    return np.abs((table["estimate"] - truth) / table["std_error"]).to_numpy()


def covered(table, truth):
    return ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).to_numpy()


def assert_covers(hits):
    """Assert 94% to 96% coverage, within two Monte Carlo errors. Each row is a replication."""
    each = np.reshape(hits, (len(hits), -1)).mean(axis=1)
    assert abs(each.mean() - 0.95) <= 0.01 + 2 * each.std() / np.sqrt(len(each)), each.mean()


def largest_miss(fit, trial, *asked, **population):
    """Return the largest error in standard errors, over some estimands and their points."""
    return max(misses(fit.tidy(*a), truth(trial, *a, **population)).max() for a in asked)


def plain_learners(*arguments):
    """Return fast learners with no tuning, for tests that fit hundreds of data sets."""
    return {f"{name}_model": sq.Logistic(1e-2) for name in arguments}
