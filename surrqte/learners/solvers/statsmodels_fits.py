"""The ridge likelihoods as statsmodels models, and the recipe that has statsmodels solve them.

Importing statsmodels takes a second, so this module is imported when a fit first needs it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_softmax, xlogy
from statsmodels.discrete.discrete_model import MNLogit, MultinomialResults
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults

from surrqte._arrays import FloatArray
from surrqte.learners.problem import Data, gram, with_intercept
from surrqte.learners.solvers.logistic import (
    LogisticModel,
    LogisticRecipe,
    expit,
    multinomial_information,
    multinomial_ridge,
)
from surrqte.learners.solvers.statsmodels_internals import KeepsTolerance, recast

TOLERANCE = 1e-3  # it stops after a step this short, which leaves an error of about its square
NEWTON = {"method": "newton", "maxiter": 10, "tol": TOLERANCE, "skip_hessian": True}
NEWTON |= {"disp": False, "warn_convergence": False}


class Annotated:
    """Results whose summary ends with whatever `remarks` they are given."""

    remarks: tuple[str, ...] = ()

    def summary(self, *arguments: Any, **options: Any) -> Any:
        page = super().summary(*arguments, **options)  # type: ignore[misc]
        page.add_extra_txt(list(self.remarks))
        return page


class RidgeLogitResults(Annotated, GLMResults):
    """Its log likelihood and deviance are the data's own, without the penalty."""


class RidgeLogit(GLM, KeepsTolerance):
    """A binomial GLM whose log likelihood loses sum penalty b^2 / 2."""

    penalty: FloatArray
    tolerance, _at = TOLERANCE, b""

    def initialize(self) -> None:
        """Under a ridge every column counts, so there is no rank to find."""
        self.wnobs, columns = self.exog.shape
        self.df_model, self.df_resid = columns - 1, self.wnobs - columns

    def loglike(self, params: FloatArray, *args: Any, **options: Any) -> float:
        eta, mu = self._point(params)[:2]
        each = self.endog * eta - np.maximum(eta, 0.0) + np.log(np.maximum(mu, 1 - mu))
        return self.var_weights @ each - self.penalty @ params**2 / 2

    def score(self, params: FloatArray, *args: Any, **options: Any) -> FloatArray:
        return self._point(params)[2] - self.penalty * params

    def hessian(self, params: FloatArray, *args: Any, **options: Any) -> FloatArray:
        return -self._point(params)[3] - np.diag(self.penalty)

    def _point(self, params: FloatArray) -> tuple[FloatArray, ...]:
        """The log odds, chances, score and information. statsmodels asks for each many times."""
        if self._at != params.tobytes():
            X, w, mu = self.exog, self.var_weights, expit(eta := self.exog @ params)
            self._at = params.tobytes()
            self._known = eta, mu, (w * (self.endog - mu)) @ X, gram(X, w * mu * (1 - mu))
        return self._known


class RidgeMNLogitResults(Annotated, MultinomialResults):
    @property
    def llf(self) -> float:
        return self.model.unpenalised(np.asarray(self.params))

    @property
    def llnull(self) -> float:
        totals = self.model.row_weights @ self.model.wendog
        return xlogy(totals, totals / totals.sum()).sum()


class RidgeMNLogit(MNLogit):
    """The multinomial logit with sampling weights and a ridge."""

    ridge: FloatArray
    row_weights: FloatArray

    def _log_chances(self, params: FloatArray) -> FloatArray:
        eta = self.exog @ params.reshape(self.K, -1, order="F")
        return log_softmax(np.column_stack([np.zeros(len(eta)), eta]), axis=1)

    def cdf(self, X: FloatArray) -> FloatArray:
        """statsmodels' own overflows under separation."""
        return np.exp(log_softmax(np.column_stack([np.zeros(len(X)), X]), axis=1))

    def unpenalised(self, params: FloatArray) -> float:
        return self.row_weights @ (self.wendog * self._log_chances(params)).sum(axis=1)

    def loglike(self, params: FloatArray) -> float:
        b = params.ravel(order="F")
        return self.unpenalised(params) - b @ self.ridge @ b / 2

    def score(self, params: FloatArray) -> FloatArray:
        residuals = (self.wendog - np.exp(self._log_chances(params)))[:, 1:]
        penalty = self.ridge @ params.ravel(order="F")
        return ((residuals.T * self.row_weights) @ self.exog).ravel() - penalty

    def hessian(self, params: FloatArray) -> FloatArray:
        mu = np.exp(self._log_chances(params))[:, 1:]
        return -multinomial_information(self.exog, self.row_weights, mu) - self.ridge


def solve(like: LogisticModel, data: Data, column: int = 0) -> Any:
    """statsmodels' Newton fit of one response, from the coefficients of `like`."""
    X, Y = with_intercept(data.X), data.response
    if not like.multinomial:
        model = RidgeLogit(Y[:, column], X, Binomial(), var_weights=data.weights, hasconst=True)
        model.penalty = like.penalty
        return recast(model.fit(like.coefficients[:, column], **NEWTON), RidgeLogitResults)
    labels = (Y @ np.arange(1, Y.shape[1] + 1)).astype(int)
    model = RidgeMNLogit(labels, X, check_rank=False, hasconst=True)
    model.ridge = multinomial_ridge(like.penalty, Y.shape[1] + 1)
    model.row_weights = data.weights
    return recast(model.fit(like.coefficients.ravel(order="F"), **NEWTON), RidgeMNLogitResults)


def _converged(like: LogisticModel, data: Data, column: int) -> Any:
    """The fit, or None where Newton's method ran away."""
    try:
        with np.errstate(all="ignore"):
            results = solve(like, data, column)
    except np.linalg.LinAlgError:
        return None
    settled = results.mle_retvals["converged"] and np.isfinite(results.params).all()
    return results if settled else None


@dataclass(frozen=True)
class StatsmodelsRecipe:
    """A logistic recipe, solved by statsmodels one response at a time.

    Its Newton method takes whole steps, which can overshoot at a small penalty or under separation.
    It then starts again from the optimum of the batched solver, which halves such steps.
    """

    recipe: LogisticRecipe

    @property
    def name(self) -> str:
        return self.recipe.name

    def fit(self, data: Data) -> LogisticModel:
        start = LogisticModel(self.recipe.start, self.recipe.penalty, self.recipe.multinomial)
        columns = range(1 if start.multinomial else data.response.shape[1])
        found = [_converged(start, data, k) for k in columns]
        if any(results is None for results in found):
            safe = self.recipe.fit(data)
            found = [solve(safe, data, k) if r is None else r for k, r in enumerate(found)]
        coefficients = np.column_stack([results.params for results in found])
        results = found[0] if len(found) == 1 else None
        return LogisticModel(coefficients, start.penalty, start.multinomial, results)
