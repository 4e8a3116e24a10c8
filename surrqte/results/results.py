"""`Results`: a fit as its user sees it."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte._messages import Diagnostic
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands.quantile import curve_levels
from surrqte.inference.query import require_contrast
from surrqte.inference.testing.curves import HYPOTHESES, curve_tests
from surrqte.results import frames
from surrqte.results.analysis import Analysis
from surrqte.results.document import Shown, Summary, captioned
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.labels import Naming, column_labels
from surrqte.results.members.checks import CheckMembers
from surrqte.results.members.parameters import ParameterMembers
from surrqte.results.members.planning import PlanningMembers
from surrqte.results.members.published import PublishedMembers
from surrqte.results.members.sensitivity import SensitivityMembers
from surrqte.results.pages import effects, manuscript, outline, participants, summary
from surrqte.results.request import Request, checked_query, require_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(
    ParameterMembers, CheckMembers, SensitivityMembers, PlanningMembers, PublishedMembers, Shown
):
    """A fit from `qte`. It gives every estimand, at any points, without fitting again.

    It can be pickled, with the data that it used, and opens in every later release. The examples
    of its methods use the ``fit`` below.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> fit = sq.qte("cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80", source, target)
    >>> fit.params.index.tolist()
    [0.25, 0.5, 0.75]
    >>> fit.conf_int(alpha=0.1).shape, fit.cov_params().shape, fit.nobs == len(source)
    ((3, 2), (3, 3), True)
    """

    def __init__(
        self,
        fit: Fit,
        level: float,
        indexes: tuple[pd.Index, ...],
        doubts: tuple[Diagnostic, ...],
        naming: Naming = Naming(),  # noqa: B008 (it is frozen)
    ) -> None:
        self._fit = fit
        self._analysis = Analysis(fit, level, indexes, doubts, naming)

    def with_labels(
        self, columns: Mapping[str, str] | None = None, arms: Mapping[Any, str] | None = None
    ) -> Results:
        """Return the same fit, with labels on its pages and plots. Data frames keep the real names.

        Parameters
        ----------
        columns : mapping, optional
            From a column's name, or a whole term, to its label.
        arms : mapping, optional
            From an arm to its label.

        Examples
        --------
        >>> fit.with_labels({"cd496": "CD4 count"}, {0: "Zidovudine"}).plot().get_ylabel()
        'Effect on CD4 count'
        """
        labels = column_labels(columns, [self._fit.study])
        return results_of(self._analysis.with_labels(labels, arms))

    def summary(self) -> Summary:
        """Return the estimates that suit the outcome, with diagnostics, models and notes.

        Examples
        --------
        >>> "Overlap" in fit.summary().as_text()
        True
        """
        return summary.fit_summary(self._analysis)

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
        """Return estimates, standard errors, confidence intervals and p-values as a data frame.

        Parameters
        ----------
        estimand : str, optional
            ``"quantile"``, ``"cdf"`` and ``"mean"`` are each arm's values, and ``"qte"`` (the
            default), ``"dte"`` and ``"ate"`` are their differences from the control's. For a
            ``Surv()`` outcome the CDF is the risk, ``"survival"`` is 1 minus the risk, and the mean
            is the restricted mean survival time. ``"lower_tail"`` and ``"upper_tail"`` are effects
            on the mean below or above a quantile, ``"spread"`` on the range from the quantile `at`
            to 1 - `at`, ``"gini"`` on the Gini coefficient, and ``"event"`` on the probability of
            each ranked or competing event. ``"win"`` is the probability that a treated outcome
            exceeds an independent control outcome, with ties counted as half. For one population
            (``y ~ 1``) the default is ``"quantile"``, and each estimand is its own value.
        at : float or sequence of float, optional
            Quantile levels, by default the fit's, or a quartile for a tail or the spread. Or
            thresholds, by default the observed outcomes' 5th, 10th, ... 95th percentiles, or
            ``grid`` if that gave thresholds.
        level : float, optional
            The confidence level; by default the fit's.
        joint : bool
            Give a simultaneous confidence band over the points of each arm or contrast.
            ``std_error`` and ``p_value`` stay pointwise.
        interval : {"auto", "wald", "inversion"}
            ``"wald"`` is the estimate plus or minus a multiple of its standard error, except that
            a probability with few events always has a score interval. ``"inversion"`` inverts the
            CDFs for a quantile, which needs no density. ``"auto"`` uses inversion among tied
            values, and corrects the interval of a mean for skewness.
        scale : {"difference", "ratio", "odds_ratio"}
            For any contrast but ``"win"``. The odds ratio is marginal, and needs a probability or
            the mean of a 0/1 outcome.
        adjust : {"max-t", "bonferroni", "holm", "fdr_bh"}, optional
            Adjust for multiplicity over every row of the table. The first two also make the
            confidence intervals simultaneous. For arms against a control, max-t is Dunnett's test.
        null : float or pair of float, optional
            The value under the null hypothesis, such as a non-inferiority margin; by default, no
            effect. A pair ``(low, high)`` tests equivalence by two one-sided tests.
        alternative : {"two-sided", "greater", "less"}
            Intervals stay two-sided, so a one-sided test agrees with them at (1 - level) / 2.
        contrasts : {"control", "pairwise"}
            Each arm against the control, or each later arm against each earlier one.

        Returns
        -------
        DataFrame
            ``contrast`` or ``arm``; ``quantile``, ``threshold`` or ``event``; ``estimate``,
            ``std_error``, ``conf_low`` and ``conf_high``; ``p_value`` for a contrast or with
            `null`; and ``p_adjusted`` with `adjust`. A quantile that is an event, or is not
            reached, is infinite. A value that cannot be estimated is NaN.

        Examples
        --------
        >>> fit.tidy("cdf", at=[200, 350])[["arm", "threshold"]].values.tolist()
        [[0.0, 200.0], [0.0, 350.0], [1.0, 200.0], [1.0, 350.0]]
        >>> bool(fit.tidy("ate", null=-20, alternative="greater")["p_value"].item() < 0.025)
        True
        """
        request = Request(
            estimand, at, level, joint, interval, scale, adjust, null, alternative, contrasts
        )
        return EstimateTable.requested(self._analysis, request).frame()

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
        """Return one formatted table for a paper, with the warnings that concern it.

        Parameters
        ----------
        estimand : str, optional
            Any of `tidy`; or ``"baseline"``, the covariates by arm and in the target; or
            ``"flow"``, the numbers of participants at each stage. By default it shows the QTEs
            or, for an outcome that quantiles alone do not describe, the estimates of `summary`.
        at, **options
            As for `tidy`.
        digits : int, optional
            The number of decimals. By default it follows the standard errors.
        caption, label : str, optional
            A caption in every format, and a key to refer to it by. Quarto's begin with ``tbl-``.

        Examples
        --------
        >>> fit.table("ate", scale="ratio", digits=2).as_latex().count("toprule")
        1
        >>> fit.table("baseline").to_frame().columns.tolist()
        ['', 'treat = 0', 'treat = 1', 'Target']
        """
        analysis = self._analysis
        fit = analysis.labelled
        decimals = _arguments.decimals(digits)
        request = Request.of("table", options, estimand=estimand, at=at)
        if estimand in ("baseline", "flow"):
            if at is not None or options:
                raise SurrqteError(
                    f"the {estimand} table takes neither at= nor the options of tidy()."
                )
            is_flow = estimand == "flow"
            page = participants.flow(fit) if is_flow else participants.baseline(fit, decimals)
        elif outline.wants_whole_summary(fit, request):
            level = request.level or analysis.level
            panel_of = partial(Panel.of, analysis)
            page = effects.leading_table(fit, outline.sections(fit), panel_of, level, decimals)
        else:
            request = outline.with_default_estimand(fit, request)
            page = effects.one_table(EstimateTable.requested(analysis, request), decimals)
        return captioned(page, caption, label)

    def methods(
        self,
        *,
        adjust: str | None = None,
        null: float | tuple[float, float] | None = None,
        alternative: str = "two-sided",
    ) -> Summary:
        """Return a paragraph for the methods section of a paper, written from what this fit did.

        Parameters
        ----------
        adjust, null, alternative
            As for `tidy`. The paragraph then describes those tests.

        Examples
        --------
        >>> "cross-fitted in 5 folds" in fit.methods().as_markdown()
        True
        """
        analysis = self._analysis
        request = Request(adjust=adjust, null=null, alternative=alternative)
        return manuscript.methods({"": analysis}, request, analysis.texts(analysis.warnings))

    @_arguments.with_keyword_hints
    def test(self, hypothesis: str = "no_effect", at: ArrayLike | None = None) -> pd.DataFrame:
        """Test a hypothesis about the whole curve of QTEs, by its largest t statistic.

        Parameters
        ----------
        hypothesis : {"no_effect", "constant", "nonnegative", "nonpositive"}
            The null: the QTE is zero, the same, at least zero, or at most zero at every quantile.
        at : sequence of float, optional
            The curve's quantiles; by default 0.10, 0.11, ... 0.90, or those that a time reaches.

        Returns
        -------
        DataFrame
            ``contrast``, ``statistic`` and ``p_value``, which is never below 0.0001.

        Examples
        --------
        >>> bool(fit.test()["p_value"].item() < 0.05)
        True
        """
        fit = self._fit
        require_errors(fit, "test()")
        require_contrast(fit, None, "test()")
        hypothesis = _arguments.choice(hypothesis, "hypothesis", HYPOTHESES)
        query = checked_query(self._analysis, Request(at=curve_levels(fit) if at is None else at))
        statistics, p_values = zip(*curve_tests(fit, hypothesis, query.at), strict=True)
        columns = {"statistic": statistics, "p_value": p_values}
        return pd.DataFrame(frames.compared(fit, query) | columns)

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the fit with matplotlib.

        Parameters
        ----------
        kind : str, optional
            ``"qte"`` (the default), ``"quantile"`` (the default for one population), ``"cdf"``,
            ``"dte"`` or ``"survival"`` for that curve with its confidence limits;
            ``"efficiency"``, ``"balance"``, ``"overlap"`` or ``"sensitivity"`` for that
            diagnostic; ``"tipping"`` for a two-way tipping point map. Curves run from 0.1 to 0.9,
            or over the fit's quantiles if it has more than nine. With several arms, bars at a few
            points replace the shaded limits. An infinite limit runs off the axes.
        ax : Axes, optional
            Where to draw; by default on a new figure.
        **options
            Those of the table that it draws: the options of `tidy`, ``of`` as for `balance`, and
            ``arm`` and ``estimand`` as for `sensitivity`.

        Examples
        --------
        >>> fit.plot().get_ylabel()
        'Effect on cd496'
        """
        from surrqte.results import plots

        return plots.draw(kind, self._analysis, ax, options)

    def _page(self) -> Summary:
        return self.summary()

    # A copy would otherwise use the stored format, which omits scikit-learn's estimators.

    def __copy__(self) -> Results:
        return results_of(self._analysis)

    def __deepcopy__(self, memo: dict[int, Any]) -> Results:
        return results_of(replace(self._analysis, fit=copy.deepcopy(self._fit, memo)))

    # For maketables, a fit stands for its default table.
    __maketables_coef_table__ = property(lambda fit: fit.table().__maketables_coef_table__)
    __maketables_depvar__ = property(lambda fit: fit.table().__maketables_depvar__)
    __maketables_stat__ = property(lambda fit: fit.table().__maketables_stat__)


def analysis_of(results: Results) -> Analysis:
    """Return the internal form of some results, for the classes that hold several."""
    return results._analysis


def results_of(analysis: Analysis) -> Results:
    """Return the public form of an analysis."""
    return Results(
        analysis.fit, analysis.level, analysis.indexes, analysis.warnings, analysis.naming
    )
