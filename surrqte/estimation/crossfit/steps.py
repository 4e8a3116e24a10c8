"""How an arm's rows pass from one stage to the next."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray
from surrqte.design.study import Study


@dataclass(frozen=True)
class Step:
    """The way into one stage, over an arm's rows. It has a chance and a regression of its own."""

    name: str
    visits: int  # how many visits' surrogates are known before it
    asked: BoolArray  # the rows still followed, whose outcome is not yet settled
    reached: BoolArray


def steps(study: Study, arm: int, surrogates: bool) -> list[Step]:
    """The visits and then the outcome. An event that outranks it is a stage too, and settles it."""
    own, visits = study.arm == arm, study.visits if surrogates else ()
    stages = [(", ".join(visit.terms), k, visit.reached, False) for k, visit in enumerate(visits)]
    stages.append((study.outcome_name, len(visits), study.observed, False))
    if study.ranking is not None:
        after = min(study.ranking.after, len(visits))
        stages.insert(after, (study.ends_in_words, after, study.ranking.known, True))
    found, unsettled = [], np.ones(own.sum(), dtype=bool)
    asked = unsettled
    for name, known, reached, settles in stages:
        found.append(Step(name, known, asked, reached[own]))
        unsettled = ~np.isinf(study.outcome[own]) if settles else unsettled
        asked = reached[own] & unsettled
    return found
