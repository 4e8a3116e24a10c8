"""`Comparison`: several methods on one study."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.inference.estimands import POINTS
from surrqte.results.document import Block, Paragraph, Summary, Table
from surrqte.results.pages import digits, effects, outline, summary, words
from surrqte.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Mapping[str, Results]):
    """Several methods' fits from `compare`: a mapping from each method to its `Results`.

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

    __hash__, __eq__ = object.__hash__, object.__eq__  # by identity, like the fits that it holds

    def __init__(self, results: Mapping[str, Results]) -> None:
        self._results = dict(results)

    def __getitem__(self, method: str) -> Results:
        if method not in self._results:
            raise KeyError(f"{method!r} is not among the methods compared: {list(self)}")
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def _fits(self) -> dict[str, Fit]:
        return {method: results._fit for method, results in self.items()}

    @property
    def _lead(self) -> Results:
        """The fit whose population the summary names."""
        return self[max(self, key=lambda method: METHODS[method].transport)]

    @property
    def _reference(self) -> str:
        """Whose intervals the others are measured against."""
        return max(self, key=lambda method: (method == "surrogate", self[method]._fit.has_errors))

    def tidy(
        self,
        estimand: str = "qte",
        at: ArrayLike | None = None,
        *,
        level: float | None = None,
        joint: bool = False,
        interval: str = "auto",
        scale: str = "difference",
    ) -> pd.DataFrame:
        """The rows of `Results.tidy`, whose arguments it takes, for each method in turn.

        Returns
        -------
        DataFrame
            With a ``method`` column, and ``length_ratio``: the interval's length over that of
            "surrogate" or, without it, of the first method that has intervals.
        """
        found = {
            method: fit.tidy(estimand, at, level=level, joint=joint, interval=interval, scale=scale)
            for method, fit in self.items()
        }
        lengths = {method: t["conf_high"] - t["conf_low"] for method, t in found.items()}
        reference = lengths[self._reference]
        for method, table in found.items():
            table.insert(0, "method", method)
            table["length_ratio"] = lengths[method] / reference.where(reference > 0)
        return pd.concat(found.values(), ignore_index=True)

    def summary(self) -> Summary:
        """The methods' QTEs, or for a time their differences in risk, side by side."""
        lead, doubts = self._lead, dict.fromkeys(d for fit in self.values() for d in fit._doubts)
        blocks: list[Block] = [*summary.opening(lead._fit, list(doubts)), *self._tables()]
        if self[self._reference]._fit.has_errors:
            meaning = f"each interval's length over that of {self._reference!r}."
            blocks.append(Paragraph("Length ratio:", meaning))
        blocks += [Paragraph(f"{method}:", f"{words.METHOD_MEANINGS[method]}.") for method in self]
        blocks += summary.remarks(lead._fit, lead.notes)
        return Summary(f"{lead._fit.study.outcome.words.title}, by method", blocks)

    def _tables(self) -> Iterator[Block]:
        fit, limits = self._lead._fit, f"{digits.percent(self._lead._level)} interval"
        shown = outline.leading(fit)
        table, point = self.tidy(shown.estimand, shown.at), POINTS[shown.estimand]
        show = effects.of_contrasts(digits.formatter(table))
        headers = [
            outline.heading(fit, shown.estimand),
            "Method",
            "Effect",
            "SE",
            limits,
            "Length ratio",
        ]
        for label, own in table.groupby("contrast", sort=False):
            if len(fit.arms) > 2:
                yield Paragraph(f"{label}:", "")
            own = pd.concat([rows for _, rows in own.groupby(point, sort=False)])
            points = effects.once([digits.point(x) for x in own[point]])
            cells = zip(
                points,
                own["method"],
                effects.estimate_cells(own, show),
                own["length_ratio"],
                strict=True,
            )
            yield Table(headers, [[x, m, *row, digits.ratio(r)] for x, m, row, r in cells], 2)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each method's estimates and intervals side by side, on `ax` or a new figure."""
        from surrqte.results.plots import forests

        return forests.methods(self._fits, self._lead._level, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
