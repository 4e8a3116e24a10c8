"""One column, whatever it was stored as, in one of six types; and the same column of two frames.

The types are floats, integers, truths, dates, durations and categories.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design.frames import dates, numbers
from surrqte.design.frames.labels import pool_labels, relabel, spelt_numbers, tidy_labels
from surrqte.design.log import Log, counted, listed

# What pandas calls the contents of a column that floats can hold.
NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
SAS_ZERO = 2.0**-260  # what read_sas makes of a 0 in a transport file


@dataclass(frozen=True)
class Column:
    values: pd.Series
    text: pd.Series | None = None  # as it was written, if it was text: a category of strings

    def take(self, rows: Any) -> "Column":
        parts = (
            None if x is None else x[rows].reset_index(drop=True) for x in (self.values, self.text)
        )
        return Column(*parts)


def is_category(column: Any) -> bool:
    return isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)


def is_temporal(column: pd.Series) -> bool:
    return column.dtype.kind in "mM"


def clean(
    column: pd.Series, frame: str, log: Log, as_labels: bool = False, strict: bool = True
) -> Column:
    """With `as_labels` text is never a number. Unless `strict`, doubtful text is left as labels."""
    where = f"the column {column.name!r} of {frame}"
    if is_category(column):
        return Column(tidy_labels(_decoded_levels(column), where, log))
    column = _without_stata_gaps(column, where, log)
    if (values := _stored(column, where, log, as_labels)) is not None:
        return Column(values if values.name == column.name else values.rename(column.name))
    text = _as_text(column, where)
    labels = tidy_labels(text, where, log, merge=as_labels)
    if as_labels:
        return Column(labels, text)
    counts = labels.value_counts(sort=False)
    try:
        read = numbers.read_numbers(list(counts.index), counts.to_numpy(), where)
    except DataError:
        if strict:
            raise
        read = None  # the expression may mend it; arithmetic on it is refused
    if read is None:
        return Column(tidy_labels(labels, where, log), text)
    kind = "dates, which count in days" if is_temporal(read) else "numbers"
    log.note(f"Read {counted(int(counts.sum()), 'value')} of {where} from text as {kind}.")
    return Column(_decode(labels, read), text)


def _decode(labels: pd.Series, values: Any) -> pd.Series:
    taken = pd.Series(values).array.take(labels.cat.codes.to_numpy(), allow_fill=True)
    return pd.Series(np.asarray(taken), name=labels.name, index=labels.index)


def _string(value: object) -> str:
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")  # SAS's usual encoding, in which any bytes can be read


def _as_text(column: pd.Series, where: str) -> pd.Series:
    """Through text, so that 1 and "1" in one column are one value."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"{where} holds lists or records, not numbers or labels.") from error
    again, texts = pd.factorize(pd.Series([_string(value) for value in distinct], dtype=object))
    return pd.Series(
        pd.Categorical.from_codes(np.append(again, -1)[codes], texts), name=column.name
    )


def _is_stata_gap(value: object) -> bool:
    return type(value).__name__ == "StataMissingValue"


def _decoded_levels(column: pd.Series) -> pd.Series:
    levels = column.cat.categories
    if levels.dtype.kind == "f":
        return relabel(column, dict(zip(levels, _floats(pd.Series(levels)), strict=True)))
    names = {x: _string(x) if isinstance(x, bytes) else x for x in levels if not _is_stata_gap(x)}
    return relabel(column, names) if levels.dtype == object else column


def _without_stata_gaps(column: pd.Series, where: str, log: Log) -> pd.Series:
    if column.dtype != object or not pd.api.types.infer_dtype(column).startswith("mixed"):
        return column
    if (gaps := column.map(_is_stata_gap)).any():
        log.note(f"Read Stata's missing values in {where} as gaps ({counted(gaps.sum(), 'row')}).")
    return column.mask(gaps)


def _floats(column: pd.Series) -> FloatArray:
    if column.dtype.kind == "f" and column.dtype.itemsize == 4:
        return numbers.as_typed(column.to_numpy(dtype=np.float32, na_value=np.nan))
    if column.dtype.kind not in "fiub":
        column = column.astype(object).where(column.notna(), np.nan)
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(values == SAS_ZERO, 0.0, values) if SAS_ZERO in values else values


def _stored(column: pd.Series, where: str, log: Log, as_labels: bool) -> pd.Series | None:
    """A column that is not text."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "complex":
        raise DataError(f"{where} holds complex numbers.")
    if kind == "boolean" and not as_labels:
        return column.astype("boolean" if column.hasnans else bool)
    if column.dtype == np.float64:
        if SAS_ZERO not in column.to_numpy():
            return column
        log.note(f"Read 5.4e-79 in {where} as 0, which is what it means in a file from SAS.")
    if kind in NUMERIC or column.isna().all():
        values = _floats(column)
        if kind == "integer" and not column.hasnans and np.abs(values).max() < 2.0**63:
            return column.astype(np.int64)
        if as_labels and kind in ("integer", "decimal") and (np.abs(values) >= 2.0**53).any():
            return None  # long identifiers would run together as floats
        return pd.Series(values, name=column.name)
    if kind in ("period", "datetime64", "datetime", "date"):
        log.note(f"As numbers, the dates in {where} are days since 1970.")
        return _dates(column, kind)
    if kind in ("timedelta64", "timedelta"):
        log.note(f"As numbers, the durations in {where} are days.")
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind == "m"
        return column if plain else pd.to_timedelta(column.astype(object))
    return None


def _dates(column: pd.Series, kind: str) -> pd.Series:
    if kind == "period":
        return pd.Series(pd.PeriodIndex(column).to_timestamp())
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    codes, distinct = pd.factorize(column)
    return pd.Series(dates.stamps(distinct).array.take(codes, allow_fill=True))


def as_numbers(column: pd.Series, role: str) -> FloatArray:
    """A cleaned column as floats, with NaN for gaps."""
    if is_temporal(column):
        return dates.days(column)
    if not is_category(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    column = column.cat.remove_unused_categories()
    if (values := spelt_numbers(column)) is None:
        ranks = " For the ranks of its levels, write as.numeric() around it." * column.cat.ordered
        raise DataError(
            f"{role} {column.name!r} must be numbers, but holds {listed(column.cat.categories)}. "
            f"Recode it.{ranks}"
        )
    return _decode(column, values).to_numpy()


def pool(source: Column, target: Column, log: Log) -> Column:
    """A cleaned column of both frames, one after the other. The source sets its type."""
    text = None
    if source.text is not None:
        theirs = _as_text(target.values, "the target") if target.text is None else target.text
        levels = source.text.cat.categories.astype(object).union(theirs.cat.categories, sort=False)
        both = [part.cat.set_categories(levels) for part in (source.text, theirs)]
        text = pd.concat(both, ignore_index=True)
    return Column(_pool(source.values, target.values, log).rename(source.values.name), text)


def _pool(source: pd.Series, target: pd.Series, log: Log) -> pd.Series:
    if source.isna().all() and is_category(target):  # an empty column has no type of its own
        source = source.astype("category")
    if is_category(source) != is_category(target) and target.notna().any():
        target = _like_source(source, target, log)
    if is_category(source):
        return pool_labels(source, target.astype("category"), log)
    zones = [getattr(part.dtype, "tz", None) for part in (source, target)]
    if source.dtype.kind != target.dtype.kind or zones[0] != zones[1]:
        return pd.Series(np.concatenate([as_numbers(part, "") for part in (source, target)]))
    if is_temporal(source) and source.dtype != target.dtype:
        source, target = source.dt.as_unit("us"), target.dt.as_unit("us")
    return pd.concat([source, target], ignore_index=True)


def _like_source(source: pd.Series, target: pd.Series, log: Log) -> pd.Series:
    """The target's column, where one frame has labels and the other numbers."""
    labels, frame = (source, "source") if is_category(source) else (target, "target")
    labels = labels.cat.remove_unused_categories()
    if (values := spelt_numbers(labels)) is None:
        raise DataError(
            f"the covariate {source.name!r} holds labels in {frame} "
            f"({listed(labels.cat.categories)}) but numbers in the other frame. Code it the same "
            "way in both."
        )
    log.note(f"Matched the labels of {source.name!r} in {frame} with the other frame's numbers.")
    if frame == "target":
        return _decode(labels, values)
    known = dict(zip(values, labels.cat.categories, strict=True))
    target = pd.Series(as_numbers(target, "")).astype("category")
    return relabel(target, {v: known.get(v, f"{v:g}") for v in target.cat.categories})
