"""The default model of a distribution: a weighted average that minimises the Brier score.

The candidates are a location-scale model of the outcome, one of its normal scores, and a logistic
regression at each threshold. They are compared by their leave-one-out predictions.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.problem import Data
from surrqte.learners.solvers.combined import outcome_parts
from surrqte.learners.solvers.location_scale import Axis, normal_axis
from surrqte.learners.solvers.logistic import expit, left_out_log_odds
from surrqte.learners.tuning import penalties, ridges
from surrqte.learners.tuning.predictors import Predictors, Regression

EQUIVALENT = 0.995  # two responses with a higher correlation would lead to the same choices
SMALLEST_WEIGHT = 0.25  # a model with a smaller weight is not worth the time that it takes
LEAST_GAIN = 0.002  # the relative fall in the Brier score that each further model must give
JITTER = 1e-4  # added to the relative scores, so that nearly identical candidates are solvable


def choose_blend(
    outcome_data: Data, natural: Axis, predictors: Predictors
) -> tuple[list[Regression], tuple[float, ...]]:
    """Return the regressions that are blended, and their weights."""
    data = outcome_parts(outcome_data)[0]
    scales = {"location-scale": (natural, predictors)}
    normal = normal_axis(natural.knots)
    if not are_equivalent(natural.values, normal.values):
        scored = normal.expected(predictors.main_effects(data))
        selection = predictors.search.run_and_validate(scored)
        response = partial(expected_outcome, normal)
        predictors = replace(predictors, selection=selection, response=response)
        scales["rank location-scale"] = normal, predictors

    thresholds = penalties.some_thresholds(data.response.shape[1])
    candidates = []
    predictions = []
    for name, (axis, columns) in scales.items():
        design = columns.expand(data)
        tune = partial(ridges.location_scale, axis=axis, penalty=None)
        recipe = replace(tune(design, columns.selection.strong), name=name)
        candidates.append(Regression(columns, tune, columns.wrap(recipe)))
        predictions.append(recipe.left_out(design, thresholds))

    # The logistic regressions use the predictors of the last of those models.
    indicators = replace(design, response=np.asfortranarray(data.response[:, thresholds]))
    penalty, probabilities = _logistic_trial(indicators, predictors.selection.strong)
    predictions.append(probabilities)

    errors = np.array([(each - indicators.response).T for each in predictions])
    weights = blend_weights((errors * np.sqrt(data.weights)).reshape(len(predictions), -1))
    if len(candidates) in weights:  # the logistic model is kept, so tune it at every threshold
        logistic = partial(ridges.logistic, penalty=penalty, classes=False)
        candidates.append(Regression.tuned(predictors, logistic, data))
    return [candidates[k] for k in weights], tuple(weights.values())


def expected_outcome(axis: Axis, outcome_data: Data) -> Data:
    """Return the data with each row's expected outcome, on the given scale, as the response."""
    return axis.expected(outcome_parts(outcome_data)[0])


def are_equivalent(x: FloatArray, y: FloatArray) -> bool:
    """Return whether two responses are almost perfectly correlated."""
    x = x - x.mean()
    y = y - y.mean()
    return bool(x @ y > EQUIVALENT * np.sqrt(x @ x) * np.sqrt(y @ y))


def _logistic_trial(data: Data, strong: BoolArray) -> tuple[float, FloatArray]:
    """Return the tuned penalty of the logistic regressions, and their leave-one-out predictions."""
    penalty, start = penalties.logistic_penalty(data, strong)
    ridge = penalties.by_coefficient(penalty, strong, penalties.LOGISTIC_INTERCEPT)
    coefficients = penalties.rough_logistic(data, ridge, start)
    return penalty, expit(left_out_log_odds(data, ridge, coefficients))


def blend_weights(errors: FloatArray) -> dict[int, float]:
    """Return the weight of each candidate that is kept, given a row of errors for each."""
    gram = errors @ errors.T
    gram = gram / max(gram.max(), 1e-300) + JITTER * np.eye(len(gram))
    best = {}
    lowest_cost = np.inf
    for size in range(1, len(gram) + 1):
        for kept in combinations(range(len(gram)), size):
            # The weights w that sum to 1 and minimise w'Gw are proportional to G^-1 1.
            solution = np.linalg.solve(gram[np.ix_(kept, kept)], np.ones(size))
            brier_score = 1 / solution.sum()
            weights = solution * brier_score
            cost = brier_score * (1 + LEAST_GAIN * size)
            if weights.min() >= SMALLEST_WEIGHT and cost < lowest_cost:
                best = dict(zip(kept, weights.tolist(), strict=True))
                lowest_cost = cost
    return best
