"""The default learners, for a probability, a mean and an outcome's whole distribution.

Each is built in three steps on the tuning data:

1. Choose the predictors: a scale for long-tailed columns, and any nonlinear terms. An
   outcome's regression on the covariates may also use the propensity score.
2. Tune a ridge regression on them. A distribution is a weighted average of up to three.
3. If step 1 found terms, arrange for each cross-fitting fold to select its own. Terms that were
   selected on all the data would overfit the held-out fold, and make standard errors too small.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from surrqte._arrays import BoolArray
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.solvers.combined import BlendRecipe, OutcomeRecipe, outcome_parts
from surrqte.learners.solvers.location_scale import natural_axis
from surrqte.learners.solvers.logistic import LogisticRecipe
from surrqte.learners.tuning import ridges, scales
from surrqte.learners.tuning.blend import are_equivalent, choose_blend, expected_outcome
from surrqte.learners.tuning.pilot import subsample_classes, thin_rows
from surrqte.learners.tuning.predictors import (
    Predictors,
    Regression,
    choose_predictors,
    with_propensity_score,
)
from surrqte.learners.tuning.search import Deviance, Search, SquaredError

Solver = Callable[[LogisticRecipe], Recipe]  # chooses the engine that fits a logistic regression


@dataclass(frozen=True)
class SearchingRecipe:
    """A recipe that selects its terms on the data to which it is fitted."""

    pilot: Recipe  # with the terms that were selected on the tuning data, for reporting
    select: Callable[[Data], Recipe]

    @property
    def name(self) -> str:
        return self.pilot.name

    def fit(self, data: Data) -> Model:
        return self.select(data).fit(data)


def for_classes(data: Data, solver: Solver) -> Recipe:
    """Return the default model of a probability: a ridge logistic or multinomial regression."""
    search = Search(Deviance(), needed=np.zeros(data.X.shape[1], dtype=bool))
    predictors = choose_predictors(data, ridges.every_class, search, scales.weight_loss)
    strong = predictors.selection.strong
    logistic = ridges.logistic(predictors.expand(data), strong, penalty=None, classes=True)
    # Every fold keeps this penalty. One tuned on fewer rows could be too small, giving extreme
    # weights.
    tune = partial(_logistic_with_penalty, solver, logistic.penalty.max())
    regression = Regression(predictors, tune, predictors.wrap(solver(logistic)))
    return _single_recipe(regression, subsample_classes)


def for_mean(data: Data, needed: BoolArray) -> Recipe:
    """Return the default model of a mean: a ridge regression that hardly shrinks `needed`."""
    predictors = _least_squares_predictors(data, needed, _mean_part)
    return _single_recipe(Regression.tuned(predictors, _least_squares, data), thin_rows)


def for_outcome(data: Data, needed: BoolArray, knots: Knots, assignment: Data | None) -> Recipe:
    """Return the default model of an outcome: a blend for its distribution, and its mean."""
    # The distribution's predictors are chosen for the outcome with its outliers winsorised.
    axis = natural_axis(knots)
    predictors = _least_squares_predictors(
        data, needed, partial(expected_outcome, axis), assignment
    )
    blend, weights = choose_blend(data, axis, predictors)

    # The mean uses the same predictors, unless winsorising made a difference.
    winsorised = expected_outcome(axis, data).response[:, 0]
    if not are_equivalent(winsorised, data.response[:, -1]):
        predictors = _least_squares_predictors(data, needed, _mean_part, assignment)
    mean = Regression.tuned(predictors, _least_squares, _mean_part(data))

    pilot = _outcome_recipe([each.recipe for each in blend], weights, mean.recipe)
    if not any(each.predictors.has_terms for each in (*blend, mean)):
        return pilot
    return SearchingRecipe(pilot, partial(_select_for_outcome, blend, weights, mean))


def _least_squares_predictors(
    data: Data, needed: BoolArray, response: Callable[[Data], Data], assignment: Data | None = None
) -> Predictors:
    search = Search(SquaredError(), needed)
    predictors = choose_predictors(data, response, search, scales.squared_error)
    return predictors if assignment is None else with_propensity_score(predictors, data, assignment)


def _mean_part(data: Data) -> Data:
    return outcome_parts(data)[1]


def _least_squares(data: Data, strong: BoolArray) -> Recipe:
    return ridges.linear(data, strong, penalty=None, clipped=False)


def _logistic_with_penalty(solver: Solver, penalty: float, data: Data, strong: BoolArray) -> Recipe:
    return solver(ridges.logistic(data, strong, penalty, classes=True))


def _single_recipe(regression: Regression, subsample: Callable[[Data], Data]) -> Recipe:
    """Return the recipe for a model that is one regression. `subsample` reduces large data."""
    if not regression.predictors.has_terms:
        return regression.recipe
    return SearchingRecipe(regression.recipe, partial(_select_for_single, regression, subsample))


def _select_for_single(
    regression: Regression, subsample: Callable[[Data], Data], training: Data
) -> Recipe:
    training = subsample(training)
    return regression.recipe_for(regression.predictors.reselect(training), training)


def _outcome_recipe(blend: Sequence[Recipe], weights: tuple[float, ...], mean: Recipe) -> Recipe:
    distribution = BlendRecipe(tuple(blend), weights) if len(blend) > 1 else blend[0]
    return OutcomeRecipe(distribution, mean)


def _select_for_outcome(
    blend: Sequence[Regression], weights: tuple[float, ...], mean: Regression, training: Data
) -> Recipe:
    """Return a fold's outcome recipe. Regressions with the same predictors share one search."""
    training = thin_rows(training)
    distinct = {each.predictors for each in (*blend, mean)}
    reselected = {predictors: predictors.reselect(training) for predictors in distinct}
    cdf_data, mean_data = outcome_parts(training)
    recipes = [each.recipe_for(reselected[each.predictors], cdf_data) for each in blend]
    mean_recipe = mean.recipe_for(reselected[mean.predictors], mean_data)
    return _outcome_recipe(recipes, weights, mean_recipe)
