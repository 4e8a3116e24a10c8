"""The plots. An arm has one colour and line style in all of them, and no global style changes."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

try:
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("plots need matplotlib. Install it with: pip install matplotlib") from error

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte.inference.query import read_name
from surrqte.results.analysis import Analysis
from surrqte.results.plots.checks import balance, efficiency, overlap
from surrqte.results.plots.curves import cdf, dte, qte, quantile, survival
from surrqte.results.plots.shifts import sensitivity, tipping
from surrqte.results.request import Request

CURVES = qte, quantile, cdf, dte, survival
KINDS: dict[str, Callable[..., Axes]] = {
    plot.__name__: plot for plot in (*CURVES, efficiency, balance, overlap, sensitivity, tipping)
}


def draw(kind: str | None, analysis: Analysis, ax: Axes | None, options: Mapping[str, Any]) -> Axes:
    """Draw one of KINDS. A curve takes the options of `tidy`, and any other plot its arguments."""
    kind = _arguments.choice(kind or read_name(analysis.fit, None), "kind", KINDS)
    plot = KINDS[kind]
    if plot in CURVES:
        known = [name for name in vars(Request()) if name not in ("estimand", "joint")]
    else:
        known = list(inspect.signature(plot).parameters)[2:]
    if unknown := [name for name in options if name not in known]:
        others = f"Its options are {', '.join(known)}." if known else "It has none."
        raise SurrqteError(f"the {kind} plot has no option {unknown[0]!r}. {others}")
    if plot in CURVES:
        return plot(analysis, ax, Request(kind, **options))
    return plot(analysis, ax, **options)
