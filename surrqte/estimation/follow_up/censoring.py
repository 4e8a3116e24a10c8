"""The cross-fitted hazards of a censored time: the event's give m, and the censoring's give pi.

Each arm has models of its own for each period between visits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, SurrqteError
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.chain import Predicted, Stage
from surrqte.estimation.crossfit.distillation import regress_predictions
from surrqte.estimation.crossfit.models import NOT_NEEDED, ModelRecord
from surrqte.estimation.crossfit.predictor import Predictor, by_repeat
from surrqte.estimation.crossfit.regressions import Regressions, baseline_predictors
from surrqte.estimation.crossfit.splits import Splits
from surrqte.estimation.crossfit.weights import RARE, FollowUp, cross_fit, largest_weight
from surrqte.estimation.follow_up.spans import Exits, Spans, cut_spans
from surrqte.estimation.follow_up.visits import FEWEST_EXITS, ByVisits, Trials
from surrqte.learners import specs
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data, Model
from surrqte.learners.solvers.competing import CausesModel
from surrqte.learners.solvers.hazards import HazardModel, PeriodModel, calibrate
from surrqte.learners.tuning.tuner import Slot

CLOCK = ("baseline log odds", "time")
MOST_STAYS = 100_000  # past this many, and two for each exit, more stays teach a hazard little


def clock_columns(hazards: FloatArray) -> FloatArray:
    """What tells a pooled model one span from another, standardised."""
    columns = np.column_stack([scipy.special.logit(hazards), np.arange(len(hazards))])
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-6)


def open_spans(exits: Exits, among: BoolArray) -> IntArray:
    """Those in which some rows leave and some stay."""
    return np.flatnonzero(among & (exits.hazards > 0) & (exits.hazards < 1 - 1e-9))


def case_control(left: BoolArray) -> tuple[IntArray, FloatArray]:
    """Every exit and, in a huge study, a sample of the stays; with how many each stands for.

    The sample raises only the level of the log odds, which is then calibrated in each span.
    """
    share = min(max(MOST_STAYS, 2 * left.sum()) / max((~left).sum(), 1), 1.0)
    kept = np.flatnonzero(left | (np.random.default_rng(0).random(len(left)) < share))
    return kept, np.where(left[kept], 1.0, 1 / share)


@dataclass(frozen=True)
class BySpans(ByVisits):
    """A chain whose stages are spans of time, and are folded into two."""

    knows_m = False

    @cached_property
    def spans(self) -> Spans:
        return cut_spans(self.inputs.study, self.arm)

    @property
    def splits(self) -> Splits:
        return self.inputs.splits

    def stages(
        self, knots: Knots, w: FloatArray, W: FloatArray, g: FloatArray, m: Sequence[FloatArray]
    ) -> tuple[Stage, ...]:
        folded = Predicted(knots, self.spans.fold(w, W, [g[self.rows], *m]))
        return Stage(folded, w, w), Stage(self.outcome, W[-1].copy(), w)

    @property
    def regression_arguments(self) -> set[str]:
        return {"outcome_model", "baseline_model"} if self.periods.any() else {"outcome_model"}

    @staticmethod
    def trials(study: Study, arm: int) -> Iterator[Trials]:
        spans = cut_spans(study, arm)
        for period in range(1, len(study.visits) + 1):
            if len(among := open_spans(spans.censoring, spans.period == period)):
                rows, k, left = spans.censoring.trials(among)
                yield period, rows, ~left, clock_columns(spans.censoring.hazards[among])[k]

    @property
    def periods(self) -> IntArray:
        return self.spans.period * self.surrogates

    def at_risk(self, period: int) -> BoolArray:
        if period == 0:
            return np.ones(len(self.rows), dtype=bool)
        return self.inputs.study.visits[period - 1].reached[self.rows]

    @cached_property
    def follow_up(self) -> FollowUp:
        """pi: the chance of staying uncensored through each span, or up to the event."""
        exits, repeats = self.spans.censoring, range(self.splits.repeats)
        logs, fitted = np.zeros((len(repeats), len(exits.hazards), len(self.rows))), []
        for period in range(self.periods.max() + 1):
            slot, own = self.inputs.source("validation_model", period), self.periods == period
            models, found = self._fit(slot, exits, period)
            predictor = Predictor(slot.X[self.rows], self.splits.source[:, self.rows], models)
            for r in repeats:
                logs[r, own] = np.log1p(-predictor.predict(r).clip(max=1 - 1e-9)).T
            fitted.append(found)
        exposure = exits.exposure()
        pi = np.exp(np.cumsum(logs * exposure, axis=1))
        floor = np.exp(np.cumsum(np.log1p(-exits.hazards)[:, None] * exposure, axis=0))
        floor /= largest_weight(len(self.rows))
        reached = ~exits.left | (np.arange(len(exits.hazards))[:, None] < exits.last)
        # To say how far rows like it are followed, a row's chance runs on past its own exit.
        fair = np.cumsum(logs.mean(axis=0) - np.log1p(-exits.hazards)[:, None], axis=0) > np.log(
            RARE
        )
        spans = np.logical_and.accumulate(fair).sum(axis=0)
        until = np.concatenate([[0.0], self.spans.ends[:-1], [np.inf]])[spans]
        truncated = (pi < floor).any(axis=(0, 1))
        return FollowUp(reached, np.maximum(pi, floor), truncated, tuple(fitted), until)

    @cached_property
    def regressions(self) -> Regressions:
        """From the last period backwards, since each one's tail is fitted to the next's."""
        folds, knots = self.splits.source[:, self.rows], self.spans.knots
        later: list[tuple[Predictor, BoolArray]] = []
        fitted: list[ModelRecord] = []
        baseline = ModelRecord(NOT_NEEDED)
        for period in range(self.periods.max(), -1, -1):
            slot, tail_slot = self._slots(period)
            hazards, found = zip(
                *(self._fit(slot, c, period) for c in self.spans.causes), strict=True
            )
            fitted[:0] = found[0], *(replace(f, predicts="competing event") for f in found[1:])
            tails: list[Model | None] = [None] * len(self.splits.pairs)
            if later:
                tails[:], baseline = self._tails(tail_slot, *later[0])
            flat = [
                self._model([each[r][k] for each in hazards], slot.X.shape[1], tail, period)
                for (r, k), tail in zip(self.splits.pairs, tails, strict=True)
            ]
            X = np.hstack([slot.X, tail_slot.X]) if later else slot.X
            models = by_repeat(flat, self.splits.folds)
            later.insert(0, (Predictor(X[self.rows], folds, models), self.at_risk(period)))
        foreign = specs.is_foreign(slot.learner) or specs.is_foreign(tail_slot.learner)
        g, target = baseline_predictors(X, models, self.splits, foreign)
        return Regressions(knots, g, target, tuple(later[1:]), (baseline, *fitted))

    def _model(
        self, hazards: list[HazardModel], width: int, tail: Model | None, period: int
    ) -> Model:
        spans, (cause, span) = np.flatnonzero(self.periods == period), self.spans.bins
        if len(hazards) > 1:
            bins = np.array([cause, span - spans[0]])
            return CausesModel(tuple(hazards), width, tail, bins, self.spans.bin_means)
        ended, later = np.searchsorted(spans, span[:-1], side="right"), span[:-1] > spans[-1]
        return PeriodModel(hazards[0], width, tail, ended, later, self.spans.bin_means)

    def _slots(self, period: int) -> tuple[Slot, Slot]:
        """For the hazards, and for the tail."""
        if period == 0:
            return self.inputs.baseline("outcome_model"), self.inputs.baseline("baseline_model")
        slot = self.inputs.source("outcome_model", period)
        return slot, replace(slot, learner=None)

    def _fit(
        self, slot: Slot, exits: Exits, period: int
    ) -> tuple[tuple[tuple[HazardModel, ...], ...], ModelRecord]:
        """One classifier over the rows at risk in each span of the period."""
        _check_learner(slot)
        own, splits = self.periods == period, self.splits
        spans, first = open_spans(exits, own), int(np.argmax(own))
        i, k, left = exits.trials(spans)
        plain = HazardModel(exits.hazards[own], None, spans - first, np.zeros((0, 2)), np.zeros(0))
        if not slot.names or left.sum() < FEWEST_EXITS:
            return ((plain,) * splits.folds,) * splits.repeats, ModelRecord("Kaplan-Meier")
        kept, worth = case_control(left)
        rows, k, clock = self.rows[i[kept]], k[kept], clock_columns(exits.hazards[spans])
        data = Data(
            np.vstack([slot.X.T.take(rows, axis=1), clock.T.take(k, axis=1)]).T,
            left[kept, None] * 1.0,
            self.inputs.study.source.weights[rows],
            None if splits.units is None else splits.units[rows],
        )
        folds, models = splits.source[:, rows], []
        predictor, fitted = cross_fit(
            self.inputs, replace(slot, names=slot.names + CLOCK), data, folds
        )
        for r, fold in splits.pairs:
            model, taught = predictor.models[r][fold], worth * data.weights * (folds[r] != fold)
            shifts = calibrate(model, data.X, k, taught, exits.hazards[spans])
            models.append(replace(plain, model=model, clock=clock, shifts=shifts))
        return by_repeat(models, splits.folds), fitted

    def _tails(
        self, slot: Slot, after: Predictor, asked: BoolArray
    ) -> tuple[list[Model], ModelRecord]:
        """The regression of the next period's predictions on what was known before its visit."""
        rows = self.rows[asked]
        if isinstance(slot.learner, KnownValues):
            raise _unusable(slot, "sq.Known")
        if len(np.unique(self.splits.source[0, rows])) < 2:
            raise DataError("an arm has too few rows at risk at a visit. Leave that visit out.")
        models, record = regress_predictions(
            self.inputs, slot, self.spans.knots, rows, after.X[asked], after.models
        )
        return [models[r][k] for r, k in self.splits.pairs], record


def _check_learner(slot: Slot) -> None:
    learner = slot.learner.learner if isinstance(slot.learner, specs.Sieve) else slot.learner
    if isinstance(learner, KnownValues):
        raise _unusable(slot, "sq.Known")
    if isinstance(learner, specs.LocationScale):
        raise _unusable(slot, "LocationScale")


def _unusable(slot: Slot, name: str) -> SurrqteError:
    return SurrqteError(
        f"with censored times the models give a hazard for each span of time, which {name} cannot "
        f"do as the {slot.argument}. Use the default, sq.Logistic() or a classifier."
    )
