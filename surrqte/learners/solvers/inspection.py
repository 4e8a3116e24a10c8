"""A fold's model as statsmodels results, with names and sandwich standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import WLS, RegressionResults, RegressionResultsWrapper

from surrqte._arrays import FloatArray
from surrqte.learners.problem import Constant, Data, Model, cluster_sums, with_intercept
from surrqte.learners.solvers.bases import ExpandedModel, expanded
from surrqte.learners.solvers.least_squares import LinearModel
from surrqte.learners.solvers.logistic import LogisticModel
from surrqte.learners.solvers.sklearn_fits import SklearnModel
from surrqte.learners.solvers.statsmodels_fits import Annotated, solve
from surrqte.learners.solvers.statsmodels_internals import set_names, set_sandwich

REMARKS = (
    "These are ridge coefficients of standardised columns. The standard errors do not",
    "allow for the bias of the shrinkage, or for the selection of terms.",
)


class RidgeResults(Annotated, RegressionResults):
    """Least squares results that are evaluated at the ridge coefficients."""


def inspectable(
    model: Model | None, data: Data, names: tuple[str, ...], response: str, classes: Sequence[str]
) -> Any:
    """Return statsmodels results or a fitted estimator, or None if the model has neither."""
    match model:
        case ExpandedModel(basis, inner):
            return inspectable(inner, expanded(basis, data), basis.names(names), response, classes)
        case SklearnModel(parts) if not isinstance(parts[0], Constant):
            return parts[0]
        case LinearModel() if data.response.shape[1] == 1:
            results, information = _least_squares(model, data)
        case LogisticModel():
            results = solve(model, data) if model.results is None else model.results
            information = -results.model.hessian(results.params.ravel(order="F"))
        case _:
            return None
    set_names(
        results, ["Intercept", *names], response, classes if data.response.shape[1] > 1 else ()
    )
    set_sandwich(results, _sandwich(information, model.predict(data.X), data), REMARKS)
    return results


def _least_squares(model: LinearModel, data: Data) -> tuple[Any, FloatArray]:
    X = with_intercept(data.X)
    information = (X.T * data.weights) @ X + np.diag(model.penalty)
    regression = WLS(data.response[:, 0], X, weights=data.weights, hasconst=True)
    results = RidgeResults(regression, model.coefficients[:, 0], np.linalg.inv(information))
    return RegressionResultsWrapper(results), information


def _sandwich(information: FloatArray, mu: FloatArray, data: Data) -> FloatArray:
    """Return the sandwich covariance, which allows for the penalty, weights and clusters."""
    X = with_intercept(data.X)
    residuals = (data.response - mu) * data.weights[:, None]
    scores = cluster_sums(np.hstack([X * column[:, None] for column in residuals.T]), data.clusters)
    influence = np.linalg.solve(information, scores.T)
    return influence @ influence.T
