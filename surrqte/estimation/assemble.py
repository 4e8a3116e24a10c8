"""From cross-fitted nuisances to one method's fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte.design.study import Study
from surrqte.estimation.arm import Arm, Stage
from surrqte.estimation.crossfit import weights
from surrqte.estimation.crossfit.regressions import Regressions, given_event
from surrqte.estimation.crossfit.sites import with_fixed_sites
from surrqte.estimation.crossfit.weights import FollowUp, Weight
from surrqte.estimation.curve import Grid, trace
from surrqte.estimation.fit import Fit
from surrqte.estimation.follow_up.spans import Spans
from surrqte.estimation.influence import Target
from surrqte.estimation.methods import METHODS, Method
from surrqte.estimation.nuisances import CrossFitted


def estimate(nuisances: CrossFitted, name: str, grid: Grid, quantiles: FloatArray) -> Fit:
    study, splits, method = nuisances.study, nuisances.splits, METHODS[name]
    surrogates = method.surrogates and bool(study.visits)
    chain = surrogates if method.regressions else None
    e, omega = nuisances.entry_weights(method)
    target = nuisances.target(chain) if method.transport else None
    rows = [np.flatnonzero(study.arm == a) for a in range(len(study.arms))]

    def limited(surrogates: bool) -> list[FollowUp]:
        chains = zip(rows, nuisances.follow_ups(surrogates, method), strict=True)
        return [weights.limit_product((omega.values / e.values)[:, own], c) for own, c in chains]

    regressions, follow_ups = nuisances.regressions(chain), limited(surrogates)
    # What the surrogates gained is measured against the same g, with weights that ignore them.
    has_gain = chain and method.weights and not study.observed.all()
    arms, unaided, by_repeat, first = [], [], [], 0
    without = limited(False) if has_gain else []
    for a, found in enumerate(regressions):
        spans = (
            nuisances.spans[a]
            if nuisances.spans and method.regressions and method.weights
            else None
        )
        parts = _Parts(study, method, rows[a], found, e, omega, follow_ups[a], spans, target, first)
        arm, values = parts.average(grid, quantiles)
        arms.append(arm)
        by_repeat.append(values)
        if without:
            m = [given_event(arm.g[arm.rows], arm.knots, arm.outcome)] if study.ranking else []
            unaided.append(replace(parts, follow_up=without[a]).arm([arm.g, *m], slice(None)))
        first += found.knots.columns
    by_arm = np.stack(by_repeat, axis=1)
    return Fit(
        study=study if target is None else with_fixed_sites(study, splits.units),
        method=name,
        arms=tuple(arms),
        unaided=tuple(unaided),
        target=target,
        grid=grid,
        folds=splits.folds,
        repeats=splits.repeats,
        seed=nuisances.inputs.seed,
        e=e.values.mean(axis=0),
        rho=_last_chances(rows, follow_ups),
        omega=omega.values.mean(axis=0),
        truncated={
            "treatment_model": int(e.truncated.sum()),
            "validation_model": sum(int(each.truncated.sum()) for each in follow_ups),
            "transport_model": int(omega.truncated.sum()),
        },
        fitted={
            "outcome_model": tuple(r.fitted[1:] or r.fitted for r in regressions),
            "baseline_model": tuple(r.fitted[:1] for r in regressions),
            "treatment_model": ((e.fitted,),),
            "validation_model": tuple(each.fitted for each in follow_ups),
            "transport_model": ((omega.fitted,),),
        },
        unused=nuisances.unused(method),
        quantiles=quantiles,
        effects_by_repeat=by_arm[:, 1:] - by_arm[:, :1],
    )


def _last_chances(rows: Sequence[IntArray], follow_ups: Sequence[FollowUp]) -> FloatArray:
    rho = np.empty(sum(map(len, rows)))
    for own, each in zip(rows, follow_ups, strict=True):
        rho[own] = each.pi[:, -1].mean(axis=0)
    return rho


@dataclass(frozen=True)
class _Parts:
    """One arm's nuisances, for every repeat."""

    study: Study
    method: Method
    rows: IntArray
    regressions: Regressions
    e: Weight
    omega: Weight
    follow_up: FollowUp
    spans: Spans | None
    target: Target | None
    first: int  # of the target's features that are this arm's g

    def average(self, grid: Grid, quantiles: FloatArray) -> tuple[Arm, FloatArray]:
        """The arm from nuisances averaged over the repeats; and each repeat's own quantiles."""
        repeats, outcome = len(self.e.values), self.study.outcome[self.rows]
        totals, alone = self.regressions.predict(0, self.rows, outcome), []
        for r in range(repeats if repeats > 1 else 0):
            predictions = self.regressions.predict(r, self.rows, outcome) if r else totals
            alone.append(
                trace(self.arm(predictions, slice(r, r + 1)), grid).finite_quantile(quantiles)
            )
            if r:
                totals = [total + each for total, each in zip(totals, predictions, strict=True)]
        for total in totals:
            total /= repeats
        return self.arm(totals, slice(None)), np.reshape(alone, (-1, len(quantiles)))

    def arm(self, predictions: Sequence[FloatArray], repeats: slice) -> Arm:
        (g, *m), source = predictions, self.study.source
        e, omega, pi = (
            x[repeats].mean(axis=0) for x in (self.e.values, self.omega.values, self.follow_up.pi)
        )
        w = (source.weights * omega / e)[self.rows]
        w /= w.sum()
        W = self.follow_up.reached * w / pi
        if self.spans is None:
            W *= self.method.weights / W.sum(axis=1, keepdims=True)
        else:
            W, m = np.array([w, W[-1]]), [self.spans.fold(w, W, [g[self.rows], *m])]
        inside = self.study.arms_of_part[self.study.arm] | (not self.method.transport)
        shares = source.weights * inside
        shares /= shares.sum()
        if self.target is None:
            loadings, mean = np.zeros((0, g.shape[1])), shares @ g
        else:
            loadings = np.eye(len(self.target.covariance), g.shape[1], -self.first)
            mean = self.target.means[repeats].mean(axis=0) @ loadings
        return Arm(
            knots=self.regressions.knots,
            rows=self.rows,
            outcome=self.study.outcome[self.rows],
            w=w * self.method.weights,
            stages=tuple(map(Stage, W, m)),
            v=W[-1],
            g=g,
            population_mean=mean,
            source_shares=shares if self.target is None else None,
            loadings=loadings,
            folded=self.spans is not None,
        )
