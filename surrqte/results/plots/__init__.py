"""The plots. An arm has one colour and line style in all of them; no global style is touched."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

try:
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("plots need matplotlib. Install it with: pip install matplotlib") from error

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.results.plots.checks import balance, efficiency, overlap
from surrqte.results.plots.curves import cdf, dte, qte, quantile, survival
from surrqte.results.plots.shifts import sensitivity, tipping

KINDS: dict[str, Callable[..., Axes]] = {
    each.__name__: each
    for each in (
        qte,
        quantile,
        cdf,
        dte,
        survival,
        efficiency,
        balance,
        overlap,
        sensitivity,
        tipping,
    )
}


def draw(kind: str, fit: Fit, level: float, ax: Axes | None, options: Mapping[str, Any]) -> Axes:
    """A plot's options are its function's arguments after the fit and the axes."""
    plot = KINDS[_arguments.choice(kind, "kind", KINDS)]
    taken = list(inspect.signature(plot).parameters)[2:]
    if unknown := [name for name in options if name not in taken]:
        others = f"Its options are {', '.join(taken)}." if taken else "It has none."
        raise SurrqteError(f"the {kind} plot has no option {unknown[0]!r}. {others}")
    if "level" in taken:
        given = options.get("level")
        options = {
            **options,
            "level": level if given is None else _arguments.share(given, "level", 0.95),
        }
    return plot(fit, ax, **options)
