"""What many tests share."""

import numpy as np

import surrqte as sq

FORMULA = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
QUARTILES = [0.25, 0.5, 0.75]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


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
