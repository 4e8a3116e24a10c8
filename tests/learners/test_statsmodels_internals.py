"""If statsmodels changes a private part, these tests fail. Only one file then needs changes."""

import re
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

from surrqte import learners
from surrqte.learners.solvers import statsmodels_internals as internals
from surrqte.learners.solvers.statsmodels_fits import Annotated

X = sm.add_constant(np.random.default_rng(0).normal(size=60))
LABELS = np.arange(60) % 3
FITS = {
    "least squares": (lambda: sm.WLS(LABELS, X).fit(), ()),
    "logistic": (lambda: sm.GLM(LABELS % 2, X, sm.families.Binomial()).fit(), ()),
    "multinomial": (lambda: sm.MNLogit(LABELS, X).fit(disp=False), ("none", "low", "high")),
}


@pytest.mark.parametrize(("fit", "classes"), FITS.values(), ids=FITS)
def test_names_standard_errors_and_remarks_reach_the_summary(fit, classes):
    results = fit()
    internals.recast(results, type("Remarked", (Annotated, type(results._results)), {}))
    internals.set_names(results, ["Intercept", "age"], "dose", classes)
    internals.set_sandwich(results, 49 * np.eye(results.params.size), ("A remark.",))
    np.testing.assert_allclose(results.bse, 7)
    page = str(results.summary())
    assert all(words in page for words in ("age", "dose", "sandwich", "A remark.", *classes[1:]))


def test_the_tolerance_reaches_newtons_method():
    def steps(tolerance):
        kind = type("Tolerant", (sm.GLM, internals.KeepsTolerance), {"tolerance": tolerance})
        model = kind(LABELS % 2, X, sm.families.Binomial())
        return model.fit([0.5, 0.5], method="newton").mle_retvals["iterations"]

    assert steps(10) == 1 < steps(1e-3) < steps(1e-12)


def test_no_other_file_uses_the_private_parts_of_statsmodels():
    private = re.compile(r"\b(_results|_results_class|_ynames_map|cov_params_default|xnames)\b")
    files = Path(learners.__file__).parent.rglob("*.py")
    users = {path.name for path in files if private.search(path.read_text(encoding="utf-8"))}
    assert users == {"statsmodels_internals.py"}
