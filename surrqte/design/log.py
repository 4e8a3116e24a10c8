"""What was done to the data, and what is doubtful about it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from surrqte._arrays import BoolArray
from surrqte._records import record


@record("remark")
@dataclass(frozen=True)
class Remark:
    """How the input was read. It changes nothing that a paper need report."""

    sentence: str


@record("change")
@dataclass(frozen=True)
class Change:
    """Something that was done to the data, and that a paper should report."""

    done: str  # in the past tense, as in "left out 'k', which is constant"
    advice: str = ""  # a sentence for the analyst alone


@record("dropped")
@dataclass(frozen=True)
class Dropped:
    """Rows that take no part in the analysis."""

    rows: int
    frame: str
    which: str  # as in "with a weight of 0"
    noun: str = "row"

    @property
    def phrase(self) -> str:
        return f"{counted(self.rows, self.noun)} of {self.frame} {self.which}".strip()


Note = Remark | Change | Dropped


@dataclass
class Log:
    notes: list[Note] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    outside: BoolArray | None = None  # the target's rows that a doubt has counted

    def note(self, note: Note | str) -> None:
        """A plain sentence is a remark."""
        note = Remark(note) if isinstance(note, str) else note
        if note not in self.notes:
            self.notes.append(note)

    def doubt(self, sentence: str, outside: BoolArray | None = None) -> None:
        if outside is not None:
            self.outside = outside if self.outside is None else self.outside | outside
        if sentence not in self.doubts:
            self.doubts.append(sentence)


def listed(values: Iterable[object], most: int = 5) -> str:
    shown = [repr(value.item() if hasattr(value, "item") else value) for value in values]
    shown = [text if len(text) <= 60 else text[:57] + "..." for text in shown]
    return ", ".join(shown[:most]) + (
        f" and {len(shown) - most:,} more" if len(shown) > most else ""
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
