"""From terms to a standardised design matrix."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod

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
from surrqte.design.study import Design
from surrqte.design.variables.support import check_support

Found = dict[Factor, Numbers | Labels]
# Factors to multiply, each with the first of its columns to use: 1 leaves out a reference level.
Block = dict[Factor, int]
MISSING = "(missing)"
# A category with fewer rows than this for each level is an identifier, unless it has few levels.
ROWS_PER_LEVEL, FEW_LEVELS = 3, 20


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
    blocks = _blocks(terms, found, role)
    widths = {term: sum(_width(block, found) for block in own) for term, own in blocks.items()}
    widest = ":".join(factor.name for factor in max(widths, key=widths.__getitem__))
    _refuse_width(sum(widths.values()) + len(flags), role, f" The widest term is {widest!r}.")
    if rows > table.source_rows:
        check_support(found, table)
    values, names, makers = _encode([b for own in blocks.values() for b in own], found, rows)
    names += [f"{factor.name} is missing" for factor in flags]
    makers += [(factor,) for factor in flags]
    values = np.column_stack([values, *flags.values()]) if flags else values
    design, kept = _standardise(values, names, table.log)
    return design, [makers[j] for j in kept]


def _blocks(terms: Sequence[Term], found: Found, role: str) -> dict[Term, list[Block]]:
    """Each term spans whatever earlier terms have left out, coded as formulaic would code it.

    A category is a constant plus its contrasts, so a term holds a block for each subset of those.
    """
    seen: set[frozenset[Factor]] = {frozenset()}
    blocks = {}
    for term in sorted(dict.fromkeys(terms), key=len):
        widest = f" The widest term is {':'.join(f.name for f in term)!r}."
        _refuse_width(_width(dict.fromkeys(term, 0), found) - 1, role, widest)
        ways = product(*((1, None) if isinstance(found[f], Labels) else (0,) for f in term))
        every = [{f: k for f, k in zip(term, way, strict=True) if k is not None} for way in ways]
        blocks[term] = _merged([block for block in every if frozenset(block) not in seen])
        seen.update(map(frozenset, every))
    return blocks


def _merged(blocks: list[Block]) -> list[Block]:
    """A block, and that block times a category's contrasts, are the block times all its levels."""
    kept: list[Block] = []
    for block in sorted(blocks, key=len):
        for other in kept:
            extra = [factor for factor in block if other.get(factor) != block[factor]]
            if len(extra) == len(block) - len(other) == 1 and block[extra[0]]:
                kept = _merged([*(b for b in kept if b is not other), block | {extra[0]: 0}])
                break
        else:
            kept.append(block)
    return kept


def _width(block: Block, found: Found) -> int:
    return prod(len(_labels(found[factor])) - first for factor, first in block.items())


def _labels(value: Numbers | Labels) -> list[str]:
    """What follows a factor's name in the name of each of its columns."""
    if isinstance(value, Labels):
        return [f"[{x:g}]" if isinstance(x, float) else f"[{x}]" for x in value.levels]
    width = value.values.shape[1]
    return [f"[{k + 1}]" for k in range(width)] if width > 1 else [""]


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
    blocks: list[Block], found: Found, rows: int
) -> tuple[FloatArray, list[str], list[Term]]:
    """The columns, their names and their factors. A block's first factor varies fastest."""
    labels = {factor: _labels(value) for factor, value in found.items()}
    columns = [
        dict(zip(block, places[::-1], strict=True))
        for block in blocks
        for places in product(*(range(block[f], len(labels[f])) for f in reversed(block)))
    ]
    values = np.ones((rows, len(columns)), order="F")
    for j, column in enumerate(columns):
        for factor, k in column.items():
            value = found[factor]
            values[:, j] *= value.codes == k if isinstance(value, Labels) else value.values[:, k]
    names = [":".join(f.name + labels[f][k] for f, k in column.items()) for column in columns]
    return values, names, [tuple(column) for column in columns]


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
