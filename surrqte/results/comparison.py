"""`Comparison`: several methods on one study."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from surrqte.estimation.fit import Fit
from surrqte.results import summary
from surrqte.results.document import Summary
from surrqte.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison:
    """Several methods' fits from `compare`. ``comparison["ipw"]`` is one method's `Results`.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target)
    >>> comparison = sq.compare(formula, source, target)
    >>> list(comparison)
    ['surrogate', 'no_surrogate', 'ipw', 'plugin', 'source']
    >>> comparison["surrogate"].params.equals(fit.params)
    True
    """

    def __init__(self, results: Mapping[str, Results]) -> None:
        self._results = dict(results)

    def __getitem__(self, method: str) -> Results:
        if method not in self._results:
            raise KeyError(f"{method!r} is not among the methods compared: {list(self)}")
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    @property
    def _fits(self) -> dict[str, Fit]:
        return {method: results._fit for method, results in self._results.items()}

    @property
    def _first(self) -> Results:
        return next(iter(self._results.values()))

    def tidy(
        self,
        estimand: str = "qte",
        at: ArrayLike | None = None,
        *,
        level: float | None = None,
        joint: bool = False,
        interval: str = "auto",
    ) -> pd.DataFrame:
        """The rows of `Results.tidy`, whose arguments it takes, for each method in turn.

        Returns
        -------
        DataFrame
            With a ``method`` column, and ``length_ratio``: the interval's length over that of
            "surrogate" or, without it, of the first method that has intervals.
        """
        found = {
            method: results.tidy(estimand, at, level=level, joint=joint, interval=interval)
            for method, results in self._results.items()
        }
        lengths = {method: t["conf_high"] - t["conf_low"] for method, t in found.items()}
        reference = lengths[summary.reference_method(self._fits) or next(iter(found))]
        for method, table in found.items():
            table.insert(0, "method", method)
            table["length_ratio"] = lengths[method] / reference.where(reference > 0)
        return pd.concat(found.values(), ignore_index=True)

    def summary(self) -> Summary:
        """The methods' QTEs, intervals and length ratios, quantile by quantile."""
        first = self._first
        table = self.tidy(at=summary.shown_quantiles(first._fit))
        doubts = dict.fromkeys(
            doubt for results in self._results.values() for doubt in results._doubts
        )
        return summary.comparison_summary(
            self._fits, table, first._level, first.notes, list(doubts)
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each method's QTE curve on `ax`; with several arms, its intervals side by side."""
        from surrqte.results import plots

        return plots.comparison(self._fits, self._first._level, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
