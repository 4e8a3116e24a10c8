"""Whether follow-up depends on the surrogates."""

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte.design.study import Study
from surrqte.estimation.follow_up import CHAINS
from surrqte.learners.problem import Data, cluster_sums, with_intercept
from surrqte.learners.solvers.least_squares import Ridge
from surrqte.learners.tuning.defaults import for_classes
from surrqte.learners.tuning.tuner import thin


def missingness_p_value(study: Study) -> float:
    """A robust score test for the surrogates, in every arm's and stage's model of follow-up.

    The model under the null is its own, since a fit's may be known, and so depend on them.
    """
    statistic, df = 0.0, 0
    for arm in range(len(study.arms) if study.visits else 0):
        own = np.flatnonzero(study.arm == arm)
        for visits, rows, went_on, clock in CHAINS[study.outcome.chain].trials(study, arm):
            S = study.columns.surrogates.only(study.columns.visit <= visits)
            if S.names and went_on.any() and not went_on.all():
                scores = _scores(study, own[rows], went_on * 1.0, S.values[own[rows]], clock)
                solution, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-5)
                statistic, df = statistic + scores.sum(axis=0) @ solution, df + int(rank)
    return float(scipy.special.chdtrc(df, statistic)) if df else np.nan


def _scores(
    study: Study, rows: IntArray, M: FloatArray, S: FloatArray, clock: FloatArray
) -> FloatArray:
    X = np.hstack([study.columns.covariates.values[rows], clock])
    data = Data(X, M[:, None], study.source.weights[rows])
    if X.size:
        pilot = data.take(np.union1d(*(thin(np.flatnonzero(k == M)) for k in (0, 1))))
        M = M - for_classes(pilot, lambda recipe: recipe).fit(data).predict(X)[:, 0]
    X, both = with_intercept(X), np.column_stack([M, S])
    both -= X @ Ridge.of(X, data.weights, np.full(X.shape[1], 1e-6)).solve(both)
    clusters = rows if study.source.clusters is None else study.source.clusters[rows]
    return cluster_sums(both[:, 1:] * (data.weights * both[:, 0])[:, None], clusters)
