"""The populations for which effects are estimated. Each has weights omega, and averages g."""

from surrqte.estimation.populations.sampled import Sampled
from surrqte.estimation.populations.source import Average, Controls, Overlap, Population, Treated
from surrqte.estimation.populations.tilted import Tilted

__all__ = ["POPULATIONS", "Average", "Population"]

# The keys are the values of `Study.population`.
POPULATIONS: dict[str, type[Population]] = {
    "source": Population,
    "treated": Treated,
    "control": Controls,
    "overlap": Overlap,
    "target": Sampled,
    "described": Tilted,
}
