"""Checks of a scikit-learn estimator, its seeding, and the passing of sampling weights to it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte._threads import collecting_warnings


def is_estimator(candidate: object) -> bool:
    needed = all(hasattr(candidate, name) for name in ("fit", "get_params"))
    return needed and not isinstance(candidate, type)


def is_classifier(estimator: Any) -> bool:
    import sklearn.base

    tagged = isinstance(estimator, sklearn.base.BaseEstimator)
    return hasattr(estimator, "predict_proba") or (tagged and sklearn.base.is_classifier(estimator))


def check_estimator(estimator: Any, argument: str, classes: bool) -> None:
    """Raise an error if the estimator cannot make the predictions that `argument` needs."""
    try:
        suits = is_classifier(estimator) or (not classes and _is_regressor(estimator))
    except ImportError as error:
        raise ImportError(
            f"{argument} needs scikit-learn. Install it with: pip install scikit-learn"
        ) from error
    if not suits:
        raise unsuitable(estimator, argument, classes)


def check_regressor(candidate: Any, argument: str) -> None:
    if not is_estimator(candidate) or is_classifier(candidate) or not _is_regressor(candidate):
        hint = " Add the parentheses." if isinstance(candidate, type) else ""
        raise SurrqteError(f"{argument} must be a scikit-learn regressor, not {candidate!r}.{hint}")


def _is_regressor(estimator: Any) -> bool:
    import sklearn.base

    return hasattr(estimator, "predict") or isinstance(estimator, sklearn.base.MetaEstimatorMixin)


def unsuitable(estimator: Any, argument: str, classes: bool) -> SurrqteError:
    needs = "a classifier with predict_proba" + ("" if classes else ", or a regressor")
    return SurrqteError(f"{argument} needs {needs}, and {type(estimator).__name__} is not.")


def _components(value: Any) -> Iterator[Any]:
    """Yield every estimator and splitter in `value`, including those in lists and grids."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _components(item)
    elif is_estimator(value):
        yield value
        yield from _components(value.get_params(deep=False))
    elif hasattr(value, "get_n_splits"):
        yield value


def seeded(estimator: Any, seed: int) -> Any:
    """Return an unfitted copy in which every unset `random_state` is `seed`."""
    from sklearn.base import clone

    copy = clone(estimator)
    for part in _components(copy):
        if not is_estimator(part):
            if getattr(part, "random_state", 0) is None:
                part.random_state = seed
        elif part.get_params(deep=False).get("random_state", 0) is None:
            part.set_params(random_state=seed)
    return copy


@dataclass(frozen=True)
class Route:
    """One way to pass sampling weights to an estimator."""

    keyword: str
    routing: bool  # scikit-learn's metadata routing, which a worker does not inherit
    request: bool = False  # whether each component must first request the weights

    def fit(self, estimator: Any, X: FloatArray, y: FloatArray, w: FloatArray) -> None:
        from sklearn import config_context

        with config_context(enable_metadata_routing=self.routing):
            for part in filter(is_estimator, _components(estimator) if self.request else ()):
                _request_weights(part)
            estimator.fit(X, y, **{self.keyword: w})


def _request_weights(part: Any) -> None:
    """Request weights. A predictor that takes none raises, so that no scaler uses them alone."""
    from sklearn.utils.validation import has_fit_parameter

    learns = hasattr(part, "predict") and len(list(_components(part))) == 1
    if learns or has_fit_parameter(part, "sample_weight"):
        part.set_fit_request(sample_weight=True)
    if learns:
        part.set_score_request(sample_weight=True)


def find_route(estimator: Any, X: FloatArray, y: FloatArray) -> Route | None:
    """Return the first route by which a trial fit accepts weights, if there is one."""
    from sklearn import clone, get_config

    prefix = ""
    last = estimator
    while hasattr(last, "steps") or "estimator" in last.get_params(deep=False):
        if hasattr(last, "steps"):
            step_name, last = last.steps[-1]
            prefix += f"{step_name}__"
        elif not is_estimator(last := last.estimator):
            break
    routes = (
        Route("sample_weight", get_config()["enable_metadata_routing"]),
        Route(f"{prefix}sample_weight", routing=False),
        Route("sample_weight", routing=True, request=True),
    )
    for route in dict.fromkeys(routes):
        try:
            with (
                collecting_warnings()
            ):  # the responses are artificial, so only the real fits should warn
                route.fit(clone(estimator), X, y, np.linspace(0.5, 1.5, len(y)))
        except Exception:  # any error may mean this, and the caller reports if every route fails
            continue
        return route
    return None
