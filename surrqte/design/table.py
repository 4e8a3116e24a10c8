"""The cleaned variables of both frames, and the values of expressions in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, FormulaError
from surrqte.design.columns import clean, pool
from surrqte.design.frames import Frame
from surrqte.design.log import Log, counted
from surrqte.design.parts import Factor, Variable


@dataclass(frozen=True)
class Numbers:
    values: FloatArray  # rows by columns, with NaN for gaps


@dataclass(frozen=True)
class Labels:
    codes: IntArray  # -1 for gaps
    levels: tuple[Any, ...]


class Table:
    """Baseline variables run over the source and then the target; the rest, the source alone."""

    def __init__(
        self, source: Frame, target: Frame | None, functions: Mapping[str, Any], log: Log
    ) -> None:
        self.source, self.target, self.functions, self.log = source, target, functions, log
        self.columns: dict[Variable, pd.Series] = {}

    @property
    def source_rows(self) -> int:
        return int(self.source.used.sum())

    def read(self, variable: Variable, baseline: bool, only: BoolArray | None = None) -> None:
        """Clean a variable. Rows outside `only` are gaps, whatever they hold."""
        raw = self.source.column(variable.header)
        if only is not None:
            raw = raw[only].reindex(raw.index)
        column = clean(raw, "source", self.log, variable.as_labels)
        if baseline and self.target is not None:
            name = variable.header if variable.header in self.target.headers else variable.name
            raw = self.target.column(self.target.find(name, "the covariate"))
            column = pool(column, clean(raw, "target", self.log, variable.as_labels), self.log)
        self.columns[variable] = column

    def values(self, variable: Variable, pooled: bool) -> pd.Series:
        """At the rows still in use."""
        frames = [self.source, self.target] if pooled else [self.source]
        used = np.concatenate([frame.used for frame in frames if frame is not None])
        column = self.columns[variable].iloc[: len(used)]
        return column if used.all() else column[used].reset_index(drop=True)

    def evaluate(self, factor: Factor, role: str, pooled: bool = False) -> Numbers | Labels:
        """A factor on the rows where its variables are all present, so that a gap stays one gap."""
        columns = {alias: self.values(variable, pooled) for alias, variable in factor.variables}
        present = np.all([c.notna() | factor.handles_gaps for c in columns.values()], axis=0)
        if not present.any():
            raise DataError(f"{role} {factor.name!r} is missing in every row.")
        if factor.code in columns:
            result = columns[factor.code] if present.all() else columns[factor.code][present]
        else:  # on copies, which the caller's function is free to change
            copies = {
                alias: c[present].reset_index(drop=True).copy() for alias, c in columns.items()
            }
            result = self._run(factor, role, copies)
        found = _typed(result, int(present.sum()), f"{role} {factor.name!r}")
        return found if present.all() else _spread(found, present)

    def _run(self, factor: Factor, role: str, columns: dict[str, pd.Series]) -> Any:
        try:
            with np.errstate(all="ignore"):  # `_typed` refuses whatever is not finite
                return eval(factor.code, {**self.functions, **columns})
        except Exception as error:  # a formula is code, and may raise anything
            raise FormulaError(
                f"cannot compute {role} {factor.name!r}. {type(error).__name__}: {error}"
            ) from error


def _typed(result: Any, rows: int, what: str) -> Numbers | Labels:
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict):
        result = np.column_stack(list(result.values()))
    if np.ndim(result) not in (1, 2) or len(result) != rows:
        raise FormulaError(f"{what} does not give one value for each row.")
    if np.ndim(result) == 1:
        result = pd.Series(result).infer_objects()
        if not pd.api.types.is_numeric_dtype(result):
            category = result.astype("category").cat.remove_unused_categories()
            _refuse_undefined(category.isna().to_numpy(), what)
            return Labels(category.cat.codes.to_numpy(np.intp), tuple(category.cat.categories))
    try:
        values = np.asarray(result, dtype=float).reshape(rows, -1)
    except (TypeError, ValueError) as error:
        raise FormulaError(f"{what} gives neither numbers nor labels.") from error
    _refuse_undefined(~np.isfinite(values).all(axis=1), what)
    return Numbers(values)


def _refuse_undefined(undefined: BoolArray, what: str) -> None:
    if undefined.any():
        raise DataError(
            f"{what} is infinite or undefined in {counted(int(undefined.sum()), 'row')}. "
            "Correct those values, or use a term that is finite there, such as log(x + 1)."
        )


def _spread(found: Numbers | Labels, present: BoolArray) -> Numbers | Labels:
    if isinstance(found, Labels):
        codes = np.full(len(present), -1)
        codes[present] = found.codes
        return Labels(codes, found.levels)
    values = np.full((len(present), found.values.shape[1]), np.nan)
    values[present] = found.values
    return Numbers(values)
