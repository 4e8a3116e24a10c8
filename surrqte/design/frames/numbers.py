"""Numbers that are stored as text."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design.frames import dates
from surrqte.design.log import Text, listed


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
# A unit may follow its number with no space, but "2nd", "3b" and "12A" are labels.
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
MANY_LABELS = 12  # up to this many values, such as '5 mg' and '10 mg', may be a category


def _value(text: str, decimal: str) -> float:
    plain = re.sub(rf"[^\w+\-{decimal}]", "", text.replace("\u2212", "-"))
    return float(plain.replace(",", "."))


def readings(texts: Sequence[str]) -> list[FloatArray]:
    """Return each way to read all of `texts` as numbers. There are two if a comma is ambiguous."""
    if all(text.casefold() in TRUTH for text in texts):
        return [np.array([TRUTH[text.casefold()] for text in texts])]
    marks = ".," if any("," in text for text in texts) else "."
    return [
        np.array([_value(text, mark) for text in texts])
        for mark in marks
        if all(CONVENTIONS[mark].fullmatch(text) for text in texts)
    ]


def is_code(text: str) -> bool:
    """Return whether `text` is a code with a leading zero, such as "007"."""
    return re.fullmatch(r"0\d+", text) is not None


def truth(text: object) -> float | None:
    """Return 1 or 0 for a label such as "Y" or "no", and otherwise None."""
    return FLAGS.get(str(text).strip().casefold())


def as_typed(single: FloatArray) -> FloatArray:
    """Convert float32 values to the decimals that were entered, such as 0.7 for 0.699999988."""
    with np.errstate(all="ignore"):
        x = single.astype(float)
        exponent = np.floor(np.log10(np.abs(x)))
        for digits in (7, 6):  # use seven digits only if they reproduce every value
            scale = 10.0 ** np.clip(digits - 1 - exponent, 0, 22)
            rounded = np.round(x * scale) / scale
            exact = rounded.astype(np.float32) == single
            if (exact | np.isnan(x)).all():
                break
    return np.where(exact, rounded, x)


def _are_versions(values: FloatArray) -> bool:
    """Return whether a few labels such as "1.1" and "1.10" would become equal as numbers."""
    fractions = values[values != np.round(values)]
    return len(values) <= MANY_LABELS and len(np.unique(fractions)) < len(fractions)


def read_numbers(texts: Sequence[str], counts: FloatArray, where: Text) -> pd.Series | None:
    """Parse the distinct `texts` as numbers or dates. Return None if they are labels."""
    if any(map(is_code, texts)):
        return None
    candidates = readings(texts)
    if len(candidates) == 1:
        return None if _are_versions(candidates[0]) else pd.Series(candidates[0])
    if candidates:
        raise DataError(
            f"{where} holds {listed([text for text in texts if ',' in text])}, where the comma "
            "could mark decimals or thousands. Read the file with decimal=',' or thousands=','."
        )
    if (parsed_dates := dates.read_dates(texts, where)) is not None:
        return parsed_dates
    _refuse_near_numbers(texts, counts, where)
    return None


def _refuse_near_numbers(texts: Sequence[str], counts: FloatArray, where: Text) -> None:
    """Refuse text that is mostly numbers or dates, which should not be coded as a category."""
    advice = "If they are labels, wrap the column in C()."
    matches = [np.array([bool(p.fullmatch(text)) for text in texts]) for p in CONVENTIONS.values()]
    is_number = max(matches, key=lambda match: counts[match].sum())
    has_many_values = len(texts) > MANY_LABELS
    if counts[is_number].sum() >= counts.sum() / 2 or (has_many_values and is_number.mean() >= 0.5):
        others = [text for text, match in zip(texts, is_number, strict=True) if not match]
        raise DataError(
            f"{where} is mostly numbers, but also holds {listed(others)} "
            f"({int(counts[~is_number].sum()):,} in all). Replace these with numbers or missing "
            f"values. {advice}"
        )
    if np.mean([bool(dates.ANY_DATE.fullmatch(text)) for text in texts]) > 0.5:
        raise DataError(f"{dates.ambiguous_dates_message(texts, where)} {advice}")
    if has_many_values and np.mean([bool(DECORATED.fullmatch(text)) for text in texts]) > 0.5:
        raise DataError(
            f"{where} holds numbers with units or signs, such as {listed(texts, 3)}. "
            f"Remove the units or signs. {advice}"
        )
