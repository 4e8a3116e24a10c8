"""From cross-fitted nuisances to one method's fit."""

from dataclasses import replace

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.design.study import Study
from surrqte.estimation import outcomes, weights
from surrqte.estimation.arm import Arm
from surrqte.estimation.curve import Grid, trace
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Target
from surrqte.estimation.methods import METHODS
from surrqte.estimation.nuisances import Nuisances
from surrqte.estimation.outcomes import Regressions
from surrqte.estimation.weights import Weight


def estimate(nuisances: Nuisances, name: str, grid: Grid, quantiles: FloatArray) -> Fit:
    study, splits, method = nuisances.study, nuisances.splits, METHODS[name]
    surrogates = nuisances.uses_surrogates(method)
    if method.regressions:
        regressions, target = nuisances.regressions[surrogates], nuisances.targets[surrogates]
    else:
        regressions = [outcomes.no_regressions(study, a, splits) for a in range(len(study.arms))]
        target = nuisances.summarise(regressions)
    e, rho, omega = nuisances.e, nuisances.rho[surrogates], nuisances.omega
    if not method.transport:
        omega, target = nuisances.no_transport, None
    rho = weights.limit_product(study, e, rho, omega)

    def arms(repeats: slice) -> tuple[Arm, ...]:
        found = _arms(study, regressions, target, (e, rho, omega), repeats)
        return found if method.weights else tuple(replace(a, w=0 * a.w, v=0 * a.v) for a in found)

    by_repeat = np.array(
        [
            [trace(arm, grid).quantile(quantiles) for arm in arms(slice(r, r + 1))]
            for r in range(splits.repeats if splits.repeats > 1 else 0)
        ]
    ).reshape(-1, len(study.arms), len(quantiles))
    named = {"treatment_model": e, "validation_model": rho, "transport_model": omega}
    return Fit(
        study=study,
        method=name,
        arms=arms(slice(None)),
        target=target,
        grid=grid,
        folds=splits.folds,
        repeats=splits.repeats,
        seed=nuisances.seed,
        e=e.average,
        rho=rho.average,
        omega=omega.average,
        rho_without_surrogates=nuisances.rho[False].average,
        truncated={argument: int(weight.truncated.sum()) for argument, weight in named.items()},
        fitted={
            "outcome_model": tuple(r.outcome_fit for r in regressions),
            "baseline_model": tuple(r.baseline_fit for r in regressions),
            **{argument: weight.fitted for argument, weight in named.items()},
        },
        unused=nuisances.unused(method),
        quantiles=quantiles,
        effects_by_repeat=by_repeat[:, 1:] - by_repeat[:, :1],
    )


def _arms(
    study: Study,
    regressions: list[Regressions],
    target: Target | None,
    weighting: tuple[Weight, Weight, Weight],
    repeats: slice,
) -> tuple[Arm, ...]:
    """The estimator of each arm, from nuisances averaged over some of the repeats."""

    def average(values: FloatArray) -> FloatArray:
        chosen = values[repeats]
        return chosen[0] if len(chosen) == 1 else chosen.mean(axis=0)

    e, rho, omega = (average(weight.values) for weight in weighting)
    shares = study.source.weights / study.source.size
    arms, first = [], 0
    for a, found in enumerate(regressions):
        rows, g = np.flatnonzero(study.arm == a), average(found.g)
        w = (shares * omega / e)[rows]
        v = np.where(study.observed[rows], w / rho[rows], 0.0)
        if target is None:
            loadings, mean = np.zeros((0, g.shape[1])), shares @ g
        else:
            loadings = np.eye(len(target.covariance), g.shape[1], -first)
            mean = average(target.means) @ loadings
        first += g.shape[1]
        arms.append(
            Arm(
                found.knots,
                rows,
                study.outcome[rows],
                w / w.sum(),
                v / v.sum(),
                average(found.m),
                g,
                mean,
                shares if target is None else None,
                loadings,
            )
        )
    return tuple(arms)
