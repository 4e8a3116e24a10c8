"""Restrict a fit to a subgroup, without fitting the nuisance models again."""

from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte._messages import counted
from surrqte.design.matrices import Columns, Design
from surrqte.design.study import Study
from surrqte.estimation.crossfit.splits import FEWEST_TO_FIT
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit


def reason_to_omit(study: Study, group: BoolArray) -> str | None:
    """Return the reason why a subgroup cannot be estimated, or None if it can.

    `group` marks its members among the source's rows and then the target's.
    """
    in_source, in_target = np.split(group, [study.source.size])
    target = study.target
    if target is not None and in_target.sum() < 2:
        return "it has fewer than 2 observations in the target"
    clusters = study.source.clusters
    for a in range(len(study.arms)):
        has_outcome = in_source & (study.arm == a) & study.observed
        in_arm = f" with {study.arm_name(a)}" if study.has_treatment else ""
        if (count := int(has_outcome.sum())) < FEWEST_TO_FIT:
            return f"it has {counted(count, 'observed outcome')}{in_arm}"
        if clusters is not None and np.ptp(clusters[has_outcome]) == 0:
            return f"its observed outcomes{in_arm} are all in one cluster"
    if target and target.clusters is not None and np.ptp(target.clusters[in_target]) == 0:
        return "its observations in the target are all in one cluster"
    return None


def restrict(fit: Fit, group: BoolArray, name: str) -> Fit:
    """Return the fit for a subgroup, whose weights are scaled to sum to 1 within it."""
    source = group[: fit.study.source.size]
    study = _restricted_study(fit.study, group, name)
    population = fit.population.within(group, study)
    new_position = np.cumsum(source) - 1
    first_columns = np.cumsum([0, *(arm.knots.columns for arm in fit.arms)]).tolist()

    def cut(arm: Arm, first_column: int) -> Arm:
        in_group = source[arm.rows]
        g = arm.g[source]
        h = None if arm.h is None else arm.h[source]
        return Arm(
            knots=arm.knots,
            rows=new_position[arm.rows[in_group]],
            w=_normalised(arm.w[in_group]),
            stages=tuple(stage.take(in_group) for stage in arm.stages),
            g=g,
            average=population.average(g if h is None else h, first_column),
            omega=None if arm.omega is None else _normalised(arm.omega[source]),
            h=h,
        )

    return replace(
        fit,
        study=study,
        arms=tuple(map(cut, fit.arms, first_columns)),
        unaided=tuple(map(cut, fit.unaided, first_columns)),
        e=fit.e[source],
        rho=fit.rho[source],
        until=None if fit.until is None else fit.until[source],
        omega=fit.omega[source] / np.average(fit.omega[source], weights=study.source.weights),
        effects_by_repeat=fit.effects_by_repeat[:0],
    )


def _normalised(weights: FloatArray) -> FloatArray:
    return weights / (weights.sum() or 1.0)


def _restricted_study(study: Study, group: BoolArray, name: str) -> Study:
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
