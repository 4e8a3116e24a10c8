"""The default learners: choose a scale, search for nonlinear terms, and fit a ridge."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data, Recipe
from surrqte.learners.solvers.bases import ExpandedRecipe, Scores, Terms
from surrqte.learners.solvers.combined import BlendRecipe
from surrqte.learners.solvers.location_scale import natural_axis, normal_axis
from surrqte.learners.solvers.logistic import LogisticRecipe, expit, left_out_log_odds
from surrqte.learners.tuning import penalties, ridges, scales
from surrqte.learners.tuning.blend import best_shares
from surrqte.learners.tuning.selection import select_linear, select_logistic


def for_classes(data: Data, solver: Callable[[LogisticRecipe], Recipe]) -> Recipe:
    scores = scales.choose_scores(ridges.every_class(data), scales.weight_loss)
    data = _expand(scores, data)
    terms, strong = select_logistic(ridges.every_class(data))
    recipe = ridges.logistic(_expand(terms, data), strong, None, classes=True)
    return _on(scores, _on(terms, solver(recipe)))


def for_mean(data: Data) -> Recipe:
    scores = scales.choose_scores(data, scales.squared_error)
    data = _expand(scores, data)
    terms, strong = select_linear(data)
    return _on(scores, _on(terms, ridges.linear(_expand(terms, data), strong, None, clipped=False)))


def for_distribution(data: Data, knots: Knots) -> Recipe:
    """A blend of two location-scale models and a logistic regression at each threshold."""
    axes = {"location-scale": natural_axis(knots), "rank location-scale": normal_axis(knots)}
    scores = scales.choose_scores(axes["location-scale"].expected(data), scales.squared_error)
    data, some = _expand(scores, data), penalties.some_thresholds(data.response.shape[1])
    candidates, predictions = [], []
    for name, axis in axes.items():
        terms, strong = select_linear(axis.expected(data))
        expanded = _expand(terms, data)
        recipe = replace(ridges.location_scale(expanded, axis, strong, None), name=name)
        candidates.append(_on(terms, recipe))
        predictions.append(recipe.left_out(expanded, some))
    # The logistic fits take the terms that suited the ranks.
    few = replace(expanded, response=data.response[:, some])
    penalty, start = penalties.logistic_penalty(few, strong)
    ridge = penalties.spread(penalty, strong, penalties.LOGISTIC_INTERCEPT)
    trial = penalties.rough_logistic(few, ridge, start)
    predictions.append(expit(left_out_log_odds(few, ridge, trial)))
    errors = (np.array(predictions) - few.response) * np.sqrt(data.weights)[:, None]
    shares = best_shares(errors.reshape(len(predictions), -1))
    if len(candidates) in shares:
        candidates.append(_on(terms, ridges.logistic(expanded, strong, penalty, classes=False)))
    kept = tuple(candidates[k] for k in shares)
    return _on(scores, kept[0] if len(kept) == 1 else BlendRecipe(kept, tuple(shares.values())))


def _expand(basis: Scores | Terms | None, data: Data) -> Data:
    return data if basis is None else replace(data, X=basis.expand(data.X))


def _on(basis: Scores | Terms | None, recipe: Recipe) -> Recipe:
    return recipe if basis is None else ExpandedRecipe(basis, recipe, recipe.name)
