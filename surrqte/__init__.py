"""Quantile treatment effects for a target population, with surrogates for missing outcomes.

Start with `qte`. `datasets` has the ACTG 175 trial, and `simulation` has data with known truth.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from surrqte import datasets
from surrqte._errors import DataError, FormulaError, SurrqteError, SurrqteWarning
from surrqte._version import VERSION as _VERSION
from surrqte.api import compare, outcomes, pool, qte, subgroups
from surrqte.design.described import Described
from surrqte.design.survey import Survey
from surrqte.learners.specs import (
    EntropyBalancing,
    Kernel,
    Known,
    Linear,
    LocationScale,
    Logistic,
    Sieve,
)
from surrqte.results import storage as _storage  # noqa: F401 (it tells pickle how to store a fit)
from surrqte.results.document import Summary
from surrqte.results.results import Results
from surrqte.results.several.comparison import Comparison
from surrqte.results.several.outcomes import Outcomes
from surrqte.results.several.pooled import Pooled
from surrqte.results.several.subgroups import Subgroups

if _TYPE_CHECKING:
    from surrqte import simulation

__version__ = _VERSION
__all__ = [
    "Comparison",
    "DataError",
    "Described",
    "EntropyBalancing",
    "FormulaError",
    "Kernel",
    "Known",
    "Linear",
    "LocationScale",
    "Logistic",
    "Outcomes",
    "Pooled",
    "Results",
    "Sieve",
    "Subgroups",
    "Summary",
    "SurrqteError",
    "SurrqteWarning",
    "Survey",
    "compare",
    "datasets",
    "outcomes",
    "pool",
    "qte",
    "simulation",
    "subgroups",
]


def __getattr__(name: str) -> object:
    """No fit needs `simulation`, so it is imported on first use."""
    if name == "simulation":
        return _import_module("surrqte.simulation")
    raise AttributeError(f"module 'surrqte' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
