"""The package's errors and its one class of warning."""

import sys
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path

from surrqte._messages import Diagnostic, diagnostic


class SurrqteError(ValueError):
    """An error in the input. The message gives the cause and a remedy.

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
    """A formula that is invalid or ambiguous.

    Examples
    --------
    >>> import surrqte as sq
    >>> sq.qte("cd496 ~ treat | age", sq.datasets.actg175())
    Traceback (most recent call last):
    surrqte.FormulaError: a formula with two parts is ambiguous...
    """

    __module__ = "surrqte"


class DataError(SurrqteError):
    """A data frame or a column that cannot be analysed as it is.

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
    """A diagnostic warning. The message gives the finding, its consequence and a remedy.

    The summary repeats every warning that was issued during the fit.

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

    _diagnostic: Diagnostic | None = None  # the record from which the text was rendered


def warn(finding: Diagnostic | str) -> None:
    """Issue a `SurrqteWarning` that is attributed to the line of the user's program."""
    warning = SurrqteWarning(str(finding))
    if isinstance(finding, Diagnostic):
        warning._diagnostic = finding
    package = str(Path(__file__).parent)
    frame = sys._getframe()
    depth = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        depth += 1
    warnings.warn(warning, stacklevel=depth)


@dataclass(frozen=True)
class CaughtWarning:
    """A warning that was collected instead of shown. It can be sent between processes."""

    category: type[Warning]
    text: str
    filename: str
    line: int
    record: Diagnostic | None = None  # if the package issued the warning from a record

    @classmethod
    def of(cls, warning: Warning, filename: str, line: int) -> "CaughtWarning":
        record = warning._diagnostic if isinstance(warning, SurrqteWarning) else None
        return cls(type(warning), str(warning), filename, line, record)

    def as_diagnostic(self) -> Diagnostic:
        """Return the warning as a record.

        The kind of another library's warning is its category and the line that issued it.
        """
        if self.record is not None:
            return self.record
        if self.category is SurrqteWarning:
            return diagnostic("", "{text}", text=self.text)
        name = self.category.__name__
        kind = f"{name} at {Path(self.filename).name}:{self.line}"
        return diagnostic(kind, "{category}: {text}", category=name, text=self.text.strip())

    def reissue(self) -> None:
        """Issue the warning again in this thread, with its record or its place of origin."""
        if self.category is SurrqteWarning:
            warn(self.record or self.text)
        else:
            warnings.warn_explicit(self.text, self.category, self.filename, self.line)


def distinct_diagnostics(caught: Iterable[CaughtWarning]) -> list[Diagnostic]:
    """Return the first warning of each kind, for each arm and subgroup, as a record.

    Warnings that have no kind are repeats only if their text is the same.
    """
    first: dict[Hashable, Diagnostic] = {}
    for warning in caught:
        record = warning.as_diagnostic()
        first.setdefault((record.kind or warning.text, record.arm, record.group), record)
    return list(first.values())
