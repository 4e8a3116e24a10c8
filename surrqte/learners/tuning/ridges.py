"""The three ridge recipes, each with its penalty given or else chosen by the evidence."""

from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray
from surrqte.learners.problem import Data
from surrqte.learners.solvers.least_squares import LinearRecipe
from surrqte.learners.solvers.location_scale import Axis, LocationScaleRecipe, relative_residuals
from surrqte.learners.solvers.logistic import LogisticRecipe
from surrqte.learners.tuning import penalties


def linear(data: Data, strong: BoolArray, penalty: float | None, clipped: bool) -> LinearRecipe:
    if penalty is None:
        penalty = penalties.linear_penalty(data, strong)
    return LinearRecipe(penalties.spread(penalty, strong), clipped)


def location_scale(
    data: Data, strong: BoolArray, axis: Axis, penalty: float | None
) -> LocationScaleRecipe:
    if penalty is None:
        penalty = penalties.linear_penalty(axis.expected(data), strong)
    ridge, none = penalties.spread(penalty, strong), np.zeros_like(strong)
    spread_penalty = penalties.linear_penalty(relative_residuals(data, axis, ridge), none)
    return LocationScaleRecipe(axis, ridge, penalties.spread(spread_penalty, none))


def logistic(data: Data, strong: BoolArray, penalty: float | None, classes: bool) -> LogisticRecipe:
    """The responses are `classes`, or else an outcome's thresholds."""
    start = None
    if penalty is None:
        penalty, start = penalties.logistic_penalty(every_class(data) if classes else data, strong)
    ridge = penalties.spread(penalty, strong, penalties.LOGISTIC_INTERCEPT)
    # Each fold starts from the fit to all rows, which the solver's tolerance then forgets.
    if classes and data.response.shape[1] > 1:
        cold = np.zeros((len(ridge), data.response.shape[1]))
        recipe = LogisticRecipe(ridge, cold, multinomial=True, name="multinomial logistic")
        return replace(recipe, start=recipe.fit(data).coefficients)
    return LogisticRecipe(ridge, penalties.rough_logistic(data, ridge, start))


def every_class(data: Data) -> Data:
    """Each of several arms against the rest, so that tuning ignores which is the control."""
    if data.response.shape[1] == 1:
        return data
    first = 1 - data.response.sum(axis=1)
    return replace(data, response=np.column_stack([first, data.response]))
