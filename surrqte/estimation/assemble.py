"""From cross-fitted nuisances to one method's fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.chain import Predicted, Stage
from surrqte.estimation.crossfit import weights
from surrqte.estimation.crossfit.regressions import Regressions
from surrqte.estimation.crossfit.sites import with_fixed_sites
from surrqte.estimation.crossfit.weights import FollowUp, Weight
from surrqte.estimation.curve import Grid, trace
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.follow_up import ByVisits
from surrqte.estimation.methods import METHODS, Method
from surrqte.estimation.nuisances import CrossFitted
from surrqte.estimation.populations import Population


def estimate(nuisances: CrossFitted, name: str, grid: Grid, quantiles: FloatArray) -> Fit:
    study, splits, method = nuisances.study, nuisances.inputs.splits, METHODS[name]
    (e, omega), population = nuisances.entry_weights(method), nuisances.population(method)
    regressions = nuisances.regressions(method)
    firsts = np.cumsum([0, *(each.knots.columns for each in regressions)]).tolist()

    def parts(method: Method) -> Iterator[_Parts]:
        for a, (chain, found) in enumerate(
            zip(nuisances.chains(method), nuisances.follow_ups(method), strict=True)
        ):
            found = weights.limit_product((omega.values / e.values)[:, chain.rows], found)
            yield _Parts(method, chain, regressions[a], e, omega, found, population, firsts[a])

    own = list(parts(method))
    # What the surrogates gained is measured against the same g, with weights that ignore them.
    aided = own[0].chain.surrogates and method.is_robust and not study.observed.all()
    others = list(parts(replace(method, surrogates=False))) if aided else []
    arms, by_repeat = zip(*(each.average(grid, quantiles) for each in own), strict=True)
    follow_ups, (rho, until) = [each.follow_up for each in own], np.empty((2, study.source.size))
    for each in own:
        rho[each.chain.rows] = each.follow_up.pi[:, -1].mean(axis=0)
        until[each.chain.rows] = each.follow_up.until
    unaided = [
        each.arm([arm.g, *each.chain.implied(arm.knots, arm.g)])
        for each, arm in zip(others, arms, strict=False)
    ]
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
        rho=rho,
        until=until if np.isfinite(until).any() else None,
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
        effects_by_repeat=by_arm[:, 1:] - by_arm[:, :1] if study.has_treatment else by_arm,
    )


@dataclass(frozen=True)
class _Parts:
    """One arm's nuisances, for every repeat."""

    method: Method
    chain: ByVisits
    regressions: Regressions
    e: Weight
    omega: Weight
    follow_up: FollowUp
    population: Population
    first: int  # the place of this arm's g among all the arms' columns

    def average(self, grid: Grid, quantiles: FloatArray) -> tuple[Arm, FloatArray]:
        """The arm from nuisances averaged over the repeats; and each repeat's own quantiles."""
        repeats = len(self.e.values)
        totals, alone = self.regressions.predict(0, self.chain.rows), []
        for r in range(repeats if repeats > 1 else 0):
            predictions = self.regressions.predict(r, self.chain.rows) if r else totals
            arm = self.arm(predictions, slice(r, r + 1))
            alone.append(trace(arm, grid, arm.knots.ceiling).finite_quantile(quantiles))
            if r:
                totals = [total + each for total, each in zip(totals, predictions, strict=True)]
        for total in totals:
            total /= repeats
        return self.arm(totals), np.reshape(alone, (-1, len(quantiles)))

    def arm(self, predictions: Sequence[FloatArray], repeats: slice = slice(None)) -> Arm:
        (g, *m), source = predictions, self.chain.inputs.study.source
        e, omega, pi = (
            x[repeats].mean(axis=0) for x in (self.e.values, self.omega.values, self.follow_up.pi)
        )
        w = (source.weights * omega / e)[self.chain.rows]
        w /= w.sum()
        W = self.follow_up.reached * w / pi
        knots, w = self.regressions.knots, w * self.method.weights
        if self.method.is_robust:
            stages = self.chain.stages(knots, w, W, g, m)
        else:  # without either the regressions or the weights, only the last stage can count
            last = Stage.of(self.chain.outcome, W[-1] * self.method.weights)
            stages = (*(Stage.of(Predicted(knots, each), 0 * w) for each in m), last)
        average = self.population.average(g, self.first, repeats)
        return Arm(knots, self.chain.rows, w, stages, g, average)
