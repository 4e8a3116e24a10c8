"""Building a `Study` from a formula, data frames and column names."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surrqte import _arguments, _limits
from surrqte._arrays import IntArray
from surrqte._errors import DataError, SurrqteError
from surrqte.design.blocks import with_blocks
from surrqte.design.described import Described, figures
from surrqte.design.description import Covariate
from surrqte.design.formula.evaluate import Factors, Labels
from surrqte.design.formula.parse import split_formula
from surrqte.design.formula.parts import Factor, Parser, Term, factors_of
from surrqte.design.formula.roles import Predictors, Roles, assign_roles
from surrqte.design.frames.frame import Frame, normalised
from surrqte.design.log import Log, Remark
from surrqte.design.matrices import Columns, Design
from surrqte.design.outcomes import Outcome, Ranked, Timed
from surrqte.design.study import Study
from surrqte.design.survey import Survey, SurveyFrame, design_columns
from surrqte.design.variables.baseline import check_pretreatment, read_baseline
from surrqte.design.variables.figures import described_factors, read_description
from surrqte.design.variables.known import KnownValues, named_columns
from surrqte.design.variables.matrix import build_design, refuse_width
from surrqte.design.variables.missing import handle_missing
from surrqte.design.variables.outcome import read_outcome
from surrqte.design.variables.sampling import read_column, read_sampling
from surrqte.design.variables.treatment import how_to_group, read_arms, read_levels
from surrqte.design.variables.visits import Schedule, find_schedule

PARTS = ["treated", "control", "overlap"]  # the populations that `target` may name
ONE_POPULATION: tuple[Hashable, ...] = ("all",)  # the arms of a study with no treatment


@dataclass(frozen=True)
class Request:
    """The arguments of `qte` that say how to read the data."""

    control: object
    observed: str | None
    weights: str | None
    target_weights: str | None
    cluster: str | None
    target_cluster: str | None
    missing: str
    terms: Mapping[str, str]  # the learners' terms, by model argument
    known: Mapping[str, Any]  # the `Known` values, by model argument

    @property
    def columns(self) -> list[str]:
        """The names of the columns that these arguments use."""
        sampling = self.weights, self.target_weights, self.cluster, self.target_cluster
        known = [name for value in self.known.values() for name in named_columns(value)]
        return [name for name in (self.observed, *sampling) if isinstance(name, str)] + known


@dataclass(frozen=True)
class Groups:
    """The subgroups that one term of by= defines."""

    name: str
    labels: list[Hashable]
    codes: IntArray  # over the source rows and then the target's; -1 if missing


@dataclass(frozen=True)
class Reading:
    """A study, with its known nuisance functions, row labels and subgroups."""

    study: Study
    known: dict[str, KnownValues]
    indexes: tuple[pd.Index, ...]  # of the user's data frames, for labelling results
    groups: tuple[Groups, ...]  # one for each term of by=


def read_study(
    formula: str,
    source_data: Any,
    target_data: Any,
    request: Request,
    caller: Mapping[str, Any],
    by: Sequence[str] = (),
) -> Reading:
    """Read and validate the data. `caller` holds the variables that the formula may use."""
    parts = split_formula(formula)
    log = Log()
    source = _read_frame(source_data, "source", log)
    target, population = _read_target(target_data, request, log)
    frames = [frame for frame in (source, target) if frame is not None]
    sizes = [len(frame.index) for frame in frames]
    parser = Parser(source, caller, {*sizes, sum(sizes)})
    surveys = [data for data in (source_data, target_data) if isinstance(data, Survey)]
    reserved = [*request.columns, *(c for s in surveys for c in design_columns(s).values())]
    reserved = [name for name in reserved if isinstance(name, str)]
    roles = assign_roles(parts, request.terms, by, parser, target, reserved)
    refuse_width(len(roles.default.surrogates), "the surrogate", _limits.SURROGATE_COLUMNS)

    # Exclude rows first, so that data-dependent terms, such as splines, use only the analysed ones.
    table = Factors(source, target, parser.functions, log)
    if roles.treatment is None:
        _refuse_treatment_arguments(request, population)
        arms = ONE_POPULATION
        arm = np.zeros(len(source.used), dtype=np.intp)
    else:
        arms, arm = read_arms(table, roles.treatment, request.control)
    source_sampling = read_sampling(source, request.weights, request.cluster)
    target_sampling = None
    if target is not None:
        target_sampling = read_sampling(target, request.target_weights, request.target_cluster)
    for factor in roles.by:
        n_groups = len(_read_groups(table, factor).labels)
        roles = _with_covariate(table, roles, factor, as_category=n_groups > 2)
    described = {}
    if isinstance(target_data, Described):
        if by:
            raise SurrqteError(
                "a described target has no subgroups, because its summary statistics apply to the "
                "whole population. Describe each subgroup, and fit it as a separate target."
            )
        described = described_factors(target_data, parser, roles)
        for _, key, value in figures(target_data):
            has_levels = isinstance(value, dict)
            roles = _with_covariate(table, roles, described[key], as_category=has_levels)
    _handle_missing_values(table, roles, request, arm)
    for argument, value in request.known.items():  # read now, so that any notes are recorded
        for name in named_columns(value):
            read_column(source, name, f"the Known {argument} column")

    outcome, schedule = _read_follow_up(table, roles, request, arm)
    terms = roles.default.surrogates, roles.default.covariates
    if parts.has_dot:
        covariates = roles.covariate_text
        formula = f"{parts.outcome} ~ {parts.treatment} | {parts.surrogates} | {covariates}"
    groups = tuple(_read_groups(table, factor) for factor in roles.by)
    # With source-only terms, only the transport model and `shared` cover the target's rows.
    source_only = [term for term in roles.default.covariates if _target_lacks(term, roles, table)]
    shared = None
    model_table = table
    if source_only:
        shared_terms = [term for term in roles.default.covariates if term not in source_only]
        shared, _ = build_design(shared_terms, table, "the covariate", pooled=True)
        model_table = replace(table, target=None)
    columns = _build_columns(model_table, roles.default, schedule, _limits.SURROGATE_COLUMNS)
    if parts.has_dot and target is None and roles.default.surrogates:
        check_pretreatment(columns.covariates, arm[source.used], log)
    study = Study(
        formula=" ".join(formula.split()) if "`" not in formula else formula.strip(),
        treatment_name="" if roles.treatment is None else roles.treatment.name,
        terms=tuple(map(_term_names, terms)),
        source_only=_term_names(source_only),
        shared=shared,
        arms=arms,
        arm=arm[source.used],
        outcome=outcome,
        columns=columns,
        baseline=_baseline(table, roles, shared or columns.covariates),
        own_columns={
            argument: _build_columns(
                table if argument == "transport_model" else model_table, predictors, schedule
            )
            for argument, predictors in roles.by_learner.items()
        },
        visits=schedule.visits,
        source=source_sampling.sample(),
        target=None if target_sampling is None else target_sampling.sample(),
        population=population,
        description=read_description(target_data, described, table) if described else None,
        outside=log.outside,
        notes=tuple(log.notes),
        doubts=tuple(log.warnings),
    )
    if not any(c.surrogates.names for c in (study.columns, *study.own_columns.values())):
        study = replace(study, visits=())
    elif isinstance(outcome, Timed) and outcome.observed.all():
        note = "No time is censored before the horizon, so the surrogates were not needed."
        study = replace(study, visits=(), notes=(*study.notes, Remark(note)))
    known = {k: KnownValues(value, k, source, target, study) for k, value in request.known.items()}
    return Reading(with_blocks(study), known, tuple(frame.index for frame in frames), groups)


def _read_frame(data: Any, name: str, log: Log) -> Frame:
    return SurveyFrame(data, name, log) if isinstance(data, Survey) else Frame(data, name, log)


def _read_target(data: Any, request: Request, log: Log) -> tuple[Frame | None, str]:
    """Return the target's frame, if there is one, and the kind of population."""
    if data is not None and not isinstance(data, str | Described):
        _refuse_summary_statistics(data)
        return _read_frame(data, "target", log), "target"
    if request.target_weights is not None or request.target_cluster is not None:
        raise SurrqteError(
            "target_weights and target_cluster apply only to a target data frame. For the source, "
            "use weights and cluster."
        )
    if isinstance(data, Described):
        return None, "described"
    if data is None:
        return None, "source"
    return None, _arguments.choice(data, "target, if not a frame,", PARTS)


def _refuse_summary_statistics(data: Any) -> None:
    """Refuse a target that holds summary statistics in place of individuals."""
    labels = data.index[:20] if isinstance(data, pd.DataFrame) else []
    if isinstance(data, Mapping | pd.Series):
        finding = f"is a {type(data).__name__}"
    elif getattr(data, "shape", ())[:1] == (1,):
        finding = "has only one row"
    elif {"mean", "median"} & set(map(normalised, labels)):
        finding = "has a row named 'mean' or 'median'"
    else:
        return
    raise DataError(
        f"target {finding}, but it must be a data frame with a row for each individual. If you "
        "have only summary statistics, pass them as in sq.Described(mean={'age': 66.2}, "
        "sd={'age': 9.1}, size=300)."
    )


def _refuse_treatment_arguments(request: Request, population: str) -> None:
    """Refuse the arguments that have no meaning for one population."""
    is_given = {
        "control=": request.control is not None,
        "treatment_model=": "treatment_model" in (*request.terms, *request.known),
        f"the target {population!r}": population in PARTS,
    }
    if arguments := [argument for argument, given in is_given.items() if given]:
        raise SurrqteError(
            f"{arguments[0]} needs a treatment, but a formula with '~ 1' describes one population. "
            "Remove that argument, or write the treatment column in place of the 1."
        )


def _handle_missing_values(table: Factors, roles: Roles, request: Request, arm: IntArray) -> None:
    """Handle missing covariates and surrogates, except those that only reflect dropout."""
    terms = [term for each in roles.predictors for term in each.surrogates]
    surrogates = {factor: table.missing(factor, "the surrogate") for factor in factors_of(terms)}
    if any(map(np.any, surrogates.values())):
        provisional = Factors(table.source, None, table.functions, Log())  # rows may be excluded
        outcome, schedule = _read_follow_up(provisional, roles, request, arm)
        # Excluding a participant who is known to have had a ranked event would hide that event.
        keep_events = isinstance(outcome, Ranked) and request.missing != "indicator"
        had_event = np.isinf(outcome.values) & keep_events
        surrogates = {
            f: rows & ~(schedule.unused.get(f, False) | had_event) for f, rows in surrogates.items()
        }
    covariates = {
        factor: table.missing(factor, "the covariate", pooled=not roles.is_source_only([factor]))
        for factor in roles.covariates
    }
    handle_missing(table, covariates, surrogates, request.missing)


def _read_follow_up(
    table: Factors, roles: Roles, request: Request, arm: IntArray
) -> tuple[Outcome, Schedule]:
    outcome = read_outcome(table, roles.response, request.observed, arm[table.source.used])
    missing = {factor: table.missing(factor, "the surrogate") for factor in roles.surrogates}
    return outcome, find_schedule(missing, roles.stated_visits, outcome, table.log)


def _term_names(terms: Iterable[Term]) -> tuple[str, ...]:
    return tuple(":".join(factor.name for factor in term) for term in terms)


def _target_lacks(term: Term, roles: Roles, table: Factors) -> bool:
    """Return whether a term is source-only. That makes no difference without a target sample."""
    return table.target is not None and roles.is_source_only(term)


def _baseline(table: Factors, roles: Roles, design: Design) -> tuple[Covariate, ...]:
    """Return the covariates of the baseline table. Source-only ones have no target rows."""
    source_only = [factor for factor in roles.covariates if _target_lacks((factor,), roles, table)]
    shared = [factor for factor in roles.covariates if factor not in source_only]
    covariates = {each.name: each for each in read_baseline(shared, table, design)}
    for covariate in read_baseline(source_only, replace(table, target=None), design):
        covariates.setdefault(covariate.name, covariate)
    return tuple(covariates.values())


def _build_columns(
    table: Factors, predictors: Predictors, schedule: Schedule, limit: int = _limits.DESIGN_COLUMNS
) -> Columns:
    """Return the designs of the covariates, and of up to `limit` columns of surrogates."""
    covariates, _ = build_design(predictors.covariates, table, "the covariate", pooled=True)
    surrogates, column_factors = build_design(
        predictors.surrogates,
        table,
        "the surrogate",
        pooled=False,
        unused=schedule.unused,
        limit=limit,
    )
    visit = [max(schedule.visit.get(factor, 1) for factor in term) for term in column_factors]
    return Columns(covariates, surrogates, np.array(visit, dtype=int))


def _with_covariate(table: Factors, roles: Roles, factor: Factor, as_category: bool) -> Roles:
    """Return the roles with a factor added to the covariates, unless it is already there."""
    category = replace(factor, code=f"C({factor.code})", name=f"C({factor.name})")
    present = [term[0].name for term in roles.default.covariates if len(term) == 1]
    if as_category and not isinstance(table.evaluate(factor, "the term", pooled=True), Labels):
        factor = category
    if factor.name in present or category.name in present:
        return roles
    covariates = [*roles.default.covariates, (factor,)]
    return replace(roles, default=replace(roles.default, covariates=covariates))


def _read_groups(table: Factors, by: Factor) -> Groups:
    labels, codes, _ = read_levels(table, by, "the term in by=", pooled=True)
    if not 2 <= len(labels) <= _limits.GROUPS:
        advice = f" {how_to_group(by, labels, codes)}" if len(labels) > 2 else ""
        raise DataError(
            f"by= must make from 2 to {_limits.GROUPS} groups, and {by.name!r} makes "
            f"{len(labels):,}.{advice}"
        )
    return Groups(by.name, labels, codes)
