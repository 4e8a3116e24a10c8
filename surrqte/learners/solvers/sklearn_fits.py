"""scikit-learn estimators as learners."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError, distinct_diagnostics, warn
from surrqte._messages import diagnostic
from surrqte._threads import collecting_warnings
from surrqte.learners.problem import Constant, Data, Kind
from surrqte.learners.solvers import estimators

SMALLEST_CLASS = 10  # with fewer rows, a classifier's internal folds could lack the class
TRIAL_ROWS = 400


@contextmanager
def _attributed_to(argument: str, estimator: Any, task: str) -> Iterator[None]:
    """Add the name of the model argument to the estimator's errors and warnings."""
    try:
        with collecting_warnings() as caught:
            yield
    except Exception as error:  # it is the user's code, and may raise anything
        raise SurrqteError(
            f"{argument} ({type(estimator).__name__}) failed to {task}. "
            f"{type(error).__name__}: {error}"
        ) from error
    for original in distinct_diagnostics(caught):
        kind = f"{argument}: {original.kind}"
        warn(diagnostic(kind, "the {model} warned: {original}", model=argument, original=original))


@dataclass(frozen=True)
class SklearnModel:
    parts: tuple[Any, ...]  # fitted estimators, or constants where a response hardly varied
    kind: Kind
    classes: int
    argument: str

    def predict(self, X: FloatArray) -> FloatArray:
        predicted = np.column_stack([self._predict(part, X) for part in self.parts])
        if not np.isfinite(predicted).all():
            raise SurrqteError(
                f"{self.argument} made {np.sum(~np.isfinite(predicted)):,} predictions that are "
                "not finite. Check the estimator's settings, or use the default learner."
            )
        return predicted if self.kind == "mean" else np.clip(predicted, 0.0, 1.0)

    def _predict(self, part: Any, X: FloatArray) -> FloatArray:
        with _attributed_to(self.argument, part, "predict"):
            if not hasattr(part, "predict_proba"):
                return part.predict(X)
            probabilities = np.zeros((len(X), self.classes))
            probabilities[:, np.asarray(part.classes_, dtype=int)] = part.predict_proba(X)
            return probabilities[:, 1:]


@dataclass(frozen=True)
class SklearnRecipe:
    estimator: Any
    kind: Kind
    argument: str
    seed: int
    route: estimators.Route | None = None  # how weights are passed, if they are needed and accepted

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    def weighted(self, data: Data) -> "SklearnRecipe":
        """Return the recipe with a route for weights, if `data` needs one."""
        has_weights = np.ptp(data.weights) > 0
        if not (has_weights or (self._may_duplicate_rows and _is_fractional(data.response))):
            return self
        rows = np.linspace(0, len(data.X) - 1, min(len(data.X), TRIAL_ROWS)).astype(int)
        X = data.X[rows]
        y = np.arange(len(rows)) % 2
        route = estimators.find_route(estimators.seeded(self.estimator, self.seed), X, y)
        if route is None and has_weights:
            self._fit(X, y, np.ones(len(y)))  # this raises first if weights are not the cause
            raise SurrqteError(
                f"{self.argument} must take sample_weight when there are sampling weights, "
                f"and {self.name} does not. Choose another estimator."
            )
        return replace(self, route=route)

    def fit(self, data: Data) -> SklearnModel:
        X, Y, w = data.X, data.response, data.weights
        if self.kind == "class":
            labels = (Y @ np.arange(1, Y.shape[1] + 1)).astype(int)
            part = Constant(Y[0]) if np.ptp(labels) == 0 else self._fit(X, labels, w)
            return SklearnModel((part,), self.kind, Y.shape[1] + 1, self.argument)
        parts = tuple(self._fit_column(X, y, w) for y in Y.T)
        return SklearnModel(parts, self.kind, 2, self.argument)

    @property
    def _may_duplicate_rows(self) -> bool:
        """Whether a row may appear twice. Internal cross-validation would split the copies."""
        validates = any(name.split("__")[-1] == "cv" for name in self.estimator.get_params())
        return estimators.is_classifier(self.estimator) and not validates

    def _fit_column(self, X: FloatArray, y: FloatArray, w: FloatArray) -> Any:
        constant = Constant(np.array([w @ y / w.sum()]))
        if not estimators.is_classifier(self.estimator):
            return self._fit(X, y, w) if np.ptp(y) else constant
        if self.route is not None and _is_fractional(y) and self._may_duplicate_rows:
            # A probability p is a 1 with weight p and a 0 with weight 1 - p.
            w = np.concatenate([w * y, w * (1 - y)])
            X = np.vstack([X, X])[w > 0]
            y = np.repeat([1, 0], len(y))[w > 0]
            w = w[w > 0]
        else:  # a Bernoulli draw, which leaves a response of 0 or 1 unchanged
            y = (np.random.default_rng(self.seed).random(len(y)) < y).astype(int)
        return (
            self._fit(X, y, w) if np.bincount(y, minlength=2).min() >= SMALLEST_CLASS else constant
        )

    def _fit(self, X: FloatArray, y: FloatArray, w: FloatArray) -> Any:
        with _attributed_to(self.argument, self.estimator, "fit"):
            estimator = estimators.seeded(self.estimator, self.seed)
            if self.route is not None and np.ptp(w) > 0:
                self.route.fit(estimator, X, y, w)
            else:
                estimator.fit(X, y)
        # This is checked after fitting, because an unfitted stack has no predict_proba.
        if estimators.is_classifier(estimator) and not hasattr(estimator, "predict_proba"):
            raise estimators.unsuitable(estimator, self.argument, self.kind == "class")
        return estimator


def _is_fractional(response: FloatArray) -> bool:
    return bool(((response > 0) & (response < 1)).any())
