"""The ridge recipes, each with its penalty given or else chosen by the evidence."""

from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data, Recipe, with_intercept
from surrqte.learners.solvers.combined import outcome_parts
from surrqte.learners.solvers.least_squares import LinearRecipe, Ridge
from surrqte.learners.solvers.location_scale import (
    Axis,
    CentredRecipe,
    LocationScaleRecipe,
    relative_residuals,
    relative_size,
    shaped_by,
)
from surrqte.learners.solvers.logistic import LogisticRecipe
from surrqte.learners.tuning import penalties
from surrqte.learners.tuning.pilot import pilot_folds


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


def centred(data: Data, mean: Recipe, knots: Knots) -> CentredRecipe:
    """The shape comes from residuals out of fold, since a forest's own are far too small."""
    (cdf, own), axis = outcome_parts(data), Axis(knots, knots.finite(knots.outcomes))
    folds, centres = pilot_folds(len(data.X), data.clusters), np.empty((len(data.X), 1))
    for held in (folds == fold for fold in np.unique(folds)):
        centres[held] = mean.fit(own.take(~held)).predict(data.X[held])
    (points, mass), none = axis.points(cdf), np.zeros(data.X.shape[1], dtype=bool)
    size = relative_size(points - centres, mass, data.weights)[0]
    penalty = penalties.linear_penalty(replace(own, response=size[:, None]), none)
    ridge = Ridge.of(with_intercept(data.X), data.weights, penalties.spread(penalty, none))
    return CentredRecipe(mean, shaped_by(points - centres, mass, ridge, np.zeros(0), axis))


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
