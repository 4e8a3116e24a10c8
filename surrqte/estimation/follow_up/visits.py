"""A chain whose stages are visits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.outcomes import StageRows
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.chain import Observed, Predicted, Stage
from surrqte.estimation.crossfit.distillation import with_shared_baseline
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import KNOWN, NOT_NEEDED, NOT_USED, ModelRecord
from surrqte.estimation.crossfit.predictor import Predictor
from surrqte.estimation.crossfit.regressions import Regressions
from surrqte.estimation.crossfit.weights import FollowUp, cross_fit, floored, largest_weight
from surrqte.estimation.follow_up import sequential
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data
from surrqte.learners.tuning.tuner import Slot

# The data of one model of follow-up: the number of visits in its history, its rows among the arm's,
# who stayed in follow-up, and any columns that describe time.
Trials = tuple[int, IntArray, BoolArray, FloatArray]
FEWEST_EXITS = 8  # with fewer exits than this, their probability is the same throughout the arm
NO_MODEL = (ModelRecord(NOT_NEEDED),)


@dataclass(frozen=True)
class ByVisits:
    """One arm's models of follow-up. Each is fitted when a method first needs it."""

    inputs: Inputs
    arm: int
    surrogates: bool

    predicts_outcome = True  # whether the stage before the outcome holds a prediction of it

    @cached_property
    def rows(self) -> IntArray:
        return np.flatnonzero(self.inputs.study.arm == self.arm)

    @cached_property
    def stage_rows(self) -> list[StageRows]:
        study = self.inputs.study
        stages = study.outcome.stages(study.visits if self.surrogates else ())
        return [stage.take(self.rows) for stage in stages]

    @cached_property
    def regressions(self) -> Regressions:
        return sequential.regressions(self.inputs, self.arm, self.stage_rows)

    @cached_property
    def regressions_with_h(self) -> Regressions:
        """The regressions for a target that lacks some of the covariates."""
        return with_shared_baseline(self.inputs, self.regressions)

    @cached_property
    def follow_up(self) -> FollowUp:
        """The probability pi of reaching each stage, which is the cumulative product of rho."""
        stages = self.stage_rows
        rho, truncated, fitted = self.continuation(stages, [np.ones(len(self.rows))] * len(stages))
        reached = np.array([stage.reached for stage in stages])
        return FollowUp(reached, rho.cumprod(axis=1), truncated, fitted or NO_MODEL)

    @property
    def unweighted_follow_up(self) -> FollowUp:
        """The follow-up of a method without weights: one stage, reached with probability 1."""
        reached = np.ones((1, len(self.rows)), dtype=bool)
        pi = np.broadcast_to(1.0, (self.inputs.splits.repeats, *reached.shape))
        return FollowUp(reached, pi, ~reached[0], (ModelRecord(NOT_USED),))

    def continuation(
        self, stages: Sequence[StageRows], case_weights: Sequence[FloatArray]
    ) -> tuple[FloatArray, BoolArray, tuple[ModelRecord, ...]]:
        """Return rho, the probability of reaching each stage from the one before.

        It is indexed by repeat, stage and row. Also return the truncated rows and the records.
        """
        rho = np.ones((self.inputs.splits.repeats, len(stages), len(self.rows)))
        truncated = np.zeros(len(self.rows), bool)
        records = []
        for k, (stage, weights) in enumerate(zip(stages, case_weights, strict=True)):
            slot = self.inputs.stage("validation_model", stage.visits, k == self.known_stage)
            training = np.flatnonzero(stage.asked & (weights > 0))
            if isinstance(slot.learner, KnownValues):
                asked = self.stage_rows[k].asked
                known = slot.learner.validation(self.arm, self.rows[asked], stage.reached[asked])
                rho[:, k, asked] = known
                records.append(ModelRecord(KNOWN))
            elif not (reached := stage.reached[training]).all():
                Y = reached[:, None] * 1.0
                predicted, record = self.classify(slot, training, Y, weights[training], stage.asked)
                floor = reached.mean() / largest_weight(len(training))
                rho[:, k, stage.asked], raised = floored(predicted[:, :, 0], floor)
                truncated[stage.asked] |= raised
                records.append(record)
        return rho, truncated, tuple(records)

    @property
    def known_stage(self) -> int:
        """The stage to which a known probability applies: the last that anyone fails to reach."""
        has_dropouts = [not stage.reached[stage.asked].all() for stage in self.stage_rows]
        return int(max(np.flatnonzero(has_dropouts), default=len(has_dropouts) - 1))

    def classify(
        self, slot: Slot, training: IntArray, Y: FloatArray, weights: FloatArray, wanted: BoolArray
    ) -> tuple[FloatArray, ModelRecord]:
        """Cross-fit a classifier to some of the arm's rows, and predict the `wanted` rows."""
        splits = self.inputs.splits
        rows = self.rows[training]
        wanted_rows = self.rows[wanted]
        clusters = None if splits.units is None else splits.units[rows]
        data = Data(slot.X[rows], Y, self.inputs.study.source.weights[rows] * weights, clusters)
        predictor, record = cross_fit(self.inputs, slot, data, splits.source[:, rows])
        if not np.array_equal(rows, wanted_rows):
            folds = splits.source[:, wanted_rows]
            predictor = Predictor(slot.X[wanted_rows], folds, predictor.models)
        return np.array([predictor.predict(r) for r in range(splits.repeats)]), record

    def stages(
        self, knots: Knots, w: FloatArray, W: FloatArray, g: FloatArray, m: Sequence[FloatArray]
    ) -> tuple[Stage, ...]:
        """Return the estimator's stages. g is for the whole source, and the rest for the arm."""
        earlier = map(Stage.of, (Predicted(knots, predictions) for predictions in m), W)
        return *earlier, Stage.of(self.outcome, W[-1])

    @cached_property
    def outcome(self) -> Observed:
        return Observed(self.inputs.study.outcome.values[self.rows])

    def implied_predictions(self, knots: Knots, g: FloatArray) -> list[FloatArray]:
        """Return each m of a chain without surrogates, derived from g with no further model."""
        return []

    @property
    def regression_arguments(self) -> set[str]:
        """The model arguments whose learners fit the regressions."""
        if len(self.stage_rows) > 1:
            return {"outcome_model", "baseline_model"}
        return {self.inputs.only_regression}

    @staticmethod
    def trials(study: Study, arm: int) -> Iterator[Trials]:
        """Yield the data of each model of follow-up, for a test of what predicts dropout."""
        for stage in study.outcome.stages(study.visits):
            stage = stage.take(np.flatnonzero(study.arm == arm))
            rows = np.flatnonzero(stage.asked)
            yield stage.visits, rows, stage.reached[rows], np.zeros((len(rows), 0))
