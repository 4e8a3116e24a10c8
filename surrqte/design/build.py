"""The one way in: a formula, frames and column names become a `Study`."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray, IntArray
from surrqte._errors import DataError, FormulaError, SurrqteError
from surrqte.design import sampling
from surrqte.design.columns import as_numbers, is_category
from surrqte.design.formula import split_formula
from surrqte.design.frames import Frame
from surrqte.design.gaps import settle_gaps
from surrqte.design.known import KnownValues, named_columns
from surrqte.design.log import Log, counted
from surrqte.design.matrix import build_design
from surrqte.design.parts import Factor, Parser, variables_of
from surrqte.design.roles import Predictors, Roles, assign_roles
from surrqte.design.study import Columns, Study, Visit
from surrqte.design.table import Labels, Table
from surrqte.design.treatment import read_arms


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
    terms: Mapping[str, str]  # by argument, as is `known`
    known: Mapping[str, Any]

    @property
    def columns(self) -> list[str]:
        named = [
            self.observed,
            self.weights,
            self.target_weights,
            self.cluster,
            self.target_cluster,
        ]
        known = [name for value in self.known.values() for name in named_columns(value)]
        return [name for name in named if isinstance(name, str)] + known


@dataclass(frozen=True)
class Reading:
    study: Study
    known: dict[str, KnownValues]
    indexes: tuple[pd.Index, ...]  # of the user's frames, to label what goes back to them

    def labels(self, sample: int, rows: IntArray) -> list[Hashable]:
        """The user's own labels for some of the rows in use: of the source (0) or the target "
        "(1)."""
        kept = (self.study.target if sample and self.study.target else self.study.source).kept
        return list(self.indexes[sample][np.flatnonzero(kept)[rows]])


def read_study(
    formula: str, source_data: Any, target_data: Any, request: Request, caller: Mapping[str, Any]
) -> Reading:
    parts, log = split_formula(formula), Log()
    source = Frame(source_data, "source", log)
    target = None if target_data is None else Frame(target_data, "target", log)
    if target is None and (request.target_weights or request.target_cluster):
        raise SurrqteError(
            "target_weights and target_cluster need a target. Use weights or cluster."
        )
    frames = [frame for frame in (source, target) if frame is not None]
    sizes = [len(frame.data) for frame in frames]
    parser = Parser(source, caller, {*sizes, sum(sizes)})
    roles = assign_roles(parts, request.terms, parser, target, request.columns)

    # First settle which rows stay, so that terms which look at the data see only those.
    table = Table(source, target, parser.functions, log)
    arms, arm = _treatment(table, roles.treatment, request.control)
    weights = sampling.read_weights(source, request.weights, "weights")
    if target is not None:
        target_weights = sampling.read_weights(target, request.target_weights, "target_weights")
    _read_predictors(table, roles, request.missing)
    for argument, value in request.known.items():  # now, so that the notes hold what was done
        for name in named_columns(value):
            sampling.read_column(source, name, f"the Known {argument} column")

    columns = _columns(table, roles.default)
    own_columns = {argument: _columns(table, own) for argument, own in roles.own.items()}
    measured = any(each.surrogates.names for each in (columns, *own_columns.values()))
    everyone = np.ones(table.source_rows, dtype=bool)
    study = Study(
        formula=" ".join(formula.split()),
        outcome_name=roles.outcome.name,
        treatment_name=roles.treatment.name,
        arms=arms,
        arm=arm[source.used],
        columns=columns,
        own_columns=own_columns,
        visits=(Visit(columns.surrogates.names, everyone),) if measured else (),
        outcome=_outcome(table, roles.outcome, request.observed),
        source=sampling.read_sample(source, weights, request.cluster, "cluster"),
        target=None
        if target is None
        else sampling.read_sample(target, target_weights, request.target_cluster, "target_cluster"),
        notes=tuple(log.notes),
        doubts=tuple(log.doubts),
    )
    known = {k: KnownValues(value, k, source, target, arms) for k, value in request.known.items()}
    return Reading(study, known, tuple(frame.data.index for frame in frames))


def _treatment(
    table: Table, factor: Factor, control: object
) -> tuple[tuple[Hashable, ...], IntArray]:
    """The arms, and the arm of each filled row. Rows without one go out of use."""
    (alias, variable), *others = factor.variables
    if factor.code == alias:  # a bare column's text stays as it is written
        factor = replace(factor, variables=((alias, replace(variable, as_labels=True)),))
    for _, each in factor.variables:
        table.read(each, baseline=False)
    value = table.evaluate(factor, "the treatment")
    if not isinstance(value, Labels) and value.values.shape[1] > 1:
        raise FormulaError(f"the treatment {factor.name!r} gives several columns, not arms.")
    raw = table.source.column(variable.header)
    plain = not others and factor.code in (alias, f"C({alias})", f"factor({alias})")
    ordered = is_category(raw) if plain else "levels=" in factor.code or "cut(" in factor.code
    boolean = plain and pd.api.types.infer_dtype(raw, skipna=True) == "boolean"
    arms, arm = read_arms(value, factor.name, control, ordered=ordered, boolean=boolean)
    if count := int((arm < 0).sum()):
        table.source.used &= arm >= 0
        table.log.note(f"Dropped {counted(count, 'row')} of source with no treatment recorded.")
    return arms, arm


def _read_predictors(table: Table, roles: Roles, missing: str) -> None:
    covariates = [term for predictors in roles.predictors for term in predictors.covariates]
    terms = covariates + [term for predictors in roles.predictors for term in predictors.surrogates]
    baseline = set(variables_of(covariates))
    for variable in variables_of(terms):
        table.read(variable, baseline=variable in baseline)
    unhandled = [(factor,) for term in terms for factor in term if not factor.handles_gaps]
    settle_gaps(table, variables_of(unhandled), missing)


def _columns(table: Table, predictors: Predictors) -> Columns:
    covariates = build_design(predictors.covariates, table, "the covariate", pooled=True)
    surrogates = build_design(predictors.surrogates, table, "the surrogate", pooled=False)
    return Columns(covariates, surrogates, np.ones(len(surrogates.names), dtype=int))


def _outcome(table: Table, factor: Factor, observed: str | None) -> FloatArray:
    counts = None if observed is None else sampling.read_observed(table.source, observed)
    own = Table(table.source, None, table.functions, table.log)  # its gaps are no one else's
    for alias, variable in factor.variables:
        own.read(variable, baseline=False, only=counts)
        if factor.code == alias:
            own.columns[variable] = pd.Series(as_numbers(own.columns[variable], "the outcome"))
    value = own.evaluate(factor, "the outcome")
    if isinstance(value, Labels) or value.values.shape[1] > 1:
        raise FormulaError(f"the outcome {factor.name!r} must give one number for each row.")
    outcome = value.values[:, 0].copy()
    if counts is not None:
        counts = counts[table.source.used]
        if count := int((counts & np.isnan(outcome)).sum()):
            raise DataError(
                f"{observed!r} says that the outcome {factor.name!r} is observed in "
                f"{counted(count, 'row')} where it is missing. Correct one or the other."
            )
        outcome[~counts] = np.nan
        rows = counted(int((~counts).sum()), "row")
        table.log.note(f"Treated the outcome as missing in {rows} where {observed!r} is false.")
    if np.nanmin(outcome) == np.nanmax(outcome):
        raise DataError(
            f"the outcome {factor.name!r} is {np.nanmin(outcome):g} wherever it is observed."
        )
    return outcome
