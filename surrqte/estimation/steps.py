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
    own, visits = study.arm == arm, study.visits if surrogates else ()
    stages = [(", ".join(v.terms), v.reached) for v in visits]
    found, asked = [], np.ones(own.sum(), dtype=bool)
    for known, (name, reached) in enumerate([*stages, (study.outcome_name, study.observed)]):
        found.append(Step(name, known, asked, reached[own]))
        asked = reached[own]
    return found
