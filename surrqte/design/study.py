"""`Study`: the validated data from which the rest of the package works."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray, normal_scores
from surrqte._messages import Diagnostic
from surrqte._records import record
from surrqte.design.description import Covariate, Description
from surrqte.design.log import Note
from surrqte.design.matrices import Columns, Design
from surrqte.design.outcomes import Outcome, Visit
from surrqte.design.sample import Sample

RARE_SHARE = 0.05  # the proportion of the population for whom positivity may nearly fail


@record("study")
@dataclass(frozen=True)
class Study:
    """A source study, with a target sample if there is one. Arm 0 is the control."""

    formula: str
    treatment_name: str
    terms: tuple[tuple[str, ...], ...]  # the surrogates, then the covariates
    arms: tuple[Hashable, ...]
    arm: IntArray
    outcome: Outcome
    columns: Columns
    own_columns: Mapping[str, Columns]  # by model argument, for learners that have `terms`
    visits: tuple[Visit, ...]  # empty if there are no surrogates
    source: Sample
    target: Sample | None
    notes: tuple[Note, ...]
    doubts: tuple[Diagnostic, ...]
    population: str = "source"  # the kind of target population
    description: Description | None = None
    outside: BoolArray | None = None  # the target's rows outside the source's levels or range
    group: str = ""  # such as "sex = F", if this is a subgroup
    whole: int = 0  # for a subgroup, the size of the whole source
    baseline: tuple[Covariate, ...] = ()
    has_labels: bool = False  # whether the arms' labels name them without the treatment's name
    # The covariate terms that the target sample lacks. If there are any, `columns` covers only the
    # source's rows, and `shared` is the design of the other covariates in both samples.
    source_only: tuple[str, ...] = ()
    shared: Design | None = None
    blocks: int = field(default=0, metadata={"stored": False})  # their number, if they are clusters

    @property
    def pooled_covariates(self) -> Design:
        """The covariates that both samples have, over the source's rows and then the target's."""
        return self.columns.covariates if self.shared is None else self.shared

    @property
    def observed(self) -> BoolArray:
        return self.outcome.observed

    @property
    def has_treatment(self) -> bool:
        """Whether arms are compared. One population, ``y ~ 1``, is held as a single arm."""
        return len(self.arms) > 1

    def outcome_scores(self) -> FloatArray:
        """Return each observed outcome's normal score within its arm, and 0 for the others."""
        scores = np.zeros(self.source.size)
        for arm in range(len(self.arms)):
            rows = self.observed & (self.arm == arm)
            scores[rows] = normal_scores(self.outcome.values[rows])
        return scores

    def arm_name(self, arm: int) -> str:
        """Return the name under which an arm is shown, such as "treat = 1"."""
        return self.named(self.arms[arm])

    def named(self, arms: object) -> str:
        if self.has_labels or not self.has_treatment:
            return str(arms)
        return f"{self.treatment_name} = {arms}"
