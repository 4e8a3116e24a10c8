"""The table of estimates, from which every result class makes its frames, pages and plots."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from surrqte import _limits
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte._messages import Diagnostic, diagnostic
from surrqte.inference.estimates import Estimates
from surrqte.inference.intervals import Uncertainty, uncertainty
from surrqte.inference.precision import QUANTILE_KINDS
from surrqte.inference.query import Query
from surrqte.inference.reference import critical_value
from surrqte.inference.sampling import SamplingDesign
from surrqte.inference.testing.hypothesis import Hypothesis
from surrqte.inference.testing.multiplicity import STEPWISE, Adjustment, MaxT
from surrqte.results import frames
from surrqte.results.analysis import Analysis, situated
from surrqte.results.request import Request, issue


@dataclass(frozen=True)
class Panel:
    """One fit's part of a table. Each list has an entry for each contrast, or for each arm."""

    analysis: Analysis
    query: Query
    estimates: Sequence[Estimates]
    uncertainties: Sequence[Uncertainty]
    hypothesis: Hypothesis | None = None
    warnings: tuple[Diagnostic, ...] = ()  # those that concern the query
    columns: Mapping[str, FloatArray] = field(default_factory=dict)  # further ones for `tidy`

    @classmethod
    def of(cls, analysis: Analysis, query: Query, interval: str = "auto") -> Self:
        """Return the estimates with the test of no effect, and without checking for warnings."""
        estimates = query.estimates(analysis.fit, analysis.design)
        uncertainties = [uncertainty(each, interval) for each in estimates]
        return cls(analysis, query, estimates, uncertainties, Request().hypothesis(query))

    @classmethod
    def requested(cls, analysis: Analysis, request: Request, query: Query | None = None) -> Self:
        """Return what a user asked for, and issue the warnings that concern it.

        Fits that must use the same points are given the `query` of one of them.
        """
        fit = analysis.fit
        query = query or request.query(fit)
        hypothesis = request.hypothesis(query)
        if request.adjust is not None:
            require_small_family(len(query.at) * (len(query.pairs) or len(fit.arms)))
        panel = cls.of(analysis, query, request.interval)
        warnings = query.warnings(fit, list(panel.estimates))
        is_wald = request.interval == "wald" and fit.has_errors
        if is_wald and any(each.near_point_mass.any() for each in panel.estimates):
            warnings.append(
                diagnostic(
                    "wald_among_ties",
                    "some of these quantiles lie at or near tied values, where there is no "
                    "density and Wald intervals may not cover. Use interval='auto'.",
                )
            )
        panel = replace(panel, hypothesis=hypothesis, warnings=situated(warnings, fit.study))
        issue(analysis, panel.warnings)
        return panel

    @property
    def size(self) -> int:
        return len(self.query.at) * len(self.uncertainties)

    @property
    def arm_values(self) -> FloatArray:
        """Each contrast's two arms' values, the reference arm's last. They are NaN otherwise."""
        missing = np.full((2, len(self.query.at)), np.nan)
        return np.hstack([[arm.values for arm in x.arms] or missing for x in self.estimates])

    def warning_texts(self) -> list[str]:
        """Return the query's warnings, and the fit's that do not concern particular quantiles."""
        general = [each for each in self.analysis.warnings if each.kind not in QUANTILE_KINDS]
        return list(dict.fromkeys(self.analysis.texts([*general, *self.warnings])))

    @cached_property
    def p_values(self) -> FloatArray:
        if self.hypothesis is None:
            return np.full(self.size, np.nan)
        return np.concatenate([self.hypothesis.p_values(each) for each in self.uncertainties])


@dataclass(frozen=True)
class EstimateTable:
    """Estimates from one fit or several. All its rows form one family for `adjust`."""

    panels: Mapping[Hashable, Panel]
    request: Request = field(default_factory=Request)
    whole: SamplingDesign | None = None  # if the panels are subgroups of one sample

    @classmethod
    def requested(cls, analysis: Analysis, request: Request) -> Self:
        """Return the table of a single fit."""
        return cls({None: Panel.requested(analysis, request)}, request)

    @classmethod
    def of(cls, analysis: Analysis, query: Query, **options: Any) -> Self:
        """Return the table of a single fit for a query that needs no checks."""
        return cls({None: Panel.of(analysis, query)}, Request(**options))

    @property
    def first(self) -> Panel:
        return next(iter(self.panels.values()))

    @property
    def level(self) -> float:
        return self.request.level or self.first.analysis.level

    @property
    def size(self) -> int:
        return sum(panel.size for panel in self.panels.values())

    @property
    def has_tests(self) -> bool:
        return any(panel.hypothesis is not None for panel in self.panels.values())

    @property
    def is_band(self) -> bool:
        """Whether the intervals of each contrast or arm hold simultaneously over its points."""
        return self.request.joint and any(len(x.query.at) > 1 for x in self.panels.values())

    @property
    def is_simultaneous(self) -> bool:
        """Whether the intervals hold simultaneously over the whole table."""
        return self.request.adjust in ("max-t", "bonferroni")

    def frame(self) -> pd.DataFrame:
        """Return the tidy table of a single fit."""
        return next(iter(self.frames.values()))

    @cached_property
    def frames(self) -> dict[Hashable, pd.DataFrame]:
        """Each panel's tidy table."""
        adjustment = self._adjustment()
        adjusted = {}
        if adjustment is not None and self.has_tests:
            family = adjustment.p_values(np.concatenate([x.p_values for x in self.panels.values()]))
            ends = np.cumsum([panel.size for panel in self.panels.values()])
            adjusted = dict(zip(self.panels, np.split(family, ends[:-1]), strict=True))
        tables = {}
        for key, panel in self.panels.items():
            columns = frames.keys(panel.analysis.fit, panel.query)
            columns |= numbers_of(
                panel.uncertainties, self._levels(panel, adjustment), panel.query.bounds
            )
            if self.has_tests:
                columns["p_value"] = panel.p_values
            if adjusted:
                columns["p_adjusted"] = adjusted[key]
            tables[key] = pd.DataFrame(columns | dict(panel.columns))
        return tables

    def _levels(self, panel: Panel, adjustment: Adjustment | None) -> list[float]:
        """Return the pointwise level of each contrast's or arm's intervals."""
        level = self.request.level or panel.analysis.level
        if self.is_band and panel.analysis.fit.has_errors:
            return [MaxT([each]).interval_level(level, panel.size) for each in panel.estimates]
        if adjustment is not None:
            level = adjustment.interval_level(level, self.size)
        return [level] * len(panel.uncertainties)

    def _adjustment(self) -> Adjustment | None:
        adjust = self.request.adjust
        if adjust is None:
            return None
        require_small_family(self.size)
        if not self.has_tests and not self.is_simultaneous:
            raise SurrqteError(
                f"adjust={adjust!r} adjusts p-values, and this table has none. Give null=, or "
                "use adjust='max-t' or 'bonferroni' for simultaneous confidence intervals."
            )
        if adjust in STEPWISE:
            return STEPWISE[adjust]
        panels = self.panels.values()
        if any(x.hypothesis is not None and x.hypothesis.is_equivalence for x in panels):
            raise SurrqteError(
                "adjust='max-t' does not apply to equivalence tests. Use 'holm' or 'bonferroni'."
            )
        if not all(panel.analysis.fit.has_errors for panel in panels):
            return None
        estimates = [each for panel in panels for each in panel.estimates]
        return MaxT(estimates, self.whole, self.request.alternative == "two-sided")


def numbers_of(
    uncertainties: Sequence[Uncertainty],
    levels: Sequence[float],
    bounds: tuple[float, float] = (-np.inf, np.inf),
) -> dict[str, FloatArray]:
    """Return the numeric columns of a tidy table, with each set of intervals at its own level."""
    limits = [
        each.limits(critical_value(level, each.df))
        for each, level in zip(uncertainties, levels, strict=True)
    ]
    low, high = np.hstack(limits).clip(*bounds)
    return {
        "estimate": np.concatenate([each.estimate for each in uncertainties]),
        "std_error": np.concatenate([each.std_error for each in uncertainties]),
        "conf_low": low,
        "conf_high": high,
    }


def require_small_family(size: int) -> None:
    if size > _limits.TESTS:
        raise SurrqteError(
            f"this family has at least {size:,} tests, and the limit for adjust= is "
            f"{_limits.TESTS:,}. Ask for fewer points, or use joint=True for a band over a curve."
        )
