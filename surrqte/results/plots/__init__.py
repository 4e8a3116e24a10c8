"""The plots. An arm has one colour and line style in all of them; no global style is touched."""

from collections.abc import Callable

try:
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("plots need matplotlib. Install it with: pip install matplotlib") from error

from surrqte.estimation.fit import Fit
from surrqte.results.plots.checks import balance, efficiency, overlap, sensitivity
from surrqte.results.plots.curves import cdf, dte, qte, quantile, survival

KINDS: dict[str, Callable[[Fit, float, Axes | None], Axes]] = {
    draw.__name__: draw
    for draw in (qte, quantile, cdf, dte, survival, efficiency, balance, overlap, sensitivity)
}
