"""The storage of a data frame's index without any pandas or time zone class."""

import datetime
import decimal
import uuid
from typing import Any

import numpy as np
import pandas as pd

# Labels of these standard types are stored as they are, and any other label as its text.
PORTABLE = (str, bytes, int, float, bool, type(None), decimal.Decimal, uuid.UUID, datetime.date)


def index_parts(index: pd.Index) -> dict[str, Any]:
    levels = tuple(_level(index.get_level_values(k)) for k in range(index.nlevels))
    return {"levels": levels, "names": tuple(map(_label, index.names))}


def index_from_parts(levels: tuple[Any, ...], names: tuple[Any, ...]) -> pd.Index:
    restored = [_restored(**level) if isinstance(level, dict) else level for level in levels]
    if len(restored) == 1:
        return pd.Index(restored[0], name=names[0], tupleize_cols=False)
    return pd.MultiIndex.from_arrays(restored, names=names)


def _level(level: pd.Index) -> Any:
    """Return one level of an index as an array, or as the arguments of `_restored`."""
    if isinstance(level, pd.CategoricalIndex):
        return _level(level.categories.take(level.codes).where(level.codes >= 0))
    if isinstance(level, pd.DatetimeIndex) and level.tz is not None:
        in_utc = level.tz_convert(None).to_numpy()
        return {"kind": "zoned", "values": in_utc, "detail": _zone(level)}
    if isinstance(level, pd.PeriodIndex):
        return {"kind": "periods", "values": level.asi8, "detail": level.freqstr}
    if isinstance(level, pd.IntervalIndex):
        sides = _level(level.left), _level(level.right)
        return {"kind": "intervals", "values": sides, "detail": level.closed}
    if isinstance(level.dtype, np.dtype) and level.dtype != object:
        return level.to_numpy()
    nullable = str(level.dtype).startswith(("Int", "UInt", "Float", "boolean"))
    labels = tuple(map(_label, level))
    return {"kind": "labels", "values": labels, "detail": str(level.dtype) if nullable else None}


def _restored(kind: str, values: Any, detail: Any) -> pd.Index:
    if kind == "zoned":
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(detail)
    if kind == "periods":
        return pd.PeriodIndex.from_ordinals(values, freq=detail)
    if kind == "intervals":
        left, right = (index_from_parts((side,), (None,)) for side in values)
        return pd.IntervalIndex.from_arrays(left, right, closed=detail)
    exact = object if detail is None and any(value is None for value in values) else detail
    return pd.Index(list(values), dtype=exact, tupleize_cols=False)


def _zone(times: pd.DatetimeIndex) -> str | datetime.timezone:
    """Return the time zone's name or, if it has none, its offset."""
    name = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None)
    return name or datetime.timezone(times.max().utcoffset())


def _label(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_label, value))
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.datetime):
        return datetime.datetime.fromisoformat(value.isoformat())
    value = value.item() if isinstance(value, np.generic) else value
    return value if type(value) in PORTABLE else str(value)
