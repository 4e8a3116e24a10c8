"""Simulation scenarios with known effects, and Monte Carlo studies of the estimators.

Examples
--------
>>> import surrqte as sq
>>> study = sq.simulation.monte_carlo(sq.simulation.law("linear"), 600, 600, replications=3)
>>> study.table[["quantile", "fits", "failed"]].values.tolist()
[[0.25, 3.0, 0.0], [0.5, 3.0, 0.0], [0.75, 3.0, 0.0]]
"""

from surrqte.simulation.catalogue import law
from surrqte.simulation.laws import Law
from surrqte.simulation.runner import MonteCarlo, monte_carlo

__all__ = ["Law", "MonteCarlo", "law", "monte_carlo"]


def __dir__() -> list[str]:
    return __all__
