"""Sentences that say how a table's confidence intervals and p-values were computed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from surrqte import _arguments
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.testing.hypothesis import Hypothesis
from surrqte.results.document import Paragraph
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.pages import digits, words
from surrqte.results.request import Request

# What each method other than Wald's does, after "confidence intervals and p-values".
INTERVAL_METHODS = {
    "inversion": "come from inverting the distribution functions for {rows}",
    "skewness": "allow for skewness in {rows} (Hall's method)",
    "score": "use Wilson's score method where events are few",
    "profile": "allow for the uncertain quantile of a tail next to tied values",
    "student": "use t distributions with the Barnard-Rubin degrees of freedom",
}
ADJUSTMENTS = {
    "max-t": "the single-step max-t method, which uses the correlations between the estimates "
    "and controls the familywise error rate",
    "bonferroni": "the Bonferroni method, which controls the familywise error rate",
    "holm": "Holm's step-down method, which controls the familywise error rate",
    "fdr_bh": "the Benjamini-Hochberg method, which controls the false discovery rate",
}


def footnotes(*tables: EstimateTable) -> Iterator[Paragraph]:
    """Yield the notes to print under some tables that were made with the same options."""
    table = tables[0]
    request = table.request
    clauses = interval_methods(tables)
    panels = [panel for each in tables for panel in each.panels.values()]
    df = min(each.df for panel in panels for each in panel.uncertainties)
    if np.isfinite(df) and table.first.analysis.fit.has_errors:
        clauses.append(f"use a t distribution with {df:,.0f} degrees of freedom")
    if clauses:
        subject = "Confidence intervals" + " and p-values" * table.has_tests
        yield Paragraph("", f"{subject} {', and '.join(clauses)}.")
    sentences = list(testing_sentences(request, table.level, "are", table.size))
    if table.is_simultaneous and not table.has_tests:
        method = ADJUSTMENTS[str(request.adjust)]
        family = f"these {table.size:,} estimates"
        sentences = [f"Confidence intervals are simultaneous over {family}, by {method}."]
    if table.is_band:
        sentences.append("Each band is simultaneous over its points.")
    if request.joint and sum(len(panel.uncertainties) for panel in panels) > 1:
        sentences.append("The limits are not adjusted across arms or fits; for that, use adjust=.")
    if sentences:
        yield Paragraph("", " ".join(sentences))


def interval_methods(tables: Iterable[EstimateTable]) -> list[str]:
    """Return a clause for each way in which the intervals differ from estimate +/- z SE."""
    panels = [panel for table in tables for panel in table.panels.values()]
    clauses = [
        clause.format(rows=rows)
        for method, clause in INTERVAL_METHODS.items()
        if (rows := _rows_using(method, panels))
    ]
    has_ratio = any(x.query.scale.is_ratio and x.analysis.fit.has_errors for x in panels)
    return clauses + ["use the log scale for ratios"] * has_ratio


def _rows_using(method: str, panels: Sequence[Panel]) -> str:
    """Name the estimands that use a method, as in "the quantile 0.25 and the mean"."""
    points: dict[str, set[float]] = {}
    for panel in panels:
        is_used = np.any([np.array(x.method_names) == method for x in panel.uncertainties], axis=0)
        if is_used.any():
            has_levels = panel.query.estimand is QUANTILE
            levels = points.setdefault(panel.query.estimand.noun, set())
            levels.update(panel.query.at[is_used] if has_levels else ())
    names = []
    for noun, levels in points.items():
        listed = words.joined([digits.point(level) for level in sorted(levels)], 4)
        names.append(f"the {noun}{'s' * (len(levels) > 1)} {listed}".strip())
    return words.joined(names)


def testing_sentences(
    request: Request, level: float, verb: str, size: int | None = None
) -> Iterator[str]:
    """Describe a request's hypotheses and adjustment. `verb` is "are" or "were"."""
    nulls = request.null if isinstance(request.null, Mapping) else {None: request.null}
    for outcome, null in nulls.items():
        if clause := _hypothesis(null, request.alternative, level, verb):
            yield words.capitalised(f"for {outcome}, " * (outcome is not None) + clause)
    if request.adjust is not None:
        family = "the estimates in each table" if size is None else f"these {size:,} estimates"
        is_simultaneous = request.adjust in ("max-t", "bonferroni")
        yield (
            f"P-values {verb} adjusted for multiplicity over {family} by "
            f"{ADJUSTMENTS[request.adjust]}. Confidence intervals {verb} "
            f"{'simultaneous' if is_simultaneous else 'not adjusted'}."
        )


def _hypothesis(null: Any, alternative: str, level: float, verb: str) -> str:
    one_side = f"at the {digits.percent(round((1 - level) / 2, 12))} level"
    value = "no effect"
    if null is not None:
        Hypothesis.read(null, alternative, None, (-np.inf, np.inf))
        low, *high = _arguments.numbers(null, "null", 2)
        if high:
            return (
                f"tests {verb} of equivalence within the margins {digits.point(low)} and "
                f"{digits.point(high[0])}, by two one-sided tests {one_side}."
            )
        value = digits.point(low)
    if alternative == "two-sided":
        return "" if null is None else f"tests {verb} two-sided, against a null value of {value}."
    margin = value if null is None else f"the margin {value}"
    return (
        f"tests {verb} one-sided, {one_side}, with the alternative that the true value is "
        f"{alternative} than {margin}."
    )
