"""`Comparison`: several fits side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte.estimation.methods import METHODS
from surrqte.results import frames
from surrqte.results.document import Block, Paragraph, Shown, Summary
from surrqte.results.labels import refuse_idle
from surrqte.results.pages import digits, effects, outline, several, summary, words
from surrqte.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Shown, Mapping[str, Results]):
    """Fits side by side: a mapping from each one's name to its `Results`.

    `compare` gives one, by method. Make your own from any fits.

    Parameters
    ----------
    results : mapping
        From names to fits, as in ``{"Unadjusted": a, "Adjusted": b}``.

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
        self._results = dict(results) if isinstance(results, Mapping) else {}
        if not self._results or not all(isinstance(x, Results) for x in self._results.values()):
            raise SurrqteError(
                "a Comparison needs fits by name, as in {'Unadjusted': a, 'Adjusted': b}."
            )

    def __getitem__(self, method: str) -> Results:
        if method not in self._results:
            raise KeyError(f"{method!r} is not among the fits compared: {list(self)}")
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def _by_method(self) -> bool:
        """Whether these are one study's methods, as from `compare`."""
        studies = {(fit.formula, fit.nobs) for fit in self.values()}
        return len(studies) == 1 and all(name == fit._fit.method for name, fit in self.items())

    @property
    def _lead(self) -> Results:
        """The fit whose words the summary uses."""
        return self[max(self, key=lambda method: METHODS[self[method]._fit.method].transport)]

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
        for method, table in self._measured(found).items():
            table.insert(0, "method", method)
        return pd.concat(found.values(), ignore_index=True)

    def _measured(self, found: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Each table gains its intervals' lengths over the reference's, where that has the row."""

        def lengths(table: pd.DataFrame) -> pd.Series:
            keys = (
                table.iloc[:, : table.columns.get_loc("estimate")].astype(str).agg("|".join, axis=1)
            )
            return (table["conf_high"] - table["conf_low"]).set_axis(keys)

        reference = lengths(found.get(self._reference, next(iter(found.values()))))
        reference = reference.where(reference > 0).groupby(level=0).first()
        for table in found.values():
            own = lengths(table)
            table["length_ratio"] = (own / reference.reindex(own.index)).to_numpy()
        return found

    def with_labels(
        self, columns: Mapping[str, str] | None = None, arms: Mapping[Any, str] | None = None
    ) -> Comparison:
        """The same fits, with the labels of `Results.with_labels`."""
        found = {k: x._with(x._naming.plus(x._fit.study, columns, arms)) for k, x in self.items()}
        refuse_idle(columns, [fit._fit.study for fit in self.values()])
        return Comparison(found)

    def table(
        self,
        estimand: str | None = None,
        at: ArrayLike | None = None,
        *,
        digits: int | None = None,
        caption: str | None = None,
        label: str | None = None,
        **options: Any,
    ) -> Summary:
        """The fits' estimates as one table for a paper, with the arguments of `Results.table`."""
        lead, estimand = self._lead._shown, estimand or self._lead._fit.study.outcome.lead
        table, doubts = several.gathered(self, estimand, at, options)
        heads = {"point": "", "name": "Method" if self._by_method else "Fit"}
        limits, ratio = self._lead._limits(options), options.get("scale") == "ratio"
        found = several.table_of(
            lead, table, estimand, heads, limits, ratio, _arguments.decimals(digits)
        )
        page = Summary(f"{words.estimand(lead, estimand)} of {self._outcomes}", [found])
        return effects.with_doubts(page, doubts)._captioned(caption, label)

    @property
    def _outcomes(self) -> str:
        return words.joined(list({fit._shown.study.outcome.name: 0 for fit in self.values()}))

    def summary(self) -> Summary:
        """The fits' QTEs, or for a time their differences in risk, side by side."""
        lead, level = self._lead, f"{digits.percent(self._lead._level)} interval"
        blocks: list[Block] = []
        if self._by_method:
            doubts = dict.fromkeys(d for fit in self.values() for d in fit._said(fit._doubts))
            blocks += summary.opening(lead._shown, list(doubts))
        else:
            for name, fit in self.items():
                blocks += [
                    Paragraph(f"Warning, for {name}:", d, True) for d in fit._said(fit._doubts)
                ]
        for estimand in {fit._fit.study.outcome.lead: 0 for fit in self.values()}:
            fits = {k: x._shown for k, x in self.items() if x._fit.study.outcome.lead == estimand}
            found = {
                name: frames.tidy(fit, estimand, outline.few_points(fit, estimand), lead._level)
                for name, fit in fits.items()
            }
            table = several.stacked(self._measured(found), estimand)
            heads = {"point": "", "name": "Method" if self._by_method else "Fit"}
            for whom, own in table.groupby("whom", sort=False):
                blocks += [Paragraph(f"{whom}:", "")] * (table["whom"].nunique() > 1)
                blocks.append(
                    several.table_of(next(iter(fits.values())), own, estimand, heads, level)
                )
        if self[self._reference]._fit.has_errors:
            meaning = f"each interval's length over that of {self._reference!r}."
            blocks.append(Paragraph("Length ratio:", meaning))
        blocks += [Paragraph(f"{name}:", self._meaning(fit)) for name, fit in self.items()]
        if not self._by_method:
            return Summary(f"Treatment effects on {self._outcomes}, by fit", blocks)
        blocks += summary.remarks(lead._shown, lead._said(lead.notes))
        return Summary(f"{lead._shown.study.outcome.words.title}, by method", blocks)

    def _meaning(self, fit: Results) -> str:
        method = words.METHOD_MEANINGS[fit._fit.method]
        if self._by_method:
            return f"{method}."
        how = f" Its method is {method}." * (fit._fit.method != "surrogate")
        return f"{fit.formula}, in {fit.nobs:,} rows: {words.contrast(fit._shown)}.{how}"

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw each fit's estimates and intervals side by side, on `ax` or a new figure.

        The options are ``estimand``, ``at``, ``scale`` and ``level``, as for `tidy`.
        """
        from surrqte.results.plots import forests

        by = "method" if self._by_method else "fit"
        return forests.forest(self, self._lead, by, ax, has_markers=True, **options)

    def _page(self) -> Summary:
        return self.summary()
