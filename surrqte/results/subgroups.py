"""`Subgroups`: one fit, answered within each group."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments, _limits
from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, SurrqteError, warn
from surrqte.design.log import counted
from surrqte.estimation.fit import Fit
from surrqte.estimation.subgroups import lack, restrict
from surrqte.inference.checks.doubts import fit_doubts
from surrqte.inference.estimands import CONTRASTS, DIFFERENCES, POINTS, estimates, times_needed
from surrqte.inference.heterogeneity import equality_test
from surrqte.inference.variance import Clusters
from surrqte.results import frames, requests
from surrqte.results.document import Block, Paragraph, Shown, Summary, Table
from surrqte.results.labels import refuse_idle
from surrqte.results.pages import digits, effects, manuscript, outline, several, summary, words
from surrqte.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Subgroups(Shown, Mapping[Hashable, Results]):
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
        self._results[label] = Results(
            fit, whole._level, whole._indexes, (*whole._doubts, *doubts), whole._naming
        )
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

    def test(
        self, estimand: str | None = None, at: ArrayLike | None = None, *, scale: str = "difference"
    ) -> pd.DataFrame:
        """Test that the effects are the same in all the groups, by Wald's statistic.

        Parameters
        ----------
        estimand : str, optional
            Any contrast of `tidy`. By default the effects that the summary shows: the QTEs, or a
            time's risks. With no estimand, an `at` below 1 means quantiles.
        at : float or sequence of float, optional
            Up to 20 quantiles or thresholds; by default the summary's, or the outcome's quartiles.
            A quantile that is infinite or among large ties takes no part, nor does a time to which
            a group was not well followed.
        scale : {"difference", "ratio"}
            On which the effects are to be equal.

        Returns
        -------
        DataFrame
            ``contrast``, ``statistic``, ``df`` and ``p_value``, over all the points at once.
        """
        whole = self._whole._fit
        requests.require_errors(whole, "test()")
        if estimand is None:
            estimand = whole.study.outcome.lead
            # Numbers below 1 are quantiles, even of a time.
            is_level = (
                at is not None and (_arguments.numbers(at, "at", _limits.QUANTILES) < 1).all()
            )
            estimand = "qte" if is_level else estimand
        points = requests.points(whole, estimand, at, CONTRASTS)
        if points is not None and at is None:
            points = outline.few_points(whole, estimand)
        if points is not None and len(points) > _limits.TESTED_POINTS:
            raise SurrqteError(
                f"at has {len(points):,} values, and this test's limit is {_limits.TESTED_POINTS}: "
                "neighbouring points add more noise than evidence."
            )
        ratio = requests.is_ratio(whole, scale, estimand, points)
        table, when = self._test(estimand, points, ratio), times_needed(whole, estimand, points)
        for fit in self._fits.values() if ratio else ():
            if any(
                (arm.values <= 0).any() for arm in estimates(fit, DIFFERENCES[estimand], points)
            ):
                warn(
                    f"with {fit.study.group} an arm's value is not above zero, so that ratio takes "
                    "no part in the test. A test of the differences keeps it."
                )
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

    def _test(self, estimand: str, points: FloatArray | None, ratio: bool = False) -> pd.DataFrame:
        fits = list(self._fits.values())
        by_contrast = zip(*(estimates(fit, estimand, points, ratio) for fit in fits), strict=True)
        when = times_needed(self._whole._fit, estimand, points)
        rows = [equality_test(fits, found, self._clusters, when) for found in by_contrast]
        table = pd.DataFrame(rows, columns=["statistic", "df", "p_value"])
        table.insert(0, "contrast", frames.contrast_labels(fits[0]))
        return table

    def with_labels(
        self, columns: Mapping[str, str] | None = None, arms: Mapping[Any, str] | None = None
    ) -> Subgroups:
        """The same fits, with the labels of `Results.with_labels`."""
        whole, found = self._whole, copy.copy(self)
        naming = whole._naming.plus(whole._fit.study, columns, arms)
        refuse_idle(columns, [whole._fit.study], self._by)
        found._whole, found._results = (
            whole._with(naming),
            {k: x._with(naming) for k, x in self.items()},
        )
        return found

    def __copy__(self) -> Subgroups:
        found = object.__new__(Subgroups)
        vars(found).update(vars(self))
        return found

    @property
    def _title(self) -> str:
        return self._whole._naming.term(self._by)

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
        """The groups' estimates and the test of their equality, as one table for a paper.

        The arguments are those of `Results.table`.
        """
        whole, estimand = self._whole._shown, estimand or self._whole._fit.study.outcome.lead
        if at is None and POINTS.get(estimand) == "threshold":
            at = outline.few_points(whole, estimand)
        table, doubts = several.gathered(self, estimand, at, options)
        limits, ratio = self._whole._limits(options), options.get("scale") == "ratio"
        found = self._table(table, estimand, limits, ratio, _arguments.decimals(digits))
        title = f"{words.estimand(whole, estimand)} of {whole.study.outcome.name}, by {self._title}"
        tests = [Paragraph("", text) for text in self._verdicts(table, estimand, ratio)]
        doubts += self._whole._said(self._left_out.values())
        return effects.with_doubts(Summary(title, [found, *tests]), doubts)._captioned(
            caption, label
        )

    def _table(self, table: pd.DataFrame, estimand: str, *layout: Any) -> Table:
        sizes = {str(group): f"{fit.nobs:,}" for group, fit in self.items()}
        heads = {"name": self._title, "rows": "Rows", "point": ""}
        table = table.assign(rows=table["name"].map(sizes))
        return several.table_of(self._whole._shown, table, estimand, heads, *layout)

    def _verdicts(self, table: pd.DataFrame, estimand: str, ratio: bool) -> list[str]:
        """The test of equal effects at the points of a table, for each contrast."""
        whole, kind = self._whole._shown, POINTS.get(estimand)
        points = None if kind is None else table[kind].unique()
        points = outline.few_points(whole, estimand) if kind == "event" else points
        is_short = points is None or len(points) <= _limits.TESTED_POINTS
        if not (whole.has_errors and len(self) > 1 and estimand in CONTRASTS and is_short):
            return []
        found = zip(
            frames.contrast_labels(whole),
            self._test(estimand, points, ratio)["p_value"],
            strict=True,
        )
        return [
            f"Test of equal effects{f', {whom}' * (len(whole.arms) > 2)}: {digits.p_in_words(p)}."
            for whom, p in found
            if not np.isnan(p)
        ]

    def methods(self) -> Summary:
        """A paragraph for the methods section of a paper, on the whole fit and its groups."""
        whole, sizes = self._whole, [f"{group} ({fit.nobs:,})" for group, fit in self.items()]
        groups = (
            f"We estimated the effects within each group of {self._title}, which were "
            f"{words.joined(sizes)}, from one set of models fitted to all participants."
        )
        groups += " We tested their equality by Wald's statistic." * whole._fit.has_errors
        return manuscript.methods(whole._shown, whole._level, whole._said(self._doubts), groups)

    def summary(self) -> Summary:
        """Each group's QTEs, or for a time its differences in risk, and the test of equality."""
        whole, notes = self._whole, list(self._whole.notes)
        if gaps := int((self._codes < 0).sum()):
            notes.append(
                f"{self._by!r} has a gap in {counted(gaps, 'row')}, which are in no group."
            )
        blocks = [
            *summary.opening(whole._shown, whole._said(self._doubts)),
            *self._tables(),
            *summary.remarks(whole._shown, whole._said(notes)),
        ]
        return Summary(f"{whole._shown.study.outcome.words.title}, by {self._title}", blocks)

    def _tables(self) -> Iterator[Block]:
        fit, level = self._whole._shown, self._whole._level
        shown, limits = outline.leading(fit), self._whole._limits({})
        found = {
            str(k): frames.tidy(x._shown, shown.estimand, shown.at, level) for k, x in self.items()
        }
        for k, (whom, own) in enumerate(
            several.stacked(found, shown.estimand).groupby("whom", sort=False)
        ):
            if len(fit.arms) > 2:
                yield Paragraph(f"{whom}:", "")
            yield self._table(own, shown.estimand, limits)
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

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw a forest plot, with the groups' sizes, estimates and test, on `ax` or a new figure.

        The options are ``estimand``, ``at``, ``scale`` and ``level``, as for `tidy`.
        """
        from surrqte.results.plots import forests

        fits = {f"{x._shown.study.group} (n = {x.nobs:,})": x for x in self.values()}
        fits[f"All (n = {self._whole.nobs:,})"] = self._whole
        return forests.forest(
            fits, self._whole, self._title, ax, verdicts=self._verdicts, **options
        )

    def _page(self) -> Summary:
        return self.summary()
