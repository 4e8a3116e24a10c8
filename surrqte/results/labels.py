"""The labels that pages and plots show in place of the names in the data."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from surrqte._errors import SurrqteError
from surrqte._messages import Message, Vocabulary, listed
from surrqte._records import record
from surrqte.design.log import Change, Dropped, Note, Remark, Text
from surrqte.design.matrices import Design
from surrqte.design.study import Study
from surrqte.design.variables.treatment import find_arm


@record("naming")
@dataclass(frozen=True)
class Naming:
    """Labels for columns or terms, and for arms by their numbers."""

    columns: Mapping[str, str] = field(default_factory=dict)
    arms: Mapping[int, str] = field(default_factory=dict)

    def plus(self, study: Study, columns: Mapping[str, str], arms: Any) -> "Naming":
        """Return these labels and more. `columns` comes from `column_labels`."""
        by_number = {
            find_arm(arm, study.arms, "an arm to label"): label
            for arm, label in _checked(arms, "arms").items()
        }
        naming = Naming({**self.columns, **columns}, {**self.arms, **by_number})
        if len(set(naming._arm_labels(study))) < len(study.arms):
            raise SurrqteError("two arms would have the same label.")
        return naming

    def term(self, name: str) -> str:
        """Return a column's label, or a term such as log(age) with the labels of its columns."""
        if name in self.columns or not self.columns:
            return self.columns.get(name, name)
        longest_first = sorted(self.columns, key=len, reverse=True)
        pattern = _whole_name("|".join(map(re.escape, longest_first)))
        return re.sub(pattern, lambda match: self.columns[match[0]], name)

    def text(self, text: Text) -> str:
        """Render a message under these labels."""
        return text.render(Vocabulary(self.term, self.arms)) if isinstance(text, Message) else text

    def applied_to(self, study: Study) -> Study:
        """Return a copy of the study in which every name is replaced by its label."""

        def terms(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(map(self.term, names))

        def design(matrix: Design) -> Design:
            return replace(matrix, names=terms(matrix.names))

        described = study.description
        if described is not None:
            figures = tuple(replace(each, term=self.term(each.term)) for each in described.figures)
            described = replace(described, figures=figures)
        return replace(
            study,
            treatment_name=self.term(study.treatment_name),
            terms=tuple(map(terms, study.terms)),
            source_only=terms(study.source_only),
            arms=self._arm_labels(study),
            has_labels=bool(self.arms),
            outcome=study.outcome.renamed(self.term),
            columns=replace(study.columns, covariates=design(study.columns.covariates)),
            shared=study.shared and design(study.shared),
            visits=tuple(replace(visit, terms=terms(visit.terms)) for visit in study.visits),
            notes=tuple(map(self._note, study.notes)),
            group=self.term(study.group),
            description=described,
            baseline=tuple(replace(x, name=self.term(x.name)) for x in study.baseline),
        )

    def _arm_labels(self, study: Study) -> tuple[Any, ...]:
        if not self.arms:
            return study.arms
        name = self.term(study.treatment_name)
        return tuple(self.arms.get(a, f"{name} = {arm}") for a, arm in enumerate(study.arms))

    def _note(self, note: Note) -> Note:
        match note:
            case Change():
                return Change(self.text(note.done), self.text(note.advice))
            case Dropped():
                return replace(note, which=self.text(note.which))
        return Remark(self.text(note.sentence))


def column_labels(
    columns: Any, studies: Iterable[Study], also: Sequence[str] = ()
) -> dict[str, str]:
    """Check a user's labels for columns, and key them by the names as the studies spell them.

    A formula can match a column in another case, and a term is printed with standard spacing, so
    a name that matches nothing exactly is matched without regard to case and spaces. A codebook
    may label columns that no study uses, provided that at least one label applies.
    """
    labels = {str(name): label for name, label in _checked(columns, "columns").items()}
    names = list(also)
    for study in studies:
        names += [study.formula, study.outcome.name, *(each.name for each in study.baseline)]
    text = "\n".join(names)
    spellings: dict[str, str] = {}
    for name, label in labels.items():
        loose = " *".join(map(re.escape, re.findall(r"\w+|\S", name)))
        flags = re.NOFLAG if re.search(_whole_name(loose), text) else re.IGNORECASE
        spellings |= dict.fromkeys(re.findall(_whole_name(loose), text, flags), label)
    if labels and not spellings:
        raise SurrqteError(f"the fit uses none of the columns {listed(labels)}. Check their names.")
    return spellings | labels


def _whole_name(pattern: str) -> str:
    return rf"(?<![\w.])(?:{pattern})(?!\w|\.\w)"


def _checked(labels: Any, argument: str) -> dict[Any, str]:
    """Return the labels as a dict. A label of None, as codebooks have, means no label."""
    if labels is None:
        return {}
    if not hasattr(labels, "items"):
        raise SurrqteError(f"{argument} must map each name to its label, as text.")
    given = {name: label for name, label in labels.items() if label is not None}
    for name, label in given.items():
        if not isinstance(label, str) or not label:
            raise SurrqteError(
                f"{argument} must map each name to its label, as text, but {name!r} has {label!r}."
            )
    return {name: str(label) for name, label in given.items()}
