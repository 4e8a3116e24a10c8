"""Arithmetic, comparisons and logic on columns, with R's rules for missing values.

An operand is a Series or a scalar. Booleans with missing values have pandas' nullable type.
"""

import datetime
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from surrqte.design.frames import dates, numbers
from surrqte.design.frames.columns import as_numbers, is_category, is_temporal
from surrqte.design.frames.frame import normalised
from surrqte.design.frames.labels import level_numbers, matching, number_of
from surrqte.design.frames.rounding import tied
from surrqte.design.log import listed

Operator = Callable[[Any, Any], Any]
INSTANTS = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64


def is_column(x: Any) -> bool:
    return isinstance(x, pd.Series)


def is_time(x: Any) -> bool:
    return is_temporal(x) if is_column(x) else isinstance(x, INSTANTS)


def has_labels(x: Any) -> bool:
    return is_column(x) and x.dtype.kind in "OSU"


def category(x: Any) -> pd.Series:
    return pd.Series(x).astype("category").cat.remove_unused_categories()


def is_text(x: Any) -> bool:
    """Return whether `x` is a string, or a column of labels that do not represent numbers."""
    return level_numbers(category(x)) is None if has_labels(x) else isinstance(x, str)


def number(x: Any) -> Any:
    """Convert Booleans to 1 and 0, dates and durations to days, and numeric labels to numbers."""
    if is_column(x):
        values = as_numbers(category(x) if has_labels(x) else x, "the column")
        return pd.Series(values, index=x.index, name=x.name)
    if isinstance(x, INSTANTS):
        is_duration = isinstance(x, datetime.timedelta | np.timedelta64)
        return dates.days(pd.Series([pd.Timedelta(x)]) if is_duration else dates.timestamps([x]))[0]
    return np.nan if x is pd.NA else float(x) if isinstance(x, bool | np.bool_) else x


def truth(x: Any) -> Any:
    """Convert to Booleans. As in R, every number except 0 is true."""
    if not is_column(x):
        return pd.NA if np.ndim(x) == 0 and pd.isna(x) else x != 0
    return x.astype("boolean") if x.dtype.kind == "b" else with_missing(number(x) != 0, x.isna())


def with_missing(booleans: pd.Series, missing: Any) -> pd.Series:
    return booleans.astype("boolean").mask(np.broadcast_to(missing, len(booleans)))


def missing_rows(*operands: Any) -> Any:
    """Return the rows in which any of these columns, matrices or scalars is missing."""
    arrays = (x.array if isinstance(x, pd.Series) else x for x in operands)  # for speed
    masks = (np.asarray(pd.isna(x)) for x in arrays if not isinstance(x, list | tuple | None))
    return reduce(operator.or_, (x.any(axis=1) if x.ndim == 2 else x for x in masks), np.False_)


def common_type(*operands: Any) -> list[Any]:
    """Convert operands to numbers, unless they are all times or any of them is text."""
    present = [x for x in operands if is_column(x) or np.ndim(x) or not pd.isna(x)]
    if all(map(is_time, present)):
        return list(operands)
    if any(map(is_text, present)):
        return [x.astype(object) if is_column(x) else x for x in operands]
    return [number(x) for x in operands]


def arithmetic(apply: Operator, left: Any, right: Any) -> Any:
    """Apply an arithmetic operator to two operands."""
    if not (is_column(left) or is_column(right)):
        left, right = (number(x) if isinstance(x, np.bool_) else x for x in (left, right))
        is_huge = apply is operator.pow and np.max(np.abs([left, right])) > 64
        return apply(left * 1.0 if is_huge else left, right)  # an integer power might never finish
    integers = all(np.asarray(x).dtype.kind == "i" for x in (left, right))
    if integers and apply in (operator.mod, operator.floordiv):
        return apply(left, right)  # exact even for long integers
    left, right = _as_date(left, right), _as_date(right, left)
    if is_time(left) and is_time(right) and apply in (operator.add, operator.sub):
        try:
            return apply(left, right)
        except TypeError:  # for example the sum of two dates, which is computed in days
            pass
    if apply is operator.add and is_text(left) and is_text(right):
        return apply(*common_type(left, right))
    return apply(number(left), number(right))


def _as_date(x: Any, column: Any) -> Any:
    """Convert text or a date to the type and time zone of `column`, if that holds times."""
    if not (is_column(column) and is_temporal(column) and isinstance(x, str | datetime.date)):
        return x
    if column.dtype.kind == "m":
        return pd.Timedelta(x)
    stamp = pd.Timestamp(x)
    zone = getattr(column.dtype, "tz", None)
    return stamp.tz_localize(zone) if stamp.tz is None else stamp


def matching_values(label: Any, column: pd.Series) -> list[Any]:
    """Return the values of a column that match `label`, allowing for spelling and type."""
    if has_labels(column):
        levels = list(category(column).cat.categories)
        flags = [x for x in levels if not isinstance(label, str) and numbers.truth(x) == label]
        return [levels[k] for k in matching(label, levels)] or flags
    if is_temporal(column):
        return [_as_date(label, column)]
    if isinstance(label, str):
        label = number_of(label) if numbers.truth(label) is None else numbers.truth(label)
    return [] if label is None else [label]


def is_in(column: pd.Series, labels: list[Any]) -> pd.Series:
    """Return whether each value is among `labels`. NA gives NA unless `labels` has it."""
    values = [value for x in labels if not pd.isna(x) for value in matching_values(x, column)]
    if has_labels(column) or column.dtype.kind == "i":
        is_member = column.isin(values)
    else:
        is_member = pd.Series.isin(*_with_ties(column, [number(value) for value in values]))
    if any(map(pd.isna, labels)):
        return is_member | column.isna()
    return with_missing(is_member, column.isna())


def compare(apply: Operator, left: Any, right: Any) -> Any:
    """Apply a comparison operator. The result is missing where either operand is."""
    if not (is_column(left) or is_column(right)):
        return apply(left, right)
    sides = _comparable(left, right) if is_column(left) else _comparable(right, left)[::-1]
    return with_missing(apply(*sides), missing_rows(left, right))


def _comparable(column: pd.Series, other: Any) -> tuple[Any, Any]:
    """Convert a column and another operand to types that can be compared."""
    if is_category(column) and column.cat.ordered:
        levels = list(column.cat.categories)
        if is_column(other) and is_category(other) and list(other.cat.categories) == levels:
            return column.cat.codes, other.cat.codes
        if np.ndim(other) == 0 and (positions := matching(other, levels)):
            return column.cat.codes, positions[0]
        if isinstance(other, str):
            raise ValueError(f"{other!r} is not among the levels {listed(levels)}.")
    if is_text(column) and (isinstance(other, str) or has_labels(other)):
        other = other.astype(object).map(normalised) if is_column(other) else normalised(other)
        return column.astype(object).map(normalised), other
    if isinstance(other := _as_date(other, column), str) and number_of(other) is None:
        raise ValueError(f"the column {column.name!r} holds numbers, and {other!r} is not one.")
    return _with_ties(column, number_of(other) if isinstance(other, str) else number(other))


def _with_ties(column: pd.Series, other: Any) -> tuple[pd.Series, Any]:
    """Remove rounding error from both sides, so that 70.3 - 70 compares as equal to 0.3."""
    both = np.append(number(column), np.asarray(other, float))
    left, right = np.split(tied(both), [len(column)])
    return pd.Series(left, column.index), right if np.ndim(other) else right[0]


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Choose between two values. The result is missing if the test or the chosen value is."""
    if not is_column(test := truth(test)):
        return np.where(test, yes, no) if np.ndim(test) else yes if test else no
    yes, no = (x if is_column(x) else pd.Series(x, index=test.index) for x in common_type(yes, no))
    chosen = test.fillna(False).to_numpy(bool)
    if yes.isna().all() or no.isna().all():  # a branch that is all missing has no type
        return (yes.where(chosen) if no.isna().all() else no.mask(chosen)).mask(test.isna())
    values = yes.where(chosen, no) if is_time(yes) else np.where(chosen, yes, no)
    return pd.Series(values, test.index, name=yes.name).mask(test.isna())


def set_missing(x: Any, rows: Any) -> Any:
    """Return a copy of a column or a matrix with missing values in `rows`."""
    if x.ndim == 2:
        masked = pd.DataFrame(x).astype(float)
        masked[rows] = np.nan
        return masked if isinstance(x, pd.DataFrame) else masked.to_numpy()
    return (x.astype("boolean") if x.dtype == bool else x).mask(rows)
