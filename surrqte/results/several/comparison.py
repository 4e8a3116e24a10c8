"""`Comparison`: several fits side by side."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from surrqte._errors import SurrqteError
from surrqte.estimation.methods import METHODS
from surrqte.inference.estimands import ESTIMANDS
from surrqte.inference.query import Query
from surrqte.results.analysis import Analysis
from surrqte.results.document import Block, Paragraph, Summary, Table
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.labels import column_labels
from surrqte.results.pages import effects, outline, summary, words
from surrqte.results.pages.footnotes import footnotes
from surrqte.results.pages.notes import fit_notes
from surrqte.results.request import Request
from surrqte.results.results import Results, results_of
from surrqte.results.several.collection import Collection

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Collection[str]):
    """Fits side by side: a mapping from each fit's name to its `Results`.

    `compare` returns one, by method. You can also make one from any fits. Its `tidy` has a column
    ``method`` for the names, and ``length_ratio``: the length of each confidence interval divided
    by that of "surrogate" or, without it, of the first fit that has intervals.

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

    def __init__(self, results: Mapping[str, Results]) -> None:
        self._results = dict(results) if isinstance(results, Mapping) else {}
        if not self._results or not all(isinstance(x, Results) for x in self._results.values()):
            raise SurrqteError(
                "a Comparison needs fits by name, as in {'Unadjusted': a, 'Adjusted': b}."
            )

    @property
    def _is_by_method(self) -> bool:
        """Whether these are the methods of one study, as from `compare`."""
        studies = {(results.formula, results.nobs) for results in self.values()}
        return len(studies) == 1 and all(k == x.fit.method for k, x in self._analyses.items())

    @property
    def _lead(self) -> Analysis:
        return max(self._analyses.values(), key=lambda each: METHODS[each.fit.method].transport)

    @property
    def _reference(self) -> str:
        """The fit whose confidence intervals the others are measured against."""
        analyses = self._analyses
        return max(self, key=lambda name: (name == "surrogate", analyses[name].fit.has_errors))

    def _key_columns(self, key: str) -> dict[str, Any]:
        return {"method": key}

    def _key_cells(self) -> list[tuple[str, list[str]]]:
        return [("Method" if self._is_by_method else "Fit", list(map(str, self)))]

    def _estimate(self, request: Request, few: bool = False) -> EstimateTable:
        if request.adjust == "max-t":
            raise SurrqteError(
                "adjust='max-t' needs the correlations between the fits, and a Comparison cannot "
                "know whether they share participants. Fit several outcomes together with "
                "sq.outcomes(), or use adjust='holm' or 'bonferroni'."
            )
        return super()._estimate(request, few)

    def _frames(self, table: EstimateTable) -> Mapping[Hashable, pd.DataFrame]:
        """Add each interval's length relative to the reference's, where that has the same row."""

        def lengths(frame: pd.DataFrame) -> pd.Series:
            keys = frame.iloc[:, : frame.columns.get_loc("estimate")].astype(str).to_numpy()
            return (frame["conf_high"] - frame["conf_low"]).set_axis(list(map("|".join, keys)))

        reference = lengths(table.frames.get(self._reference, table.frame()))
        reference = reference.where(reference > 0).groupby(level=0).first()
        ratios = {key: lengths(frame) for key, frame in table.frames.items()}
        return {
            key: table.frames[key].assign(length_ratio=(x / reference.reindex(x.index)).to_numpy())
            for key, x in ratios.items()
        }

    def _layout(self, table: EstimateTable, cells: pd.DataFrame, by_point: bool = True) -> Table:
        return super()._layout(table, cells, by_point)

    def _cells(self, table: EstimateTable, decimals: int | None = None) -> pd.DataFrame:
        return super()._cells(table, decimals).drop(columns="length_ratio")

    def with_labels(
        self, columns: Mapping[str, str] | None = None, arms: Mapping[Any, str] | None = None
    ) -> Comparison:
        """Return the same fits, with the labels of `Results.with_labels`."""
        analyses = self._analyses
        labels = column_labels(columns, (each.fit.study for each in analyses.values()))
        return Comparison({k: results_of(x.with_labels(labels, arms)) for k, x in analyses.items()})

    def summary(self) -> Summary:
        """Return the fits' leading estimates side by side: QTEs, or risks for a survival time."""
        lead = self._lead
        analyses = self._analyses
        blocks: list[Block] = []
        if self._is_by_method:
            texts = (text for each in analyses.values() for text in each.texts(each.warnings))
            blocks += [*effects.warning_paragraphs(texts), *summary.opening(lead.labelled)]
        else:
            blocks += [
                Paragraph(f"Warning, for {name}:", text, alert=True)
                for name, each in analyses.items()
                for text in each.texts(each.warnings)
            ]
        blocks += self._summary_tables()
        if analyses[self._reference].fit.has_errors:
            meaning = f"each interval's length divided by that of {self._reference!r}."
            blocks.append(Paragraph("Length ratio:", meaning))
        blocks += [Paragraph(f"{name}:", self._description(x)) for name, x in analyses.items()]
        if self._is_by_method:
            blocks += summary.note_paragraphs(lead.fit, fit_notes(lead, lead.labelled))
            return Summary(f"{effects.summary_title(lead.labelled)}, by method", blocks)
        outcomes = words.distinct(x.labelled.study.outcome.name for x in analyses.values())
        subject = "Treatment effects on" if lead.fit.study.has_treatment else "Estimates for"
        return Summary(f"{subject} {words.joined(outcomes)}, by fit", blocks)

    def _summary_tables(self) -> Iterator[Block]:
        """Yield a table for each leading estimand and each contrast."""
        by_estimand: dict[str, dict[Hashable, Panel]] = {}
        for key, each in self._analyses.items():
            name = outline.leading_estimand(each.fit)
            panel = Panel.of(each, Query.of(each.fit, ESTIMANDS[name]))
            by_estimand.setdefault(name, {})[key] = panel
        tables = [EstimateTable(x, Request(level=self._lead.level)) for x in by_estimand.values()]
        for table in tables:
            cells = super()._cells(table).drop(columns="p_value", errors="ignore")
            if not table.first.query.estimand.points.column:
                yield Paragraph(f"{self._title(table)}:", "")
            for compared, rows in cells.groupby("compared", sort=False):
                if cells["compared"].nunique() > 1:
                    yield Paragraph(f"{compared}:", "")
                yield self._layout(table, rows)
        yield from footnotes(*tables)

    def _description(self, analysis: Analysis) -> str:
        fit = analysis.labelled
        method = words.METHOD_MEANINGS[fit.method]
        if self._is_by_method:
            return f"{method}."
        size = f"with {fit.study.source.size:,} participants"
        how = f" Its method is {method}." * (fit.method != "surrogate")
        return f"{fit.study.formula}, {size}: {words.comparison(fit)}.{how}"

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw a forest plot of the fits' estimates, on `ax` or a new figure.

        The options are those of `tidy`.
        """
        from surrqte.results.plots.forests import forest

        ((heading, names),) = self._key_cells()
        return forest(self._for_plot(options), names, ax, by=heading.lower(), has_markers=True)
