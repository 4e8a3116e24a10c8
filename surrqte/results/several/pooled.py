"""`Pooled`: fits to several imputed data sets, combined by Rubin's rules."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte._messages import Diagnostic, listed
from surrqte.estimation.fit import Fit
from surrqte.inference.estimates import Estimates
from surrqte.inference.pooling import rubins_rules
from surrqte.inference.query import Query
from surrqte.results.analysis import Analysis
from surrqte.results.document import Paragraph, Shown, Summary, captioned
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.labels import column_labels
from surrqte.results.pages import effects, manuscript, outline, summary
from surrqte.results.request import Request, require_errors
from surrqte.results.results import Results, analysis_of, results_of
from surrqte.results.several.collection import with_few_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What the fits must have in common.
SHARED: dict[str, Callable[[Fit], Any]] = {
    "formulas": lambda fit: "".join(fit.study.formula.split()),
    "arms": lambda fit: fit.study.arms,
    "sizes": lambda fit: tuple(sample.size for sample in fit.samples),
    "methods": lambda fit: fit.method,
    "populations": lambda fit: (fit.study.population, fit.study.group),
    "horizons": lambda fit: fit.study.outcome.ceiling,
}


class Pooled(Shown):
    """The result of `pool`. Its tidy tables also have the columns ``df`` and ``fmi``.

    Those are the Barnard-Rubin degrees of freedom, and the fraction of missing information.

    Examples
    --------
    >>> import surrqte as sq
    >>> trial = sq.datasets.actg175()
    >>> noise = np.random.default_rng(0).normal(0, 100, (5, len(trial)))
    >>> imputed = [trial.assign(y=trial["cd496"].fillna(trial["cd420"] + e)) for e in noise]
    >>> sq.pool([sq.qte("y ~ treat", each) for each in imputed]).tidy("ate").columns[-2:].tolist()
    ['df', 'fmi']
    """

    def __init__(self, fits: Iterable[Results]) -> None:
        is_sequence = np.iterable(fits) and not isinstance(fits, Mapping | str)
        self._results = tuple(fits) if is_sequence else ()
        if len(self._results) < 2 or not all(isinstance(x, Results) for x in self._results):
            raise SurrqteError(
                "pool() needs a list of at least two results of qte(), one for each imputed data "
                "set."
            )
        self._analyses = list(map(analysis_of, self._results))
        require_errors(self._analyses[0].fit, "pool()")
        for name, read in SHARED.items():
            values = list(dict.fromkeys(read(each.fit) for each in self._analyses))
            if len(values) > 1:
                raise SurrqteError(
                    f"the fits have different {name}: {listed(values, 2)}. Rubin's rules need the "
                    "same analysis of every imputed data set."
                )

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self._results,)

    @cached_property
    def _lead(self) -> Analysis:
        """The first analysis, with one warning of each kind from any imputation."""
        warnings = _one_of_each_kind(x for each in self._analyses for x in each.warnings)
        return replace(self._analyses[0], warnings=warnings)

    def _panel(self, query: Query) -> Panel:
        return self._pooled([Panel.of(each, query) for each in self._analyses])

    def _pooled(self, panels: Sequence[Panel]) -> Panel:
        first = panels[0]
        if (is_tied := _among_ties(panels)).any():
            raise SurrqteError(
                f"the quantile {listed(first.query.at[is_tied].round(10), 3)} lies among tied "
                "values or near an event, where it has no usable standard error, so it cannot be "
                "pooled. Choose other quantiles with at=, or pool the mean or a probability."
            )
        study = first.analysis.fit.study
        df = min(panel.analysis.design.df for panel in panels)
        df = df if np.isfinite(df) else study.source.size - len(study.arms)
        by_contrast = list(zip(*(panel.estimates for panel in panels), strict=True))
        pooled = [rubins_rules(imputations, df) for imputations in by_contrast]
        return replace(
            first,
            analysis=self._lead,
            estimates=list(map(_with_average_arms, by_contrast)),
            uncertainties=[each.uncertainty for each in pooled],
            warnings=_one_of_each_kind(x for panel in panels for x in panel.warnings),
            columns={
                "df": np.concatenate([each.df for each in pooled]),
                "fmi": np.concatenate([each.fmi for each in pooled]),
            },
        )

    def _estimate(self, request: Request) -> EstimateTable:
        if request.joint or request.adjust == "max-t" or request.interval == "inversion":
            raise SurrqteError(
                "Rubin's rules give each estimate its own t interval, so joint=True, "
                "adjust='max-t' and interval='inversion' are not available. For simultaneous "
                "intervals, use adjust='bonferroni'."
            )
        query = request.query(self._lead.fit)
        request = replace(request, interval="auto")
        panels = [Panel.requested(each, request, query) for each in self._analyses]
        return EstimateTable({None: self._pooled(panels)}, request)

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
        null: float | tuple[float, float] | None = None,
        alternative: str = "two-sided",
        contrasts: str = "control",
    ) -> pd.DataFrame:
        """Return the pooled estimates. The arguments are those of `Results.tidy`.

        Ratios are pooled on the log scale. A quantile among tied values cannot be pooled, and
        neither ``joint=True`` nor ``adjust="max-t"`` is available.
        """
        request = Request(
            estimand, at, level, joint, interval, scale, adjust, null, alternative, contrasts
        )
        return self._estimate(request).frame()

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
        """Return the pooled estimates as one table for a paper, as `Results.table` does."""
        lead = self._lead
        decimals = _arguments.decimals(digits)
        request = Request.of("table", options, estimand=estimand, at=at)
        if outline.wants_whole_summary(lead.fit, request):
            level = request.level or lead.level
            sections = self._sections()[0]
            page = effects.leading_table(lead.labelled, sections, self._panel, level, decimals)
        else:
            request = outline.with_default_estimand(lead.fit, request)
            page = effects.one_table(self._estimate(request), decimals)
        return captioned(page, caption, label)

    def _sections(self) -> tuple[list[outline.Section], list[str]]:
        """Return a summary's sections without the quantiles among ties, and those quantiles."""
        sections, omitted = [], []
        for section in outline.sections(self._lead.labelled):
            kept = []
            for lines in section.lines:
                is_tied = _among_ties([Panel.of(each, lines.query) for each in self._analyses])
                omitted += [f"{level:g}" for level in lines.query.at[is_tied]]
                names = np.array(lines.names)[~is_tied].tolist()
                query = replace(lines.query, at=lines.query.at[~is_tied])
                kept += [outline.Lines(query, names)] if names else []
            sections += [replace(section, lines=kept)] if kept else []
        return sections, omitted

    def summary(self) -> Summary:
        """Return the pooled estimates that suit the outcome."""
        lead = self._lead
        fit = lead.labelled
        sections, omitted = self._sections()
        blocks = [
            *effects.warning_paragraphs(lead.texts(lead.warnings)),
            *summary.opening(fit),
            Paragraph(
                "Imputations:",
                f"{len(self._results)} data sets of {fit.study.source.size:,} participants, pooled "
                "by Rubin's rules. FMI is the fraction of missing information.",
            ),
            *summary.estimate_blocks(fit, sections, self._panel, lead.level),
        ]
        if omitted:
            heading = "Quantiles among tied values, which cannot be pooled:"
            blocks.append(Paragraph(heading, f"{', '.join(omitted)}."))
        return Summary(f"{effects.summary_title(fit)}, pooled over imputations", blocks)

    def methods(
        self,
        *,
        adjust: str | None = None,
        null: float | tuple[float, float] | None = None,
        alternative: str = "two-sided",
    ) -> Summary:
        """Return a paragraph for the methods section of a paper, as `Results.methods` does."""
        if adjust == "max-t":
            raise SurrqteError("adjust='max-t' is not available for pooled estimates.")
        lead = self._lead
        sentences = [
            f"The analysis was repeated in each of {len(self._results)} imputed data sets, and the "
            "counts above include imputed values. The estimates were pooled by Rubin's rules, with "
            "the Barnard-Rubin degrees of freedom and with ratios on the log scale."
        ]
        request = Request(adjust=adjust, null=null, alternative=alternative)
        warnings = lead.texts(lead.warnings)
        return manuscript.methods({"": lead}, request, warnings, sentences, is_pooled=True)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw a forest plot of the pooled estimates, on `ax` or a new figure.

        The options are those of `tidy`.
        """
        from surrqte.results.plots.forests import forest

        request = Request.of("plot", options)
        estimand = request.estimand or outline.leading_estimand(self._lead.fit, request.at)
        table = self._estimate(with_few_points(self._lead, replace(request, estimand=estimand)))
        return forest(table, ["Pooled"], ax)

    def with_labels(
        self, columns: Mapping[str, str] | None = None, arms: Mapping[Any, str] | None = None
    ) -> Pooled:
        """Return the same fits, with the labels of `Results.with_labels`."""
        labels = column_labels(columns, [self._lead.fit.study])
        return Pooled([results_of(each.with_labels(labels, arms)) for each in self._analyses])

    def _page(self) -> Summary:
        return self.summary()


def _among_ties(panels: Sequence[Panel]) -> Any:
    """Return which points are quantiles near a point mass, in any arm of any imputation."""
    return np.any([x.near_point_mass for panel in panels for x in panel.estimates], axis=0)


def _with_average_arms(imputations: Sequence[Estimates]) -> Estimates:
    """Return the first imputation's estimates, with each arm's values averaged over them all."""
    by_arm = zip(*(each.arms for each in imputations), strict=True)
    arms = (replace(x[0], values=np.mean([each.values for each in x], axis=0)) for x in by_arm)
    return replace(imputations[0], arms=tuple(arms))


def _one_of_each_kind(warnings: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    first: dict[str, Diagnostic] = {}
    for warning in warnings:
        first.setdefault(warning.kind or str(warning), warning)
    return tuple(first.values())
