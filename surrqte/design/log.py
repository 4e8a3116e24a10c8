"""What was done to the data, and what is doubtful about it."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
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
