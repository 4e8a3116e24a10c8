"""scikit-learn estimators as learners."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.learners.problem import Constant, Data, Kind


def is_estimator(candidate: object) -> bool:
    needed = all(hasattr(candidate, name) for name in ("fit", "get_params"))
    return needed and not isinstance(candidate, type)


def is_classifier(estimator: Any) -> bool:
    return hasattr(estimator, "predict_proba")


def check_estimator(estimator: Any, argument: str, classes: bool) -> None:
    """Refuse an estimator that cannot give what `argument` needs."""
    try:
        import sklearn.base
    except ImportError as error:
        raise ImportError(
            f"{argument} needs scikit-learn. Install it with: pip install scikit-learn"
        ) from error
    if is_classifier(estimator):
        return
    labels_only = isinstance(estimator, sklearn.base.BaseEstimator) and (
        sklearn.base.is_classifier(estimator)
    )
    if classes or labels_only or not hasattr(estimator, "predict"):
        needs = "a classifier with predict_proba" + ("" if classes else ", or a regressor")
        raise SurrqteError(f"{argument} needs {needs}, and {type(estimator).__name__} is not.")


@dataclass(frozen=True)
class ForeignModel:
    parts: tuple[Any, ...]  # fitted estimators, or constants where a response never varied
    kind: Kind
    classes: int
    argument: str

    def predict(self, X: FloatArray) -> FloatArray:
        predicted = np.column_stack([self._predict(part, X) for part in self.parts])
        if not np.isfinite(predicted).all():
            raise SurrqteError(
                f"{self.argument} made {np.sum(~np.isfinite(predicted)):,} predictions that are "
                "not finite. Check its settings, or leave it at its default."
            )
        return predicted if self.kind == "mean" else np.clip(predicted, 0.0, 1.0)

    def _predict(self, part: Any, X: FloatArray) -> FloatArray:
        if not is_classifier(part):
            return part.predict(X)
        probabilities = np.zeros((len(X), self.classes))
        probabilities[:, np.asarray(part.classes_, dtype=int)] = part.predict_proba(X)
        return probabilities[:, 1:]


@dataclass(frozen=True)
class ForeignRecipe:
    estimator: Any
    kind: Kind
    argument: str
    seed: int

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    def fit(self, data: Data) -> ForeignModel:
        X, Y, w = data.X, data.response, data.weights
        if self.kind == "class":
            labels = (Y @ np.arange(1, Y.shape[1] + 1)).astype(int)
            part = Constant(Y[0]) if np.ptp(labels) == 0 else self._fit(X, labels, w)
            return ForeignModel((part,), self.kind, Y.shape[1] + 1, self.argument)
        parts = tuple(self._fit_column(X, y, w) for y in Y.T)
        return ForeignModel(parts, self.kind, 2, self.argument)

    def _fit_column(self, X: FloatArray, y: FloatArray, w: FloatArray) -> Any:
        if is_classifier(self.estimator) and np.ptp(y) > 0:
            if self._weight_argument() and ((y > 0) & (y < 1)).any():
                # A probability p is a 1 with weight p and a 0 with weight 1 - p.
                X, w = np.vstack([X, X]), np.concatenate([w * y, w * (1 - y)])
                X, y, w = X[w > 0], np.repeat([1, 0], len(y))[w > 0], w[w > 0]
            else:  # a draw with that probability, which is the response itself if that is 0 or 1
                y = (np.random.default_rng(self.seed).random(len(y)) < y).astype(int)
        return Constant(y[:1].astype(float)) if np.ptp(y) == 0 else self._fit(X, y, w)

    def _weight_argument(self) -> str | None:
        from sklearn.utils.validation import has_fit_parameter

        prefix, last = "", self.estimator
        while hasattr(last, "steps"):
            prefix, last = f"{prefix}{last.steps[-1][0]}__", last.steps[-1][1]
        takes_them = has_fit_parameter(getattr(last, "estimator", None) or last, "sample_weight")
        return f"{prefix}sample_weight" if takes_them else None

    def _fit(self, X: FloatArray, y: FloatArray, w: FloatArray) -> Any:
        from sklearn.base import clone

        estimator, weights = clone(self.estimator), {}
        for name, value in estimator.get_params().items():
            if name.split("__")[-1] == "random_state" and value is None:
                estimator.set_params(**{name: self.seed})
        if np.ptp(w) > 0:
            if (keyword := self._weight_argument()) is None:
                raise SurrqteError(
                    f"{self.argument} must take sample_weight when there are sampling weights, "
                    f"and {self.name} does not. Choose another estimator."
                )
            weights = {keyword: w}
        try:
            estimator.fit(X, y, **weights)
        except (ValueError, TypeError) as error:
            raise SurrqteError(f"{self.argument} ({self.name}) failed to fit: {error}") from error
        return estimator
