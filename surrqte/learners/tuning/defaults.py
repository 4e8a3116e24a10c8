"""The default learners: choose a scale, search for nonlinear terms, and fit a ridge."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data, Recipe
from surrqte.learners.solvers.bases import ExpandedRecipe, Scores, Terms
from surrqte.learners.solvers.combined import BlendRecipe, OutcomeRecipe
from surrqte.learners.solvers.location_scale import Axis, natural_axis, normal_axis
from surrqte.learners.solvers.logistic import LogisticRecipe, expit, left_out_log_odds
from surrqte.learners.tuning import penalties, ridges, scales
from surrqte.learners.tuning.blend import best_shares
from surrqte.learners.tuning.selection import select_linear, select_logistic

ALIKE = 0.995  # two responses with a correlation above this would lead to the same choices


@dataclass(frozen=True)
class _Choice:
    """The columns for one response: their scale, the terms added, and which are beyond doubt."""

    scores: Scores | None
    terms: Terms | None
    strong: BoolArray


def for_classes(data: Data, solver: Callable[[LogisticRecipe], Recipe]) -> Recipe:
    scores = scales.choose_scores(ridges.every_class(data), scales.weight_loss)
    data = _expand(scores, data)
    terms, strong = select_logistic(ridges.every_class(data))
    recipe = ridges.logistic(_expand(terms, data), strong, None, classes=True)
    return _on(scores, _on(terms, solver(recipe)))


def for_mean(data: Data, needed: BoolArray) -> Recipe:
    return _mean(data, _choose(data, needed))


def for_outcome(cdf: Data, mean: Data, needed: BoolArray, knots: Knots) -> OutcomeRecipe:
    """The mean has a search of its own only if far outcomes set it apart from the distribution."""
    axis = natural_axis(knots)
    expected = axis.expected(cdf)
    choice = _choose(expected, needed)
    alike = _alike(expected.response[:, 0], mean.response[:, 0])
    return OutcomeRecipe(
        _on(choice.scores, _blend(_expand(choice.scores, cdf), axis, choice, needed)),
        _mean(mean, choice) if alike else for_mean(mean, needed),
    )


def _choose(data: Data, needed: BoolArray) -> _Choice:
    scores = scales.choose_scores(data, scales.squared_error)
    return _Choice(scores, *select_linear(_expand(scores, data), needed))


def _mean(data: Data, choice: _Choice) -> Recipe:
    data = _expand(choice.terms, _expand(choice.scores, data))
    recipe = ridges.linear(data, choice.strong, None, clipped=False)
    return _on(choice.scores, _on(choice.terms, recipe))


def _blend(data: Data, natural: Axis, choice: _Choice, needed: BoolArray) -> Recipe:
    """Of location-scale models on two axes, and a logistic regression at each threshold."""
    trials = {"location-scale": (natural, choice.terms, choice.strong)}
    if not _alike(natural.values, (normal := normal_axis(natural.knots)).values):
        trials["rank location-scale"] = normal, *select_linear(normal.expected(data), needed)
    candidates, predictions, some = [], [], penalties.some_thresholds(data.response.shape[1])
    for name, (axis, terms, strong) in trials.items():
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
    return kept[0] if len(kept) == 1 else BlendRecipe(kept, tuple(shares.values()))


def _alike(x: FloatArray, y: FloatArray) -> bool:
    x, y = x - x.mean(), y - y.mean()
    return bool(x @ y > ALIKE * np.sqrt(x @ x) * np.sqrt(y @ y))


def _expand(basis: Scores | Terms | None, data: Data) -> Data:
    return data if basis is None else replace(data, X=basis.expand(data.X))


def _on(basis: Scores | Terms | None, recipe: Recipe) -> Recipe:
    return recipe if basis is None else ExpandedRecipe(basis, recipe, recipe.name)
