"""The user's frames: any library's, checked, with their columns found by name."""

import difflib
import re
import unicodedata
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray
from surrqte._errors import DataError
from surrqte.design.log import Log, counted, listed

SEPARATORS = {";": "';'", "\t": "'\\t'", "|": "'|'", ",": "','", " ": "r'\\s+'"}


def loosely(text: object) -> str:
    """What is left of a header or a label when case and outer spaces do not count."""
    return unicodedata.normalize("NFKC", str(text)).replace("\ufeff", "").strip().casefold()


class Frame:
    """A frame, seen as pandas, and which of its rows are still in use. It is never written to."""

    def __init__(self, data: Any, name: str, log: Log) -> None:
        self.name, self.log = name, log
        self.data = _as_pandas(data, name)
        self.headers = [str(header) for header in self.data.columns]
        _refuse_repeats(self.headers, name)
        self.filled = ~_empty_rows(self.data)
        if not self.filled.any():
            raise DataError(f"{name} has no rows.")
        if empty := int((~self.filled).sum()):
            log.note(f"Dropped {counted(empty, 'wholly empty row')} of {name}.")
        self.used: BoolArray = np.ones(int(self.filled.sum()), dtype=bool)  # of the filled rows

    @property
    def kept(self) -> BoolArray:
        """Over all the user's rows."""
        kept = self.filled.copy()
        kept[self.filled] = self.used
        return kept

    def matches(self, name: str) -> list[str]:
        if name in self.headers:
            return [name]
        return [header for header in self.headers if loosely(header) == loosely(name)]

    def find(self, name: object, role: str) -> str:
        """The header that `name` means."""
        if not isinstance(name, str):
            raise DataError(f"{role} must be a column's name, not a {type(name).__name__}.")
        found = self.matches(name)
        if len(found) > 1:
            raise DataError(f"{role} {name!r} could be any of {listed(found)} in {self.name}.")
        if not found:
            raise DataError(f"{role} {name!r} is not in {self.name}. {self._advice(name)}")
        if found[0] != name:
            self.log.note(f"Took {name!r} to mean the column {found[0]!r} of {self.name}.")
        return found[0]

    def column(self, header: str) -> pd.Series:
        """The filled rows of a column, numbered from 0."""
        column = self.data.iloc[:, self.headers.index(header)]
        column = column if self.filled.all() else column[self.filled]
        return pd.Series(column.array, name=header)

    def _advice(self, name: str) -> str:
        wanted = loosely(name)
        for separator, spelling in SEPARATORS.items():
            for header in self.headers:
                pieces = [loosely(piece).strip("\"'") for piece in header.split(separator)]
                if wanted in pieces and (len(self.headers) == 1 or separator in ";\t"):
                    return (
                        f"It looks as if the file was read with the wrong separator: one header "
                        f"is {listed([header])}. Read it again with sep={spelling}."
                    )
        if name in self.data.index.names:
            return "It is in the index: call reset_index() on the frame."
        top = self.data.head(5)
        cells = " ".join(map(loosely, [*top.index, *top.to_numpy(dtype=object).ravel()]))
        if (re.search(rf"(?<!\w){re.escape(wanted)}(?!\w)", cells) and len(wanted) > 1) or (
            sum(header.startswith("Unnamed: ") for header in self.headers) > len(self.headers) / 2
        ):
            return (
                "It looks as if a title was read as the header, with the column names in a later "
                "row. Read the file again with skiprows= or header=."
            )
        by_key = {loosely(header): header for header in self.headers}
        if close := difflib.get_close_matches(wanted, by_key, n=1):
            return f"Did you mean {by_key[close[0]]!r}?"
        return f"Its columns are {listed(self.headers, 12)}."


def _refuse_repeats(headers: list[str], name: str) -> None:
    if len(set(headers)) < len(headers):
        repeated = sorted({header for header in headers if headers.count(header) > 1})
        raise DataError(f"{name} has more than one column named {listed(repeated)}. Rename them.")


def _as_pandas(data: Any, name: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    _refuse_repeats(list(getattr(data, "column_names", [])), name)
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        advice = " Call collect() on it." if hasattr(data, "collect") else ""
        raise DataError(
            f"{name} must be a pandas or polars data frame or a pyarrow table, "
            f"not a {type(data).__name__}.{advice}"
        )
    return pd.DataFrame({header: _as_series(frame[header]) for header in frame.columns})


def _as_series(column: Any) -> pd.Series:
    """One column, without the pyarrow that a whole frame's conversion would need."""
    dtype = column.dtype
    if dtype.is_integer() or dtype.is_float() or dtype == nw.Datetime or dtype == nw.Duration:
        return pd.Series(column.to_numpy())
    values = pd.Series(column.to_list(), dtype=object)
    if dtype == nw.Enum:
        return values.astype(pd.CategoricalDtype(list(dtype.categories)))
    return values.astype("category") if dtype == nw.Categorical else values


def _empty_rows(data: pd.DataFrame) -> BoolArray:
    rows = np.arange(len(data))
    for position in range(data.shape[1]):
        cells = data.iloc[:, position].iloc[rows]
        blank = cells.isna().to_numpy()
        if not pd.api.types.is_numeric_dtype(cells):
            blank = blank | np.array([isinstance(c, str) and not c.strip() for c in cells], bool)
        rows = rows[blank]
        if not rows.size:
            break
    empty = np.zeros(len(data), dtype=bool)
    empty[rows] = True
    return empty
