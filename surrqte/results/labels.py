"""The labels that a fit's pages and plots use in place of the names in the data."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from surrqte._errors import SurrqteError
from surrqte._records import record
from surrqte.design.log import Change, Dropped, Note, listed
from surrqte.design.study import Study
from surrqte.design.variables.treatment import find_arm
from surrqte.estimation.fit import Fit


@record("naming")
@dataclass(frozen=True)
class Naming:
    columns: Mapping[str, str] = field(default_factory=dict)
    arms: Mapping[int, str] = field(default_factory=dict)

    def plus(self, study: Study, columns: Any, arms: Any) -> "Naming":
        """With more labels. Those for other studies' columns do no harm, so long as some apply."""
        columns, arms = _checked(columns, "columns"), _checked(arms, "arms")
        found = {find_arm(arm, study.arms, "an arm to label"): x for arm, x in arms.items()}
        new = Naming({**self.columns, **columns}, {**self.arms, **found})
        if len(set(new._arms(study))) < len(study.arms):
            raise SurrqteError("two arms would have the same label.")
        return new

    def applies_to(self, study: Study, also: str = "") -> bool:
        names = [study.formula, also, *(each.name for each in study.baseline)]
        return any(_pattern(self.columns).search(name) for name in names)

    def term(self, name: str) -> str:
        """A column's label, or a term such as log(age) with the labels of its columns."""
        if name in self.columns or not self.columns:
            return self.columns.get(name, name)
        return _pattern(self.columns).sub(lambda found: self.columns[found[0]], name)

    def sentence(self, text: str, study: Study) -> str:
        """With labels for the quoted columns, and for the arms, that a warning or a note names."""
        names = {repr(name): repr(label) for name, label in self.columns.items()}
        names |= {study.arm_name(a): label for a, label in self.arms.items()}
        return _pattern(names).sub(lambda found: names[found[0]], text) if names else text

    def fit(self, fit: Fit) -> Fit:
        return replace(fit, study=self._study(fit.study)) if self.columns or self.arms else fit

    def _arms(self, study: Study) -> tuple[Any, ...]:
        if not self.arms:
            return study.arms
        name = self.term(study.treatment_name)
        return tuple(self.arms.get(a, f"{name} = {arm}") for a, arm in enumerate(study.arms))

    def _study(self, study: Study) -> Study:
        def terms(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(map(self.term, names))

        def note(each: Note) -> Note:
            if isinstance(each, Change):
                return replace(each, done=self.sentence(str(each.done), study))
            if isinstance(each, Dropped):
                return replace(each, which=self.sentence(str(each.which), study))
            return each

        X, described = study.columns.covariates, study.description
        if described is not None:
            figures = tuple(replace(f, term=self.term(f.term)) for f in described.figures)
            described = replace(described, figures=figures)
        return replace(
            study,
            treatment_name=self.term(study.treatment_name),
            terms=tuple(map(terms, study.terms)),
            arms=self._arms(study),
            has_labels=bool(self.arms),
            outcome=study.outcome.renamed(self.term),
            columns=replace(study.columns, covariates=replace(X, names=terms(X.names))),
            visits=tuple(replace(visit, terms=terms(visit.terms)) for visit in study.visits),
            notes=tuple(map(note, study.notes)),
            group=self.term(study.group),
            description=described,
            baseline=tuple(replace(x, name=self.term(x.name)) for x in study.baseline),
        )


def refuse_idle(columns: Any, studies: list[Study], also: str = "") -> None:
    if columns and not any(Naming(dict(columns)).applies_to(study, also) for study in studies):
        raise SurrqteError(
            f"the fit uses none of the columns {listed(columns)}. Check their names."
        )


def _pattern(names: Mapping[str, str]) -> re.Pattern[str]:
    longest_first = sorted(names, key=len, reverse=True)
    return re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, longest_first))})(?!\w|\.\w)")


def _checked(labels: Any, argument: str) -> dict[Any, str]:
    if labels is None:
        return {}
    if not hasattr(labels, "items") or not all(isinstance(x, str) and x for _, x in labels.items()):
        raise SurrqteError(f"{argument} must map each name to its label, as text.")
    return {str(k) if argument == "columns" else k: x for k, x in labels.items()}
