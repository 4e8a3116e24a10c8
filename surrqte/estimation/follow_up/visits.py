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

# For one model of follow-up: the visits that it knows, its rows among the arm's, who went on, and
# any columns of time.
Trials = tuple[int, IntArray, BoolArray, FloatArray]
FEWEST_EXITS = 8  # with fewer to learn from, every row gets the arm's own chance of leaving
NO_MODEL = (ModelRecord(NOT_NEEDED),)


@dataclass(frozen=True)
class ByVisits:
    """One arm's models of follow-up. Each is fitted when a method first needs it."""

    inputs: Inputs
    arm: int
    surrogates: bool

    knows_m = True  # whether the stage before the outcome holds a prediction of it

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
        """pi: the product of rho, the chance of reaching each stage from the one before."""
        stages = self.stage_rows
        rho, truncated, fitted = self.chances(stages, [np.ones(len(self.rows))] * len(stages))
        reached = np.array([stage.reached for stage in stages])
        return FollowUp(reached, rho.cumprod(axis=1), truncated, fitted or NO_MODEL)

    @property
    def unweighted_follow_up(self) -> FollowUp:
        """The follow-up of a method without weights: one stage, reached with probability 1."""
        reached = np.ones((1, len(self.rows)), dtype=bool)
        pi = np.broadcast_to(1.0, (self.inputs.splits.repeats, *reached.shape))
        return FollowUp(reached, pi, ~reached[0], (ModelRecord(NOT_USED),))

    def chances(
        self, stages: Sequence[StageRows], counts: Sequence[FloatArray]
    ) -> tuple[FloatArray, BoolArray, tuple[ModelRecord, ...]]:
        """rho by repeat, stage and row. `counts` says how far each row teaches each model."""
        rho = np.ones((self.inputs.splits.repeats, len(stages), len(self.rows)))
        fitted, truncated = [], np.zeros(len(self.rows), bool)
        for k, (stage, count) in enumerate(zip(stages, counts, strict=True)):
            slot = self.inputs.stage("validation_model", stage.visits, k == self.known_stage)
            taught = np.flatnonzero(stage.asked & (count > 0))
            if isinstance(slot.learner, KnownValues):
                asked = self.stage_rows[k].asked
                known = slot.learner.validation(self.arm, self.rows[asked], stage.reached[asked])
                rho[:, k, asked] = known
                fitted.append(ModelRecord(KNOWN))
            elif not (reached := stage.reached[taught]).all():
                Y = reached[:, None] * 1.0
                found, model = self.classify(slot, taught, Y, count[taught], stage.asked)
                floor = reached.mean() / largest_weight(len(taught))
                rho[:, k, stage.asked], raised = floored(found[:, :, 0], floor)
                truncated[stage.asked] |= raised
                fitted.append(model)
        return rho, truncated, tuple(fitted)

    @property
    def known_stage(self) -> int:
        """A known chance is that of the last stage which anyone fails to reach."""
        leaving = [
            k for k, each in enumerate(self.stage_rows) if not each.reached[each.asked].all()
        ]
        return max(leaving, default=len(self.stage_rows) - 1)

    def classify(
        self, slot: Slot, taught: IntArray, Y: FloatArray, counts: FloatArray, asked: BoolArray
    ) -> tuple[FloatArray, ModelRecord]:
        """Each repeat's chances for the `asked` rows of the arm, from a model of those `taught`."""
        splits, rows, others = self.inputs.splits, self.rows[taught], self.rows[asked]
        clusters = None if splits.units is None else splits.units[rows]
        data = Data(slot.X[rows], Y, self.inputs.study.source.weights[rows] * counts, clusters)
        predictor, model = cross_fit(self.inputs, slot, data, splits.source[:, rows])
        if not np.array_equal(rows, others):
            predictor = Predictor(slot.X[others], splits.source[:, others], predictor.models)
        return np.array([predictor.predict(r) for r in range(splits.repeats)]), model

    def stages(
        self, knots: Knots, w: FloatArray, W: FloatArray, g: FloatArray, m: Sequence[FloatArray]
    ) -> tuple[Stage, ...]:
        """From each stage's weights W and the predictions. Only g is for every source row."""
        before = map(Stage.of, (Predicted(knots, each) for each in m), W)
        return *before, Stage.of(self.outcome, W[-1])

    @cached_property
    def outcome(self) -> Observed:
        return Observed(self.inputs.study.outcome.values[self.rows])

    def implied_predictions(self, knots: Knots, g: FloatArray) -> list[FloatArray]:
        """Each m of a chain with no surrogates, from g and with no further model."""
        return []

    @property
    def regression_arguments(self) -> set[str]:
        """Those whose learners its regressions use."""
        both = len(self.stage_rows) > 1
        return {"outcome_model", "baseline_model"} if both else {self.inputs.only_regression}

    @staticmethod
    def trials(study: Study, arm: int) -> Iterator[Trials]:
        for stage in study.outcome.stages(study.visits):
            stage = stage.take(np.flatnonzero(study.arm == arm))
            rows = np.flatnonzero(stage.asked)
            yield stage.visits, rows, stage.reached[rows], np.zeros((len(rows), 0))
