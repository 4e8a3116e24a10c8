"""What the pages call the parts of an outcome. The defaults are for a plain number."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# What a table of each estimand holds.
NAMES = {
    "qte": "Quantiles",
    "dte": "Distribution",
    "ate": "Mean",
    "win": "Win probability",
    "event": "Chances of the events",
    "survival": "Survival",
    "lower_tail": "Means below the quantiles",
    "upper_tail": "Means above the quantiles",
    "spread": "Ranges between the quantiles",
}
WIN = (
    "the chance that a treated outcome is higher than a control one, with ties counted as half. "
    "With no effect it is 0.5."
)


@dataclass(frozen=True)
class Words:
    title: str
    aim: str  # follows "We estimated"
    effect_on: str  # what the leading effects are effects on
    meaning: str = (
        "Each effect is the gap between two arms' distributions at a quantile (0.5 is the median)."
    )
    rule: str = ""  # for a paper: how the outcome was made
    names: Mapping[str, str] = field(default_factory=lambda: NAMES)
    rows: Mapping[str, str] = field(default_factory=dict)  # a summary's row, from its point
    glosses: Mapping[str, str] = field(default_factory=lambda: {"win": WIN})
    derived: str = "quantiles"  # what a paper reports from the distribution functions
    threshold: str = "At or below"
    distribution: str = "distribution"
    share: str = "share at or below"
    visits: str = "Rows that reached each visit"
    unseen: str = "outcomes were missing"
    who_is_unseen: str = "Which outcomes are missing"
    measured: str = "measured outcome"
    if_few_measured: str = "Use tidy('event') and tidy('win'), or treat the answer as rough"
    # What two of the models predict: in a paper, and as the response of a fitted model.
    outcome_model: tuple[str, str] = ("the outcome", "")
    validation_model: tuple[str, str] = ("follow-up", "followed up")
