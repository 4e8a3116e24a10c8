"""A chain with an event, such as death, that outranks the outcome.

If every row's vital status is known, the event comes first and the visits are the survivors'.
Otherwise some rows are lost just after visit k, with a chance lambda_k given their history. The
first chain is linear in the indicator of survival, so that is replaced, at each visit j, by

    S_j = sum over k >= j of (1 / L_(k-1) - stayed_k / L_k) p_k  +  survived / L

Here L_k is the chance of not being lost by k, L is a row's last, and p_k predicts survival from
the history at k. S_j is right on average if lambda is or if p is. With no one lost it is the
indicator itself, so the answer moves smoothly with the share of leavers who are traced.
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
from surrqte.learners.specs import is_foreign
from surrqte.learners.tuning.tuner import Slot

ENDS = np.array([-np.inf, np.inf])


@dataclass(frozen=True)
class WithEvents(ByVisits):
    """A row's fate is three shares: that it had no event, the lowest one, and the highest."""

    @cached_property
    def came(self) -> BoolArray:
        """To the baseline, and then to each visit."""
        visits = self.inputs.study.visits if self.surrogates else ()
        return np.array([self.rows >= 0, *(visit.reached[self.rows] for visit in visits)])

    @cached_property
    def lost(self) -> BoolArray:
        """Just after the baseline, and just after each visit."""
        outcome = self.inputs.study.outcome
        assert isinstance(outcome, Ranked)
        last = np.arange(len(self.came))[:, None] == self.came.sum(axis=0) - 1
        return last & ~outcome.known[self.rows]

    @cached_property
    def status(self) -> FloatArray:
        """The fates that are known, and zeros for a row that was lost."""
        events = self.outcome.values[:, None] == ENDS
        return np.column_stack([~events.any(axis=1) & ~self.lost.any(axis=0), events]) * 1.0

    @cached_property
    def _staying(self) -> tuple[FloatArray, list[ModelRecord]]:
        """L before the baseline, and after it and each visit; and the models of lambda."""
        stays, fitted = np.ones((len(self.came) + 1, len(self.rows))), []
        for k in np.flatnonzero(self.lost.any(axis=1)).tolist():
            taught = np.flatnonzero(self.came[k])
            slot, Y = self.inputs.stage("validation_model", k, False), self.lost[k, taught, None]
            chances, model = self._average(slot, taught, Y * 1.0, np.ones(len(Y)), self.came[k])
            floor = (1 - Y.mean()) / largest_weight(len(Y))
            stays[k + 1, taught] = np.maximum(1 - chances[:, 0], floor)
            fitted.append(replace(model, predicts="lost"))
        return stays.cumprod(axis=0), fitted

    @cached_property
    def _prospects(self) -> tuple[FloatArray, FloatArray, list[ModelRecord]]:
        """p at each visit; each row's fate, with a lost row's last p for it; and the models."""
        p, fates = np.zeros((*self.came.shape, 3)), self.status.copy()
        fitted: list[ModelRecord] = []
        for k in np.flatnonzero(self.lost.any(axis=1))[::-1].tolist():
            # A row that was lost later teaches each fate by its chance of that fate.
            taught, fate = np.nonzero(fates * self.came[k, :, None])
            kinds, slot = np.unique(fate), self.inputs.source("outcome_model", k)
            Y, counts = (fate[:, None] == kinds[1:]) * 1.0, fates[taught, fate]
            found, model = self._average(
                replace(slot, learner=None), taught, Y, counts, self.came[k]
            )
            p[k][np.ix_(self.came[k], kinds)] = np.column_stack(
                [1 - found.sum(axis=1), found]
            ).clip(0)
            fates[self.lost[k]] = p[k, self.lost[k]]
            fitted.insert(0, replace(model, predicts=self.inputs.study.outcome.ends_in_words))
        return p, fates, fitted

    def _average(
        self, slot: Slot, taught: IntArray, Y: FloatArray, counts: FloatArray, asked: BoolArray
    ) -> tuple[FloatArray, ModelRecord]:
        """Chances averaged over the repeats. With few rows in a class, they are the arm's own."""
        if min([counts @ (1 - Y.sum(axis=1)), *(counts @ Y)]) < FEWEST_EXITS or not Y.size:
            weights = counts * self.inputs.study.source.weights[self.rows[taught]]
            return np.tile(weights @ Y / weights.sum(), (asked.sum(), 1)), ModelRecord("constant")
        chances, model = self.classify(slot, taught, Y, counts, asked)
        return chances.mean(axis=0), model

    def _counts(self, counts: FloatArray, argument: str) -> FloatArray:
        """An estimator may take no weights, so for one, rows are drawn with these as chances."""
        if not is_foreign(self.inputs.learners[argument]) or not counts.any():
            return counts
        draws = np.random.default_rng(self.inputs.seed).random(len(counts))
        return (draws < counts / counts.max()) * 1.0

    @cached_property
    def _as_if_alive(self) -> list[StageRows]:
        """Each model also speaks for the rows that came, and later had an event."""
        return [replace(s, asked=came) for s, came in zip(self.stage_rows, self.came, strict=True)]

    @cached_property
    def follow_up(self) -> FollowUp:
        """Survivors teach rho, each standing also for the like of them who were lost later."""
        (L, of_loss), alive = self._staying, self.status[:, 0]
        counts = [self._counts(alive * after / L[-1], "validation_model") for after in L[1:]]
        rho, truncated, fitted = self.chances(self._as_if_alive, counts)
        if self.inputs.is_known("validation_model"):  # its chance already allows for being lost
            rho[:, self.known_stage] *= L[self.known_stage] / L[self.known_stage + 1]
        pi, ended = rho.cumprod(axis=1) * L[1:], np.isinf(self.outcome.values)
        pi[:, -1, ended] = L[-1, ended]
        reached = np.array([*self.came[1:], ~np.isnan(self.outcome.values)])
        return FollowUp(reached, pi, truncated, (*of_loss, *fitted) or NO_MODEL)

    @cached_property
    def regressions(self) -> Regressions:
        _, fates, of_fate = self._prospects
        counts = self._counts(fates[:, 0], "outcome_model")
        later = [replace(s, reached=s.reached & (counts > 0)) for s in self._as_if_alive]
        stages = [StageRows(0, self.came[0], self.came[0]), *later]
        found = sequential.regressions(self.inputs, self.arm, stages, counts, fates)
        return replace(found, fitted=(*found.fitted, *of_fate))

    @cached_property
    def survival(self) -> FloatArray:
        """S_j for each fate, by visit and row."""
        L, p = self._staying[0], self._prospects[0]
        given_up = self.came / L[:-1] - (self.came & ~self.lost) / L[1:]
        terms = np.cumsum((given_up[:, :, None] * p)[::-1], axis=0)[::-1]
        return terms + self.status / L[-1, :, None]

    def stages(
        self, knots: Knots, w: FloatArray, W: FloatArray, g: FloatArray, m: Sequence[FloatArray]
    ) -> tuple[Stage, ...]:
        """Each event in turn is supposed of all who had none before it. The survivors go on."""
        S, L, stages, left = self.survival, self._staying[0], [], w
        for Z, share in zip(knots.response(ENDS), S[0, :, 1:].T, strict=True):
            if share.any():
                stages.append(Stage(Predicted(knots, np.tile(Z, (len(w), 1))), left, w))
                left = left - w * share
        weights = [left, *(W[:-1] * L[1:-1] * S[1:, :, 0]), W[-1] * self.status[:, 0]]
        predictions: list[Predicted | Observed] = [
            *(Predicted(knots, each) for each in m),
            self.outcome,
        ]
        return *stages, *(
            Stage.of(*each, w - left) for each in zip(predictions, weights, strict=True)
        )

    def implied_predictions(self, knots: Knots, g: FloatArray) -> list[FloatArray]:
        m, (first, last) = g[self.rows], knots.outcomes[[0, -1]]
        cdf = m[:, :-2]
        low, high = cdf[:, :1] if np.isinf(first) else 0.0, cdf[:, -1:] if np.isinf(last) else 1.0
        m[:, :-2] = np.clip((cdf - low) / np.maximum(high - low, 1e-9), 0.0, 1.0)
        return [m]

    @property
    def regression_arguments(self) -> set[str]:
        return {"outcome_model", "baseline_model"}
