"""What a user asks of a finished fit: the options of `tidy`, and the checks on other requests."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from surrqte import _arguments
from surrqte._errors import SurrqteError, warn
from surrqte._messages import Diagnostic, diagnostic
from surrqte.design.outcomes.plain import FEW_VALUES
from surrqte.design.variables.treatment import find_arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.inference.estimands import MEAN
from surrqte.inference.intervals import INTERVALS
from surrqte.inference.precision import QUANTILE_KINDS
from surrqte.inference.query import Query
from surrqte.inference.testing.hypothesis import ALTERNATIVES, Hypothesis
from surrqte.inference.testing.multiplicity import ADJUSTMENTS
from surrqte.results.analysis import Analysis, situated


@dataclass(frozen=True)
class Request:
    """The arguments of `tidy`. Those that depend on the fit are checked by `query`."""

    estimand: Any = None
    at: Any = None
    level: float | None = None
    joint: bool = False
    interval: str = "auto"
    scale: str = "difference"
    adjust: str | None = None
    null: Any = None
    alternative: str = "two-sided"
    contrasts: str = "control"

    def __post_init__(self) -> None:
        if self.level is not None:
            _arguments.probability(self.level, "level", 0.95)
        if self.adjust is not None:
            _arguments.choice(self.adjust, "adjust", ADJUSTMENTS)
        _arguments.choice(self.interval, "interval", INTERVALS)
        _arguments.choice(self.alternative, "alternative", ALTERNATIVES)
        if self.joint and self.adjust in ("max-t", "bonferroni"):
            raise SurrqteError(
                f"adjust={self.adjust!r} already makes the intervals simultaneous over every row "
                "of the table, so leave out joint=True."
            )

    @classmethod
    def of(cls, function: str, options: Mapping[str, Any], **named: Any) -> Self:
        """Return the request for a `function` that passes its `options` on to `tidy`."""
        _arguments.check_keywords(function, options, [each.name for each in fields(cls)])
        return cls(**options, **named)

    def query(self, fit: Fit) -> Query:
        return Query.read(fit, self.estimand, self.at, self.scale, self.contrasts)

    def hypothesis(self, query: Query) -> Hypothesis | None:
        """Return what is tested, if anything is."""
        no_effect = query.null if query.is_contrast else None
        return Hypothesis.read(self.null, self.alternative, no_effect, query.bounds)

    def required_hypothesis(self, query: Query, purpose: str) -> Hypothesis:
        """Return what is tested, for a `purpose` that needs a test."""
        if (hypothesis := self.hypothesis(query)) is None:
            raise SurrqteError(
                f"{purpose} needs null=, because this estimand is not a comparison of arms and so "
                "has no default null value."
            )
        return hypothesis


def checked_query(analysis: Analysis, request: Request) -> Query:
    """Return the request's query, after issuing the warnings that concern it."""
    fit = analysis.fit
    query = request.query(fit)
    warnings = query.warnings(fit, query.estimates(fit, analysis.design))
    issue(analysis, situated(warnings, fit.study))
    return query


def checked_shift_query(analysis: Analysis, request: Request) -> Query:
    """Return `checked_query`, and warn if a numeric shift would not suit the outcome."""
    query = checked_query(analysis, request)
    outcome = analysis.fit.study.outcome
    count = len(np.unique(outcome.values[outcome.measured]))
    if count <= FEW_VALUES and query.estimand is not MEAN and not outcome.observed.all():
        warn(
            diagnostic(
                "shifted_ties",
                "the outcome takes only {count} values, and a shift gives the missing outcomes "
                "values between them. That breaks ties, so even a tiny shift can change this "
                "estimand greatly. Use the mean, or sensitivity('reference').",
                count=count,
            )
        )
    return query


def issue(analysis: Analysis, warnings: Iterable[Diagnostic]) -> None:
    """Issue warnings, except those about the fit's own quantiles that were issued with the fit."""
    for warning in warnings:
        earlier = (x for x in analysis.warnings if x.kind == warning.kind in QUANTILE_KINDS)
        if not any(set(warning.points) <= set(each.points) for each in earlier):
            warn(warning)


def shifted_arms(fit: Fit, arm: Any) -> list[int]:
    """Return the arms whose missing outcomes a sensitivity analysis shifts."""
    if not fit.has_errors:
        raise SurrqteError("a sensitivity analysis needs weights, which method 'plugin' lacks.")
    require_allowed(fit, "shift")
    if not fit.study.has_treatment:
        if arm is not None:
            raise SurrqteError("this fit has no treatment, so leave out arm=.")
        return [0]
    if arm is None:
        return list(range(1, len(fit.arms)))
    is_list = np.iterable(arm) and not isinstance(arm, str | bytes)
    if is_list and isinstance(arm, tuple) and arm in fit.study.arms:
        is_list = False
    arms = {find_arm(each, fit.study.arms, "arm") for each in (arm if is_list else [arm])}
    if not arms:
        raise SurrqteError("arm must name at least one arm.")
    return sorted(arms)


def require_allowed(fit: Fit, analysis: str) -> None:
    """Refuse an analysis that does not apply to this kind of outcome."""
    if reason := fit.study.outcome.refusals.get(analysis):
        raise SurrqteError(reason)


def require_errors(fit: Fit, purpose: str) -> None:
    if not fit.has_errors:
        raise SurrqteError(
            f"{purpose} needs standard errors, and method 'plugin' has no valid ones."
        )


def require_regressions(fit: Fit, purpose: str) -> None:
    require_errors(fit, purpose)
    if not METHODS[fit.method].regressions:
        raise SurrqteError(f"{purpose} needs the outcome models, which method 'ipw' does not fit.")
