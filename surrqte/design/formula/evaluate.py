"""Evaluation of each factor on the rows of the source and the target that are in the analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, FormulaError
from surrqte.design.formula.expressions import Steps
from surrqte.design.formula.operators import missing_rows, set_missing
from surrqte.design.formula.parts import Factor, Variable
from surrqte.design.frames.columns import Column, as_numbers, clean, is_category, pool
from surrqte.design.frames.frame import Frame, quoted
from surrqte.design.frames.rows import as_column
from surrqte.design.log import Log, counted


@dataclass(frozen=True)
class Numbers:
    values: FloatArray  # rows by columns, with NaN for missing values


@dataclass(frozen=True)
class Labels:
    codes: IntArray  # -1 for missing values
    levels: tuple[Any, ...]


@dataclass
class Factors:
    """The values of factors, on the source's rows followed, if `pooled`, by the target's."""

    source: Frame
    target: Frame | None
    functions: Mapping[str, Any]
    log: Log
    only: BoolArray | None = None  # if given, all other source rows are treated as missing
    _columns: dict[Any, Column] = field(default_factory=dict)
    _values: dict[Any, tuple[Any, Any]] = field(default_factory=dict)

    @property
    def source_rows(self) -> int:
        return int(self.source.used.sum())

    def used(self, pooled: bool) -> BoolArray:
        if pooled and self.target is not None:
            return np.append(self.source.used, self.target.used)
        return self.source.used

    def column(self, variable: Variable, pooled: bool, strict: bool = True) -> Column:
        """Return a cleaned column, on the rows that are in the analysis."""
        key = variable, pooled and self.target is not None, strict
        if key not in self._columns:
            raw = self.source.column(variable.header)
            if self.only is not None:
                raw = (raw.astype(object) if raw.dtype.kind == "b" else raw).where(self.only)
            column = clean(raw, "source", self.log, variable.as_labels, strict)
            if pooled and self.target is not None:
                raw = self._target_column(variable, self.target)
                target_column = clean(raw, "target", self.log, variable.as_labels, strict)
                column = pool(column, target_column, self.log)
            self._columns[key] = column
        used = self.used(pooled)
        return self._columns[key] if used.all() else self._columns[key].take(used)

    def inputs(self, factor: Factor) -> list[pd.Series]:
        """Return the source's columns that a factor uses, each under its name in the formula."""
        return [
            self.column(v, False, strict=False).values.rename(v.name) for _, v in factor.variables
        ]

    def _target_column(self, variable: Variable, target: Frame) -> pd.Series:
        name = variable.header if variable.header in target.headers else variable.name
        if not target.matches(name):
            # A column that the source also has is another variable, not another spelling.
            advice = target.advice(name, other_variables=self.source.headers)
            raise DataError(
                f"the covariate {name!r} is not in target. {advice} If it was measured only in "
                f"the source, write source_only({quoted(name)}) in its place."
            )
        return target.column(target.find(name, "the covariate"))

    def series(
        self, factor: Factor, role: str, pooled: bool = False, unused: Any = False
    ) -> pd.Series:
        """Return a factor that must be a single column, keeping its type."""
        data = self._checked(factor, role, pooled, unused)
        if not isinstance(data, pd.Series):
            raise FormulaError(f"{role} {factor.name!r} gives several columns, and must give one.")
        return pd.Series(data.array, data.index, name=factor.name, copy=False)

    def evaluate(
        self, factor: Factor, role: str, pooled: bool = False, unused: Any = False
    ) -> Numbers | Labels:
        """Return a factor as numbers or labels, with the `unused` rows set to missing."""
        return typed(self._checked(factor, role, pooled, unused))

    def missing(self, factor: Factor, role: str, pooled: bool = False) -> BoolArray:
        """Return the rows in which a factor is missing, excluding those where it is undefined."""
        data, undefined = self._value(factor, role, pooled)
        return missing_rows(data) & np.logical_not(undefined)

    def _checked(self, factor: Factor, role: str, pooled: bool, unused: Any) -> Any:
        """Return a factor's values, or raise an error if any is infinite or undefined."""
        data, undefined = self._value(factor, role, pooled)
        unused = np.full(len(data), unused)
        invalid = missing_rows(data) & undefined if np.any(undefined) else np.zeros_like(unused)
        if data.dtype.kind == "f":
            invalid |= np.isinf(np.asarray(data)).reshape(len(data), -1).any(axis=1)
        if count := int((invalid & ~unused).sum()):
            raise DataError(
                f"{role} {factor.name!r} is infinite or undefined in {counted(count, 'row')}. "
                "Correct those values, or use a term that is finite there, such as log(x + 1)."
            )
        return set_missing(data, unused) if unused.any() else data

    def _value(self, factor: Factor, role: str, pooled: bool) -> tuple[Any, Any]:
        """Return a column or a matrix, and the rows in which it is undefined."""
        if factor.is_column:
            return self.column(factor.variables[0][1], pooled).values, False
        if (key := (factor, rows := int(self.used(pooled).sum()))) in self._values:
            return self._values[key]
        columns = {alias: self.column(v, pooled, strict=False) for alias, v in factor.variables}
        what = f"{role} {factor.name!r}"
        labels = self.source.index[self.source.kept]
        labels = labels if len(labels) == rows else pd.RangeIndex(rows)
        steps = Steps(columns, self.functions, labels, self.log)
        if self.only is not None:
            steps.ignored = ~self.only[self.source.used]
        try:
            result = steps.run(factor.code)
            data = steps.aligned(np.asarray(result, object) if isinstance(result, list) else result)
        except FormulaError:
            raise
        except Exception as error:  # a formula is code, and may raise anything
            for _, variable in factor.variables:
                self.column(variable, pooled)  # an error about the column is more useful
            raise FormulaError(f"cannot compute {what}. {type(error).__name__}: {error}") from error
        # Text is parsed like any text column, but numbers converted to text remain labels.
        as_labels = all(column.text is None for column in columns.values())
        data = as_column(data, steps.rows, factor.name, what, as_labels, self.log)
        return self._values.setdefault(key, (data, steps.undefined(result)))


def typed(data: Any) -> Numbers | Labels:
    """Convert a column or a matrix to `Numbers` or `Labels`."""
    if not is_category(data):
        return Numbers(data if data.ndim == 2 else as_numbers(data, "")[:, None])
    levels = data.cat.remove_unused_categories().cat
    return Labels(levels.codes.to_numpy(np.intp), tuple(levels.categories))
