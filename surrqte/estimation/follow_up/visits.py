"""A chain whose stages are visits, and perhaps an event that outranks the outcome."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.outcomes import StageRows
from surrqte.design.study import Study
from surrqte.design.variables.known import KnownValues
from surrqte.estimation.chain import Observed, Predicted, Stage
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.models import ModelRecord
from surrqte.estimation.crossfit.regressions import Regressions
from surrqte.estimation.crossfit.weights import FollowUp, cross_fit, floored, largest_weight
from surrqte.estimation.follow_up import sequential
from surrqte.learners.knots import Knots
from surrqte.learners.problem import Data

# For one model of follow-up: the visits that it knows, its rows among the arm's, who went on, and
# any columns of time.
Trials = tuple[int, IntArray, BoolArray, FloatArray]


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
    def follow_up(self) -> FollowUp:
        """pi: the product of rho, the chance of reaching each stage from the one before."""
        inputs, stages, splits = self.inputs, self.stage_rows, self.inputs.splits
        rho = np.ones((splits.repeats, len(stages), len(self.rows)))
        # A known chance is that of the last stage which anyone fails to reach.
        last = [stages[-1], *(each for each in stages if not each.reached[each.asked].all())][-1]
        fitted, truncated = [], np.zeros(len(self.rows), bool)
        for k, stage in enumerate(stages):
            slot = inputs.stage("validation_model", stage.visits, stage is last)
            asked, reached = self.rows[stage.asked], stage.reached[stage.asked]
            if isinstance(slot.learner, KnownValues):
                rho[:, k, stage.asked] = slot.learner.validation(self.arm, asked, reached)
                fitted.append(ModelRecord("known"))
            elif not reached.all():
                clusters = None if splits.units is None else splits.units[asked]
                weights = inputs.study.source.weights[asked]
                data = Data(slot.X[asked], reached[:, None] * 1.0, weights, clusters)
                predictor, model = cross_fit(inputs, slot, data, splits.source[:, asked])
                chances = np.array([predictor.predict(r)[:, 0] for r in range(splits.repeats)])
                floor = reached.mean() / largest_weight(len(asked))
                rho[:, k, stage.asked], raised = floored(chances, floor)
                truncated[stage.asked] |= raised
                fitted.append(model)
        reached = np.array([stage.reached for stage in stages])
        fitted = fitted or [ModelRecord("not needed")]
        return FollowUp(reached, rho.cumprod(axis=1), truncated, tuple(fitted))

    def stages(
        self, knots: Knots, w: FloatArray, W: FloatArray, g: FloatArray, m: Sequence[FloatArray]
    ) -> tuple[Stage, ...]:
        """From each stage's weights W and, over the arm's rows, the predictions."""
        before = map(Stage.of, (Predicted(knots, each) for each in m), W)
        return *before, Stage.of(self.outcome, W[-1])

    @cached_property
    def outcome(self) -> Observed:
        return Observed(self.inputs.study.outcome.values[self.rows])

    def implied(self, knots: Knots, g: FloatArray) -> list[FloatArray]:
        """Each m of a chain with no surrogates, from g and with no further model."""
        return [given_event(g, knots, self.outcome.values)] * (len(self.stage_rows) - 1)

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


def given_event(g: FloatArray, knots: Knots, outcome: FloatArray) -> FloatArray:
    """What g implies once it is known whether each row's outcome is infinite."""
    m, cdf, (first, last) = g.copy(), g[:, :-2], knots.outcomes[[0, -1]]
    low, high = cdf[:, :1] if np.isinf(first) else 0.0, cdf[:, -1:] if np.isinf(last) else 1.0
    m[:, :-2] = np.clip((cdf - low) / np.maximum(high - low, 1e-9), 0.0, 1.0)
    m[np.isinf(outcome)] = knots.response(outcome[np.isinf(outcome)])
    return m
