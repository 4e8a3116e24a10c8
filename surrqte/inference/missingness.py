"""Whether follow-up depends on the surrogates."""

import numpy as np
from scipy.special import chdtrc

from surrqte._arrays import FloatArray, IntArray
from surrqte.design.study import Study
from surrqte.estimation.steps import steps
from surrqte.learners.problem import Data, cluster_sums, with_intercept
from surrqte.learners.solvers.least_squares import ridge_operator
from surrqte.learners.tuning.defaults import for_classes
from surrqte.learners.tuning.tuner import thin


def missingness_p_value(study: Study) -> float:
    """A robust score test for the surrogates, in every arm's and stage's model of follow-up.

    The model under the null is its own, since a fit's may be known, and so depend on them.
    """
    statistic, df = 0.0, 0
    for arm in range(len(study.arms)):
        rows = np.flatnonzero(study.arm == arm)
        for step in steps(study, arm, surrogates=True):
            S, reached = (
                study.columns.surrogates.only(study.columns.visit <= step.visits),
                step.reached[step.asked],
            )
            if S.names and not reached.all():
                scores = _scores(study, rows[step.asked], reached * 1.0, S.values[rows[step.asked]])
                solution, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-5)
                statistic, df = statistic + scores.sum(axis=0) @ solution, df + int(rank)
    return float(chdtrc(df, statistic)) if df else np.nan


def _scores(study: Study, rows: IntArray, M: FloatArray, S: FloatArray) -> FloatArray:
    data = Data(study.columns.covariates.values[rows], M[:, None], study.source.weights[rows])
    if data.X.size:
        pilot = data.take(np.union1d(*(thin(np.flatnonzero(k == M)) for k in (0, 1))))
        M = M - for_classes(pilot, lambda recipe: recipe).fit(data).predict(data.X)[:, 0]
    X, both = with_intercept(data.X), np.column_stack([M, S])
    both -= X @ (ridge_operator(X, data.weights, np.full(X.shape[1], 1e-6)) @ both)
    clusters = None if study.source.clusters is None else study.source.clusters[rows]
    return cluster_sums(both[:, 1:] * (data.weights * both[:, 0])[:, None], clusters)
