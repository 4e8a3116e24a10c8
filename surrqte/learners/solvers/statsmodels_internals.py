"""Every use of what statsmodels does not document. A test fails if any of it changes."""

from collections.abc import Sequence
from typing import Any

from statsmodels.base.model import LikelihoodModel

from surrqte._arrays import FloatArray


class KeepsTolerance(LikelihoodModel):
    """`GLM.fit` drops `tol` on its way to Newton's method. As a base after `GLM`, this sets it."""

    tolerance: float

    def fit(self, *arguments: Any, **options: Any) -> Any:
        return super().fit(*arguments, **(options | {"tol": self.tolerance}))


def recast(results: Any, subclass: type) -> Any:
    """The same results as a `subclass` of their own class, which `fit` has no public way to ask."""
    results._results.__class__ = subclass
    return results


def set_names(results: Any, columns: Sequence[str], response: str, classes: Sequence[str]) -> None:
    """Of a model that was fitted to bare arrays. Only a multinomial one has `classes`."""
    results.model.data.xnames, results.model.data.ynames = list(columns), response
    if classes:
        results.model._ynames_map = dict(enumerate(classes))


def set_sandwich(results: Any, covariance: FloatArray, remarks: tuple[str, ...]) -> None:
    """The covariance behind the errors, and the remarks that end the summary."""
    inner = results._results
    inner.cov_params_default, inner.cov_type, inner.remarks = covariance, "sandwich", remarks
