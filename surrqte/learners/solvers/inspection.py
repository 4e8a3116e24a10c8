"""A fold's model as its user inspects it: named, and with errors that allow for the ridge."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import WLS, RegressionResults, RegressionResultsWrapper

from surrqte._arrays import FloatArray
from surrqte.learners.problem import Constant, Data, Model, cluster_sums, with_intercept
from surrqte.learners.solvers.bases import ExpandedModel
from surrqte.learners.solvers.foreign import ForeignModel
from surrqte.learners.solvers.least_squares import LinearModel
from surrqte.learners.solvers.logistic import LogisticModel
from surrqte.learners.solvers.statsmodels_fits import Annotated, solve
from surrqte.learners.solvers.statsmodels_internals import set_names, set_sandwich

REMARKS = (
    "The columns are standardised, and a ridge shrinks their coefficients. The errors",
    "are those of the shrunken coefficients, and take the choice of terms as given.",
)


class RidgeResults(Annotated, RegressionResults):
    """Least squares results at the ridge's coefficients, with the data's own residuals."""


def inspectable(
    model: Model | None, data: Data, names: tuple[str, ...], response: str, classes: Sequence[str]
) -> Any:
    """A statsmodels results object or a fitted estimator; None for a model that is neither."""
    match model:
        case ExpandedModel(basis, inner):
            expanded = replace(data, X=basis.expand(data.X))
            return inspectable(inner, expanded, basis.names(names), response, classes)
        case ForeignModel(parts) if not isinstance(parts[0], Constant):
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
    """The covariance that holds under a ridge, sampling weights and clusters alike."""
    X, residuals = with_intercept(data.X), (data.response - mu) * data.weights[:, None]
    scores = cluster_sums(np.hstack([X * column[:, None] for column in residuals.T]), data.clusters)
    influence = np.linalg.solve(information, scores.T)
    return influence @ influence.T
