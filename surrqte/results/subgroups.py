"""`Subgroups`: one fit, answered within each group."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _limits
from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, SurrqteError, warn
from surrqte.design.log import counted
from surrqte.estimation.fit import Fit
from surrqte.estimation.subgroups import lack, restrict
from surrqte.inference.checks.doubts import fit_doubts
from surrqte.inference.estimands import CONTRASTS, POINTS, estimates, times_needed
from surrqte.inference.heterogeneity import equality_test
from surrqte.inference.variance import Clusters
from surrqte.results import frames, requests
from surrqte.results.document import Block, Paragraph, Summary, Table
from surrqte.results.pages import digits, effects, outline, summary, words
from surrqte.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Subgroups(Mapping[Hashable, Results]):
    """The fits from `subgroups`: a mapping from each group to its `Results`.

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

    __hash__, __eq__ = object.__hash__, object.__eq__  # by identity, like the fits that it holds

    def __init__(self, whole: Results, by: str, labels: pd.Index, codes: IntArray) -> None:
        """`codes` gives the group of each source row and then of each target row, or -1."""
        self._whole, self._by, self._labels, self._codes = whole, by, labels, codes
        self._results: dict[Hashable, Results] = {}
        self._clusters: list[Clusters] = []
        self._doubts, self._left_out = list(whole._doubts), {}
        for k, label in enumerate(labels.tolist()):
            if (reason := lack(whole._fit.study, codes == k)) is None:
                self._add(label, codes == k)
            else:
                self._left_out[label] = f"the group {by} = {label} is left out: {reason}."
        self._doubts += [f"{text} Merge it with another." for text in self._left_out.values()]
        if not self._results:
            raise DataError(
                f"no group can support an answer. For one, {next(iter(self._left_out.values()))}"
            )

    def _add(self, label: Hashable, rows: BoolArray) -> None:
        whole, name, study = self._whole, f"{self._by} = {label}", self._whole._fit.study
        fit = restrict(whole._fit, rows, name)
        doubts = [f"in the group {name}, {doubt}" for doubt in fit_doubts(fit, whole._indexes)]
        self._doubts += doubts
        self._results[label] = Results(fit, whole._level, whole._indexes, (*whole._doubts, *doubts))
        source, target = (
            None if sample is None or sample.clusters is None else np.unique(sample.clusters[own])
            for sample, own in zip(
                (study.source, study.target), np.split(rows, [study.source.size]), strict=True
            )
        )
        self._clusters.append((source, target))

    def __getitem__(self, group: Hashable) -> Results:
        if group in self._results:
            return self._results[group]
        raise KeyError(
            self._left_out.get(group, f"{group!r} is not among the groups: {list(self)}")
        )

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def _fits(self) -> dict[Hashable, Fit]:
        return {group: results._fit for group, results in self.items()}

    def tidy(
        self,
        estimand: str = "qte",
        at: ArrayLike | None = None,
        *,
        level: float | None = None,
        joint: bool = False,
        interval: str = "auto",
        scale: str = "difference",
    ) -> pd.DataFrame:
        """The rows of `Results.tidy`, whose arguments it takes, after a ``group`` column."""
        if at is None and POINTS.get(estimand) == "threshold":  # the same ones in every group
            at = requests.points(self._whole._fit, estimand, None)
        found = [
            fit.tidy(estimand, at, level=level, joint=joint, interval=interval, scale=scale)
            for fit in self.values()
        ]
        table = pd.concat(found, ignore_index=True)
        table.insert(0, "group", [group for group in self for _ in range(len(found[0]))])
        return table

    def test(self, estimand: str | None = None, at: ArrayLike | None = None) -> pd.DataFrame:
        """Test that the effects are the same in all the groups, by Wald's statistic.

        Parameters
        ----------
        estimand : {"qte", "dte", "ate", "win"}, optional
            By default the effects that the summary shows: the QTEs, or a time's risks.
        at : float or sequence of float, optional
            Up to 20 quantiles or thresholds; by default the summary's, or the outcome's quartiles.
            A quantile that is infinite or among large ties takes no part.

        Returns
        -------
        DataFrame
            ``contrast``, ``statistic``, ``df`` and ``p_value``, over all the points at once.
        """
        whole = self._whole._fit
        requests.require_errors(whole, "test()")
        if estimand is None:
            estimand = whole.study.outcome.lead
        points = requests.points(whole, estimand, at, CONTRASTS)
        if points is not None and at is None:
            points = outline.few_points(whole, estimand)
        if points is not None and len(points) > _limits.TESTED_POINTS:
            raise SurrqteError(
                f"at has {len(points):,} values, and this test's limit is {_limits.TESTED_POINTS}: "
                "neighbouring points add more noise than evidence."
            )
        table, when = self._test(estimand, points), times_needed(whole, estimand, points)
        if short := [fit.study.group for fit in self._fits.values() if (when > fit.sure).any()]:
            warn(
                f"the test leaves out what {words.joined(short)} did not follow for long enough, "
                "so it speaks only of the other groups and the earlier times."
            )
        elif not table["df"].all():
            warn(
                "no two groups have estimates to compare: a quantile that is infinite or among "
                "large ties has no usable error. With two groups or more, try test('win')."
            )
        return table

    def _test(self, estimand: str, points: FloatArray | None) -> pd.DataFrame:
        fits = list(self._fits.values())
        by_contrast = zip(*(estimates(fit, estimand, points) for fit in fits), strict=True)
        when = times_needed(self._whole._fit, estimand, points)
        rows = [equality_test(fits, found, self._clusters, when) for found in by_contrast]
        table = pd.DataFrame(rows, columns=["statistic", "df", "p_value"])
        table.insert(0, "contrast", frames.contrast_labels(fits[0]))
        return table

    def summary(self) -> Summary:
        """Each group's QTEs, or for a time its differences in risk, and the test of equality."""
        whole, notes = self._whole, list(self._whole.notes)
        if gaps := int((self._codes < 0).sum()):
            notes.append(
                f"{self._by!r} has a gap in {counted(gaps, 'row')}, which are in no group."
            )
        blocks = [
            *summary.opening(whole._fit, self._doubts),
            *self._tables(),
            *summary.remarks(whole._fit, notes),
        ]
        return Summary(f"{whole._fit.study.outcome.words.title}, by {self._by}", blocks)

    def _tables(self) -> Iterator[Block]:
        fit, level = self._whole._fit, self._whole._level
        shown, labels = outline.leading(fit), frames.contrast_labels(fit)
        table = pd.concat(
            frames.tidy(each._fit, shown.estimand, shown.at, level).assign(
                group=str(group), rows=each.nobs
            )
            for group, each in self.items()
        )
        show = effects.of_contrasts(digits.formatter(table))
        limits = f"{digits.percent(level)} interval"
        headers = [
            self._by,
            "Rows",
            outline.heading(fit, shown.estimand),
            "Effect",
            "SE",
            limits,
            "p",
        ]
        for k, label in enumerate(labels):
            if len(labels) > 1:
                yield Paragraph(f"{label}:", "")
            own = table[table["contrast"] == label]
            groups = effects.once(own["group"].tolist())
            sizes = [group and f"{rows:,}" for group, rows in zip(groups, own["rows"], strict=True)]
            cells = zip(*effects.estimate_cells(own, show), strict=True)
            columns = (
                groups,
                sizes,
                list(shown.names) * len(self),
                *cells,
                map(digits.p_value, own["p_value"]),
            )
            yield Table(headers, list(zip(*columns, strict=True)))
            if fit.has_errors and len(self) > 1:
                yield self._equality(shown, k)

    def _equality(self, shown: outline.Lines, contrast: int) -> Paragraph:
        found, over = self._test(shown.estimand, shown.at).iloc[contrast], "all these rows"
        if found["df"] == 0 and "win" not in self._whole._fit.study.outcome.refusals:
            found, over = self._test("win", None).iloc[contrast], "the groups' win probabilities"
        elif found["df"] < (len(self) - 1) * len(shown.names):
            over = "the rows that are finite, well followed and clear of large ties"
        if found["df"] == 0:
            return Paragraph("Are the groups' effects equal?", "No two have estimates to compare.")
        return Paragraph(
            "Are the groups' effects equal?",
            f"{digits.p_in_words(found['p_value'])}, over {over}. A small value says that they "
            "differ. The groups' own p-values cannot answer this.",
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the summary's effects as a forest plot, on `ax` or a new figure."""
        from surrqte.results.plots import forests

        return forests.groups(self._fits, self._whole._fit, self._by, self._whole._level, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
