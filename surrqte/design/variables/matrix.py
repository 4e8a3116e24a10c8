"""From terms to a standardised design matrix."""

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
from surrqte.design.formula.evaluate import Factors, Labels, Numbers
from surrqte.design.formula.parts import Factor, Term, factors_of
from surrqte.design.frames.labels import number_of
from surrqte.design.frames.numbers import MANY_LABELS
from surrqte.design.log import Change, Log, listed
from surrqte.design.matrices import Category, Design
from surrqte.design.variables.support import check_support

Found = dict[Factor, Numbers | Labels]
MISSING = "(missing)"
# A category with fewer rows than this for each level is an identifier, unless it has few levels.
ROWS_PER_LEVEL, FEW_LEVELS = 3, 20
PIECE = re.compile(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?")
_formula = lru_cache(formulaic.Formula)  # its parser is slow beside a small fit


def build_design(
    terms: Sequence[Term],
    table: Factors,
    role: str,
    pooled: bool,
    unused: Mapping[Factor, BoolArray] | None = None,
) -> tuple[Design, list[Term]]:
    """The design on the source rows and, if `pooled`, the target's; and each column's factors.

    No model will read a factor's `unused` rows, so their gaps need no flag.
    """
    rows, unused = int(table.used(pooled).sum()), unused or {}
    if not terms:
        return Design(np.zeros((rows, 0)), (), np.zeros(0), np.zeros(0)), []
    _refuse_width(len(terms), role, "")
    found, flags = {}, {}
    for factor in factors_of(terms):
        spare = unused.get(factor, np.zeros(rows, dtype=bool))
        value, gaps = table.evaluate(factor, role, pooled, spare), table.gaps(factor, role, pooled)
        if (gaps | spare).all():
            raise DataError(f"{role} {factor.name!r} is missing in every row that could use it.")
        # A gap in a category is a level of its own. A gap in a number is filled, and flagged.
        if isinstance(value, Numbers) and (gaps & ~spare).any():
            flags[factor] = gaps & ~spare
        found[factor] = _filled(value, gaps | spare, spare)
        _check_levels(found[factor], factor, role, table.log)
    widths = _widths(terms, found, role)
    widest = ":".join(factor.name for factor in max(widths, key=widths.__getitem__))
    _refuse_width(sum(widths.values()) + len(flags), role, f" The widest term is {widest!r}.")
    if rows > table.source_rows:
        check_support(found, table)
    values, names, makers = _encode(terms, found, rows)
    names += [f"{factor.name} is missing" for factor in flags]
    makers += [(factor,) for factor in flags]
    values = np.column_stack([values, *flags.values()]) if flags else values
    design, kept = _standardise(values, names, table.log)
    makers = [makers[j] for j in kept]
    categories = tuple(
        _category(term, found, dict(zip(design.names, makers, strict=True)))
        for term in terms
        if all(isinstance(found[factor], Labels) for factor in term)
    )
    return replace(design, categories=categories), makers


def _category(term: Term, found: Found, column_terms: Mapping[str, Term]) -> Category:
    """Return the levels of a categorical term, and the columns that involve it."""
    levels, *others = (value.codes for value in map(found.get, term) if isinstance(value, Labels))
    for codes in others:
        levels = pd.factorize(levels * (codes.max() + 1) + codes)[0]
    columns = frozenset(name for name, factors in column_terms.items() if {*term} <= {*factors})
    return Category(":".join(factor.name for factor in term), levels, columns)


def _widths(terms: Sequence[Term], found: Found, role: str) -> dict[Term, int]:
    """Each term's columns by formulaic's rule: it spans whatever earlier terms have left out.

    A category is a constant plus its contrasts, so a term holds a part for each subset of those.
    """
    seen: set[frozenset[Factor]] = {frozenset()}
    widths = {}
    for term in sorted(terms, key=len):
        sizes = {factor: _width(found[factor]) for factor in term}
        categories = [factor for factor in term if isinstance(found[factor], Labels)]
        whole = prod(size + (factor in categories) for factor, size in sizes.items())
        _refuse_width(whole - 1, role, f" The widest term is {':'.join(f.name for f in term)!r}.")
        subsets = (c for k in range(len(categories) + 1) for c in combinations(categories, k))
        parts = {frozenset(term) - set(subset) for subset in subsets} - seen
        widths[term] = sum(prod(sizes[factor] for factor in part) for part in parts)
        seen |= parts
    return widths


def _width(value: Numbers | Labels) -> int:
    return value.values.shape[1] if isinstance(value, Numbers) else len(value.levels) - 1


def _refuse_width(columns: int, role: str, detail: str) -> None:
    if columns > _limits.DESIGN_COLUMNS:
        raise DataError(
            f"{role} terms make {columns:,} design columns, and the limit is "
            f"{_limits.DESIGN_COLUMNS}.{detail} Use fewer terms, or merge rare levels."
        )


def _check_levels(value: Numbers | Labels, factor: Factor, role: str, log: Log) -> None:
    if isinstance(value, Numbers):
        return
    levels, rows, what = len(value.levels), len(value.codes), f"{role} {factor.name!r}"
    words = [level for level in value.levels if number_of(level) is None and level != MISSING]
    cause = ""
    if factor.is_column and levels > MANY_LABELS and len(words) < levels / 4:
        labelled = f" with the labels {listed(words)}" if words else ""
        cause = (
            f" It holds numbers{labelled}, but is stored as a category, as Stata's and SPSS's "
            "value labels make it. If it is a quantity, convert it to numbers."
        )
        log.note(f"Gave {what} a term for each of its {levels:,} levels.{cause}")
    if levels > _limits.DESIGN_COLUMNS or levels > max(FEW_LEVELS, rows / ROWS_PER_LEVEL):
        raise DataError(
            f"{what} has {levels:,} levels in {rows:,} rows, so it looks like an identifier "
            f"(the limit is {_limits.DESIGN_COLUMNS} columns, with {ROWS_PER_LEVEL} rows for "
            f"each). Leave it out, merge its levels, or pass it as cluster=.{cause}"
        )


def _filled(value: Numbers | Labels, gaps: BoolArray, unused: BoolArray) -> Numbers | Labels:
    if isinstance(value, Numbers):
        x = value.values
        return Numbers(np.where(gaps[:, None], x[~gaps].mean(axis=0), x)) if gaps.any() else value
    # The commonest level is the reference, so that a ridge does not depend on the labels.
    commonest = pd.Series(value.codes[~gaps]).value_counts().index[0]
    codes, first_seen = pd.factorize(np.where(unused, commonest, value.codes))
    order = np.argsort(-np.bincount(codes), kind="stable")
    levels = tuple((*value.levels, MISSING)[code] for code in first_seen[order])
    return (
        Labels(np.argsort(order)[codes], levels)
        if len(levels) > 1
        else Numbers(np.ones((len(gaps), 1)))
    )


def _encode(
    terms: Sequence[Term], found: Found, rows: int
) -> tuple[FloatArray, list[str], list[Term]]:
    """formulaic codes the categories and multiplies out the interactions."""
    factors = list(found)
    data: dict[str, pd.Categorical] = {}
    numbers: dict[str, object] = {}  # formulaic takes plain arrays faster than a frame's columns
    for k, value in enumerate(found.values()):
        if isinstance(value, Labels):
            data[f"f{k}"] = pd.Categorical.from_codes(value.codes, range(len(value.levels)))
        elif value.values.shape[1] == 1:
            numbers[f"f{k}"] = value.values[:, 0]
        else:
            numbers[f"f{k}"] = dict(enumerate(value.values.T))
    keys = {factor: f"f{k}" for k, factor in enumerate(factors)}
    frame = pd.DataFrame(data, index=pd.RangeIndex(rows), copy=False)
    formula = _formula(" + ".join(":".join(keys[f] for f in term) for term in terms))
    matrix = formulaic.model_matrix(
        formula, frame, context=numbers, output="numpy", na_action="ignore"
    )
    if matrix.size > 10**7:  # formulaic's reference cycles would keep the columns for the whole fit
        gc.collect()
    values, columns = np.asarray(matrix, dtype=float)[:, 1:], matrix.model_spec.column_names[1:]

    def name(piece: re.Match[str]) -> str:
        factor, column = factors[int(piece[1])], piece[2]
        if column is None:
            return factor.name
        value = found[factor]
        label = value.levels[int(column)] if isinstance(value, Labels) else int(column) + 1
        return f"{factor.name}[{f'{label:g}' if isinstance(label, float) else label}]"

    makers = [tuple(factors[int(k)] for k, _ in PIECE.findall(column)) for column in columns]
    return values, [PIECE.sub(name, c) for c in columns], makers


def _standardise(values: FloatArray, names: list[str], log: Log) -> tuple[Design, list[int]]:
    """Centre and scale `values` in place, leaving out the columns that say nothing new."""
    size = np.maximum(np.maximum(values.max(axis=0), -values.min(axis=0)), 1e-300)
    values /= size  # so that no square overflows
    centre = values.mean(axis=0)
    values -= centre
    gram = values.T @ values / len(values)
    scale = np.sqrt(np.diag(gram))
    kept: list[int] = []
    for j, name in enumerate(names):
        twins = np.compress(np.abs(gram[kept, j]) > (1 - 1e-10) * scale[kept] * scale[j], kept)
        if np.ptp(values[:, j]) < 1e-14:
            log.note(Change(f"left out {name!r}, which is constant"))
        elif len(twins):
            log.note(Change(f"left out {name!r}, which duplicates {names[twins[0]]!r}"))
        else:
            kept.append(j)
    values = values.take(kept, axis=1)
    values /= scale[kept]
    names = [names[j] for j in kept]
    return Design(values, tuple(names), (centre * size)[kept], (scale * size)[kept]), kept
