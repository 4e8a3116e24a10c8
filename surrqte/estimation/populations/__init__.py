"""Whom the answer is for. A population weights the source's rows, and averages g over itself."""

from surrqte.estimation.populations.sampled import Sampled
from surrqte.estimation.populations.source import Average, Controls, Population, Treated

__all__ = ["POPULATIONS", "Average", "Population"]

# By the name that a `Study` has for it.
POPULATIONS: dict[str, type[Population]] = {
    "source": Population,
    "treated": Treated,
    "control": Controls,
    "target": Sampled,
}
