"""Conversion of a column to one of six types, and pooling of the source and target columns.

The types are floats, integers, Booleans, dates, durations and categories.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design.frames import dates, numbers
from surrqte.design.frames.labels import clean_labels, level_numbers, pool_labels, relabel
from surrqte.design.log import Log, Text, counted, listed, message, terms

# The results of pandas' infer_dtype() for which a column can be converted to floats.
NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
SAS_ZERO = 2.0**-260  # the value that read_sas() returns for a 0 in an XPORT file


@dataclass(frozen=True)
class Column:
    """A cleaned column, with its original text if it was stored as text."""

    values: pd.Series
    text: pd.Series | None = None  # a category of strings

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
    """Convert a column of the user's frame to one of the six types.

    With `as_labels`, text is never read as numbers. If `strict` is false, text that is mostly
    numeric is kept as labels instead of being refused.
    """
    where = message("the column {column} of {frame}", column=terms(str(column.name)), frame=frame)
    if is_category(column):
        return Column(clean_labels(_decoded_levels(column), where, log))
    column = _mask_stata_missing(column, where, log)
    if (values := _clean_non_text(column, where, log, as_labels)) is not None:
        return Column(values if values.name == column.name else values.rename(column.name))
    text = _as_text(column, where)
    labels = clean_labels(text, where, log, merge=as_labels)
    if as_labels:
        return Column(labels, text)
    counts = labels.value_counts(sort=False)
    try:
        parsed = numbers.read_numbers(list(counts.index), counts.to_numpy(), where)
    except DataError:
        if strict:
            raise
        parsed = None  # the expression may correct the text, and arithmetic on it is refused
    if parsed is None:
        return Column(clean_labels(labels, where, log), text)
    kind = "dates, measured in days" if is_temporal(parsed) else "numbers"
    count = counted(int(counts.sum()), "value")
    log.note(
        message("Read {count} of {where} from text as {kind}.", count=count, where=where, kind=kind)
    )
    return Column(_decode(labels, parsed), text)


def _decode(labels: pd.Series, values: Any) -> pd.Series:
    """Replace each level of `labels` by the corresponding element of `values`."""
    taken = pd.Series(values).array.take(labels.cat.codes.to_numpy(), allow_fill=True)
    return pd.Series(np.asarray(taken), name=labels.name, index=labels.index)


def _string(value: object) -> str:
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")  # SAS's usual encoding, in which any bytes can be read


def _as_text(column: pd.Series, where: Text) -> pd.Series:
    """Return a column as a category of strings, so that 1 and "1" become the same value."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"{where} holds lists or records. It must hold numbers or labels."
        ) from error
    text_codes, texts = pd.factorize(
        pd.Series([_string(value) for value in distinct], dtype=object)
    )
    return pd.Series(
        pd.Categorical.from_codes(np.append(text_codes, -1)[codes], texts), name=column.name
    )


def _is_stata_missing(value: object) -> bool:
    return type(value).__name__ == "StataMissingValue"


def _decoded_levels(column: pd.Series) -> pd.Series:
    """Decode a category's levels from bytes or float32, and remove Stata's missing-value codes."""
    levels = column.cat.categories
    if levels.dtype.kind == "f":
        return relabel(column, dict(zip(levels, _floats(pd.Series(levels)), strict=True)))
    names = {
        x: _string(x) if isinstance(x, bytes) else x for x in levels if not _is_stata_missing(x)
    }
    return relabel(column, names) if levels.dtype == object else column


def _mask_stata_missing(column: pd.Series, where: Text, log: Log) -> pd.Series:
    if column.dtype != object or not pd.api.types.infer_dtype(column).startswith("mixed"):
        return column
    if (missing := column.map(_is_stata_missing)).any():
        template = "Read Stata's missing-value codes in {where} as missing ({rows})."
        log.note(message(template, where=where, rows=counted(missing.sum(), "row")))
    return column.mask(missing)


def _floats(column: pd.Series) -> FloatArray:
    if column.dtype.kind == "f" and column.dtype.itemsize == 4:
        return numbers.as_typed(column.to_numpy(dtype=np.float32, na_value=np.nan))
    if column.dtype.kind not in "fiub":
        column = column.astype(object).where(column.notna(), np.nan)
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(values == SAS_ZERO, 0.0, values) if SAS_ZERO in values else values


def _clean_non_text(column: pd.Series, where: Text, log: Log, as_labels: bool) -> pd.Series | None:
    """Convert a column of numbers, Booleans, dates or durations. Return None for text."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "complex":
        raise DataError(f"{where} holds complex numbers.")
    if kind == "boolean" and not as_labels:
        return column.astype("boolean" if column.hasnans else bool)
    if column.dtype == np.float64:
        if SAS_ZERO not in column.to_numpy():
            return column
        log.note(message("Read 5.4e-79 in {where} as 0, its meaning in a SAS file.", where=where))
    if kind in NUMERIC or column.isna().all():
        values = _floats(column)
        if kind == "integer" and not column.hasnans and np.abs(values).max() < 2.0**63:
            return column.astype(np.int64)
        if as_labels and kind in ("integer", "decimal") and (np.abs(values) >= 2.0**53).any():
            return None  # distinct long identifiers could become equal as floats
        return pd.Series(values, name=column.name)
    if kind in ("period", "datetime64", "datetime", "date"):
        log.note(message("The dates in {where} are measured in days since 1970.", where=where))
        return _dates(column, kind)
    if kind in ("timedelta64", "timedelta"):
        log.note(message("The durations in {where} are measured in days.", where=where))
        is_numpy = isinstance(column.dtype, np.dtype) and column.dtype.kind == "m"
        return column if is_numpy else pd.to_timedelta(column.astype(object))
    return None


def _dates(column: pd.Series, kind: str) -> pd.Series:
    if kind == "period":
        return pd.Series(pd.PeriodIndex(column).to_timestamp())
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    codes, distinct = pd.factorize(column)
    return pd.Series(dates.timestamps(distinct).array.take(codes, allow_fill=True))


def as_numbers(column: pd.Series, role: str) -> FloatArray:
    """Return a cleaned column as floats, with NaN for missing values."""
    if is_temporal(column):
        return dates.days(column)
    if not is_category(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    column = column.cat.remove_unused_categories()
    if (values := level_numbers(column)) is None:
        advice = " To use the ranks of its levels, wrap it in as.numeric()." * column.cat.ordered
        raise DataError(
            f"{role} {column.name!r} must be numbers, but holds {listed(column.cat.categories)}. "
            f"Recode it.{advice}"
        )
    return _decode(column, values).to_numpy()


def pool(source: Column, target: Column, log: Log) -> Column:
    """Concatenate the source's and the target's column. The source determines the type."""
    text = None
    if source.text is not None:
        target_text = _as_text(target.values, "the target") if target.text is None else target.text
        levels = source.text.cat.categories.astype(object).union(
            target_text.cat.categories, sort=False
        )
        both = [part.cat.set_categories(levels) for part in (source.text, target_text)]
        text = pd.concat(both, ignore_index=True)
    return Column(_pool(source.values, target.values, log).rename(source.values.name), text)


def _pool(source: pd.Series, target: pd.Series, log: Log) -> pd.Series:
    if source.isna().all() and is_category(target):  # an empty column has no type of its own
        source = source.astype("category")
    if is_category(source) != is_category(target) and target.notna().any():
        target = _match_source_type(source, target, log)
    if is_category(source):
        return pool_labels(source, target.astype("category"), log)
    zones = [getattr(part.dtype, "tz", None) for part in (source, target)]
    if source.dtype.kind != target.dtype.kind or zones[0] != zones[1]:
        return pd.Series(np.concatenate([as_numbers(part, "") for part in (source, target)]))
    if is_temporal(source) and source.dtype != target.dtype:
        source = source.dt.as_unit("us")
        target = target.dt.as_unit("us")
    return pd.concat([source, target], ignore_index=True)


def _match_source_type(source: pd.Series, target: pd.Series, log: Log) -> pd.Series:
    """Convert the target's column, when one frame has labels and the other has numbers."""
    labels, frame = (source, "source") if is_category(source) else (target, "target")
    labels = labels.cat.remove_unused_categories()
    if (values := level_numbers(labels)) is None:
        raise DataError(
            f"the covariate {source.name!r} holds labels in {frame} "
            f"({listed(labels.cat.categories)}) but numbers in the other frame. Code it the same "
            "way in both."
        )
    template = "Matched the labels of {column} in {frame} with the other frame's numbers."
    log.note(message(template, column=terms(str(source.name)), frame=frame))
    if frame == "target":
        return _decode(labels, values)
    label_of = dict(zip(values, labels.cat.categories, strict=True))
    target = pd.Series(as_numbers(target, "")).astype("category")
    return relabel(target, {v: label_of.get(v, f"{v:g}") for v in target.cat.categories})
