"""Numbers that are stored as text."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design.frames import dates
from surrqte.design.log import listed


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '\u00a0\u202f]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+\-\u2212]?(?:{digits}|inf|infinity)", re.IGNORECASE)


CONVENTIONS = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by decimal mark
AMOUNT = r"[+-]?\d[\d.,' ]*"
# "USD 51" is an amount and "Site 51" a label, so only a currency counts as a unit in front.
CURRENCY = (
    r"(?:USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|BRL|ZAR|Rs\.?|kr\.?|[A-Z]*\$)"
)
# A unit may touch its number, but "2nd" is a rank, and "3b" or "12A" a label.
JOINED_UNIT = (
    r"(?!(?:st|nd|rd|th)$)(?:[gmlsdhykKLCFU]|[^\d\sA-Z_+.,-][^\s+]{1,8}|[A-Z][^\d\s]{1,8})"
)
DECORATED = re.compile(
    rf"{CURRENCY}?[<>=~\u2264\u2265$\u20ac\u00a3\u00a5\u20b9( ]*{AMOUNT}"
    rf"(?:[%)+$\u20ac\u00a3\u00b0]|\s+[^\d\s]\S{{0,12}}|{JOINED_UNIT})?"
    r"|[^\d]{1,9}\s\d+\.\d+|\d+\.\d+[A-Z]"  # no label has decimals
)
TRUTH = {"false": 0.0, "true": 1.0}
FLAGS = TRUTH | {"no": 0.0, "yes": 1.0, "n": 0.0, "y": 1.0}
MANY_LABELS = 12  # up to this many, such as '5 mg' and '10 mg', may well be meant as a category


def _value(text: str, decimal: str) -> float:
    plain = re.sub(rf"[^\w+\-{decimal}]", "", text.replace("\u2212", "-"))
    return float(plain.replace(",", "."))


def readings(texts: Sequence[str]) -> list[FloatArray]:
    """Each different way to read all of `texts` as numbers: none, one, or two that conflict."""
    if all(text.casefold() in TRUTH for text in texts):
        return [np.array([TRUTH[text.casefold()] for text in texts])]
    marks = ".," if any("," in text for text in texts) else "."
    return [
        np.array([_value(text, mark) for text in texts])
        for mark in marks
        if all(CONVENTIONS[mark].fullmatch(text) for text in texts)
    ]


def is_code(text: str) -> bool:
    return re.fullmatch(r"0\d+", text) is not None


def truth(text: object) -> float | None:
    """1 or 0, for a label such as "Y" or "no"."""
    return FLAGS.get(str(text).strip().casefold())


def as_typed(single: FloatArray) -> FloatArray:
    """float32 values as the decimals that were typed: 0.7, and not 0.699999988."""
    with np.errstate(all="ignore"):
        x = single.astype(float)
        size = np.floor(np.log10(np.abs(x)))
        for digits in (7, 6):  # the seventh is believed only if it explains every value
            scale = 10.0 ** np.clip(digits - 1 - size, 0, 22)
            rounded = np.round(x * scale) / scale
            exact = rounded.astype(np.float32) == single
            if (exact | np.isnan(x)).all():
                break
    return np.where(exact, rounded, x)


def _are_versions(values: FloatArray) -> bool:
    """Whether a few labels such as "1.1" and "1.10" would run together as numbers."""
    fractions = values[values != np.round(values)]
    return len(values) <= MANY_LABELS and len(np.unique(fractions)) < len(fractions)


def read_numbers(texts: Sequence[str], counts: FloatArray, where: str) -> pd.Series | None:
    """The numbers or dates that the distinct `texts` spell, or None if they are labels."""
    if any(map(is_code, texts)):
        return None
    found = readings(texts)
    if len(found) == 1:
        return None if _are_versions(found[0]) else pd.Series(found[0])
    if found:
        raise DataError(
            f"{where} holds {listed([text for text in texts if ',' in text])}, where the comma "
            "could mark decimals or thousands. Read the file with decimal=',' or thousands=','."
        )
    if (read := dates.read_dates(texts, where)) is not None:
        return read
    _refuse_near_numbers(texts, counts, where)
    return None


def _refuse_near_numbers(texts: Sequence[str], counts: FloatArray, where: str) -> None:
    """One dummy for each value is never what a column of mostly numbers or dates means."""
    as_labels = "If they are labels, wrap the column in C()."
    fits = [np.array([bool(p.fullmatch(text)) for text in texts]) for p in CONVENTIONS.values()]
    best = max(fits, key=lambda fit: counts[fit].sum())
    many = len(texts) > MANY_LABELS
    if counts[best].sum() >= counts.sum() / 2 or (many and best.mean() >= 0.5):
        strays = [text for text, fit in zip(texts, best, strict=True) if not fit]
        raise DataError(
            f"{where} is mostly numbers, but also holds {listed(strays)} "
            f"({int(counts[~best].sum()):,} in all). Replace those by numbers or gaps. {as_labels}"
        )
    if np.mean([bool(dates.ANY_DATE.fullmatch(text)) for text in texts]) > 0.5:
        raise DataError(f"{dates.unread_dates(texts, where)} {as_labels}")
    if many and np.mean([bool(DECORATED.fullmatch(text)) for text in texts]) > 0.5:
        raise DataError(
            f"{where} holds numbers with units or signs, such as {listed(texts, 3)}. "
            f"Strip those off. {as_labels}"
        )
