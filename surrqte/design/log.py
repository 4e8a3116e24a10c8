"""The notes and diagnostic warnings that are collected while the data are read."""

from dataclasses import dataclass, field
from typing import Any

from surrqte._arrays import BoolArray
from surrqte._messages import Diagnostic, Message, counted, diagnostic, listed, message, terms
from surrqte._records import record

__all__ = ["Change", "Dropped", "Log", "Note", "Remark", "counted", "listed", "message", "terms"]

Text = str | Message  # a message wherever it names a column, so that labels can be applied


@record("remark")
@dataclass(frozen=True)
class Remark:
    """A note on how the input was read. It changes nothing that a paper needs to report."""

    sentence: Text


@record("change")
@dataclass(frozen=True)
class Change:
    """Something that was done to the data, and that a paper should report."""

    done: Text  # in the past tense, as in "removed 'k', which is constant"
    advice: Text = ""  # a sentence for the analyst, which the methods paragraph omits


@record("dropped")
@dataclass(frozen=True)
class Dropped:
    """Rows that are excluded from the analysis."""

    rows: int
    frame: str
    which: Text  # as in "with a weight of 0"
    noun: str = "row"

    @property
    def phrase(self) -> str:
        return f"{counted(self.rows, self.noun)} of {self.frame} {self.which}".strip()


Note = Remark | Change | Dropped


@dataclass
class Log:
    notes: list[Note] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    outside: BoolArray | None = None  # the target's rows that lie outside the source's support

    def note(self, note: Note | Text) -> None:
        """Record a note, once. A plain sentence is a remark."""
        note = Remark(note) if isinstance(note, Text) else note
        if note not in self.notes:
            self.notes.append(note)

    def warn(
        self, kind: str, template: str, *, outside: BoolArray | None = None, **figures: Any
    ) -> None:
        """Record a diagnostic warning, once. `outside` marks the target's rows that it counts."""
        if outside is not None:
            self.outside = outside if self.outside is None else self.outside | outside
        warning = diagnostic(kind, template, **figures)
        if warning not in self.warnings:
            self.warnings.append(warning)
