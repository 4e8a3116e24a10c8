"""The package's errors and its one warning."""

import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class SurrqteError(ValueError):
    """Bad input. The message names the cause and what to do.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> sq.qte("cd496 ~ treat", source, quantiles=50)
    Traceback (most recent call last):
    surrqte.SurrqteError: quantiles must lie strictly between 0 and 1...
    """

    __module__ = "surrqte"


class FormulaError(SurrqteError):
    """A formula that cannot be read, or that could mean two things.

    Examples
    --------
    >>> import surrqte as sq
    >>> sq.qte("cd496 ~ treat | age", sq.datasets.actg175())
    Traceback (most recent call last):
    surrqte.FormulaError: a formula with two parts is ambiguous...
    """

    __module__ = "surrqte"


class DataError(SurrqteError):
    """A frame or a column that cannot be used as it is.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> sq.qte("cd496 ~ treat | 0 | wt_kg", sq.datasets.actg175())
    Traceback (most recent call last):
    surrqte.DataError: the covariate 'wt_kg' is not in source. Did you mean 'wtkg'?
    """

    __module__ = "surrqte"


class SurrqteWarning(UserWarning):
    """A doubt about the answer: the figure, what it does to the answer, and a remedy.

    The summary repeats each warning that the fit gave.

    Examples
    --------
    >>> import surrqte as sq
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = sq.qte("cd496 ~ treat", sq.datasets.actg175(), quantiles=0.999)
    >>> caught[0].category.__name__
    'SurrqteWarning'
    """

    __module__ = "surrqte"


def warn(message: str) -> None:
    """Give a `SurrqteWarning` that points at the user's line, however deep the call."""
    package = str(Path(__file__).parent)
    frame, depth = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, SurrqteWarning, stacklevel=depth)


def once_each(heard: Iterable[tuple[type[Warning], str]]) -> list[str]:
    """The first of each set of warnings that differ only in their figures or their details."""
    first: dict[str, str] = {}
    for category, message in heard:
        text = message if category is SurrqteWarning else f"{category.__name__}: {message}"
        first.setdefault(re.sub(r"[-+]?\d[\d.e+-]*", "", text.strip().split("\n")[0]), text)
    return list(first.values())
