"""A fit with everything that its results need: the level, row labels, warnings and labels."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from surrqte._messages import Diagnostic
from surrqte.design.log import Text
from surrqte.design.study import Study
from surrqte.estimation.fit import Fit
from surrqte.inference.diagnostics.figures import Diagnostics, diagnose
from surrqte.inference.sampling import SamplingDesign, sampling_design
from surrqte.results.labels import Naming


@dataclass(frozen=True, eq=False)
class Analysis:
    """What every result class is made from. It is internal, and `Results` is its public form."""

    fit: Fit
    level: float
    indexes: tuple[pd.Index, ...]  # of the source's data frame, and of the target's
    warnings: tuple[Diagnostic, ...]
    naming: Naming = field(default_factory=Naming)

    @cached_property
    def labelled(self) -> Fit:
        """The fit under the user's labels, for pages and plots."""
        if not (self.naming.columns or self.naming.arms):
            return self.fit
        return replace(self.fit, study=self.naming.applied_to(self.fit.study))

    @cached_property
    def design(self) -> SamplingDesign:
        return sampling_design(self.fit)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self.fit)

    def texts(self, messages: Iterable[Text]) -> list[str]:
        """Render messages under the user's labels."""
        return [self.naming.text(each) for each in messages]

    def with_labels(self, columns: Mapping[str, str], arms: Any) -> "Analysis":
        return replace(self, naming=self.naming.plus(self.fit.study, columns, arms))


def situated(warnings: Iterable[Diagnostic], study: Study) -> tuple[Diagnostic, ...]:
    """Complete some warnings with the name of their arm, and with the study's subgroup."""

    def complete(warning: Diagnostic) -> Diagnostic:
        if warning.arm is not None:
            name = study.arm_name(warning.arm) if study.has_treatment else "the sample"
            warning = replace(warning, arm_name=name)
        return replace(warning, group=study.group)

    return tuple(map(complete, warnings))
