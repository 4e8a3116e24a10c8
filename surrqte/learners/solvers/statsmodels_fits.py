"""The ridge likelihoods as statsmodels models. Importing statsmodels takes a second, so this
module is imported only where one is wanted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from surrqte._arrays import FloatArray
from surrqte.learners.problem import Data, Model, with_intercept
from surrqte.learners.solvers.bases import ExpandedModel
from surrqte.learners.solvers.least_squares import LinearModel
from surrqte.learners.solvers.logistic import (
    LogisticModel,
    LogisticRecipe,
    multinomial_information,
    multinomial_ridge,
)


class RidgeLogit(GLM):
    """A binomial GLM whose log likelihood loses sum penalty b^2 / 2."""

    penalty: FloatArray

    def loglike(self, params: FloatArray, *args: Any, **options: Any) -> float:
        return super().loglike(params, *args, **options) - self.penalty @ params**2 / 2

    def score(self, params: FloatArray, *args: Any, **options: Any) -> FloatArray:
        return super().score(params, *args, **options) - self.penalty * params

    def hessian(self, params: FloatArray, *args: Any, **options: Any) -> FloatArray:
        return super().hessian(params, scale=1.0, observed=False) - np.diag(self.penalty)


class RidgeMNLogit(MNLogit):
    """The multinomial logit with sampling weights and a ridge."""

    ridge: FloatArray
    row_weights: FloatArray

    def loglike(self, params: FloatArray) -> float:
        b = params.ravel(order="F")
        return self.row_weights @ self.loglikeobs(params).sum(axis=1) - b @ self.ridge @ b / 2

    def score(self, params: FloatArray) -> FloatArray:
        return self.row_weights @ self.score_obs(params) - self.ridge @ params.ravel(order="F")

    def hessian(self, params: FloatArray) -> FloatArray:
        mu = self.cdf(self.exog @ params.reshape(self.K, -1, order="F"))[:, 1:]
        return -multinomial_information(self.exog, self.row_weights, mu) - self.ridge


def _logistic(like: LogisticModel, data: Data, column: int, names: tuple[str, ...] = ()) -> Any:
    """statsmodels' own fit of one response, started at the coefficients of `like`."""
    X, Y = with_intercept(data.X), data.response
    if like.multinomial:
        model = RidgeMNLogit((Y @ np.arange(1, Y.shape[1] + 1)).astype(int), X, check_rank=False)
        model.ridge = multinomial_ridge(like.penalty, Y.shape[1] + 1)
        model.row_weights = data.weights
        options = {"start_params": like.coefficients.ravel(order="F"), "disp": False}
    else:
        model = RidgeLogit(Y[:, column], X, family=Binomial(), var_weights=data.weights)
        model.penalty = like.penalty
        options = {"start_params": like.coefficients[:, column], "max_start_irls": 0}
    if names:
        model.data.xnames = ["Intercept", *names]
    return model.fit(method="newton", maxiter=200, **options)


def _linear(like: LinearModel, data: Data, names: tuple[str, ...]) -> Any:
    """A ridge is least squares with one more row for each slope, which pulls it to zero."""
    X = np.vstack([with_intercept(data.X), np.eye(len(like.penalty))[1:]])
    y = np.append(data.response[:, 0], np.zeros(len(names)))
    model = WLS(y, X, weights=np.append(data.weights, like.penalty[1:]), hasconst=True)
    model.data.xnames = ["Intercept", *names]
    return model.fit()


@dataclass(frozen=True)
class StatsmodelsRecipe:
    """A logistic recipe, solved by statsmodels one response at a time."""

    recipe: LogisticRecipe
    name: str = "logistic"

    def fit(self, data: Data) -> LogisticModel:
        start = LogisticModel(self.recipe.start, self.recipe.penalty, self.recipe.multinomial)
        columns = range(1 if start.multinomial else data.response.shape[1])
        found = np.column_stack([_logistic(start, data, k).params for k in columns])
        return LogisticModel(found, start.penalty, start.multinomial)


def as_statsmodels(model: Model, data: Data, names: tuple[str, ...]) -> Any:
    """The statsmodels results for a ridge fit with one response; any other model as it is."""
    if isinstance(model, ExpandedModel):
        expanded = Data(model.basis.expand(data.X), data.response, data.weights)
        return as_statsmodels(model.model, expanded, model.basis.names(names))
    if isinstance(model, LinearModel):
        return _linear(model, data, names)
    return _logistic(model, data, 0, names) if isinstance(model, LogisticModel) else model
