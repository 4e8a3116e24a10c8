"""A read-only view of the user's data frame, in which columns are found by name."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray
from surrqte._errors import DataError
from surrqte.design.frames.libraries import library_frame
from surrqte.design.log import Dropped, Log, listed

SEPARATORS = {";": "';'", "\t": "'\\t'", "|": "'|'", ",": "','", " ": "r'\\s+'"}


def normalised(text: object) -> str:
    """Normalise a header or a label, so that case and surrounding spaces are ignored."""
    return unicodedata.normalize("NFKC", str(text)).replace("\ufeff", "").strip().casefold()


def quoted(name: str) -> str:
    """Return a column's name as it must be written in a formula."""
    return name if name.isidentifier() else f"Q({name!r})" if "`" in name else f"`{name}`"


class Frame:
    """A data frame, with a record of the rows that are still in the analysis.

    The user's data are never modified. A column is converted to pandas only when it is needed.
    """

    def __init__(self, data: Any, name: str, log: Log) -> None:
        self.name = name
        self.log = log
        self._library = library_frame(data, name)
        self.headers = self._library.headers
        self._positions: dict[str, list[int]] = {}  # several, if columns share a name
        for position, header in enumerate(self.headers):
            self._positions.setdefault(header, []).append(position)
        self.index = self._library.index
        self.non_empty = ~self._empty_rows()
        if not self.non_empty.any():
            raise DataError(f"{name} has no rows.")
        if empty := int((~self.non_empty).sum()):
            log.note(Dropped(empty, name, "", "wholly empty row"))
        self.used: BoolArray = np.ones(self.non_empty.sum(), bool)  # one per non-empty row

    @cached_property
    def data(self) -> pd.DataFrame:
        """The whole frame in pandas, to pass to a function that the user supplied."""
        return self._library.whole()

    @property
    def kept(self) -> BoolArray:
        """Whether each row of the user's frame, including the empty rows, is in the analysis."""
        kept = self.non_empty.copy()
        kept[self.non_empty] = self.used
        return kept

    def matches(self, name: str) -> list[str]:
        """Return the headers that `name` could mean. An exact match takes priority."""
        if name in self._positions:
            return [name]
        return [header for header in self.headers if normalised(header) == normalised(name)]

    def find(self, name: object, role: str) -> str:
        """Return the one header that `name` means, or raise an error with advice."""
        if not isinstance(name, str):
            raise DataError(f"{role} must be a column's name, not a {type(name).__name__}.")
        headers = self.matches(name)
        if len(headers) > 1:
            raise DataError(f"{role} {name!r} could be any of {listed(headers)} in {self.name}.")
        if not headers:
            raise DataError(f"{role} {name!r} is not in {self.name}. {self.advice(name)}")
        if headers[0] != name:
            self.log.note(f"Matched {name!r} to the column {headers[0]!r} of {self.name}.")
        return headers[0]

    def awkward_header_in(self, text: str) -> str | None:
        """Return the longest header in `text` that cannot be parsed without backticks."""
        headers = (
            header
            for header in self.headers
            if not re.fullmatch(r"[^\W\d][\w.]*|[\d.]+|\W*", key := normalised(header))
            and re.search(rf"(?<![\w.]){re.escape(key)}(?!\w)", normalised(text))
        )
        return max(headers, key=len, default=None)

    def column(self, header: str) -> pd.Series:
        """Return a column without the empty rows, indexed from 0."""
        position, *others = self._positions[header]
        if others:
            raise DataError(f"{self.name} has more than one column named {header!r}. Rename them.")
        column = self._library.column(position)
        column = column if self.non_empty.all() else column[self.non_empty]
        return pd.Series(column.array, name=header)

    def aligned(self, values: pd.Series, rows: BoolArray | slice, role: str) -> pd.Series:
        """Return a Series in the order of the frame: all of its rows, or else only `rows`."""
        index = self.index[rows]
        if values.index.equals(index) or values.index.equals(self.index):
            return values
        if not (values.index.is_unique and index.isin(values.index).all()):
            raise DataError(
                f"{role} is a Series whose index does not match that of {self.name}. Give it the "
                "same index or, if its rows are in the same order, call to_numpy() on it."
            )
        return values.reindex(index)

    def advice(self, name: str, other_variables: Sequence[str] = ()) -> str:
        """Suggest why there is no column `name`, without proposing any of `other_variables`."""
        wanted = normalised(name)
        for separator, spelling in SEPARATORS.items():
            for header in self.headers:
                pieces = [normalised(piece).strip("\"'") for piece in header.split(separator)]
                if wanted in pieces and (len(self.headers) == 1 or separator in ";\t"):
                    return (
                        f"It looks as if the file was read with the wrong separator: one header "
                        f"is {listed([header])}. Read it again with sep={spelling}."
                    )
        if name in self.index.names:
            return "It is in the index: call reset_index() on the frame."
        top = self._library.whole(rows=5)
        cells = " ".join(map(normalised, [*top.index, *top.to_numpy(dtype=object).ravel()]))
        if (re.search(rf"(?<!\w){re.escape(wanted)}(?!\w)", cells) and len(wanted) > 1) or (
            sum(header.startswith("Unnamed: ") for header in self.headers) > len(self.headers) / 2
        ):
            return (
                "It looks as if a title was read as the header, with the column names in a later "
                "row. Read the file again with skiprows= or header=."
            )
        excluded = set(map(normalised, other_variables))
        by_key = {normalised(h): h for h in self.headers if normalised(h) not in excluded}
        if close := difflib.get_close_matches(wanted, by_key, n=1):
            return f"Did you mean {by_key[close[0]]!r}?"
        return f"Its columns are {listed(self.headers, 12)}."

    def _empty_rows(self) -> BoolArray:
        rows = np.arange(len(self.index))
        for position in range(len(self.headers)):
            if not (rows := rows[self._library.blank(position, rows)]).size:
                break
        empty = np.zeros(len(self.index), dtype=bool)
        empty[rows] = True
        return empty
