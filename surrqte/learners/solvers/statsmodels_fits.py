"""The ridge likelihoods as statsmodels models, and a recipe that fits them with statsmodels.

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

TOLERANCE = 1e-3  # for the last Newton step. The remaining error is about its square.
NEWTON = {"method": "newton", "maxiter": 10, "tol": TOLERANCE, "skip_hessian": True}
NEWTON |= {"disp": False, "warn_convergence": False}


class Annotated:
    """Results whose summary ends with some remarks."""

    remarks: tuple[str, ...] = ()

    def summary(self, *arguments: Any, **options: Any) -> Any:
        page = super().summary(*arguments, **options)  # type: ignore[misc]
        page.add_extra_txt(list(self.remarks))
        return page


class RidgeLogitResults(Annotated, GLMResults):
    """Results whose log likelihood and deviance exclude the penalty."""


class RidgeLogit(GLM, KeepsTolerance):
    """A binomial GLM whose log likelihood is penalised by sum penalty b^2 / 2."""

    penalty: FloatArray
    tolerance = TOLERANCE
    _cached_params = b""

    def initialize(self) -> None:
        """Set the degrees of freedom. A ridge has full rank, so the rank is not computed."""
        self.wnobs, columns = self.exog.shape
        self.df_model = columns - 1
        self.df_resid = self.wnobs - columns

    def loglike(self, params: FloatArray, *args: Any, **options: Any) -> float:
        eta, mu = self._evaluate(params)[:2]
        each = self.endog * eta - np.maximum(eta, 0.0) + np.log(np.maximum(mu, 1 - mu))
        return self.var_weights @ each - self.penalty @ params**2 / 2

    def score(self, params: FloatArray, *args: Any, **options: Any) -> FloatArray:
        return self._evaluate(params)[2] - self.penalty * params

    def hessian(self, params: FloatArray, *args: Any, **options: Any) -> FloatArray:
        return -self._evaluate(params)[3] - np.diag(self.penalty)

    def _evaluate(self, params: FloatArray) -> tuple[FloatArray, ...]:
        """Return the log odds, probabilities, score and information, and cache them."""
        if self._cached_params != params.tobytes():
            X = self.exog
            w = self.var_weights
            eta = X @ params
            mu = expit(eta)
            self._cached_params = params.tobytes()
            self._cached = eta, mu, (w * (self.endog - mu)) @ X, gram(X, w * mu * (1 - mu))
        return self._cached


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

    def _log_probabilities(self, params: FloatArray) -> FloatArray:
        eta = self.exog @ params.reshape(self.K, -1, order="F")
        return log_softmax(np.column_stack([np.zeros(len(eta)), eta]), axis=1)

    def cdf(self, X: FloatArray) -> FloatArray:
        """Return the probabilities. The inherited method overflows under separation."""
        return np.exp(log_softmax(np.column_stack([np.zeros(len(X)), X]), axis=1))

    def unpenalised(self, params: FloatArray) -> float:
        return self.row_weights @ (self.wendog * self._log_probabilities(params)).sum(axis=1)

    def loglike(self, params: FloatArray) -> float:
        b = params.ravel(order="F")
        return self.unpenalised(params) - b @ self.ridge @ b / 2

    def score(self, params: FloatArray) -> FloatArray:
        residuals = (self.wendog - np.exp(self._log_probabilities(params)))[:, 1:]
        penalty = self.ridge @ params.ravel(order="F")
        return ((residuals.T * self.row_weights) @ self.exog).ravel() - penalty

    def hessian(self, params: FloatArray) -> FloatArray:
        mu = np.exp(self._log_probabilities(params))[:, 1:]
        return -multinomial_information(self.exog, self.row_weights, mu) - self.ridge


def solve(start: LogisticModel, data: Data, column: int = 0) -> Any:
    """Fit one response by statsmodels' Newton method, from the coefficients of `start`."""
    X = with_intercept(data.X)
    Y = data.response
    if not start.multinomial:
        model = RidgeLogit(Y[:, column], X, Binomial(), var_weights=data.weights, hasconst=True)
        model.penalty = start.penalty
        return recast(model.fit(start.coefficients[:, column], **NEWTON), RidgeLogitResults)
    labels = (Y @ np.arange(1, Y.shape[1] + 1)).astype(int)
    model = RidgeMNLogit(labels, X, check_rank=False, hasconst=True)
    model.ridge = multinomial_ridge(start.penalty, Y.shape[1] + 1)
    model.row_weights = data.weights
    return recast(model.fit(start.coefficients.ravel(order="F"), **NEWTON), RidgeMNLogitResults)


def _converged(start: LogisticModel, data: Data, column: int) -> Any:
    """Return the fit, or None if Newton's method did not converge."""
    try:
        with np.errstate(all="ignore"):
            results = solve(start, data, column)
    except np.linalg.LinAlgError:
        return None
    has_converged = results.mle_retvals["converged"] and np.isfinite(results.params).all()
    return results if has_converged else None


@dataclass(frozen=True)
class StatsmodelsRecipe:
    """A logistic recipe, solved by statsmodels one response at a time.

    statsmodels takes full Newton steps, which can overshoot under separation or a small penalty.
    The fit is then restarted from the optimum of the batched solver, which uses step halving.
    """

    recipe: LogisticRecipe

    @property
    def name(self) -> str:
        return self.recipe.name

    def fit(self, data: Data) -> LogisticModel:
        start = LogisticModel(self.recipe.start, self.recipe.penalty, self.recipe.multinomial)
        columns = range(1 if start.multinomial else data.response.shape[1])
        fits = [_converged(start, data, k) for k in columns]
        if any(results is None for results in fits):
            safe = self.recipe.fit(data)
            fits = [solve(safe, data, k) if r is None else r for k, r in enumerate(fits)]
        coefficients = np.column_stack([results.params for results in fits])
        results = fits[0] if len(fits) == 1 else None
        return LogisticModel(coefficients, start.penalty, start.multinomial, results)
