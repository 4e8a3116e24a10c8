"""The kinds of outcome. Each knows its rows' status, its chain, its estimands and its words."""

from surrqte.design.outcomes.plain import Outcome, StageRows, Status, Visit
from surrqte.design.outcomes.ranked import Ranked
from surrqte.design.outcomes.timed import Timed

__all__ = ["Outcome", "Ranked", "StageRows", "Status", "Timed", "Visit"]
