"""Parsing of dates from text and from numbers, and conversion of times to days."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte._errors import DataError, FormulaError
from surrqte.design.log import Text, listed

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
CLOCK = r"(?:[ T:](?P<clock>\d\d?:\d\d.*))?"
# The orders in which a date is written. The last two are both tried, since 01/07/2019 fits either.
ORDERS = [
    re.compile(pattern + CLOCK, re.IGNORECASE)
    for pattern in (
        rf"(?P<y>\d{{4}})[/. -](?P<m>\d\d?|{MONTH})[/. -](?P<d>\d\d?)",
        rf"(?P<d>\d\d?)\W?(?P<m>{MONTH})\W*(?P<y>\d{{4}})",
        rf"(?P<m>{MONTH})\W*(?P<d>\d\d?)\W+(?P<y>\d{{4}})",
        r"(?P<d>\d\d?)[/.-](?P<m>\d\d?)[/.-](?P<y>\d{4})",
        r"(?P<m>\d\d?)[/.-](?P<d>\d\d?)[/.-](?P<y>\d{4})",
    )
]
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d\S*)?")
ANY_DATE = re.compile(
    rf"(?:\d{{1,4}}([/.-])\d{{1,2}}\1|\d{{1,2}}\W?{MONTH}\W*|{MONTH}\W*\d{{1,2}}\W+)"
    r"\d{1,4}(?: .*)?",
    re.IGNORECASE,
)
EIGHT_DIGITS = 19000101, 21001231  # the range of numbers that are plausible as dates


def timestamps(values: Sequence[object]) -> pd.Series:
    """Convert dates or ISO text to timestamps in microseconds, which allow years after 2262."""
    parsed = [pd.Timestamp(value) for value in values]
    naive = [time if time.tz is None else time.tz_convert(None) for time in parsed]
    return pd.Series(np.array([time.as_unit("us").asm8 for time in naive], dtype="datetime64[us]"))


def days(times: pd.Series) -> FloatArray:
    """Return durations in days, and dates in days since 1970."""
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        times = times.dt.tz_convert(None)
    values = times.to_numpy()
    elapsed = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
    return elapsed / np.timedelta64(1, "D")


def _iso(text: str, order: re.Pattern[str]) -> str:
    """Rewrite a date in ISO form. Raise ValueError if it is not a date in that order."""
    if (date := order.fullmatch(text.strip())) is None:
        raise ValueError(text)
    month = int(date["m"]) if date["m"].isdigit() else MONTHS.index(date["m"][:3].lower()) + 1
    day = np.datetime64(f"{date['y']}-{month:02}-{int(date['d']):02}")  # raises if invalid
    return f"{day} {date['clock'] or ''}".strip()


def read_dates(texts: Sequence[str], where: Text) -> pd.Series | None:
    """Parse `texts` as dates. Return None unless there is exactly one way to read them all."""
    if all(ISO_DATE.fullmatch(text) for text in texts):
        try:
            return timestamps(texts)
        except ValueError as error:
            raise DataError(f"{where} holds a date that does not exist: {error}") from error
    readings = []
    for order in ORDERS:
        with suppress(ValueError):  # the dates are not in this order
            readings.append(timestamps([_iso(text, order) for text in texts]))
    return readings[0] if readings and readings[0].equals(readings[-1]) else None


def ambiguous_dates_message(texts: Sequence[str], where: Text) -> str:
    return (
        f"{where} holds dates as text, such as {listed(texts, 3)}, in which the day, the "
        "month or the century is ambiguous. Wrap it in as.Date() with a format, such as "
        f"format={_day_first(str(texts[0]))!r} if the day comes first."
    )


def _day_first(text: str) -> str:
    """Return the format of a date such as `text`, assuming that the day comes first."""
    if len(parts := re.split(rf"(\d+|(?i:{MONTH}))", text)) != 7:
        return "%d/%m/%Y"
    month_names = [k for k in (1, 3, 5) if parts[k].isalpha()]
    fields = iter(["%d", *["%m"] * (not month_names), "%Y" if len(parts[5]) == 4 else "%y"])
    for k in (1, 3, 5):
        parts[k] = next(fields) if k not in month_names else "%b" if len(parts[k]) == 3 else "%B"
    return "".join(parts)


def are_eight_digit_dates(x: Any) -> bool:
    """Return whether a number, or every number in a column, is a date such as 20190301."""
    values = np.atleast_1d(x)
    if values.dtype.kind not in "if" or not (values := values[~np.isnan(values)]).size:
        return False
    if values.min() < EIGHT_DIGITS[0] or values.max() > EIGHT_DIGITS[1] or (values % 1).any():
        return False
    return bool(pd.to_datetime(_digits(np.unique(values)), "coerce", format="%Y%m%d").notna().all())


def _digits(values: Any) -> list[str]:
    return [f"{value:08.0f}" for value in values]


def as_date(x: Any, format: Any = None, origin: Any = None, **options: Any) -> Any:
    """Convert to dates, like R's as.Date().

    A number counts days from `origin`, unless it is a date such as 20190301.
    """
    if not isinstance(x, pd.Series):
        parsed = as_date(pd.Series(x), format, origin, **options)
        return parsed if np.ndim(x) else parsed.iloc[0]
    codes, distinct = pd.factorize(x)
    values = pd.Series(np.asarray(distinct)).infer_objects()
    if values.dtype.kind in "if" and origin is None and "%" not in str(format):
        format, origin = ("%Y%m%d", None) if are_eight_digit_dates(values) else (None, format)
    if values.dtype.kind == "M":
        parsed = values
    elif values.dtype.kind in "if" and format is None:
        start = pd.Timestamp("1970-01-01") if origin is None else as_date(origin)
        unit = options.pop("unit", "D")
        parsed = pd.to_datetime(values, unit=unit, origin=start, **options)
    elif format is not None or options:
        texts = _digits(values) if values.dtype.kind in "if" and "%Y" in format else values
        try:
            parsed = pd.Series(pd.to_datetime(texts, format=format, **options))
        except ValueError as error:
            cause = str(error).split(". You might")[0]
            raise FormulaError(f"as.Date() cannot read {x.name!r}: {cause}.") from error
    elif (parsed := read_dates(list(map(str, values)), f"the column {x.name!r}")) is None:
        raise DataError(ambiguous_dates_message(list(values), f"the column {x.name!r}"))
    return pd.Series(parsed.dt.normalize().array.take(codes, allow_fill=True), x.index, name=x.name)
