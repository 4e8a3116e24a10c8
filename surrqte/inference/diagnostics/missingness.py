"""A test of whether missingness depends on the surrogates."""

from collections.abc import Iterator

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte._messages import Diagnostic, diagnostic
from surrqte.design.study import Study
from surrqte.estimation.follow_up import CHAINS
from surrqte.learners.problem import Data, cluster_sums, with_intercept
from surrqte.learners.solvers.least_squares import Ridge
from surrqte.learners.tuning.defaults import for_classes
from surrqte.learners.tuning.tuner import subsample

DEPENDENCE = 0.01  # the p-value below which missingness is said to depend on the surrogates


def omitted_surrogate_warnings(study: Study) -> Iterator[Diagnostic]:
    """Warn if an analysis that ignores the surrogates needs them to be unbiased."""
    if missingness_p_value(study) < DEPENDENCE:
        yield diagnostic(
            "omitted_surrogates",
            "method='no_surrogate' ignores the surrogates, but they predict whose outcome is "
            "observed (p < {level:g}), so its estimates may be biased. Use the default method, or "
            "see both with sq.compare().",
            level=DEPENDENCE,
        )


def missingness_p_value(study: Study) -> float:
    """Return the p-value of a robust score test, summed over the arms and the stages of follow-up.

    The null model is fitted here, because the fit's own model may depend on the surrogates.
    """
    statistic = 0.0
    df = 0
    for arm in range(len(study.arms) if study.visits else 0):
        in_arm = np.flatnonzero(study.arm == arm)
        for visits, rows, stayed, clock in CHAINS[study.outcome.chain].trials(study, arm):
            surrogates = study.columns.surrogates.only(study.columns.visit <= visits)
            if surrogates.names and stayed.any() and not stayed.all():
                at_risk = in_arm[rows]
                scores = _scores(study, at_risk, stayed * 1.0, surrogates.values[at_risk], clock)
                solution, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-5)
                statistic += scores.sum(axis=0) @ solution
                df += int(rank)
    return float(scipy.special.chdtrc(df, statistic)) if df else np.nan


def _scores(
    study: Study, rows: IntArray, M: FloatArray, S: FloatArray, clock: FloatArray
) -> FloatArray:
    """Return each unit's score: the product of the residuals of the indicator M and of S on X."""
    X = np.hstack([study.columns.covariates.values[rows], clock])
    data = Data(X, M[:, None], study.source.weights[rows])
    if X.size:
        pilot = data.take(np.union1d(*(subsample(np.flatnonzero(k == M)) for k in (0, 1))))
        M = M - for_classes(pilot, lambda recipe: recipe).fit(data).predict(X)[:, 0]
    X = with_intercept(X)
    residuals = np.column_stack([M, S])
    residuals -= X @ Ridge.of(X, data.weights, np.full(X.shape[1], 1e-6)).solve(residuals)
    clusters = rows if study.source.clusters is None else study.source.clusters[rows]
    return cluster_sums(residuals[:, 1:] * (data.weights * residuals[:, 0])[:, None], clusters)
