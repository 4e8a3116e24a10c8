"""Build a standardised design matrix from the terms of a formula."""

import gc
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from math import prod

import formulaic
import numpy as np
import pandas as pd

from surrqte import _limits
from surrqte._arrays import BoolArray, FloatArray
from surrqte._errors import DataError
from surrqte._messages import listed, message
from surrqte._messages import terms as term_names
from surrqte.design.formula.evaluate import Factors, Labels, Numbers
from surrqte.design.formula.parts import Factor, Term, factors_of
from surrqte.design.frames.labels import number_of
from surrqte.design.frames.numbers import MANY_LABELS
from surrqte.design.log import Change, Log
from surrqte.design.matrices import Category, Design, indicator_categories
from surrqte.design.variables.support import check_support

Evaluated = dict[Factor, Numbers | Labels]
MISSING = "(missing)"
# A category with fewer rows than this for each level is an identifier, unless it has few levels.
ROWS_PER_LEVEL = 3
FEW_LEVELS = 20
PIECE = re.compile(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?")
_formula = lru_cache(formulaic.Formula)  # parsing is slow compared with a small fit


def build_design(
    terms: Sequence[Term],
    table: Factors,
    role: str,
    pooled: bool,
    unused: Mapping[Factor, BoolArray] | None = None,
    limit: int = _limits.DESIGN_COLUMNS,
) -> tuple[Design, list[Term]]:
    """Return the design, and the factors of each of its columns.

    The design has the source rows and, if `pooled`, the target rows. No model reads a factor's
    `unused` rows, so missing values there need no missingness indicator.
    """
    rows = int(table.used(pooled).sum())
    unused = unused or {}
    if not terms:
        return Design(np.zeros((rows, 0)), (), np.zeros(0), np.zeros(0)), []
    refuse_width(len(terms), role, limit)
    evaluated = {}
    indicators = {}
    for factor in factors_of(terms):
        is_unused = unused.get(factor, np.zeros(rows, dtype=bool))
        value = table.evaluate(factor, role, pooled, is_unused)
        missing = table.missing(factor, role, pooled)
        if (missing | is_unused).all():
            raise DataError(f"{role} {factor.name!r} is missing in every row that could use it.")
        # A missing category is a level. A missing number gets the mean and a missingness indicator.
        if isinstance(value, Numbers) and (missing & ~is_unused).any():
            indicators[factor] = missing & ~is_unused
        evaluated[factor] = _imputed(value, missing | is_unused, is_unused)
        _check_levels(evaluated[factor], factor, role, table.log)
    widths = _widths(terms, evaluated, role)
    widest = ":".join(factor.name for factor in max(widths, key=widths.__getitem__))
    # Surrogates that are too many for a model are summarised, together with their indicators.
    width = sum(widths.values()) + len(indicators) * (limit == _limits.DESIGN_COLUMNS)
    refuse_width(width, role, limit, widest)
    if rows > table.source_rows:
        check_support(evaluated, table)
    plain = {}
    if len(terms) > _limits.DESIGN_COLUMNS:  # formulaic is slow to copy so many numeric columns
        interacting = {factor for term in terms if len(term) > 1 for factor in term}
        numbers = {f: x.values for f, x in evaluated.items() if isinstance(x, Numbers)}
        plain = {f: x for f, x in numbers.items() if x.shape[1] == 1 and f not in interacting}
    values, names, column_terms = _encode([t for t in terms if t[0] not in plain], evaluated, rows)
    names += [factor.name for factor in plain]
    names += [f"{factor.name} is missing" for factor in indicators]
    column_terms += [(factor,) for factor in (*plain, *indicators)]
    if plain or indicators:
        values = np.column_stack([values, *plain.values(), *indicators.values()])
    design, kept = _standardise(values, names, table.log)
    column_terms = [column_terms[j] for j in kept]
    categories = tuple(
        _category(term, evaluated, dict(zip(design.names, column_terms, strict=True)))
        for term in terms
        if all(isinstance(evaluated[factor], Labels) for factor in term)
    )
    design = replace(design, categories=categories)
    if pooled:  # only covariates can be blocks
        design = replace(design, categories=(*categories, *indicator_categories(design)))
    return design, column_terms


def _category(term: Term, evaluated: Evaluated, column_terms: Mapping[str, Term]) -> Category:
    """Return the levels of a categorical term, and the columns that involve it."""
    levels, *others = (
        value.codes for value in map(evaluated.get, term) if isinstance(value, Labels)
    )
    for codes in others:
        levels = pd.factorize(levels * (codes.max() + 1) + codes)[0]
    columns = frozenset(name for name, factors in column_terms.items() if {*term} <= {*factors})
    return Category(":".join(factor.name for factor in term), levels, columns)


def _widths(terms: Sequence[Term], evaluated: Evaluated, role: str) -> dict[Term, int]:
    """Return each term's number of columns, before formulaic allocates the matrix.

    A term spans whatever earlier terms do not. A category spans a constant and its contrasts, so a
    term has one part for each subset of its categories.
    """
    seen: set[frozenset[Factor]] = {frozenset()}
    widths = {}
    for term in sorted(terms, key=len):
        sizes = {factor: _width(evaluated[factor]) for factor in term}
        categories = [factor for factor in term if isinstance(evaluated[factor], Labels)]
        whole = prod(size + (factor in categories) for factor, size in sizes.items())
        refuse_width(whole - 1, role, _limits.DESIGN_COLUMNS, ":".join(f.name for f in term))
        subsets = (c for k in range(len(categories) + 1) for c in combinations(categories, k))
        parts = {frozenset(term) - set(subset) for subset in subsets} - seen
        widths[term] = sum(prod(sizes[factor] for factor in part) for part in parts)
        seen |= parts
    return widths


def _width(value: Numbers | Labels) -> int:
    return value.values.shape[1] if isinstance(value, Numbers) else len(value.levels) - 1


def refuse_width(columns: int, role: str, limit: int, widest: str = "") -> None:
    """Refuse a design that has more than `limit` columns."""
    if columns > limit:
        remedy = f"The widest term is {widest!r}. Use fewer terms, or merge rare levels."
        raise DataError(
            f"{role} terms make {columns:,} design columns, and the limit is {limit:,}. "
            + (remedy if widest else "Use fewer terms, such as those that vary most.")
        )


def _check_levels(value: Numbers | Labels, factor: Factor, role: str, log: Log) -> None:
    """Refuse a category that is an identifier, and note one that may be a quantity."""
    if isinstance(value, Numbers):
        return
    levels = len(value.levels)
    rows = len(value.codes)
    words = [level for level in value.levels if number_of(level) is None and level != MISSING]
    cause = ""
    if factor.is_column and levels > MANY_LABELS and len(words) < levels / 4:
        labelled = f" with the labels {listed(words)}" if words else ""
        cause = (
            f" It holds numbers{labelled}, but is stored as a category, which value labels in "
            "Stata and SPSS can cause. If it is a quantity, convert it to numbers."
        )
        template = "Gave {role} {name} a term for each of its {levels:,} levels.{cause}"
        name = term_names(factor.name)
        log.note(message(template, role=role, name=name, levels=levels, cause=cause))
    if levels > _limits.DESIGN_COLUMNS or levels > max(FEW_LEVELS, rows / ROWS_PER_LEVEL):
        raise DataError(
            f"{role} {factor.name!r} has {levels:,} levels in {rows:,} rows, so it looks like an "
            f"identifier. A category may have up to {_limits.DESIGN_COLUMNS} levels, and needs "
            f"{ROWS_PER_LEVEL} rows for each. Remove it, merge its levels, or pass it as "
            f"cluster=.{cause}"
        )


def _imputed(value: Numbers | Labels, missing: BoolArray, unused: BoolArray) -> Numbers | Labels:
    """Impute missing numbers by the mean, or make missing labels a level."""
    if isinstance(value, Numbers):
        if not missing.any():
            return value
        return Numbers(
            np.where(missing[:, None], value.values[~missing].mean(axis=0), value.values)
        )
    # The commonest level is the reference, so that a ridge fit does not depend on the labels.
    commonest = pd.Series(value.codes[~missing]).value_counts().index[0]
    codes, first_seen = pd.factorize(np.where(unused, commonest, value.codes))
    order = np.argsort(-np.bincount(codes), kind="stable")
    levels = tuple((*value.levels, MISSING)[code] for code in first_seen[order])
    if len(levels) == 1:
        return Numbers(np.ones((len(missing), 1)))
    return Labels(np.argsort(order)[codes], levels)


def _encode(
    terms: Sequence[Term], evaluated: Evaluated, rows: int
) -> tuple[FloatArray, list[str], list[Term]]:
    """Return formulaic's model matrix, with the name and the factors of each column."""
    factors = list(factors_of(terms))
    data: dict[str, pd.Categorical] = {}
    numbers: dict[str, object] = {}  # formulaic takes plain arrays faster than a frame's columns
    for k, value in enumerate(evaluated[factor] for factor in factors):
        if isinstance(value, Labels):
            data[f"f{k}"] = pd.Categorical.from_codes(value.codes, range(len(value.levels)))
        elif value.values.shape[1] == 1:
            numbers[f"f{k}"] = value.values[:, 0]
        else:
            numbers[f"f{k}"] = dict(enumerate(value.values.T))
    keys = {factor: f"f{k}" for k, factor in enumerate(factors)}
    frame = pd.DataFrame(data, index=pd.RangeIndex(rows), copy=False)
    formula = _formula(" + ".join(":".join(keys[f] for f in term) for term in terms) or "1")
    matrix = formulaic.model_matrix(
        formula, frame, context=numbers, output="numpy", na_action="ignore"
    )
    if matrix.size > 10**7:  # formulaic's reference cycles would keep the columns for the whole fit
        gc.collect()
    values = np.asarray(matrix, dtype=float)[:, 1:]
    columns = matrix.model_spec.column_names[1:]

    def name(piece: re.Match[str]) -> str:
        factor = factors[int(piece[1])]
        column = piece[2]
        if column is None:
            return factor.name
        value = evaluated[factor]
        label = value.levels[int(column)] if isinstance(value, Labels) else int(column) + 1
        return f"{factor.name}[{f'{label:g}' if isinstance(label, float) else label}]"

    column_terms = [tuple(factors[int(k)] for k, _ in PIECE.findall(column)) for column in columns]
    return values, [PIECE.sub(name, c) for c in columns], column_terms


def _standardise(values: FloatArray, names: list[str], log: Log) -> tuple[Design, list[int]]:
    """Centre and scale `values` in place, and omit constant and duplicate columns."""
    size = np.maximum(np.maximum(values.max(axis=0), -values.min(axis=0)), 1e-300)
    values /= size  # so that no square overflows
    centre = values.mean(axis=0)
    values -= centre
    scale = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
    is_constant = np.ptp(values, axis=0) < 1e-14
    norms = np.where(is_constant, np.nan, scale * np.sqrt(len(values)))
    # Duplicates have the same projection on any direction, so only those pairs are compared.
    projections = np.abs(np.random.default_rng(0).standard_normal(len(values)) @ values) / norms
    removed = {}
    for j, column in enumerate(values.T):
        if is_constant[j]:
            removed[j] = message("is constant")
        for i in np.flatnonzero(np.abs(projections[:j] - projections[j]) < 1e-4):
            if abs(values[:, i] @ column) > (1 - 1e-10) * norms[i] * norms[j]:
                removed[j] = message("duplicates {first}", first=term_names(names[i]))
                break
    reasons = {term_names(names[j]): reason for j, reason in removed.items()}
    if len(removed) > _limits.FEW_COLUMNS:
        reasons = {term_names(names[j] for j in removed): message("are constant or duplicates")}
    for name, reason in reasons.items():
        log.note(Change(message("removed {name}, which {reason}", name=name, reason=reason)))
    kept = [j for j in range(len(names)) if j not in removed]
    values = values.take(kept, axis=1)
    values /= scale[kept]
    names = [names[j] for j in kept]
    return Design(values, tuple(names), (centre * size)[kept], (scale * size)[kept]), kept
