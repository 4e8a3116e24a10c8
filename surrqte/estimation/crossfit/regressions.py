"""One arm's cross-fitted regressions: each stage's m on what was known before it, down to g."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._parallel import Runner
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import ModelRecord, describe
from surrqte.estimation.crossfit.predictor import Predictor, by_repeat, row_numbers
from surrqte.estimation.crossfit.splits import Splits, inner_folds
from surrqte.estimation.crossfit.steps import Step
from surrqte.learners.knots import Knots, bin_masses, complete, place_knots
from surrqte.learners.problem import Constant, Data, Model, Recipe, Tabulated
from surrqte.learners.solvers.combined import OutcomeModel
from surrqte.learners.specs import is_foreign
from surrqte.learners.tuning.tuner import Slot, pilot_folds, thin, tune_outcome


@dataclass(frozen=True)
class Regressions:
    knots: Knots
    g: Predictor  # over the source rows
    target: Predictor  # of g, over the target rows
    later: tuple[tuple[Predictor, BoolArray], ...]  # each m, and the arm's rows that it is for
    fitted: tuple[ModelRecord, ...]  # g, then each m

    def predict(self, repeat: int, rows: IntArray, outcome: FloatArray) -> list[FloatArray]:
        """g for every source row, then each m for the arm's `rows`, whose outcomes are given."""
        found = [self.g.predict(repeat)]
        for predictor, asked in self.later:
            if asked.all():
                found.append(predictor.predict(repeat))
                continue
            m = found[-1].copy() if len(found) > 1 else found[0][rows]
            m[asked] = predictor.predict(repeat, np.flatnonzero(asked))
            if (settled := np.isinf(outcome) & ~asked).any():
                m[settled] = self.knots.response(outcome[settled])
            found.append(m)
        return found


def given_event(g: FloatArray, knots: Knots, outcome: FloatArray) -> FloatArray:
    """What g implies once it is known whether each row's outcome is infinite."""
    m, cdf, (first, last) = g.copy(), g[:, :-2], knots.outcomes[[0, -1]]
    low, high = cdf[:, :1] if np.isinf(first) else 0.0, cdf[:, -1:] if np.isinf(last) else 1.0
    m[:, :-2] = np.clip((cdf - low) / np.maximum(high - low, 1e-9), 0.0, 1.0)
    m[np.isinf(outcome)] = knots.response(outcome[np.isinf(outcome)])
    return m


@dataclass(frozen=True)
class Link:
    """One regression of the chain, over the arm's rows."""

    step: Step
    X: FloatArray
    weights: FloatArray
    clusters: IntArray | None
    outcome: IntArray | None  # at the last link, whose response it is; as in `Data`

    def data(self, rows: BoolArray, response: FloatArray) -> Data:
        """Those of `rows` that reached the stage, and so can teach the regression."""
        everyone = Data(self.X, response, self.weights, self.clusters, self.outcome)
        return everyone.take(rows & self.step.asked & self.step.reached)

    def unseen(self, recipe: Recipe, response: FloatArray, folds: IntArray) -> FloatArray:
        """The next link's response: each row's prediction from a fit that did not see its fold.

        Rows of the fold -1 take no part.
        """
        predicted, among = response.copy(), folds >= 0
        for fold in np.unique(folds[among & self.step.asked]):
            held = (folds == fold) & self.step.asked
            data = self.data(among & (folds != fold), response)
            if len(data.X):
                predicted[held] = recipe.fit(data).predict(self.X[held])
            else:  # all the responses are in this fold, so there is nothing to fit
                predicted[held] = self.data(among, response).response.mean(axis=0)
        return predicted


def _link(
    study: Study, splits: Splits, rows: IntArray, step: Step, slot: Slot, places: IntArray | None
) -> Link:
    X = rows[:, None] if isinstance(slot.learner, KnownValues) else slot.X[rows]
    clusters = None if splits.units is None else splits.units[rows]
    return Link(step, X, study.source.weights[rows], clusters, places)


def _known(slot: Slot, arm: int, knots: Knots) -> Tabulated:
    cdf = slot.learner.distribution(arm, knots.thresholds, rows=len(slot.X))
    return Tabulated(complete(cdf, bin_masses(cdf) @ knots.centres[:, None]))


def _tune(
    links: Sequence[Link], inputs: Sequence[Slot], arm: int, knots: Knots, response: FloatArray
) -> list[Recipe]:
    """From the outcome backwards, on a sample that is thinned so as to keep rare outcomes whole."""
    seen, clusters = links[-1].step.reached, links[-1].clusters
    pilot = np.sort(np.append(*(thin(np.flatnonzero(rows)) for rows in (seen, ~seen))))
    folds = np.full(len(seen), -1)
    folds[pilot] = pilot_folds(len(pilot), None if clusters is None else clusters[pilot])
    recipes: list[Recipe] = []
    for link, slot in zip(links[::-1], inputs[::-1], strict=True):
        if isinstance(slot.learner, KnownValues):
            recipes.append(_known(slot, arm, knots))
        else:
            rows = int(np.sum(link.step.asked & link.step.reached))
            recipes.append(tune_outcome(slot, link.data(folds >= 0, response), knots, rows))
        if link is not links[0]:
            response = link.unseen(recipes[-1], response, folds)
    return recipes[::-1]


def _fit_fold(
    links: Sequence[Link],
    recipes: Sequence[Recipe],
    response: FloatArray,
    turns: IntArray,
    folds: int,
    fold: int,
    keep: bool,
) -> list[tuple[Model, FloatArray | None]]:
    """Each link's model and, if `keep`, the means that it was fitted to."""
    inner, found = inner_folds(turns, folds, fold), []
    for link, recipe in zip(links[::-1], recipes[::-1], strict=True):
        data = link.data(inner >= 0, response)
        found.append((recipe.fit(data), data.response[:, -1:].copy() if keep else None))
        if link is not links[0]:
            response = link.unseen(recipe, response, inner)
    return found[::-1]


def regressions(
    inputs: Inputs, arm: int, steps: Sequence[Step], splits: Splits, runner: Runner
) -> Regressions:
    """Each regression's responses are predictions that were made without their own row."""
    study, rows = inputs.study, np.flatnonzero(inputs.study.arm == arm)
    outcome, turns, folds = study.outcome[rows], splits.turns[:, rows], splits.source[:, rows]
    knots = place_knots(outcome[~np.isnan(outcome)], study.ceiling)
    first = inputs.pooled("baseline_model" if len(steps) > 1 else inputs.only_regression)
    # A known m is the last one, and may use all the surrogates.
    whole = steps[-1].visits == len(study.visits)
    later_slots = (
        inputs.stage("outcome_model", s.visits, whole and s is steps[-1]) for s in steps[1:]
    )
    filled = [first, *later_slots]
    places = np.searchsorted(knots.outcomes, outcome)
    links = [
        _link(study, splits, rows, step, slot, places if step is steps[-1] else None)
        for step, slot in zip(steps, filled, strict=True)
    ]
    response = knots.response(outcome)
    recipes = _tune(links, filled, arm, knots, response)
    tasks = [(links, recipes, response, turns[r], splits.folds, k, r == 0) for r, k in splits.pairs]
    by_link = zip(*runner.map(_fit_fold, tasks), strict=True)

    models, fitted = [], []
    for link, slot, recipe, fits in zip(links, filled, recipes, by_link, strict=True):
        models.append(by_repeat([model for model, _ in fits], splits.folds))
        means = tuple(model.mean for model in models[-1][0] if isinstance(model, OutcomeModel))
        data = link.data(link.step.asked, response[:, :0])
        responses = tuple(response for _, response in fits[: splits.folds])
        taught = folds[0, link.step.asked & link.step.reached]
        fitted.append(replace(describe(recipe, slot, data, taught, means), responses=responses))
    later = tuple(
        (Predictor(link.X, folds, each), link.step.asked)
        for link, each in zip(links[1:], models[1:], strict=True)
    )
    X = row_numbers(len(first.X)) if isinstance(first.learner, KnownValues) else first.X
    g, target = baseline_predictors(X, models[0], splits, is_foreign(first.learner))
    return Regressions(knots, g, target, later, tuple(fitted))


def no_regressions(study: Study, arm: int, splits: Splits) -> Regressions:
    """g = 0, and no m."""
    knots = place_knots(study.outcome[(study.arm == arm) & study.observed], study.ceiling)
    zero = ((Constant(np.zeros(knots.columns)),),) * splits.repeats
    g, target = (
        Predictor(np.zeros((folds.shape[1], 0)), 0 * folds, zero)
        for folds in (splits.source, splits.target)
    )
    return Regressions(knots, g, target, (), (ModelRecord("not used"),))


def baseline_predictors(
    X: FloatArray, models: tuple[tuple[Model, ...], ...], splits: Splits, foreign: bool
) -> tuple[Predictor, Predictor]:
    """Of g, for the source rows and for the target rows."""
    n = splits.source.shape[1]
    target = Predictor(X[n:], splits.target, models)
    return Predictor(X[:n], splits.source, models), target.tabulated() if foreign else target
