"""From cross-fitted nuisances to one method's fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte.design.study import Study
from surrqte.estimation.chain import Observed, Predicted, Stage
from surrqte.estimation.crossfit import weights
from surrqte.estimation.crossfit.regressions import Regressions, given_event
from surrqte.estimation.crossfit.sites import with_fixed_sites
from surrqte.estimation.crossfit.weights import FollowUp, Weight
from surrqte.estimation.curve import Grid, trace
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.follow_up.spans import Spans
from surrqte.estimation.methods import METHODS, Method
from surrqte.estimation.nuisances import CrossFitted
from surrqte.estimation.populations import Population


def estimate(nuisances: CrossFitted, name: str, grid: Grid, quantiles: FloatArray) -> Fit:
    study, splits, method = nuisances.study, nuisances.splits, METHODS[name]
    surrogates = method.surrogates and bool(study.visits)
    chain = surrogates if method.regressions else None
    e, omega = nuisances.entry_weights(method)
    population = nuisances.population(chain, method)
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
        parts = _Parts(
            study, method, rows[a], found, e, omega, follow_ups[a], spans, population, first
        )
        arm, values = parts.average(grid, quantiles)
        arms.append(arm)
        by_repeat.append(values)
        if without:
            m = [given_event(arm.g[arm.rows], arm.knots, arm.outcome)] if study.ranking else []
            unaided.append(replace(parts, follow_up=without[a]).arm([arm.g, *m], slice(None)))
        first += found.knots.columns
    by_arm = np.stack(by_repeat, axis=1)
    return Fit(
        study=study if population.sample is None else with_fixed_sites(study, splits.units),
        method=name,
        arms=tuple(arms),
        unaided=tuple(unaided),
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
    population: Population
    first: int  # the place of this arm's g among all the arms' columns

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
        knots, Z = self.regressions.knots, Observed(self.study.outcome[self.rows])
        if self.spans is None:
            chain: list[Predicted | Observed] = [*(Predicted(knots, each) for each in m), Z]
            stages = tuple(map(Stage.of, chain, W[-len(chain) :] * self.method.weights))
        else:
            folded = Predicted(knots, self.spans.fold(w, W, [g[self.rows], *m]))
            stages = Stage(folded, w, w), Stage(Z, W[-1], w)
        average = self.population.average(g, self.first, repeats)
        return Arm(knots, self.rows, w * self.method.weights, stages, g, average)
