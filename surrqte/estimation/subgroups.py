"""A fit for part of its population, from the same nuisances."""

from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.design.matrices import Columns, Design
from surrqte.design.study import Study
from surrqte.estimation.crossfit.splits import FEWEST_TO_FIT
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit


def lack(study: Study, group: BoolArray) -> str | None:
    """Why the group can have no answer. It runs over the source's rows and then the target's."""
    source, target = np.split(group, [study.source.size])
    if study.target is not None and target.sum() < 2:
        return "the target has fewer than 2 rows of it"
    for a in range(len(study.arms)):
        own = source & (study.arm == a)
        in_arm = f" with {study.arm_name(a)}" if study.has_treatment else ""
        if (count := int((own & study.observed).sum())) < FEWEST_TO_FIT:
            return f"its observed outcomes{in_arm} number {count}"
        clusters = study.source.clusters
        if clusters is not None and np.ptp(clusters[own & study.observed]) == 0:
            return f"its outcomes{in_arm} lie in one cluster"
    if (
        study.target
        and study.target.clusters is not None
        and not np.ptp(study.target.clusters[target])
    ):
        return "its rows of the target lie in one cluster"
    return None


def restrict(fit: Fit, group: BoolArray, name: str) -> Fit:
    """The weights and the population's shares are cut to the group, and scaled to sum to 1."""
    source, study = group[: fit.study.source.size], _rows_of(fit.study, group, name)
    population, place = fit.population.within(group, study), np.cumsum(source) - 1
    firsts = np.cumsum([0, *(arm.knots.columns for arm in fit.arms)]).tolist()

    def cut(arm: Arm, first: int) -> Arm:
        in_group = source[arm.rows]
        g = arm.g[source]
        h = None if arm.h is None else arm.h[source]
        return Arm(
            knots=arm.knots,
            rows=place[arm.rows[in_group]],
            w=_normalised(arm.w[in_group]),
            stages=tuple(stage.take(in_group) for stage in arm.stages),
            g=g,
            average=population.average(g if h is None else h, first),
            omega=None if arm.omega is None else _normalised(arm.omega[source]),
            h=h,
        )

    return replace(
        fit,
        study=study,
        arms=tuple(map(cut, fit.arms, firsts)),
        unaided=tuple(map(cut, fit.unaided, firsts)),
        e=fit.e[source],
        rho=fit.rho[source],
        until=None if fit.until is None else fit.until[source],
        omega=fit.omega[source] / np.average(fit.omega[source], weights=study.source.weights),
        effects_by_repeat=fit.effects_by_repeat[:0],
    )


def _normalised(weights: FloatArray) -> FloatArray:
    return weights / (weights.sum() or 1.0)


def _rows_of(study: Study, group: BoolArray, name: str) -> Study:
    source, target = np.split(group, [study.source.size])

    def cut_design(design: Design) -> Design:
        return replace(design, values=design.values[group[: len(design.values)]])

    def cut(columns: Columns) -> Columns:
        return Columns(
            cut_design(columns.covariates), cut_design(columns.surrogates), columns.visit
        )

    return replace(
        study,
        arm=study.arm[source],
        outcome=study.outcome.take(source),
        columns=cut(study.columns),
        own_columns={argument: cut(columns) for argument, columns in study.own_columns.items()},
        visits=tuple(replace(visit, reached=visit.reached[source]) for visit in study.visits),
        source=study.source.take(source),
        target=study.target and study.target.take(target),
        outside=None if study.outside is None else study.outside[target],
        shared=study.shared and cut_design(study.shared),
        group=name,
        whole=study.source.size,
        baseline=tuple(covariate.take(group) for covariate in study.baseline),
    )
