"""What `Comparison`, `Subgroups` and `Outcomes` share: one table builder and one forest plot."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte.inference.estimands import ESTIMANDS, QUANTILE
from surrqte.inference.query import read_name
from surrqte.results.analysis import Analysis
from surrqte.results.document import Block, Shown, Summary, Table, captioned
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.pages import effects, outline
from surrqte.results.pages.cells import arranged, cells_of, in_order, number_headings
from surrqte.results.pages.footnotes import footnotes
from surrqte.results.request import Request
from surrqte.results.results import Results, analysis_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Key = TypeVar("Key", bound=Hashable)


class Collection(Shown, Mapping[Key, Results]):
    """A mapping from keys to fits, whose estimates are shown together."""

    __hash__, __eq__ = object.__hash__, object.__eq__  # by identity, like the fits that it holds

    _results: dict[Key, Results]
    _shares_units: ClassVar[bool] = True

    def __getitem__(self, key: Key) -> Results:
        if key not in self._results:
            raise KeyError(f"{key!r} is not among {list(self)}")
        return self._results[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def _analyses(self) -> dict[Key, Analysis]:
        return {key: analysis_of(results) for key, results in self.items()}

    @property
    def _lead(self) -> Analysis:
        """The analysis that sets the defaults of pages and plots."""
        return next(iter(self._analyses.values()))

    @abstractmethod
    def _key_columns(self, key: Key) -> dict[str, Any]:
        """Return the values of a fit's leading columns in a tidy table."""

    @abstractmethod
    def _key_cells(self) -> list[tuple[str, list[str]]]:
        """Return the columns that name the fits on a page, each with its heading."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def _estimate(self, request: Request, few: bool = False) -> EstimateTable:
        """Return every fit's estimates. With `few`, the default points are those of a summary."""
        panels: dict[Hashable, Panel] = {
            key: Panel.requested(each, with_few_points(each, request) if few else request)
            for key, each in self._analyses.items()
        }
        return EstimateTable(panels, request)

    def _frames(self, table: EstimateTable) -> Mapping[Hashable, pd.DataFrame]:
        return table.frames

    @_arguments.with_keyword_hints
    def tidy(
        self,
        estimand: str | None = None,
        at: ArrayLike | None = None,
        *,
        level: float | None = None,
        joint: bool = False,
        interval: str = "auto",
        scale: str = "difference",
        adjust: str | None = None,
        null: Any = None,
        alternative: str = "two-sided",
        contrasts: str = "control",
    ) -> pd.DataFrame:
        """Return the rows of `Results.tidy` for each fit in turn. The arguments are the same.

        With `adjust`, the family is every row of the table.
        """
        request = Request(
            estimand, at, level, joint, interval, scale, adjust, null, alternative, contrasts
        )
        tables = list(self._frames(self._estimate(request)).values())
        keys = [
            self._key_columns(key) for key, x in zip(self, tables, strict=True) for _ in x.index
        ]
        return pd.concat([pd.DataFrame(keys), pd.concat(tables, ignore_index=True)], axis=1)

    def _for_page(self, request: Request) -> Request:
        """Fill in the estimand and the one confidence level that a page or a plot shows."""
        estimand = request.estimand or outline.leading_estimand(self._lead.fit, request.at)
        return replace(request, estimand=estimand, level=request.level or self._lead.level)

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
        """Return the fits' estimates as one table for a paper, as `Results.table` does for one."""
        request = self._for_page(Request.of("table", options, estimand=estimand, at=at))
        table = self._estimate(request, few=True)
        blocks = [
            self._layout(table, self._cells(table, _arguments.decimals(digits))),
            *self._remarks(table),
            *footnotes(table),
            *effects.warning_paragraphs(self._warning_texts(table)),
        ]
        return captioned(Summary(self._title(table), blocks), caption, label)

    def _title(self, table: EstimateTable) -> str:
        return effects.table_title(table)

    def _remarks(self, table: EstimateTable) -> Sequence[Block]:
        """Return what a page says directly under the table."""
        return []

    def _warning_texts(self, table: EstimateTable) -> list[str]:
        return [text for panel in table.panels.values() for text in panel.warning_texts()]

    def _cells(self, table: EstimateTable, decimals: int | None = None) -> pd.DataFrame:
        return cells_of(table, decimals, self._shares_units, self._frames(table))

    def _layout(self, table: EstimateTable, cells: pd.DataFrame, by_point: bool = False) -> Table:
        """Arrange the cells by contrast, and then by fit and point, or by point and fit."""
        order: list[Hashable] = list(self)
        positions = np.array([order.index(key) for key in table.panels])[cells["panel"]]
        of_fit = {}
        for k, (heading, names) in enumerate(self._key_cells()):
            of_fit[f"key {k}"] = heading
            cells = cells.assign(**{f"key {k}": np.array(names, dtype=object)[positions]})
        keys = {}
        if cells["compared"].nunique() > 1:
            keys["compared"] = "Contrast" if table.first.query.is_contrast else "Arm"
        of_point = _point_heading(table, cells)
        cells = in_order(cells, [*keys, *(of_point if by_point else ())])
        keys |= of_point | of_fit if by_point else of_fit | of_point
        return arranged(cells, keys, self._numbers(table, cells))

    def _numbers(self, table: EstimateTable, cells: pd.DataFrame) -> dict[str, str]:
        return number_headings(table, cells)

    def _for_plot(self, options: Mapping[str, Any]) -> EstimateTable:
        """Return the estimates for a plot, by default at three points or fewer."""
        request = self._for_page(Request.of("plot", options))
        fit = self._lead.fit
        if request.at is None and ESTIMANDS[read_name(fit, request.estimand)] is QUANTILE:
            request = replace(request, at=outline.three(fit.quantiles))
        return self._estimate(request, few=True)

    @abstractmethod
    def plot(self, ax: Axes | None = None, **options: Any) -> Axes: ...

    def _page(self) -> Summary:
        return self.summary()


def _point_heading(table: EstimateTable, cells: pd.DataFrame) -> dict[str, str]:
    """Return the column that tells one fit's rows apart, if one is needed, with its heading."""
    panels = table.panels.values()
    headings = {x.query.estimand.points.heading(x.analysis.labelled) for x in panels}
    if len(headings) > 1 or (headings == {""} and cells["name"].nunique() > 1):
        return {"name": ""}
    return {} if headings == {""} else {"point": headings.pop()}


def with_few_points(analysis: Analysis, request: Request) -> Request:
    """Return the request, with the thresholds of a summary in place of the many default ones."""
    points = ESTIMANDS[read_name(analysis.fit, request.estimand)].points
    if request.at is None and points.column == "threshold":
        return replace(request, at=points.few(analysis.fit))
    return request
