"""A common interface to data frames from pandas, polars, pyarrow and similar libraries."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, IntArray
from surrqte._errors import DataError


class PandasFrame:
    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data
        self.index = data.index
        self._labels = list(data.columns)
        self.headers = [str(label) for label in self._labels]

    def whole(self, rows: int | None = None) -> pd.DataFrame:
        return self.data.iloc[:rows]

    def column(self, position: int) -> pd.Series:
        label = self._labels[position]  # selection by label is twice as fast as by position
        is_plain = isinstance(label, str) and self.data.columns.is_unique
        column = self.data[label] if is_plain else self.data.iloc[:, position]
        if isinstance(column.dtype, pd.ArrowDtype) and "dictionary" in str(column.dtype):
            return _dictionary(column.array.__arrow_array__(), keeps_order=False)
        if isinstance(column.dtype, pd.ArrowDtype) and _is_view(column.dtype):
            return pd.Series(column.array.__arrow_array__().to_pylist(), dtype=object)
        return column.sparse.to_dense() if isinstance(column.dtype, pd.SparseDtype) else column

    def blank(self, position: int, rows: IntArray) -> BoolArray:
        """Return whether each of `rows` is missing or only white space in one column."""
        cells = self.column(position).array[rows]
        blank = np.asarray(cells.isna())
        if cells.dtype.kind in "OSU":
            blank = blank | np.array([_is_space(c) for c in np.asarray(cells, dtype=object)], bool)
        return blank


class OtherFrame:
    """A frame read through narwhals, one column at a time so that pyarrow is not required."""

    def __init__(self, data: Any) -> None:
        self.data = data
        self.headers = list(data.columns)
        self.index = pd.RangeIndex(len(data))

    def whole(self, rows: int | None = None) -> pd.DataFrame:
        part = self if rows is None else OtherFrame(self.data.head(rows))
        return pd.DataFrame({header: part.column(k) for k, header in enumerate(self.headers)})

    def column(self, position: int) -> pd.Series:
        column = self.data[self.headers[position]]
        dtype = column.dtype
        native = column.to_native()
        if dtype == nw.Categorical and hasattr(native, "unify_dictionaries"):
            return _dictionary(native, self.data.to_native().schema.pandas_metadata is not None)
        if dtype.is_integer() and not column.null_count() and "128" not in str(dtype):
            return pd.Series(column.to_numpy())
        if dtype.is_float() or dtype == nw.Duration:
            return pd.Series(column.to_numpy())
        if dtype == nw.Datetime:
            times = pd.Series(column.to_numpy())
            zone = dtype.time_zone
            return times if zone is None else times.dt.tz_localize("UTC").dt.tz_convert(zone)
        values = pd.Series(column.to_list(), dtype=object)
        if dtype == nw.Enum:
            return values.astype(pd.CategoricalDtype(list(dtype.categories), ordered=True))
        return values.astype("category") if dtype == nw.Categorical else values

    def blank(self, position: int, rows: IntArray) -> BoolArray:
        cells = self.data[self.headers[position]]
        if _is_view(getattr(cells.to_native(), "type", "")):
            return PandasFrame(self.column(position).to_frame()).blank(0, rows)
        blank = cells.is_null()
        if cells.dtype == nw.String:
            blank = cells.fill_null("").str.strip_chars() == ""
        elif cells.dtype in (nw.Float32, nw.Float64):
            blank = cells.is_nan().fill_null(True)
        return blank.to_numpy()[rows]


def _is_view(arrow_type: object) -> bool:
    """Return whether this is string_view or binary_view, which pyarrow only partly supports."""
    return str(arrow_type).startswith(("string_view", "binary_view"))


def _is_space(cell: object) -> bool:
    return isinstance(cell, str | bytes) and not cell.strip()


def _dictionary(arrow: Any, keeps_order: bool) -> pd.Series:
    """Convert an Arrow dictionary. Its level order is kept only if it is ordered or from pandas."""
    values = pd.Series(arrow.to_pylist(), dtype=object)
    if not (keeps_order or arrow.type.ordered) or not arrow.num_chunks:
        return values.astype("category")
    chunk_levels = (level for chunk in arrow.chunks for level in chunk.dictionary.to_pylist())
    levels = [level for level in dict.fromkeys(chunk_levels) if level is not None]
    return values.astype(pd.CategoricalDtype(levels, ordered=arrow.type.ordered))


def library_frame(data: Any, name: str) -> PandasFrame | OtherFrame:
    if isinstance(data, pd.DataFrame):
        return PandasFrame(data)
    headers = list(getattr(data, "column_names", []))
    if repeated := [header for header in headers if headers.count(header) > 1]:
        raise DataError(f"{name} has more than one column named {repeated[0]!r}. Rename them.")
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        advice = " Call collect() on it." if hasattr(data, "collect") else ""
        raise DataError(
            f"{name} must be a pandas or polars data frame or a pyarrow table, "
            f"not a {type(data).__name__}.{advice}"
        )
    return OtherFrame(frame)
