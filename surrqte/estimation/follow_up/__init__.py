"""The chances and the regressions of a chain's stages: by visits, or by spans of time."""

from surrqte.estimation.follow_up.censoring import BySpans
from surrqte.estimation.follow_up.events import WithEvents
from surrqte.estimation.follow_up.visits import ByVisits

# By the name that an outcome has for its chain.
CHAINS: dict[str, type[ByVisits]] = {"visits": ByVisits, "events": WithEvents, "spans": BySpans}
