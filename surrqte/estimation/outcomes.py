"""The cross-fitted outcome regressions of one arm: m, with the surrogates, and g, without."""

from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray, blocks
from surrqte._parallel import Runner
from surrqte.design.known import KnownValues
from surrqte.design.study import Study
from surrqte.estimation.fitted import Fitted, record
from surrqte.estimation.splits import Splits
from surrqte.learners.blend import pilot_folds
from surrqte.learners.knots import Knots, bin_masses, complete, place_knots
from surrqte.learners.problem import Constant, Data, Model, Recipe, Table
from surrqte.learners.specs import is_foreign
from surrqte.learners.tuning import OutcomeModel, Slot, thin, tune_outcome


@dataclass(frozen=True)
class Predictor:
    """Out-of-fold predictions, computed on demand because a target may hold millions of rows."""

    X: FloatArray
    folds: IntArray  # a row for each repeat
    models: tuple[tuple[Model, ...], ...]  # by repeat, then by fold

    def predict(self, rows: slice | IntArray) -> FloatArray:
        """An array of repeats by rows by columns."""
        X, folds = self.X[rows], self.folds[:, rows]
        columns = self.models[0][0].predict(X[:1]).shape[1]
        g = np.empty((len(self.models), len(X), columns))
        for block in blocks(len(X), columns // 2):
            for r, models in enumerate(self.models):
                for k, model in enumerate(models):
                    if len(held := block.start + np.flatnonzero(folds[r, block] == k)):
                        g[r, held] = model.predict(X[held])
        return g

    def everywhere(self) -> FloatArray:
        return self.predict(slice(None))

    def tabulated(self) -> "Predictor":
        """The same predictions with no models, for estimators whose code is not ours to store."""
        tables = tuple((Table(g),) for g in self.everywhere())
        return Predictor(_row_numbers(len(self.X)), 0 * self.folds, tables)


@dataclass(frozen=True)
class Regressions:
    knots: Knots
    m: FloatArray  # repeats by the arm's rows by columns
    g: FloatArray  # repeats by all source rows by columns
    target: Predictor  # of g
    outcome_fit: Fitted
    baseline_fit: Fitted


@dataclass(frozen=True)
class Rows:
    """An arm's rows, as one of its regressions sees them."""

    X: FloatArray
    outcome: FloatArray
    weights: FloatArray
    clusters: IntArray | None
    knots: Knots

    @property
    def observed(self) -> BoolArray:
        return ~np.isnan(self.outcome)

    def data(self, rows: IntArray | BoolArray, response: FloatArray | None = None) -> Data:
        """Those rows with `response`, or else with their own outcomes."""
        clusters = None if self.clusters is None else self.clusters[rows]
        y = self.outcome[rows] if response is None else None
        response = self.knots.response(self.outcome[rows]) if response is None else response
        return Data(self.X[rows], response, self.weights[rows], clusters, y)


def _row_numbers(rows: int) -> IntArray:
    return np.arange(rows)[:, None]


def _rows(study: Study, arm: int, slot: Slot) -> Rows:
    own, clusters = np.flatnonzero(study.arm == arm), study.source.clusters
    knots = place_knots(study.outcome[own[study.observed[own]]])
    X = own[:, None] if isinstance(slot.learner, KnownValues) else slot.X[own]
    clusters = None if clusters is None else clusters[own]
    return Rows(X, study.outcome[own], study.source.weights[own], clusters, knots)


def _known(slot: Slot, arm: int, knots: Knots) -> Table:
    cdf = slot.learner.distribution(arm, knots.thresholds, rows=len(slot.X))
    return Table(complete(cdf, bin_masses(cdf) @ knots.centres[:, None]))


def _tune_on_outcomes(slot: Slot, arm: int, rows: Rows) -> Recipe:
    if isinstance(slot.learner, KnownValues):
        return _known(slot, arm, rows.knots)
    observed = np.flatnonzero(rows.observed)
    return tune_outcome(slot, rows.data(thin(observed)), rows.knots, len(observed))


def _unseen_predictions(recipe: Recipe, rows: Rows, among: IntArray, folds: IntArray) -> FloatArray:
    """m for each of the rows `among`, from a fit to the others that did not see its fold."""
    m, observed = np.empty((len(among), len(rows.knots.ranks) + 2)), rows.observed[among]
    for fold in np.unique(folds):
        held = folds == fold
        if not (observed & ~held).any():  # all the outcomes are in this fold: nothing to fit
            m[held] = rows.knots.response(rows.knots.outcomes).mean(axis=0)
            continue
        m[held] = recipe.fit(rows.data(among[observed & ~held])).predict(rows.X[among[held]])
    return m


def _nested_fold(
    recipes: tuple[Recipe, Recipe], views: tuple[Rows, Rows], held: BoolArray, inner: IntArray
) -> tuple[Model, Model, FloatArray]:
    (outcome, baseline), (with_surrogates, without) = recipes, views
    training = np.flatnonzero(~held)
    m = outcome.fit(with_surrogates.data(~held & with_surrogates.observed))
    response = _unseen_predictions(outcome, with_surrogates, training, inner[training])
    return m, baseline.fit(without.data(training, response)), response[:, -1:].copy()


def _direct_fold(recipe: Recipe, rows: Rows, held: BoolArray) -> Model:
    return recipe.fit(rows.data(~held & rows.observed))


def nested_regressions(
    study: Study, arm: int, outcome: Slot, baseline: Slot, splits: Splits, runner: Runner
) -> Regressions:
    """m from the observed outcomes; g from every row's m, each made without that row."""
    views = with_surrogates, without = _rows(study, arm, outcome), _rows(study, arm, baseline)
    knots, everyone = without.knots, np.arange(len(without.X))
    m_recipe = _tune_on_outcomes(outcome, arm, with_surrogates)
    if isinstance(baseline.learner, KnownValues):
        g_recipe: Recipe = _known(baseline, arm, knots)
    else:
        seen = without.observed  # thinned apart, so that rare outcomes are all kept
        pilot = np.union1d(thin(everyone[seen]), thin(everyone[~seen]))
        folds = pilot_folds(
            len(pilot), None if without.clusters is None else without.clusters[pilot]
        )
        response = _unseen_predictions(m_recipe, with_surrogates, pilot, folds)
        g_recipe = tune_outcome(baseline, without.data(pilot, response), knots, len(everyone))

    folds, inner = splits.source[:, study.arm == arm], splits.inner[:, study.arm == arm]
    tasks = [((m_recipe, g_recipe), views, folds[r] == k, inner[r]) for r, k in splits.pairs]
    label = "outcome_model or baseline_model"
    m_models, g_models, responses = zip(*runner.map(label, _nested_fold, tasks), strict=True)
    m = Predictor(with_surrogates.X, folds, _by_repeat(m_models, splits))
    outcome_fit = _record_on_outcomes(
        m_recipe, outcome, with_surrogates, folds[0], m_models[: splits.folds]
    )
    data = Data(without.X, np.zeros((len(everyone), 0)), without.weights)
    means = _means(g_models[: splits.folds])
    baseline_fit = record(g_recipe, baseline, data, folds[0], means)
    baseline_fit = replace(baseline_fit, responses=responses[: splits.folds])
    g, target = _predictors(study, baseline, g_models, splits)
    return Regressions(knots, m.everywhere(), g, target, outcome_fit, baseline_fit)


def direct_regressions(
    study: Study, arm: int, slot: Slot, splits: Splits, runner: Runner
) -> Regressions:
    """With no surrogates m is g, fitted to the observed outcomes."""
    rows, own = _rows(study, arm, slot), study.arm == arm
    recipe, folds = _tune_on_outcomes(slot, arm, rows), splits.source[:, own]
    tasks = [(recipe, rows, folds[r] == k) for r, k in splits.pairs]
    models = tuple(runner.map(slot.argument, _direct_fold, tasks))
    fitted = _record_on_outcomes(recipe, slot, rows, folds[0], models[: splits.folds])
    g, target = _predictors(study, slot, models, splits)
    return Regressions(rows.knots, g[:, own], g, target, fitted, fitted)


def no_regressions(study: Study, arm: int, splits: Splits) -> Regressions:
    """m = g = 0."""
    own = study.arm == arm
    knots = place_knots(study.outcome[own & study.observed])
    zero, unused = np.zeros(len(knots.ranks) + 2), Fitted("not used")
    g = np.broadcast_to(zero, (*splits.source.shape, len(zero)))
    X = np.zeros((splits.target.shape[1], 0))
    target = Predictor(X, 0 * splits.target, ((Constant(zero),),) * splits.repeats)
    return Regressions(knots, g[:, : own.sum()], g, target, unused, unused)


def _by_repeat(models: tuple[Model, ...], splits: Splits) -> tuple[tuple[Model, ...], ...]:
    return tuple(models[r * splits.folds : (r + 1) * splits.folds] for r in range(splits.repeats))


def _predictors(
    study: Study, slot: Slot, models: tuple[Model, ...], splits: Splits
) -> tuple[FloatArray, Predictor]:
    """g for the source rows, and the means to compute it for the target rows."""
    n, nested = study.source.size, _by_repeat(models, splits)
    X = _row_numbers(len(slot.X)) if isinstance(slot.learner, KnownValues) else slot.X
    target = Predictor(X[n:], splits.target, nested)
    if is_foreign(slot.learner):
        target = target.tabulated() if len(target.X) else replace(target, models=())
    return Predictor(X[:n], splits.source, nested).everywhere(), target


def _means(models: tuple[Model, ...]) -> tuple[Model, ...]:
    return tuple(model.mean for model in models if isinstance(model, OutcomeModel))


def _record_on_outcomes(
    recipe: Recipe, slot: Slot, rows: Rows, folds: IntArray, models: tuple[Model, ...]
) -> Fitted:
    seen = rows.observed
    data = Data(rows.X[seen], rows.outcome[seen, None], rows.weights[seen])
    return record(recipe, slot, data, folds[seen], _means(models))
