"""`Outcomes`: several outcomes of one study, with their joint covariance."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte._errors import SurrqteError, warn
from surrqte._messages import diagnostic, listed
from surrqte.inference.estimands import MEAN
from surrqte.inference.estimates import Estimates
from surrqte.inference.intervals import uncertainty
from surrqte.inference.joint import combine, stack
from surrqte.results import frames
from surrqte.results.document import Block, Paragraph, Summary
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.labels import column_labels
from surrqte.results.pages import effects, manuscript, outline, words
from surrqte.results.pages.footnotes import footnotes
from surrqte.results.request import Request, require_errors
from surrqte.results.results import Results, results_of
from surrqte.results.several.collection import Collection, with_few_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Outcomes(Collection[str]):
    """The fits from `outcomes`: a mapping from each outcome's name to its `Results`.

    Its tables have a column ``outcome``. Their option ``null`` may be a mapping by outcome.

    Examples
    --------
    >>> import surrqte as sq
    >>> both = sq.outcomes("cd420 + cd820 ~ treat", sq.datasets.actg175())
    >>> both.tidy("ate", adjust="max-t")["p_adjusted"].round(2).tolist()
    [0.0, 0.89]
    """

    _shares_units = False

    def __init__(self, results: Mapping[str, Results], times: Sequence[float] | None) -> None:
        self._results = dict(results)
        self._times = None if times is None else tuple(map(float, times))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._results, self._times

    def _key_columns(self, key: str) -> dict[str, Any]:
        return {"outcome": key}

    def _names(self) -> list[str]:
        return [each.naming.term(name) for name, each in self._analyses.items()]

    def _key_cells(self) -> list[tuple[str, list[str]]]:
        return [("Outcome", self._names())]

    def _estimate(self, request: Request, few: bool = False) -> EstimateTable:
        nulls = dict.fromkeys(self, request.null)
        if isinstance(request.null, Mapping):
            self._check_names(request.null, "null")
            nulls = {name: request.null.get(name) for name in self}
        panels: dict[Hashable, Panel] = {}
        for name, each in self._analyses.items():
            one = replace(request, null=nulls[name])
            try:
                panels[name] = Panel.requested(each, with_few_points(each, one) if few else one)
            except SurrqteError as error:
                raise type(error)(f"for the outcome {name!r}, {error}") from None
        return EstimateTable(panels, request)

    def _check_names(self, mapping: Mapping[Any, Any], argument: str) -> None:
        if unknown := [name for name in mapping if name not in self]:
            raise SurrqteError(
                f"{argument} names {listed(unknown)}, but the outcomes are {listed(self, 12)}."
            )

    def _for_page(self, request: Request) -> Request:
        """Default to the outcomes' common leading estimand or, if they differ, to the mean."""
        leads = {outline.leading_estimand(x.fit, request.at) for x in self._analyses.values()}
        if request.estimand is None and len(leads) > 1:
            name = MEAN.effect_name if self._lead.fit.study.has_treatment else MEAN.arm_name
            request = replace(request, estimand=name)
        return super()._for_page(request)

    def _numbers(self, table: EstimateTable, cells: pd.DataFrame) -> dict[str, str]:
        query = table.first.query
        has_arms = query.is_contrast and query.estimand.has_arm_values
        arms = effects.arm_headings(table)[1 if len(query.pairs) == 1 else 0] if has_arms else {}
        return arms | super()._numbers(table, cells)

    def cov_params(self, estimand: str | None = None, at: ArrayLike | None = None) -> pd.DataFrame:
        """Return the joint covariance of the rows of `tidy`, across outcomes, arms and points."""
        panels = self._estimate(Request(estimand, at)).panels
        keys = [
            pd.DataFrame({"outcome": [name] * x.size} | frames.keys(x.analysis.fit, x.query))
            for name, x in panels.items()
        ]
        estimates = [each for panel in panels.values() for each in panel.estimates]
        return frames.covariances(estimates, pd.MultiIndex.from_frame(pd.concat(keys)))

    def combine(
        self,
        coefficients: Mapping[str, float],
        estimand: str | None = None,
        at: ArrayLike | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Return a linear combination of the outcomes' effects, such as their average over visits.

        Parameters
        ----------
        coefficients : mapping
            From outcomes to numbers. An outcome that is not named has the coefficient 0.
        estimand, at, **options
            As for `Results.tidy`. Ratios are combined on the log scale.

        Returns
        -------
        DataFrame
            The columns of `Results.tidy`, with a row for each contrast and point.

        Examples
        --------
        >>> import surrqte as sq
        >>> both = sq.outcomes("cd420 + cd496 ~ treat", sq.datasets.actg175(), times=[20, 96])
        >>> len(both.combine({"cd420": 0.5, "cd496": 0.5}, "ate"))
        1
        """
        if not isinstance(coefficients, Mapping) or not coefficients:
            raise SurrqteError(
                "coefficients must map outcomes to numbers, as in {'week4': 0.5, 'week6': 0.5}."
            )
        self._check_names(coefficients, "coefficients")
        weights = _arguments.numbers(list(coefficients.values()), "each coefficient", len(self))
        request = Request.of("combine", options, estimand=estimand, at=at)
        analyses = [self._analyses[name] for name in coefficients]
        require_errors(analyses[0].fit, "combine()")
        panels = [
            Panel.requested(x, replace(request, null=None, alternative="two-sided"))
            for x in analyses
        ]
        first = panels[0]
        if any(not np.array_equal(x.query.at, first.query.at, equal_nan=True) for x in panels):
            raise SurrqteError("these outcomes have different default points, so give at=.")
        by_contrast = list(zip(*(panel.estimates for panel in panels), strict=True))
        _check_combinable([each for estimates in by_contrast for each in estimates])
        matrix = np.kron(weights[:, None], np.eye(len(first.query.at)))
        combined = [combine(stack(estimates), matrix) for estimates in by_contrast]
        query = replace(first.query, total=float(weights.sum()))
        uncertainties = [uncertainty(each, request.interval) for each in combined]
        panel = Panel(first.analysis, query, combined, uncertainties, request.hypothesis(query))
        return EstimateTable({None: panel}, request).frame()

    def with_labels(
        self, columns: Mapping[str, str] | None = None, arms: Mapping[Any, str] | None = None
    ) -> Outcomes:
        """Return the same fits, with the labels of `Results.with_labels`."""
        analyses = self._analyses
        labels = column_labels(columns, (each.fit.study for each in analyses.values()), list(self))
        labelled = {name: results_of(x.with_labels(labels, arms)) for name, x in analyses.items()}
        return Outcomes(labelled, self._times)

    def _warning_texts(self, table: EstimateTable) -> list[str]:
        return self._by_outcome([panel.warning_texts() for panel in table.panels.values()])

    def _by_outcome(self, texts: Sequence[Sequence[str]]) -> list[str]:
        return list(words.merged(dict(zip(self._names(), texts, strict=True))))

    def _fit_warnings(self) -> list[str]:
        return self._by_outcome([each.texts(each.warnings) for each in self._analyses.values()])

    def methods(
        self, *, adjust: str | None = None, null: Any = None, alternative: str = "two-sided"
    ) -> Summary:
        """Return a paragraph for the methods section of a paper, as `Results.methods` does."""
        sentences = ["The covariance between outcomes was computed from their influence functions."]
        if self._times is not None:
            times = words.joined([f"{time:g}" for time in self._times])
            sentences.insert(0, f"The outcomes were one measurement at the times {times}.")
        analyses = dict(zip(self._names(), self._analyses.values(), strict=True))
        request = Request(adjust=adjust, null=null, alternative=alternative)
        return manuscript.methods(analyses, request, self._fit_warnings(), sentences)

    def summary(self) -> Summary:
        """Return the leading estimates of each outcome, with no adjustment for multiplicity."""
        lead = self._lead.labelled
        heading = "Contrast:" if lead.study.has_treatment else "Population:"
        blocks = [
            *effects.warning_paragraphs(self._fit_warnings()),
            Paragraph(heading, f"{words.comparison(lead)}."),
            *self._summary_tables(),
            Paragraph(
                "Note:",
                "Nothing here is adjusted for multiplicity; for that, use table(adjust='max-t'). "
                "Each outcome's own summary has its models and diagnostics.",
            ),
        ]
        subject = "Treatment effects on" if lead.study.has_treatment else "Distributions of"
        return Summary(f"{subject} {words.joined(self._names(), 6)}", blocks)

    def _summary_tables(self) -> Iterator[Block]:
        tables = []
        for name, each in zip(self._names(), self._analyses.values(), strict=True):
            fit = each.labelled
            count = f"of {fit.study.source.size:,} participants, {fit.study.outcome.fate}."
            yield Paragraph(f"{name}:", count)
            for section in outline.sections(fit):
                table, cells = effects.section_table(partial(Panel.of, each), section, each.level)
                tables.append(table)
                yield from effects.summary_blocks(table, cells, section.heading)
        yield from footnotes(*tables)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the estimates against time if there are `times`, and otherwise a forest plot.

        It is drawn on `ax` or a new figure. The options are those of `tidy`.
        """
        from surrqte.results.plots.forests import forest
        from surrqte.results.plots.visits import over_time

        table = self._for_plot(options)
        if self._times is not None:
            return over_time(table, self._times, ax)
        return forest(table, self._names(), ax, by="outcome", shares_units=False)


def _check_combinable(estimates: Sequence[Estimates]) -> None:
    if any(each.near_point_mass.any() for each in estimates):
        raise SurrqteError(
            "a quantile among tied values, or near an event, has no usable standard error, so it "
            "cannot be combined. Use the mean, a probability, or other quantiles."
        )
    if any(each.needs_arm_limits.any() for each in estimates):
        warn(
            diagnostic(
                "combined_wald",
                "some of these estimates rest on few events or lie next to tied values. The "
                "combination has a Wald interval, which may then be too narrow.",
            )
        )
