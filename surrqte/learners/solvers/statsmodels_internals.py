"""Every use of undocumented parts of statsmodels. A test fails if any of them changes."""

from collections.abc import Sequence
from typing import Any

from statsmodels.base.model import LikelihoodModel

from surrqte._arrays import FloatArray


class KeepsTolerance(LikelihoodModel):
    """Passes `tol` to Newton's method, which `GLM.fit` does not. List it as a base after `GLM`."""

    tolerance: float

    def fit(self, *arguments: Any, **options: Any) -> Any:
        return super().fit(*arguments, **(options | {"tol": self.tolerance}))


def recast(results: Any, subclass: type) -> Any:
    """Change the class of the results to `subclass`, for which `fit` has no public option."""
    results._results.__class__ = subclass
    return results


def set_names(results: Any, columns: Sequence[str], response: str, classes: Sequence[str]) -> None:
    """Name the variables of a model fitted to arrays. Only a multinomial model has `classes`."""
    results.model.data.xnames = list(columns)
    results.model.data.ynames = response
    if classes:
        results.model._ynames_map = dict(enumerate(classes))


def set_sandwich(results: Any, covariance: FloatArray, remarks: tuple[str, ...]) -> None:
    """Set the covariance of the coefficients, and the remarks at the end of the summary."""
    inner = results._results
    inner.cov_params_default = covariance
    inner.cov_type = "sandwich"
    inner.remarks = remarks
