"""The kinds of outcome. Each defines its statuses, its stages, its estimands and its wording."""

from surrqte.design.outcomes.competing import Competing
from surrqte.design.outcomes.plain import Outcome, StageRows, Status, Visit
from surrqte.design.outcomes.ranked import Ranked
from surrqte.design.outcomes.timed import Timed

__all__ = ["Competing", "Outcome", "Ranked", "StageRows", "Status", "Timed", "Visit"]
