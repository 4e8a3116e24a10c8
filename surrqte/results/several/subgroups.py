"""`Subgroups`: the estimates within each group, from one set of models."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments, _limits
from surrqte._arrays import IntArray
from surrqte._errors import DataError, SurrqteError, warn
from surrqte._messages import Diagnostic, counted, diagnostic
from surrqte.estimation.fit import Fit
from surrqte.estimation.subgroups import reason_to_omit, restrict
from surrqte.inference.diagnostics.checks import group_warnings
from surrqte.inference.estimands import ESTIMANDS, WIN
from surrqte.inference.query import Query, require_contrast
from surrqte.results.analysis import Analysis, situated
from surrqte.results.document import Block, Paragraph, Summary
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.labels import column_labels
from surrqte.results.pages import effects, manuscript, outline, summary, words
from surrqte.results.pages.footnotes import footnotes
from surrqte.results.pages.notes import fit_notes
from surrqte.results.request import Request, checked_query, require_errors
from surrqte.results.results import Results, analysis_of, results_of
from surrqte.results.several.collection import Collection, with_few_points
from surrqte.results.several.interactions import Interactions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Group:
    term: str
    level: Hashable


class Subgroups(Collection[Hashable]):
    """The fits from `subgroups`: a mapping from each group to its `Results`.

    Its tables have a column ``group``. If `by` was a list, they also have a column ``by``, and the
    keys are pairs ``(term, level)``.

    Examples
    --------
    >>> import surrqte as sq
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> groups = sq.subgroups(formula, sq.datasets.actg175(), by="I(age > 35)")
    >>> list(groups), len(groups[True].params)
    ([False, True], 3)
    >>> groups.test().columns.tolist()
    ['contrast', 'statistic', 'df', 'p_value']
    """

    def __init__(self, whole: Results, by: Any, labels: Any, codes: Any) -> None:
        """Derive the groups' fits. For several terms, each of the last three arguments is a tuple.

        `codes` has the group of each source row and then of each target row, or -1 for none.
        """
        self._arguments = whole, by, labels, codes
        self._whole = analysis_of(whole)
        self._has_several_terms = not isinstance(by, str)
        if not self._has_several_terms:
            by, labels, codes = [by], [labels], [codes]
        self._codes: dict[str, IntArray] = dict(zip(by, codes, strict=True))
        self._results = {}
        self._groups: dict[Hashable, Group] = {}
        self._omitted: dict[Hashable, Diagnostic] = {}
        for term, levels in zip(by, labels, strict=True):
            for code, level in enumerate(levels.tolist()):
                self._add(Group(term, level), code)
        if not self._results:
            example = next(iter(self._omitted.values()))
            raise DataError(f"no subgroup can be analysed. For example, {example}")

    def _add(self, group: Group, code: int) -> None:
        whole = self._whole
        key = (group.term, group.level) if self._has_several_terms else group.level
        name = f"{group.term} = {group.level}"
        rows = self._codes[group.term] == code
        if (reason := reason_to_omit(whole.fit.study, rows)) is not None:
            template = "the subgroup {name} is left out: {reason}. Merge it with another."
            self._omitted[key] = diagnostic("omitted_group", template, name=name, reason=reason)
            return
        fit = restrict(whole.fit, rows, name)
        warnings = situated(group_warnings(fit, whole.indexes), fit.study)
        self._groups[key] = group
        self._results[key] = results_of(replace(whole, fit=fit, warnings=whole.warnings + warnings))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._arguments

    def __getitem__(self, group: Hashable) -> Results:
        if group in self._omitted:
            raise KeyError(str(self._omitted[group]))
        return super().__getitem__(group)

    @property
    def _lead(self) -> Analysis:
        return self._whole

    @property
    def _interactions(self) -> Interactions:
        fits: dict[str, list[Fit]] = {term: [] for term in self._codes}
        for key, analysis in self._analyses.items():
            fits[self._groups[key].term].append(analysis.fit)
        return Interactions(self._whole, fits)

    def _key_columns(self, key: Hashable) -> dict[str, Any]:
        group = self._groups[key]
        return ({"by": group.term} if self._has_several_terms else {}) | {"group": group.level}

    def _key_cells(self) -> list[tuple[str, list[str]]]:
        levels = [f"{self._groups[key].level} (n = {fit.nobs:,})" for key, fit in self.items()]
        if not self._has_several_terms:
            return [(self._terms(), levels)]
        terms = [self._whole.naming.term(group.term) for group in self._groups.values()]
        return [("Variable", terms), ("Group", levels)]

    def _terms(self) -> str:
        return words.joined(list(map(self._whole.naming.term, self._codes)))

    def _estimate(self, request: Request, few: bool = False) -> EstimateTable:
        """Return every group's estimates, at the points that the whole fit would use."""
        query = (with_few_points(self._whole, request) if few else request).query(self._whole.fit)
        panels = {key: Panel.requested(x, request, query) for key, x in self._analyses.items()}
        return EstimateTable(panels, request, self._whole.design)

    def _title(self, table: EstimateTable) -> str:
        return f"{super()._title(table)}, by {self._terms()}"

    def _warning_texts(self, table: EstimateTable) -> list[str]:
        return [*super()._warning_texts(table), *self._whole.texts(self._omitted.values())]

    @_arguments.with_keyword_hints
    def test(
        self, estimand: str | None = None, at: ArrayLike | None = None, *, scale: str = "difference"
    ) -> pd.DataFrame:
        """Test for interaction: the null hypothesis is that every group has the same effects.

        Parameters
        ----------
        estimand : str, optional
            Any contrast of `tidy`. By default it is the one that the summary shows. With no
            estimand, an `at` below 1 means quantiles.
        at : float or sequence of float, optional
            Up to 20 quantiles or thresholds; by default the summary's, or the outcome's quartiles.
            The test omits a quantile that is infinite or among large ties, and a time to which a
            group was not well followed.
        scale : {"difference", "ratio", "odds_ratio"}
            The scale on which the effects are equal under the null hypothesis.

        Returns
        -------
        DataFrame
            ``contrast``, Wald's ``statistic``, ``df`` and ``p_value``, over all the points at
            once. With several terms there is a test for each, under ``by``. For one population,
            the test is of equal values, and there is no ``contrast``.
        """
        fit = self._whole.fit
        require_errors(fit, "test()")
        if estimand is None:
            are_levels = (
                at is not None and _arguments.numbers(at, "at", _limits.QUANTILES).max() < 1
            )
            estimand = None if are_levels else outline.leading_estimand(fit)
        if fit.study.has_treatment:
            require_contrast(fit, estimand, "test()")
        query = checked_query(self._whole, Request(estimand, at, scale=scale))
        if at is None:
            query = replace(query, at=query.estimand.points.few(fit))
        if len(query.at) > _limits.TESTED_POINTS:
            raise SurrqteError(
                f"at has {len(query.at):,} values, and this test's limit is "
                f"{_limits.TESTED_POINTS}, because more points add more noise than evidence."
            )
        table = self._interactions.tests(query)
        for warning in self._interactions.warnings(query, table):
            warn(warning)
        return table if self._has_several_terms else table.drop(columns="by")

    def _remarks(self, table: EstimateTable) -> Sequence[Block]:
        return [Paragraph("", text) for text in self._interactions.sentences(table.first.query)]

    def with_labels(
        self, columns: Mapping[str, str] | None = None, arms: Mapping[Any, str] | None = None
    ) -> Subgroups:
        """Return the same fits, with the labels of `Results.with_labels`."""
        labels = column_labels(columns, [self._whole.fit.study], list(self._codes))
        labelled = self.__copy__()
        labelled._whole = self._whole.with_labels(labels, arms)
        labelled._arguments = results_of(labelled._whole), *self._arguments[1:]
        labelled._results = {
            key: results_of(each.with_labels(labels, arms)) for key, each in self._analyses.items()
        }
        return labelled

    def __copy__(self) -> Subgroups:
        duplicate = object.__new__(Subgroups)
        vars(duplicate).update(vars(self))
        return duplicate

    def methods(
        self,
        *,
        adjust: str | None = None,
        null: float | tuple[float, float] | None = None,
        alternative: str = "two-sided",
    ) -> Summary:
        """Return a paragraph for the methods section of a paper, as `Results.methods` does."""
        whole = self._whole
        sizes = [
            f"{each.labelled.study.group} (n = {each.fit.study.source.size:,})"
            for each in self._analyses.values()
        ]
        sentences = [
            f"Subgroups were {words.joined(sizes)}. Their estimates came from one set of models "
            "fitted to all participants."
        ]
        if whole.fit.has_errors:
            sentences.append("We tested for differences between subgroups by Wald's statistic.")
        request = Request(adjust=adjust, null=null, alternative=alternative)
        return manuscript.methods({"": whole}, request, whole.texts(all_warnings(self)), sentences)

    def summary(self) -> Summary:
        """Return each group's leading estimates, and the tests for interaction."""
        whole = self._whole
        fit = whole.labelled
        notes = list(fit_notes(whole, fit))
        for term, codes in self._codes.items():
            if missing := int((codes < 0).sum()):
                rows = counted(missing, "row")
                notes.append(
                    f"{whole.naming.term(term)!r} is missing in {rows}, which are in no group."
                )
        blocks = [
            *effects.warning_paragraphs(whole.texts(all_warnings(self))),
            *summary.opening(fit),
            *self._summary_tables(),
            *summary.note_paragraphs(fit, notes),
        ]
        return Summary(f"{effects.summary_title(fit)}, by {self._terms()}", blocks)

    def _summary_tables(self) -> Iterator[Block]:
        fit = self._whole.fit
        query = Query.of(fit, ESTIMANDS[outline.leading_estimand(fit)])
        panels = {key: Panel.of(each, query) for key, each in self._analyses.items()}
        table = EstimateTable(panels, whole=self._whole.design)
        cells = self._cells(table)
        if not query.estimand.points.column:
            what = "the " + "difference in " * query.is_contrast + query.estimand.label(fit).lower()
            yield Paragraph("Each group's estimate:", f"{what}.")
        for compared, rows in cells.groupby("compared", sort=False):
            if len(query.pairs) > 1:
                yield Paragraph(f"{compared}:", "")
            yield self._layout(table, rows)
        yield from footnotes(table)
        if not self._interactions.applies(query):
            return
        tests = self._interactions.sentences(query, "Interaction test")
        if not tests and query.is_contrast and WIN.effect_name not in fit.study.outcome.refusals:
            tests = self._interactions.sentences(
                Query.of(fit, WIN), "Test of equal win probabilities"
            )
        caution = "The groups' own p-values cannot answer this question." * query.is_contrast
        yield Paragraph(
            "Are the groups' effects equal?" if query.is_contrast else "Are the groups alike?",
            " ".join([*tests, caution]) if tests else "No two have estimates to compare.",
        )

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw a forest plot, with each arm's size and estimate and the interaction p-values.

        It is drawn on `ax` or a new figure. The options are those of `tidy`. The row for all
        participants is not part of the family for `adjust`.
        """
        from surrqte.results.plots.forests import forest

        table = self._for_plot(options)
        query = table.first.query
        overall = EstimateTable.of(self._whole, query, level=table.level)
        analyses = [*self._analyses.values(), self._whole]
        names = [
            f"{x.labelled.study.group or 'All'} (n = {x.fit.study.source.size:,})" for x in analyses
        ]
        return forest(
            table,
            names,
            ax,
            by=self._terms(),
            overall=overall,
            interactions=self._interactions.cells(query),
            caption=[] if self._has_several_terms else self._interactions.sentences(query),
        )


def all_warnings(groups: Subgroups) -> list[Diagnostic]:
    """Return the warnings of the whole fit, of each group, and about the groups left out."""
    shared = groups._whole.warnings
    of_groups = (x for each in groups._analyses.values() for x in each.warnings[len(shared) :])
    return [*shared, *of_groups, *groups._omitted.values()]
