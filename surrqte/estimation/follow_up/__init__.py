"""The probabilities of follow-up and the outcome regressions at each stage of a chain."""

from surrqte.estimation.follow_up.censoring import BySpans
from surrqte.estimation.follow_up.events import WithEvents
from surrqte.estimation.follow_up.visits import ByVisits

# The keys are the values of `Outcome.chain`.
CHAINS: dict[str, type[ByVisits]] = {"visits": ByVisits, "events": WithEvents, "spans": BySpans}
