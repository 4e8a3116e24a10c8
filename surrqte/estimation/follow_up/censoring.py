"""The cross-fitted hazards of a censored time: those of the event and of censoring.

The event's hazards give the predictions m, and those of censoring give the probabilities pi. Each
arm has separate models for each period between visits.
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
from surrqte.learners.solvers.hazards import CausesModel, HazardModel, PeriodModel, calibrate
from surrqte.learners.tuning.tuner import Slot

CLOCK = ("baseline log odds", "time")
MOST_STAYS = 100_000  # person-periods without an exit are subsampled to this, or to two per exit


def clock_columns(hazards: FloatArray) -> FloatArray:
    """Return the standardised columns by which a pooled model distinguishes the spans."""
    columns = np.column_stack([scipy.special.logit(hazards), np.arange(len(hazards))])
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-6)


def open_spans(exits: Exits, among: BoolArray) -> IntArray:
    """Return the spans, among those marked, in which some participants leave and some stay."""
    return np.flatnonzero(among & (exits.hazards > 0) & (exits.hazards < 1 - 1e-9))


def case_control(left: BoolArray) -> tuple[IntArray, FloatArray]:
    """Return every exit and, in a huge study, a sample of the other person-periods, with weights.

    Such sampling changes only the intercept of the log odds, which is calibrated in each span.
    """
    fraction = min(max(MOST_STAYS, 2 * left.sum()) / max((~left).sum(), 1), 1.0)
    kept = np.flatnonzero(left | (np.random.default_rng(0).random(len(left)) < fraction))
    return kept, np.where(left[kept], 1.0, 1 / fraction)


@dataclass(frozen=True)
class BySpans(ByVisits):
    """A chain whose stages are spans of time. They are collapsed into two stages."""

    predicts_outcome = False

    @cached_property
    def spans(self) -> Spans:
        return cut_spans(self.inputs.study, self.arm)

    @property
    def splits(self) -> Splits:
        return self.inputs.splits

    def stages(
        self, knots: Knots, w: FloatArray, W: FloatArray, g: FloatArray, m: Sequence[FloatArray]
    ) -> tuple[Stage, ...]:
        collapsed = Predicted(knots, self.spans.collapse(w, W, [g[self.rows], *m]))
        return Stage(collapsed, w, w), Stage(self.outcome, W[-1].copy(), w)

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
        """The period of each span. Without surrogates, there is only one period."""
        return self.spans.period * self.surrogates

    def at_risk(self, period: int) -> BoolArray:
        if period == 0:
            return np.ones(len(self.rows), dtype=bool)
        return self.inputs.study.visits[period - 1].reached[self.rows]

    @cached_property
    def follow_up(self) -> FollowUp:
        """pi: the probability of remaining uncensored through each span, or up to the event."""
        exits = self.spans.censoring
        repeats = range(self.splits.repeats)
        log_staying = np.zeros((len(repeats), len(exits.hazards), len(self.rows)))
        records = []
        for period in range(self.periods.max() + 1):
            slot = self.inputs.source("validation_model", period)
            models, record = self._fit_hazard(slot, exits, period)
            predictor = Predictor(slot.X[self.rows], self.splits.source[:, self.rows], models)
            for r in repeats:
                hazards = predictor.predict(r).clip(max=1 - 1e-9)
                log_staying[r, self.periods == period] = np.log1p(-hazards).T
            records.append(record)
        exposure = exits.exposure()
        log_marginal = np.log1p(-exits.hazards)[:, None]
        pi = np.exp(np.cumsum(log_staying * exposure, axis=1))
        floor = np.exp(np.cumsum(log_marginal * exposure, axis=0)) / largest_weight(len(self.rows))
        reached = ~exits.left | (np.arange(len(exits.hazards))[:, None] < exits.last)
        # Positivity concerns everyone with these covariates, so it ignores the participant's exit.
        log_ratio = np.cumsum(log_staying.mean(axis=0) - log_marginal, axis=0)
        supported_spans = np.logical_and.accumulate(log_ratio > np.log(RARE)).sum(axis=0)
        until = np.concatenate([[0.0], self.spans.ends[:-1], [np.inf]])[supported_spans]
        truncated = (pi < floor).any(axis=(0, 1))
        return FollowUp(reached, np.maximum(pi, floor), truncated, tuple(records), until)

    @cached_property
    def regressions(self) -> Regressions:
        """The regressions, fitted from the last period backwards.

        A period's prediction combines its hazards with a tail: the distribution beyond its end,
        which is fitted to the predictions of the next period.
        """
        folds = self.splits.source[:, self.rows]
        later: list[tuple[Predictor, BoolArray]] = []
        records: list[ModelRecord] = []
        baseline_record = ModelRecord(NOT_NEEDED)
        for period in range(self.periods.max(), -1, -1):
            slot, tail_slot = self._slots(period)
            fits = (self._fit_hazard(slot, cause, period) for cause in self.spans.causes)
            hazards, (record, *competing) = zip(*fits, strict=True)
            records[:0] = record, *(replace(r, predicts="competing event") for r in competing)
            tails: list[Model | None] = [None] * len(self.splits.pairs)
            if later:
                tails[:], baseline_record = self._fit_tails(tail_slot, *later[0])
            period_models = [
                self._model([cause[r][k] for cause in hazards], slot.X.shape[1], tail, period)
                for (r, k), tail in zip(self.splits.pairs, tails, strict=True)
            ]
            X = np.hstack([slot.X, tail_slot.X]) if later else slot.X
            models = by_repeat(period_models, self.splits.folds)
            later.insert(0, (Predictor(X[self.rows], folds, models), self.at_risk(period)))
        is_sklearn = specs.is_sklearn(slot.learner) or specs.is_sklearn(tail_slot.learner)
        g, target = baseline_predictors(X, models, self.splits, is_sklearn)
        knots = self.spans.knots
        return Regressions(knots, g, target, tuple(later[1:]), (baseline_record, *records))

    def _model(
        self, hazards: list[HazardModel], width: int, tail: Model | None, period: int
    ) -> Model:
        """Return the model of the outcome's distribution, from a period's hazards and its tail."""
        spans = np.flatnonzero(self.periods == period)
        cause, span = self.spans.bins
        if len(hazards) > 1:
            bins = np.array([cause, span - spans[0]])
            return CausesModel(tuple(hazards), width, tail, bins, self.spans.bin_means)
        spans_ended = np.searchsorted(spans, span[:-1], side="right")
        is_later = span[:-1] > spans[-1]
        return PeriodModel(hazards[0], width, tail, spans_ended, is_later, self.spans.bin_means)

    def _slots(self, period: int) -> tuple[Slot, Slot]:
        """Return the slots of a period's hazards and of its tail."""
        if period == 0:
            return self.inputs.baseline("outcome_model"), self.inputs.baseline("baseline_model")
        slot = self.inputs.source("outcome_model", period)
        return slot, replace(slot, learner=None)

    def _fit_hazard(
        self, slot: Slot, exits: Exits, period: int
    ) -> tuple[tuple[tuple[HazardModel, ...], ...], ModelRecord]:
        """Cross-fit one pooled classifier to those at risk in each span of the period."""
        _check_learner(slot)
        splits = self.splits
        in_period = self.periods == period
        spans = open_spans(exits, in_period)
        i, k, left = exits.trials(spans)
        positions = spans - int(np.argmax(in_period))
        no_clock = np.zeros((0, 2))
        marginal = HazardModel(exits.hazards[in_period], None, positions, no_clock, np.zeros(0))
        if not slot.names or left.sum() < FEWEST_EXITS:
            return ((marginal,) * splits.folds,) * splits.repeats, ModelRecord("Kaplan-Meier")
        kept, sampling_weights = case_control(left)
        rows = self.rows[i[kept]]
        k = k[kept]
        clock = clock_columns(exits.hazards[spans])
        data = Data(
            np.vstack([slot.X.T.take(rows, axis=1), clock.T.take(k, axis=1)]).T,
            left[kept, None] * 1.0,
            self.inputs.study.source.weights[rows],
            None if splits.units is None else splits.units[rows],
        )
        folds = splits.source[:, rows]
        slot = replace(slot, names=slot.names + CLOCK)
        predictor, record = cross_fit(self.inputs, slot, data, folds)
        models = []
        for r, fold in splits.pairs:
            model = predictor.models[r][fold]
            training_weights = sampling_weights * data.weights * (folds[r] != fold)
            shifts = calibrate(model, data.X, k, training_weights, exits.hazards[spans])
            models.append(replace(marginal, model=model, clock=clock, shifts=shifts))
        return by_repeat(models, splits.folds), record

    def _fit_tails(
        self, slot: Slot, next_period: Predictor, at_risk: BoolArray
    ) -> tuple[list[Model], ModelRecord]:
        """Regress the next period's predictions on what was known before its visit."""
        rows = self.rows[at_risk]
        if isinstance(slot.learner, KnownValues):
            raise _unusable(slot, "sq.Known")
        if len(np.unique(self.splits.source[0, rows])) < 2:
            raise DataError(
                "too few participants in one arm are still at risk at a visit to fit a model for "
                "the time after it. Remove that visit from the formula."
            )
        models, record = regress_predictions(
            self.inputs, slot, self.spans.knots, rows, next_period.X[at_risk], next_period.models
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
        f"with censored times, the {slot.argument} must predict a hazard for each span of time, "
        f"which {name} cannot do. Use the default, sq.Logistic() or a classifier."
    )
