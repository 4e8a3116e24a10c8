"""A chain with an event, such as death, that is ranked below or above every outcome.

If everyone's vital status is known, the event is the first stage, and the visits are for survivors.
Otherwise some participants are lost just after visit k, with probability lambda_k given their
history. The first chain is linear in the survival indicator, which at each visit j is replaced by

    S_j = sum over k >= j of (1 / L_(k-1) - stayed_k / L_k) p_k  +  survived / L

Here L_k is the probability of not being lost by visit k, L is a participant's last L_k, and p_k
predicts survival from the history at k. S_j is unbiased if either lambda or p is correct. If no one
is lost it is the indicator itself, so the estimate changes smoothly as more dropouts are traced.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.design.outcomes import Ranked, StageRows
from surrqte.estimation.chain import Observed, Predicted, Stage
from surrqte.estimation.crossfit.models import ModelRecord
from surrqte.estimation.crossfit.regressions import Regressions
from surrqte.estimation.crossfit.weights import FollowUp, largest_weight
from surrqte.estimation.follow_up import sequential
from surrqte.estimation.follow_up.visits import FEWEST_EXITS, NO_MODEL, ByVisits
from surrqte.learners.knots import Knots
from surrqte.learners.specs import is_sklearn
from surrqte.learners.tuning.tuner import Slot

EVENT_VALUES = np.array([-np.inf, np.inf])


@dataclass(frozen=True)
class WithEvents(ByVisits):
    """A vital status has three probabilities: no event, the lowest event, and the highest."""

    @cached_property
    def attended(self) -> BoolArray:
        """Who attended at baseline, and who attended each visit."""
        visits = self.inputs.study.visits if self.surrogates else ()
        return np.array([self.rows >= 0, *(visit.reached[self.rows] for visit in visits)])

    @cached_property
    def lost(self) -> BoolArray:
        """Who was lost just after baseline, and who just after each visit."""
        outcome = self.inputs.study.outcome
        assert isinstance(outcome, Ranked)
        is_last = np.arange(len(self.attended))[:, None] == self.attended.sum(axis=0) - 1
        return is_last & ~outcome.known[self.rows]

    @cached_property
    def status(self) -> FloatArray:
        """The observed vital status, which is all zeros for a participant who was lost."""
        events = self.outcome.values[:, None] == EVENT_VALUES
        return np.column_stack([~events.any(axis=1) & ~self.lost.any(axis=0), events]) * 1.0

    @cached_property
    def _retention(self) -> tuple[FloatArray, list[ModelRecord]]:
        """L before baseline, after it and after each visit; and the records of the loss models."""
        retained = np.ones((len(self.attended) + 1, len(self.rows)))
        records = []
        for k in np.flatnonzero(self.lost.any(axis=1)).tolist():
            training = np.flatnonzero(self.attended[k])
            slot = self.inputs.stage("validation_model", k, False)
            Y = self.lost[k, training, None] * 1.0
            loss, record = self._probabilities(slot, training, Y, np.ones(len(Y)), self.attended[k])
            floor = (1 - Y.mean()) / largest_weight(len(Y))
            retained[k + 1, training] = np.maximum(1 - loss[:, 0], floor)
            records.append(replace(record, predicts="lost"))
        return retained.cumprod(axis=0), records

    @cached_property
    def _prognosis(self) -> tuple[FloatArray, FloatArray, list[ModelRecord]]:
        """p at each visit; the vital status, imputed by the last p if lost; and the records."""
        p = np.zeros((*self.attended.shape, 3))
        status = self.status.copy()
        records: list[ModelRecord] = []
        for k in np.flatnonzero(self.lost.any(axis=1))[::-1].tolist():
            # Someone who was lost later enters once for each status, weighted by its probability.
            training, category = np.nonzero(status * self.attended[k, :, None])
            categories = np.unique(category)
            slot = replace(self.inputs.source("outcome_model", k), learner=None)
            Y = (category[:, None] == categories[1:]) * 1.0
            weights = status[training, category]
            others, record = self._probabilities(slot, training, Y, weights, self.attended[k])
            predicted = np.column_stack([1 - others.sum(axis=1), others]).clip(0)
            p[k][np.ix_(self.attended[k], categories)] = predicted
            status[self.lost[k]] = p[k, self.lost[k]]
            records.insert(0, replace(record, predicts=self.inputs.study.outcome.ends_in_words))
        return p, status, records

    def _probabilities(
        self, slot: Slot, training: IntArray, Y: FloatArray, weights: FloatArray, wanted: BoolArray
    ) -> tuple[FloatArray, ModelRecord]:
        """Return `classify` averaged over the repeats or, if a class is rare, its proportions."""
        if min([weights @ (1 - Y.sum(axis=1)), *(weights @ Y)]) < FEWEST_EXITS or not Y.size:
            weights = weights * self.inputs.study.source.weights[self.rows[training]]
            return np.tile(weights @ Y / weights.sum(), (wanted.sum(), 1)), ModelRecord("constant")
        probabilities, record = self.classify(slot, training, Y, weights, wanted)
        return probabilities.mean(axis=0), record

    def _case_weights(self, weights: FloatArray, argument: str) -> FloatArray:
        """Return the weights or, for an estimator that may not take any, a sample drawn by them."""
        if not is_sklearn(self.inputs.learners[argument]) or not weights.any():
            return weights
        draws = np.random.default_rng(self.inputs.seed).random(len(weights))
        return (draws < weights / weights.max()) * 1.0

    @cached_property
    def _as_if_alive(self) -> list[StageRows]:
        """The stages, which also predict for those who attended and later had an event."""
        stages = zip(self.stage_rows, self.attended, strict=True)
        return [replace(stage, asked=attended) for stage, attended in stages]

    @cached_property
    def follow_up(self) -> FollowUp:
        """pi, with rho fitted to the survivors, who are weighted for later loss to follow-up."""
        L, loss_records = self._retention
        alive = self.status[:, 0]
        weights = [self._case_weights(alive * L_k / L[-1], "validation_model") for L_k in L[1:]]
        rho, truncated, records = self.continuation(self._as_if_alive, weights)
        if self.inputs.is_known("validation_model"):  # a known probability already includes loss
            rho[:, self.known_stage] *= L[self.known_stage] / L[self.known_stage + 1]
        pi = rho.cumprod(axis=1) * L[1:]
        had_event = np.isinf(self.outcome.values)
        pi[:, -1, had_event] = L[-1, had_event]
        reached = np.array([*self.attended[1:], ~np.isnan(self.outcome.values)])
        return FollowUp(reached, pi, truncated, (*loss_records, *records) or NO_MODEL)

    @cached_property
    def regressions(self) -> Regressions:
        _, status, status_records = self._prognosis
        weights = self._case_weights(status[:, 0], "outcome_model")
        later = [replace(s, reached=s.reached & (weights > 0)) for s in self._as_if_alive]
        stages = [StageRows(0, self.attended[0], self.attended[0]), *later]
        regressions = sequential.regressions(self.inputs, self.arm, stages, weights, status)
        return replace(regressions, fitted=(*regressions.fitted, *status_records))

    @cached_property
    def survival(self) -> FloatArray:
        """S_j, by visit, row and vital status."""
        L = self._retention[0]
        p = self._prognosis[0]
        weights = self.attended / L[:-1] - (self.attended & ~self.lost) / L[1:]
        terms = np.cumsum((weights[:, :, None] * p)[::-1], axis=0)[::-1]
        return terms + self.status / L[-1, :, None]

    def stages(
        self, knots: Knots, w: FloatArray, W: FloatArray, g: FloatArray, m: Sequence[FloatArray]
    ) -> tuple[Stage, ...]:
        """Return a stage for each event, and then the survivors' stages.

        An event's stage predicts that event for everyone. The next stage corrects this for those
        who did not have it.
        """
        S = self.survival
        L = self._retention[0]
        stages = []
        remaining = w
        for Z, probability in zip(knots.response(EVENT_VALUES), S[0, :, 1:].T, strict=True):
            if probability.any():
                stages.append(Stage(Predicted(knots, np.tile(Z, (len(w), 1))), remaining, w))
                remaining = remaining - w * probability
        weights = [remaining, *(W[:-1] * L[1:-1] * S[1:, :, 0]), W[-1] * self.status[:, 0]]
        predictions: list[Predicted | Observed] = [Predicted(knots, values) for values in m]
        for prediction, weight in zip([*predictions, self.outcome], weights, strict=True):
            stages.append(Stage.of(prediction, weight, w - remaining))
        return tuple(stages)

    def implied_predictions(self, knots: Knots, g: FloatArray) -> list[FloatArray]:
        """Return g conditional on having no event."""
        m = g[self.rows]
        first, last = knots.outcomes[[0, -1]]
        cdf = m[:, :-2]
        low = cdf[:, :1] if np.isinf(first) else 0.0
        high = cdf[:, -1:] if np.isinf(last) else 1.0
        m[:, :-2] = np.clip((cdf - low) / np.maximum(high - low, 1e-9), 0.0, 1.0)
        return [m]

    @property
    def regression_arguments(self) -> set[str]:
        return {"outcome_model", "baseline_model"}
