"""The default learners: choose a scale, search for terms, and fit a ridge.

Terms that were chosen on all the rows would flatter the predictions for those rows, and so make
the errors too small. So where a model has terms, each fold searches for its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data, Model, Recipe
from surrqte.learners.solvers.bases import Basis, ExpandedRecipe, Scores
from surrqte.learners.solvers.combined import BlendRecipe, OutcomeRecipe, outcome_parts
from surrqte.learners.solvers.least_squares import LinearRecipe
from surrqte.learners.solvers.location_scale import Axis, natural_axis, normal_axis
from surrqte.learners.solvers.logistic import LogisticRecipe, expit, left_out_log_odds
from surrqte.learners.tuning import penalties, ridges, scales
from surrqte.learners.tuning.blend import best_shares
from surrqte.learners.tuning.pilot import thin_classes, thin_rows
from surrqte.learners.tuning.search import Deviance, Found, Search, SquaredError

ALIKE = 0.995  # two responses with a correlation above this would lead to the same choices

Solver = Callable[[LogisticRecipe], Recipe]
Tune = Callable[[Data, BoolArray], Recipe]  # from the expanded data, and its strong columns
_linear = partial(ridges.linear, penalty=None, clipped=False)


@dataclass(frozen=True, eq=False)
class _Choice:
    """The columns for one response: their scale, and what a search of the tuning rows found."""

    scores: Scores | None
    search: Search
    response: Callable[[Data], Data]  # from a model's data to the data that are searched
    found: Found

    def anew(self, data: Data) -> "_Choice":
        """A choice that has no terms holds for every fold."""
        if self.found.terms is None:
            return self
        found, columns = self.search.run(self.response(_expand(self.scores, data))), data.X.shape[1]
        found.strong[:columns] |= self.found.strong[:columns]  # the penalty was tuned with these
        return replace(self, found=found)

    def expand(self, data: Data) -> Data:
        return self.found.expand(_expand(self.scores, data))

    def around(self, recipe: Recipe) -> Recipe:
        if self.found.terms is not None and isinstance(recipe, LinearRecipe):
            recipe = replace(recipe, bounded=True)  # a steep term runs wild beyond the rows
        return _on(self.scores, _on(self.found.terms, recipe))

    def part(self, tune: Tune, data: Data) -> "_Part":
        return _Part(self, tune, self.around(tune(self.expand(data), self.found.strong)))


@dataclass(frozen=True)
class _Part:
    """One model's recipe, and how to make it again from other terms."""

    choice: _Choice
    tune: Tune
    recipe: Recipe

    def given(self, choice: _Choice, data: Data) -> Recipe:
        return self.recipe if choice is self.choice else choice.part(self.tune, data).recipe


@dataclass(frozen=True)
class Searching:
    """A recipe that searches the rows it is fitted to. `pilot` is that of the tuning rows."""

    pilot: Recipe
    on: Callable[[Data], Recipe]

    @property
    def name(self) -> str:
        return self.pilot.name

    def fit(self, data: Data) -> Model:
        return self.on(data).fit(data)


def for_classes(data: Data, solver: Solver) -> Recipe:
    search = Search(Deviance(), np.zeros(data.X.shape[1], dtype=bool))
    choice = _choose(data, ridges.every_class, search, scales.weight_loss)
    recipe = ridges.logistic(choice.expand(data), choice.found.strong, None, classes=True)
    tune = partial(_classes, solver, recipe.penalty.max())
    return _alone(_Part(choice, tune, choice.around(solver(recipe))), thin_classes)


def _classes(solver: Solver, penalty: float, data: Data, strong: BoolArray) -> Recipe:
    """Every fold keeps the tuned penalty. On fewer rows it could fall, and make wild weights."""
    return solver(ridges.logistic(data, strong, penalty, classes=True))


def for_mean(data: Data, needed: BoolArray) -> Recipe:
    return _alone(_choose_linear(data, needed, _mean).part(_linear, data), thin_rows)


def _alone(part: _Part, thin: Callable[[Data], Data]) -> Recipe:
    if part.choice.found.terms is None:
        return part.recipe
    return Searching(part.recipe, partial(_alone_on, part, thin))


def _alone_on(part: _Part, thin: Callable[[Data], Data], data: Data) -> Recipe:
    data = thin(data)
    return part.given(part.choice.anew(data), data)


def for_outcome(data: Data, needed: BoolArray, knots: Knots) -> Recipe:
    """The mean has a search of its own only if far outcomes set it apart from the distribution."""
    axis = natural_axis(knots)
    choice = _choose_linear(data, needed, partial(_expected, axis))
    blend, shares = _blend(data, axis, choice)
    if not _alike(_expected(axis, data).response[:, 0], data.response[:, -1]):
        choice = _choose_linear(data, needed, _mean)
    parts = (*blend, choice.part(_linear, _mean(data)))
    pilot = _outcome([part.recipe for part in parts], shares)
    if all(part.choice.found.terms is None for part in parts):
        return pilot
    return Searching(pilot, partial(_outcome_on, parts, shares))


def _outcome_on(parts: Sequence[_Part], shares: tuple[float, ...], data: Data) -> Recipe:
    """Parts that made one choice in tuning share one search."""
    data = thin_rows(data)
    again = {choice: choice.anew(data) for choice in {part.choice for part in parts}}
    cdf, mean = outcome_parts(data)
    recipes = [p.given(again[p.choice], mean if p is parts[-1] else cdf) for p in parts]
    return _outcome(recipes, shares)


def _outcome(recipes: Sequence[Recipe], shares: tuple[float, ...]) -> Recipe:
    *blend, mean = recipes
    return OutcomeRecipe(BlendRecipe(tuple(blend), shares) if len(blend) > 1 else blend[0], mean)


def _choose(
    whole: Data, response: Callable[[Data], Data], search: Search, loss: Callable[[Data], float]
) -> _Choice:
    """The scale that suits a plain model. If it needs terms, the scale that suits them instead."""
    data = response(whole)
    scaled = [(scores, _expand(scores, data)) for scores in scales.candidates(data.X)]
    (scores, first), *others = sorted(scaled, key=lambda s: loss(s[1])) if scaled[1:] else scaled
    choice = _Choice(scores, search, response, search.tried(first))
    if choice.found.terms is None or not others:
        return choice
    rivals = [_Choice(scores, search, response, search.run(own)) for scores, own in others]
    return min([choice, *rivals], key=lambda each: loss(each.expand(data)))


def _choose_linear(data: Data, needed: BoolArray, response: Callable[[Data], Data]) -> _Choice:
    return _choose(data, response, Search(SquaredError(), needed), scales.squared_error)


def _expected(axis: Axis, data: Data) -> Data:
    return axis.expected(outcome_parts(data)[0])


def _mean(data: Data) -> Data:
    return outcome_parts(data)[1]


def _blend(whole: Data, natural: Axis, choice: _Choice) -> tuple[list[_Part], tuple[float, ...]]:
    """Of location-scale models on two axes, and a logistic regression at each threshold."""
    data, trials = outcome_parts(whole)[0], {"location-scale": (natural, choice)}
    if not _alike(natural.values, (normal := normal_axis(natural.knots)).values):
        found = choice.search.tried(normal.expected(_expand(choice.scores, data)))
        ranked = replace(choice, response=partial(_expected, normal), found=found)
        trials["rank location-scale"] = normal, ranked
    parts, predictions, some = [], [], penalties.some_thresholds(data.response.shape[1])
    for name, (axis, choice) in trials.items():
        expanded, strong = choice.expand(data), choice.found.strong
        scaled = partial(ridges.location_scale, axis=axis, penalty=None)
        recipe = replace(scaled(expanded, strong), name=name)
        parts.append(_Part(choice, scaled, choice.around(recipe)))
        predictions.append(recipe.left_out(expanded, some))
    # The logistic fits take the terms that suited the ranks.
    few = replace(expanded, response=np.asfortranarray(data.response[:, some]))
    penalty, start = penalties.logistic_penalty(few, strong)
    ridge = penalties.spread(penalty, strong, penalties.LOGISTIC_INTERCEPT)
    trial = penalties.rough_logistic(few, ridge, start)
    predictions.append(expit(left_out_log_odds(few, ridge, trial)))
    errors = np.array([(each - few.response).T for each in predictions]) * np.sqrt(data.weights)
    shares = best_shares(errors.reshape(len(predictions), -1))
    if len(parts) in shares:
        parts.append(choice.part(partial(ridges.logistic, penalty=penalty, classes=False), data))
    return [parts[k] for k in shares], tuple(shares.values())


def _alike(x: FloatArray, y: FloatArray) -> bool:
    x, y = x - x.mean(), y - y.mean()
    return bool(x @ y > ALIKE * np.sqrt(x @ x) * np.sqrt(y @ y))


def _expand(basis: Basis | None, data: Data) -> Data:
    return data if basis is None else replace(data, X=basis.expand(data.X))


def _on(basis: Basis | None, recipe: Recipe) -> Recipe:
    return recipe if basis is None else ExpandedRecipe(basis, recipe, recipe.name)
