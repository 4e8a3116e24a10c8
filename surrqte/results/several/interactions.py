"""The interaction tests of `Subgroups`, as a table, as sentences and as cells of a forest plot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surrqte import _limits
from surrqte._messages import Diagnostic, diagnostic
from surrqte.estimation.fit import Fit
from surrqte.inference.query import Query
from surrqte.inference.testing.heterogeneity import interaction_tests
from surrqte.results import frames
from surrqte.results.analysis import Analysis, situated
from surrqte.results.pages import digits, words


@dataclass(frozen=True)
class Interactions:
    whole: Analysis
    fits: Mapping[str, Sequence[Fit]]  # of each term's groups

    def tests(self, query: Query, labelled: bool = False) -> pd.DataFrame:
        """Return the interaction test of each term, for each contrast."""
        whole = self.whole
        compared = frames.compared(whole.labelled if labelled else whole.fit, query)
        tables = []
        for term, fits in self.fits.items():
            rows = interaction_tests(whole.fit, fits, query)
            columns = dict(
                zip(["statistic", "df", "p_value"], zip(*rows, strict=True), strict=True)
            )
            tables.append(pd.DataFrame({"by": term} | compared | columns))
        return pd.concat(tables, ignore_index=True)

    def warnings(self, query: Query, tests: pd.DataFrame) -> Iterator[Diagnostic]:
        """Warn about the estimates that the tests omit."""
        fits = [fit for groups in self.fits.values() for fit in groups]
        for fit in fits if query.scale.is_ratio else ():
            if any(np.isnan(each.values).any() for each in query.estimates(fit)):
                template = (
                    "a ratio is zero, infinite or undefined, so the test omits it. A test of the "
                    "differences keeps it."
                )
                yield from situated([diagnostic("omitted_ratio", template)], fit.study)
        times = query.estimand.follow_up_needed(self.whole.fit, query.at)
        if short := [fit.study.group for fit in fits if (times > fit.reliable_until).any()]:
            yield diagnostic(
                "omitted_times",
                "the test leaves out the times to which {groups} was not followed well enough, so "
                "it concerns only the other groups and the earlier times.",
                groups=words.joined(short),
            )
        elif not tests["df"].all():
            yield diagnostic(
                "nothing_to_test",
                "no two groups have estimates to compare, because a quantile that is infinite or "
                "among large ties has no usable standard error. With two groups or more, try "
                "test('win').",
            )

    def applies(self, query: Query) -> bool:
        fit = self.whole.fit
        is_comparable = query.is_contrast or not fit.study.has_treatment
        is_short = len(query.at) <= _limits.TESTED_POINTS
        return (
            fit.has_errors and sum(map(len, self.fits.values())) > 1 and is_comparable and is_short
        )

    def sentences(self, query: Query, name: str = "") -> list[str]:
        """Describe the interaction tests at a table's points."""
        if not self.applies(query):
            return []
        name = name or f"Test of equal {'effects' if query.is_contrast else 'values'}"
        sentences = []
        for row in self.tests(query, labelled=True).dropna().itertuples():
            scope = f" by {self.whole.naming.term(row.by)}" if len(self.fits) > 1 else ""
            scope += f", {row.contrast}" if len(query.pairs) > 1 else ""
            groups = len(self.fits[row.by])
            is_partial = row.df < (groups - 1) * len(query.at)
            omitted = ", omitting estimates with no usable standard error" * is_partial
            sentences.append(f"{name}{scope}: {digits.p_in_words(row.p_value)}{omitted}.")
        return sentences

    def cells(self, query: Query) -> dict[tuple[int, int], str]:
        """Return p-values by (a term's first panel, the row within it), for each point alone."""
        if not self.applies(query):
            return {}
        terms = [term for term, fits in self.fits.items() for _ in fits]
        cells = {}
        for j, point in enumerate(query.at):
            tests = self.tests(replace(query, at=np.array([point])))
            for term, rows in tests[tests["by"].isin(terms)].groupby("by"):
                for k, p in enumerate(rows["p_value"]):
                    cells[terms.index(term), k * len(query.at) + j] = digits.p_value(p)
        return cells
