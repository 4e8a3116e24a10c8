"""Whom the answer is for. A population weights the source's rows, and averages g over itself."""

from surrqte.estimation.populations.sampled import Sampled
from surrqte.estimation.populations.source import Average, Controls, Overlap, Population, Treated
from surrqte.estimation.populations.tilted import Tilted

__all__ = ["POPULATIONS", "Average", "Population"]

# By the name that a `Study` has for it.
POPULATIONS: dict[str, type[Population]] = {
    "source": Population,
    "treated": Treated,
    "control": Controls,
    "overlap": Overlap,
    "target": Sampled,
    "described": Tilted,
}
