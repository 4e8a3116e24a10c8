"""Which estimates a summary leads with, for each kind of outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import ESTIMANDS, MEAN, QUANTILE, Estimand
from surrqte.inference.estimands.mean import is_binary, is_indicator
from surrqte.inference.estimands.probability import Differs
from surrqte.inference.precision import FEWEST_IN_TAIL, effective_sizes
from surrqte.inference.query import Query
from surrqte.inference.scales import SCALES
from surrqte.results.pages import digits, words
from surrqte.results.request import Request

LOW_LEVELS = np.array([0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])
RISK_CONTRASTS = {
    "difference": "Risk difference",
    "ratio": "Risk ratio",
    "odds_ratio": "Odds ratio",
}


@dataclass(frozen=True)
class Lines:
    """Some rows of a summary's table: a query, and a name for each of its points."""

    query: Query
    names: Sequence[str]


@dataclass(frozen=True)
class Section:
    """One table of a summary."""

    heading: str  # of the column of names
    lines: Sequence[Lines]
    shares_units: bool = True


def sections(fit: Fit) -> list[Section]:
    """Return the tables of a fit's summary."""
    if is_binary(fit):
        return [_risks(fit)]
    if (mode := dominant_value(fit)) is not None:
        return [_mostly_one_value(fit, mode)]
    tables = []
    for heading, names in fit.study.outcome.sections:
        estimands = (ESTIMANDS[name] for name in names)
        every = [_lines(fit, x) for x in estimands if x.has_arm_values or fit.study.has_treatment]
        tables.append(Section(heading, [lines for lines in every if lines.names]))
    return [section for section in tables if section.lines]


def leading_estimand(fit: Fit, at: object = None) -> str:
    """Return the name of the estimand to show, at any points `at`, if there is room for one."""
    estimand = MEAN if at is None and leads_with_mean(fit) else ESTIMANDS[fit.study.outcome.lead]
    return estimand.effect_name if fit.study.has_treatment else estimand.arm_name


def with_default_estimand(fit: Fit, request: Request) -> Request:
    """Return a request for a table, which shows the mean if the outcome's quantiles say little."""
    if request.estimand is None and request.at is None and leads_with_mean(fit):
        return replace(request, estimand=leading_estimand(fit))
    return request


def wants_whole_summary(fit: Fit, request: Request) -> bool:
    """Return whether a table should show all the summary's estimates, for want of one estimand."""
    has_points = request.at is not None or request.null is not None
    is_default = not has_points and replace(request, level=None) == Request()
    return is_default and (any(fit.study.outcome.ends) or leads_with_mean(fit))


def leads_with_mean(fit: Fit) -> bool:
    """Return whether the outcome is binary, or mostly one value."""
    return is_binary(fit) or dominant_value(fit) is not None


def point_names(fit: Fit, query: Query) -> list[str]:
    """Return a name for each point or, if the estimand has none, the estimand's own name."""
    points = query.estimand.points
    if not points.column:
        return [query.estimand.label(fit)]
    return [digits.point(value) for value in points.values(fit, query.at)]


def full_names(fit: Fit, query: Query) -> list[str]:
    """Return `point_names` in a form that needs no column heading, such as "Quantile 0.5"."""
    heading = query.estimand.points.heading(fit)
    return [f"{heading} {name}".strip() for name in point_names(fit, query)]


def _lines(fit: Fit, estimand: Estimand) -> Lines:
    at = reached_quantiles(fit) if estimand is QUANTILE else None
    query = Query.of(fit, estimand, at)
    template = fit.study.outcome.words.rows.get(estimand.effect_name, "{}")
    return Lines(query, [template.format(name) for name in point_names(fit, query)])


def _risks(fit: Fit) -> Section:
    """Return the contrasts of the probability that a binary outcome has its higher value."""
    low, high = np.array(fit.study.outcome.bounds)
    estimand, at = (MEAN, None) if is_indicator(fit) else (Differs(), np.array([low]))
    heading = "" if is_indicator(fit) else f"{fit.study.outcome.name} = {high:g}"
    if not fit.study.has_treatment:
        return Section(heading, [Lines(Query.of(fit, estimand, at), ["Risk"])])
    lines = [
        Lines(Query.of(fit, estimand, at, SCALES[scale]), [name])
        for scale, name in RISK_CONTRASTS.items()
    ]
    return Section(heading, lines, shares_units=False)


def dominant_value(fit: Fit) -> float | None:
    """Return the value that more than half of a numeric outcome's observations have, if any."""
    outcome = fit.study.outcome
    if any(outcome.ends):
        return None
    y = outcome.values[outcome.observed]
    median = float(np.median(y))
    return median if np.mean(y == median) > 0.5 else None


def _mostly_one_value(fit: Fit, mode: float) -> Section:
    lines = [
        Lines(Query.of(fit, MEAN), ["Mean"]),
        Lines(Query.of(fit, Differs(), np.array([mode])), [f"P(not {digits.point(mode)})"]),
    ]
    levels = QUANTILE.points.few(fit)
    is_informative = np.any([curve.quantile(levels) != mode for curve in fit.curves], axis=0)
    if is_informative.any():
        query = Query.of(fit, QUANTILE, levels[is_informative])
        lines.append(Lines(query, full_names(fit, query)))
    return Section("", lines, shares_units=False)


def informative_quantiles(fit: Fit, mode: float) -> str:
    """Return a sentence that says which quantiles differ from the outcome's dominant value."""
    below, through = np.hstack([curve.sides(np.array([mode])) for curve in fit.curves])
    low, high = below.max(), through.min()
    ranges = [f"below {low:.3g}"] * bool(low > 0) + [f"above {high:.3g}"] * bool(high < 1 - 1e-9)
    supported = LOW_LEVELS[FEWEST_IN_TAIL / effective_sizes(fit).min() <= LOW_LEVELS]
    examples = [*supported[supported < low][-2:], *(1 - supported[supported < 1 - high][-2:])]
    outcome = fit.study.outcome
    proportion = np.mean(outcome.values[outcome.observed] == mode)
    text = f"{proportion:.0%} of the observed outcomes are {digits.point(mode)}, so "
    text += (
        f"only those {words.joined(ranges)} are informative" if ranges else "none is informative"
    )
    levels = ", ".join(f"{level:g}" for level in sorted(examples))
    return f"{text}; for example, tidy(at=[{levels}])." if examples else f"{text}."


def three(points: FloatArray) -> FloatArray:
    """Return the lowest, the middle and the highest point."""
    points = np.unique(points)
    return points[np.unique([0, len(points) // 2, len(points) - 1])]


def reached_quantiles(fit: Fit) -> FloatArray:
    """Return the quantiles to show. For a time, those that some arm reaches, or else lower ones."""
    at = QUANTILE.points.few(fit)
    if np.isinf(fit.study.outcome.ceiling):
        return at
    risks = [curve.cdf[-1] for curve in fit.curves]
    at = at[at <= max(risks)]
    if (at <= min(risks)).any():
        return at
    return np.append(LOW_LEVELS[min(risks) >= LOW_LEVELS][-2:], at)


def finite_quantiles(fit: Fit) -> FloatArray:
    """Return the `reached_quantiles` that, for a time, every arm reaches."""
    at = reached_quantiles(fit)
    if np.isinf(fit.study.outcome.ceiling):
        return at
    return at[at <= min(curve.cdf[-1] for curve in fit.curves)]
