"""The wording of summaries, tables and plots for each kind of outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field

WIN = (
    "the probability that a treated participant's outcome is higher than a control's, with ties "
    "counted as one half. It is 0.5 if treatment has no effect."
)


@dataclass(frozen=True)
class Words:
    """The phrases that depend on the kind of outcome. The defaults suit a numeric outcome."""

    title: str
    aim: str  # follows "We estimated"
    effect_on: str  # follows "Effect on"
    subject: str  # names the outcome, and the cause if there is one
    meaning: str = (
        "Each effect is the difference between the two arms' quantiles (0.5 is the median)."
    )
    rule: str = ""  # how the outcome was defined, for the methods paragraph
    names: Mapping[str, str] = field(default_factory=dict)  # exceptions to the estimands' names
    titles: Mapping[str, str] = field(default_factory=dict)  # exceptions to the tables' titles
    rows: Mapping[str, str] = field(default_factory=dict)  # templates for the summary's row names
    glosses: Mapping[str, str] = field(default_factory=lambda: {"win": WIN})
    derived: str = "quantiles"  # what is computed from the distribution functions
    threshold: str = "At or below"
    distribution: str = "distribution function"
    share: str = "cumulative probability"
    visits: str = "Participants at each visit"
    unseen: str = "outcomes were missing"
    who_is_unseen: str = "Missingness of the outcome"
    measured: str = "measured outcome"
    if_few_measured: str = "Use tidy('event') and tidy('win'), or interpret them with caution"
    # What each model predicts: for the methods paragraph, and as a fitted model's response.
    outcome_model: tuple[str, str] = ("the outcome", "")
    validation_model: tuple[str, str] = ("follow-up", "followed up")
