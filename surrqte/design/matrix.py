"""From terms to a standardised design matrix."""

import re
from collections.abc import Sequence
from math import prod

import formulaic
import numpy as np
import pandas as pd

from surrqte import _limits
from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design.log import Log, listed
from surrqte.design.parts import Factor, Term
from surrqte.design.study import Design
from surrqte.design.table import Labels, Numbers, Table

MISSING = "(missing)"
PIECE = re.compile(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?")


def build_design(terms: Sequence[Term], table: Table, role: str, pooled: bool) -> Design:
    """The design on the source rows and, if `pooled`, the target rows too."""
    with_target = pooled and table.target is not None
    rows = table.source_rows + (int(table.target.used.sum()) if table.target and pooled else 0)
    if not terms:
        return Design(np.zeros((rows, 0)), (), np.zeros(0), np.zeros(0))
    _refuse_width(len(terms), role, "")
    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    found = {factor: table.evaluate(factor, role, pooled) for factor in factors}
    # A gap in a category is a level of its own. A gap in a number is filled, and flagged.
    flags = {
        f"{factor.name} is missing": np.isnan(value.values[:, 0])
        for factor, value in found.items()
        if isinstance(value, Numbers) and np.isnan(value.values[:, 0]).any()
    }
    found = {factor: _filled(value) for factor, value in found.items()}
    for factor, value in found.items():
        if isinstance(value, Labels):
            _refuse_identifier(value, f"{role} {factor.name!r}")
    widths = {term: prod(_width(found[factor]) for factor in term) for term in terms}
    widest = ":".join(factor.name for factor in max(widths, key=widths.__getitem__))
    _refuse_width(sum(widths.values()) + len(flags), role, f" The widest term is {widest!r}.")
    if with_target:
        _check_support(found, table.source_rows, table.log)
    values, names = _encode(terms, found, rows)
    return _standardise(np.column_stack([values, *flags.values()]), [*names, *flags], table.log)


def _width(value: Numbers | Labels) -> int:
    return value.values.shape[1] if isinstance(value, Numbers) else max(len(value.levels) - 1, 1)


def _refuse_width(columns: int, role: str, detail: str) -> None:
    if columns > _limits.DESIGN_COLUMNS:
        raise DataError(
            f"{role} terms make {columns:,} design columns, and the limit is "
            f"{_limits.DESIGN_COLUMNS}.{detail} Use fewer terms, or merge rare levels."
        )


def _refuse_identifier(labels: Labels, what: str) -> None:
    levels, rows = len(labels.levels), len(labels.codes)
    if levels > _limits.DESIGN_COLUMNS or levels > max(20, rows / 3):
        raise DataError(
            f"{what} has {levels:,} levels in {rows:,} rows, so it looks like an identifier "
            f"(the limit is {_limits.DESIGN_COLUMNS} columns, with 3 rows for each). Leave it out, "
            "merge its levels, or pass it as cluster=."
        )


def _filled(value: Numbers | Labels) -> Numbers | Labels:
    if isinstance(value, Numbers):
        gaps = np.isnan(value.values)
        return (
            Numbers(np.where(gaps, np.nanmean(value.values, 0), value.values))
            if gaps.any()
            else value
        )
    # The commonest level is the reference, so that a ridge does not depend on the labels.
    codes, first_seen = pd.factorize(value.codes)
    order = np.argsort(-np.bincount(codes), kind="stable")
    levels = tuple((*value.levels, MISSING)[code] for code in first_seen[order])
    return Labels(np.argsort(order)[codes], levels)


def _check_support(found: dict[Factor, Numbers | Labels], n: int, log: Log) -> None:
    """Speak up about target rows that no source row resembles."""
    remedy = "Restrict the target to what the source covers"
    for factor, value in found.items():
        if isinstance(value, Labels):
            unseen = np.setdiff1d(value.codes[n:], value.codes[:n])
            share = np.isin(value.codes[n:], unseen).mean()
            fact = (
                f"{share:.1%} of the target has {factor.name!r} at a level that the source lacks "
                f"({listed(value.levels[code] for code in unseen)})."
            )
            if share > 0.5:
                raise DataError(f"{fact} Most of the target lies outside the source. {remedy}.")
            if share > 0:
                log.doubt(
                    f"{fact} The answer for those rows is a guess. {remedy}, or merge levels."
                )
        elif value.values.shape[1] == 1:
            x = value.values[:, 0]
            low, high = x[:n].min(), x[:n].max()
            share = np.mean((x[n:] < low) | (x[n:] > high))
            if share > (0 if low == high else 0.05 + 8 / n):
                log.doubt(
                    f"{share:.1%} of the target has {factor.name!r} outside the source's range "
                    f"({low:.4g} to {high:.4g}). With no overlap there, the answer for those rows "
                    f"is an extrapolation that the intervals do not allow for. {remedy}."
                )


def _encode(
    terms: Sequence[Term], found: dict[Factor, Numbers | Labels], rows: int
) -> tuple[FloatArray, list[str]]:
    """formulaic codes the categories and multiplies out the interactions."""
    factors = list(found)
    data, wide = {}, {}
    for k, value in enumerate(found.values()):
        if isinstance(value, Labels):
            data[f"f{k}"] = pd.Categorical.from_codes(value.codes, range(len(value.levels)))
        elif value.values.shape[1] == 1:
            data[f"f{k}"] = value.values[:, 0]
        else:
            wide[f"f{k}"] = dict(enumerate(value.values.T))
    spec = ["1", *(":".join(f"f{factors.index(factor)}" for factor in term) for term in terms)]
    frame = pd.DataFrame(data, index=pd.RangeIndex(rows), copy=False)
    matrix = formulaic.model_matrix(spec, frame, context=wide, output="numpy", na_action="ignore")

    def name(piece: re.Match[str]) -> str:
        factor, column = factors[int(piece[1])], piece[2]
        if column is None:
            return factor.name
        value = found[factor]
        label = value.levels[int(column)] if isinstance(value, Labels) else int(column) + 1
        return f"{factor.name}[{f'{label:g}' if isinstance(label, float) else label}]"

    names = [PIECE.sub(name, column) for column in matrix.model_spec.column_names[1:]]
    return np.asarray(matrix, dtype=float)[:, 1:], names


def _standardise(values: FloatArray, names: list[str], log: Log) -> Design:
    """Centre and scale `values` in place, leaving out the columns that say nothing new."""
    size = np.maximum(np.maximum(values.max(axis=0), -values.min(axis=0)), 1e-300)
    values /= size  # so that no square overflows
    centre = values.mean(axis=0)
    values -= centre
    gram = values.T @ values / len(values)
    scale = np.sqrt(np.diag(gram))
    kept: list[int] = []
    for j, name in enumerate(names):
        twins = [i for i in kept if abs(gram[i, j]) > (1 - 1e-10) * scale[i] * scale[j]]
        if np.ptp(values[:, j]) < 1e-14:
            log.note(f"Left out {name!r}, which is constant.")
        elif twins:
            log.note(f"Left out {name!r}, which duplicates {names[twins[0]]!r}.")
        else:
            kept.append(j)
    values = values.take(kept, axis=1)
    values /= scale[kept]
    return Design(
        values, tuple(names[j] for j in kept), (centre * size)[kept], (scale * size)[kept]
    )
