"""The ridge recipes. A penalty of None is chosen by marginal likelihood."""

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
    fit_residuals,
    relative_residuals,
    relative_size,
)
from surrqte.learners.solvers.logistic import LogisticRecipe
from surrqte.learners.tuning import penalties
from surrqte.learners.tuning.pilot import pilot_folds


def linear(data: Data, strong: BoolArray, penalty: float | None, clipped: bool) -> LinearRecipe:
    if penalty is None:
        penalty = penalties.linear_penalty(data, strong)
    return LinearRecipe(penalties.by_coefficient(penalty, strong), clipped)


def location_scale(
    data: Data, strong: BoolArray, axis: Axis, penalty: float | None
) -> LocationScaleRecipe:
    if penalty is None:
        penalty = penalties.linear_penalty(axis.expected(data), strong)
    ridge = penalties.by_coefficient(penalty, strong)
    none_strong = np.zeros_like(strong)
    spread_penalty = penalties.linear_penalty(relative_residuals(data, axis, ridge), none_strong)
    return LocationScaleRecipe(axis, ridge, penalties.by_coefficient(spread_penalty, none_strong))


def centred(data: Data, mean: Recipe, knots: Knots) -> CentredRecipe:
    """Return a location-scale recipe whose location is predicted by `mean`.

    The scale and the residual distribution come from out-of-fold residuals, because the in-sample
    residuals of a flexible learner are far too small.
    """
    cdf_data, mean_data = outcome_parts(data)
    folds = pilot_folds(len(data.X), data.clusters)
    centres = np.empty((len(data.X), 1))
    for held_out in (folds == fold for fold in np.unique(folds)):
        centres[held_out] = mean.fit(mean_data.take(~held_out)).predict(data.X[held_out])
    axis = Axis(knots, knots.finite(knots.outcomes))
    points, mass = axis.points(cdf_data)
    size = relative_size(points - centres, mass, data.weights)[0]
    none_strong = np.zeros(data.X.shape[1], dtype=bool)
    penalty = penalties.linear_penalty(replace(mean_data, response=size[:, None]), none_strong)
    ridge = Ridge.of(
        with_intercept(data.X), data.weights, penalties.by_coefficient(penalty, none_strong)
    )
    return CentredRecipe(mean, fit_residuals(points - centres, mass, ridge, np.zeros(0), axis))


def logistic(data: Data, strong: BoolArray, penalty: float | None, classes: bool) -> LogisticRecipe:
    """Return a logistic recipe for mutually exclusive `classes`, or else for thresholds."""
    start = None
    if penalty is None:
        penalty, start = penalties.logistic_penalty(every_class(data) if classes else data, strong)
    ridge = penalties.by_coefficient(penalty, strong, penalties.LOGISTIC_INTERCEPT)
    # The fit to all rows gives each fold its starting values. They do not affect its optimum.
    if classes and data.response.shape[1] > 1:
        zeros = np.zeros((len(ridge), data.response.shape[1]))
        recipe = LogisticRecipe(ridge, zeros, multinomial=True, name="multinomial logistic")
        return replace(recipe, start=recipe.fit(data).coefficients)
    return LogisticRecipe(ridge, penalties.rough_logistic(data, ridge, start))


def every_class(data: Data) -> Data:
    """Return an indicator for every class, so that tuning does not depend on the reference."""
    if data.response.shape[1] == 1:
        return data
    first = 1 - data.response.sum(axis=1)
    return replace(data, response=np.column_stack([first, data.response]))
