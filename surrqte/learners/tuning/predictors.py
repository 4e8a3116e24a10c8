"""The predictors of a default model: a scale for long-tailed columns, and nonlinear terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray
from surrqte.learners.problem import Data, Recipe
from surrqte.learners.solvers.bases import PropensityScore, Scores, expanded, on_basis
from surrqte.learners.solvers.least_squares import LinearRecipe
from surrqte.learners.tuning import ridges, scales
from surrqte.learners.tuning.search import Search, Selection
from surrqte.learners.tuning.selection import screen

# Tunes a ridge penalty, given the expanded data and which of its columns are strong predictors.
Tune = Callable[[Data, BoolArray], Recipe]


@dataclass(frozen=True, eq=False)
class Predictors:
    """The scale and the terms that were chosen for one response."""

    scores: Scores | None  # the rank transformation of the long-tailed columns, if there is one
    selection: Selection
    search: Search
    response: Callable[[Data], Data]  # returns a model's data with the response to search on
    propensity: PropensityScore | None = None

    @property
    def has_terms(self) -> bool:
        return self.selection.terms is not None

    def main_effects(self, data: Data) -> Data:
        """Return the data with the columns rescaled, and the propensity score if it is used."""
        return expanded(self.propensity, expanded(self.scores, data))

    def expand(self, data: Data) -> Data:
        """Return the data with the main effects and the terms as its columns."""
        return self.selection.expand(self.main_effects(data))

    def wrap(self, recipe: Recipe) -> Recipe:
        """Return a recipe that expands the original columns, and then fits `recipe` to them."""
        if self.has_terms and isinstance(recipe, LinearRecipe):
            recipe = replace(recipe, bounded=True)  # nonlinear terms extrapolate badly
        for basis in (self.selection.terms, self.propensity, self.scores):
            recipe = on_basis(basis, recipe)
        return recipe

    def reselect(self, training: Data) -> "Predictors":
        """Repeat the search on a fold's training data, if it found terms on the tuning data."""
        if not self.has_terms:
            return self
        training = self.main_effects(training)
        selection = self.search.run(self.response(training))
        # The columns that were strong when the penalty was tuned remain so.
        columns = training.X.shape[1]
        selection.strong[:columns] |= self.selection.strong[:columns]
        return replace(self, selection=selection)


def choose_predictors(
    data: Data, response: Callable[[Data], Data], search: Search, loss: Callable[[Data], float]
) -> Predictors:
    """Choose the scale with the lowest leave-one-out `loss`, and search for terms on that scale.

    If terms are needed, another scale may suit them better, so all the scales are compared again.
    """
    data = response(data)
    candidates = [(scores, expanded(scores, data)) for scores in scales.candidates(data.X)]
    if len(candidates) > 1:
        candidates.sort(key=lambda candidate: loss(candidate[1]))
    best_scores, best_data = candidates[0]
    best = Predictors(best_scores, search.run_and_validate(best_data), search, response)
    if not best.has_terms or len(candidates) == 1:
        return best
    others = [
        Predictors(scores, search.run(rescaled), search, response)
        for scores, rescaled in candidates[1:]
    ]
    return min([best, *others], key=lambda predictors: loss(predictors.expand(data)))


def with_propensity_score(predictors: Predictors, data: Data, assignment: Data) -> Predictors:
    """Search again with the propensity score as a covariate, if a regression needs terms.

    If treatment followed prognosis, the outcome is partly a function of the score. Terms can
    imitate that function within one arm, but they extrapolate badly to the others. The score is
    kept if it is significant and lowers the information criterion.
    """
    if not predictors.has_terms:
        return predictors
    score = fit_propensity_score(expanded(predictors.scores, assignment))
    if score is None:
        return predictors
    data = predictors.response(data)
    column = data.X.shape[1]
    needed = np.append(predictors.search.needed, False)
    search = replace(predictors.search, needed=needed, linear=(column,))
    selection = search.run(expanded(score, predictors.main_effects(data)))
    if not selection.strong[column]:
        return predictors
    with_score = replace(predictors, selection=selection, search=search, propensity=score)
    return min(predictors, with_score, key=lambda each: _information_criterion(each.expand(data)))


def fit_propensity_score(assignment: Data) -> PropensityScore | None:
    """Regress the indicator of an arm on the columns that predict it. Return None if none does.

    The score is not cross-fitted. It uses no outcomes and few columns, so it hardly overfits.
    """
    X = assignment.X
    none_given = np.zeros(X.shape[1], dtype=bool)
    in_arm = assignment.response[:, 0]
    selected = screen(X, in_arm, assignment.weights, assignment.clusters, none_given)
    if not selected.any():
        return None
    data = replace(assignment, X=X[:, selected])
    model = ridges.logistic(data, selected[selected], penalty=None, classes=True).fit(data)
    score = model.predict(data.X)
    return PropensityScore(np.flatnonzero(selected), model, float(score.mean()), float(score.std()))


def _information_criterion(data: Data) -> float:
    """Return the leave-one-out error times the BIC's penalty, to allow for the terms' selection."""
    rows, columns = data.X.shape
    return scales.squared_error(data) * rows ** (columns / rows)


@dataclass(frozen=True)
class Regression:
    """One tuned ridge regression, which can be tuned again if a fold selects other terms."""

    predictors: Predictors
    tune: Tune
    recipe: Recipe

    @classmethod
    def tuned(cls, predictors: Predictors, tune: Tune, data: Data) -> "Regression":
        recipe = tune(predictors.expand(data), predictors.selection.strong)
        return cls(predictors, tune, predictors.wrap(recipe))

    def recipe_for(self, predictors: Predictors, training: Data) -> Recipe:
        """Return the recipe for a fold's predictors."""
        if predictors is self.predictors:
            return self.recipe
        return Regression.tuned(predictors, self.tune, training).recipe
