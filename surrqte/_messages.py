"""Notes and diagnostic warnings as records, from which their text is rendered.

A record keeps the columns and the arms that it mentions apart from its wording. A page can
therefore show them under the user's labels, and no code has to search or rewrite a sentence.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from surrqte._records import record


def listed(values: Iterable[object], most: int = 5) -> str:
    """Return the first `most` values as Python would write them, and a count of the rest."""
    shown = [repr(value.item() if hasattr(value, "item") else value) for value in values]
    shown = [text if len(text) <= 60 else text[:57] + "..." for text in shown]
    return ", ".join(shown[:most]) + (
        f" and {len(shown) - most:,} more" if len(shown) > most else ""
    )


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "2,139 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Vocabulary:
    """The names under which a message shows columns and arms."""

    term: Callable[[str], str] = str
    arms: Mapping[int, str] = field(default_factory=dict)  # by number, for those with a label


@record("term names")
@dataclass(frozen=True)
class TermNames:
    """Columns or formula terms that a message names. They are shown in quotes."""

    names: tuple[str, ...]


def terms(names: str | Iterable[str]) -> TermNames:
    """Mark one name, or several, as columns to which the user's labels apply."""
    return TermNames((names,) if isinstance(names, str) else tuple(map(str, names)))


@record("message")
@dataclass(frozen=True)
class Message:
    """A template for `str.format`, with its figures.

    A figure is a number, text that is shown as it is, `TermNames`, another message, or a tuple of
    these, which is shown with commas. Text that comes from the data must be a figure, and never
    part of the template, because it may contain braces.
    """

    template: str
    figures: Mapping[str, Any] = field(default_factory=dict)

    def render(self, vocabulary: Vocabulary) -> str:
        return self.template.format(**self._fields(vocabulary))

    def _fields(self, vocabulary: Vocabulary) -> dict[str, Any]:
        return {name: _rendered(value, vocabulary) for name, value in self.figures.items()}

    def __str__(self) -> str:
        return self.render(Vocabulary())


def _rendered(figure: Any, vocabulary: Vocabulary) -> Any:
    if isinstance(figure, TermNames):
        return listed(map(vocabulary.term, figure.names))
    if isinstance(figure, tuple):
        return ", ".join(str(_rendered(each, vocabulary)) for each in figure)
    return figure.render(vocabulary) if isinstance(figure, Message) else figure


def message(template: str, **figures: Any) -> Message:
    """Return a message, as in ``message("removed {column}", column=terms("age"))``."""
    return Message(template, figures)


@record("diagnostic")
@dataclass(frozen=True)
class Diagnostic(Message):
    """A diagnostic warning: what was found, its consequence, and a remedy.

    The template may also use ``{arm}`` and ``{points}``.
    """

    kind: str = ""
    arm: int | None = None
    points: tuple[float, ...] = ()  # the quantiles or thresholds concerned, if not all of them
    group: str = ""  # the subgroup concerned, such as "sex = F"
    arm_name: str = ""  # as the data name it
    outcome: str = ""  # the outcome concerned, if several were fitted together

    def render(self, vocabulary: Vocabulary) -> str:
        outcome = f"for {vocabulary.term(self.outcome)}, " if self.outcome else ""
        group = f"in the subgroup {vocabulary.term(self.group)}, " if self.group else ""
        return outcome + group + super().render(vocabulary)

    def _fields(self, vocabulary: Vocabulary) -> dict[str, Any]:
        name = self.arm_name or f"arm {self.arm}"
        arm = None if self.arm is None else vocabulary.arms.get(self.arm, name)
        points = listed((round(point, 10) for point in self.points), 3)
        return {"arm": arm, "points": points} | super()._fields(vocabulary)


def diagnostic(
    kind: str,
    template: str,
    *,
    arm: int | None = None,
    points: Iterable[float] = (),
    **figures: Any,
) -> Diagnostic:
    """Return a diagnostic warning. `kind` is a short fixed name, such as "few_clusters"."""
    return Diagnostic(template, figures, kind, arm, tuple(map(float, points)))
