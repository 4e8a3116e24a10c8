"""`Results`: a fit as its user sees it. Each method checks its arguments and hands over."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte._errors import SurrqteError, once_each, warn
from surrqte._threads import listening
from surrqte.estimation.fit import Fit
from surrqte.inference.checks.diagnostics import diagnose
from surrqte.inference.checks.doubts import quantile_doubts
from surrqte.inference.checks.support import supported
from surrqte.inference.estimands import CONTRASTS, POINTS
from surrqte.inference.hypotheses import HYPOTHESES, curve_tests
from surrqte.inference.sensitivity.tipping import tipping_points
from surrqte.results import frames, requests
from surrqte.results.diagnostics import Diagnostics
from surrqte.results.document import Shown, Summary
from surrqte.results.labels import Naming, refuse_idle
from surrqte.results.nuisances import Nuisances
from surrqte.results.pages import effects, manuscript, participants, summary
from surrqte.results.pages.digits import percent
from surrqte.results.pages.notes import fit_notes
from surrqte.results.plan import ValidationPlan, plan_validation, sample_size
from surrqte.results.sensitivity import sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(Shown):
    """A fit from `qte`. Every estimand comes from it, at any points, with no refit.

    It pickles, with the rows of data that it used, and opens in every later release. The
    examples of its methods use the ``fit`` below.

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
        doubts: tuple[str, ...],
        naming: Naming = Naming(),  # noqa: B008 (it is frozen)
    ) -> None:
        self._fit, self._level, self._indexes, self._doubts = fit, level, indexes, doubts
        self._naming = naming

    @cached_property
    def _shown(self) -> Fit:
        """The fit as pages and plots name it."""
        return self._naming.fit(self._fit)

    def _said(self, sentences: Iterable[str]) -> list[str]:
        return [self._naming.sentence(text, self._fit.study) for text in sentences]

    def with_labels(
        self, columns: Mapping[str, str] | None = None, arms: Mapping[Any, str] | None = None
    ) -> Results:
        """The same fit, with labels on its pages and plots. Its data frames keep the real names.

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
        naming = self._naming.plus(self._fit.study, columns, arms)
        refuse_idle(columns, [self._fit.study])
        return self._with(naming)

    def _with(self, naming: Naming) -> Results:
        return Results(self._fit, self._level, self._indexes, self._doubts, naming)

    def summary(self) -> Summary:
        """The effects, what the surrogates gained, overlap, the models and any notes.

        Examples
        --------
        >>> "Overlap" in fit.summary().as_text()
        True
        """
        notes, doubts = self._said(self.notes), self._said(self._doubts)
        return summary.fit_summary(self._shown, self._level, self.diagnostics, notes, doubts)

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
        """Estimates, standard errors and intervals, as a table.

        Parameters
        ----------
        estimand : str
            ``"quantile"``, ``"cdf"`` and ``"mean"`` are each arm's own, and ``"qte"``, ``"dte"``
            and ``"ate"`` their differences from the control's. For a ``Surv()`` outcome the CDF is
            the risk, ``"survival"`` is 1 less that, and the mean is restricted to the horizon.
            ``"lower_tail"`` and ``"upper_tail"`` are the effects on the mean of the outcomes below,
            or above, a quantile, and ``"spread"`` that on the range from `at` to 1 - `at`.
            ``"event"`` is the effect on the chance of each ranked or competing event.
            ``"win"`` is the chance that a treated outcome exceeds an independent control outcome,
            with ties halved; its ``p_value`` is against 1/2.
        at : float or sequence of float, optional
            Quantiles, by default the fit's, or a quartile for a tail or the spread; or thresholds,
            by default the observed outcomes' 5th, 10th, ... 95th percentiles, or ``grid`` if that
            gave thresholds.
        level : float, optional
            The confidence level; by default the fit's.
        joint : bool
            Make the limits a band that holds for all of an arm's or contrast's rows at once.
            ``std_error`` and ``p_value`` stay pointwise.
        interval : {"auto", "wald", "inversion"}
            For quantiles: the estimate plus or minus a multiple of its error, or the quantiles that
            the CDFs' errors allow, which needs no density. ``"auto"`` passes from the first to the
            second as ties grow. The two routes are the same for the other estimands.
        scale : {"difference", "ratio"}
            For any contrast but ``"win"``. A ratio's ``p_value`` is against 1.

        Returns
        -------
        DataFrame
            ``contrast`` or ``arm``; ``quantile``, ``threshold`` or ``event``; ``estimate``,
            ``std_error``, ``conf_low``, ``conf_high`` and, for a contrast, ``p_value``. A quantile
            that is an event, or is not reached, is infinite. What the data cannot give is NaN.

        Examples
        --------
        >>> fit.tidy("cdf", at=[200, 350])[["arm", "threshold"]].values.tolist()
        [[0.0, 200.0], [0.0, 350.0], [1.0, 200.0], [1.0, 350.0]]
        """
        level = self._level if level is None else _arguments.share(level, "level", 0.95)
        fit, points = self._fit, requests.points(self._fit, estimand, at)
        route = requests.route(fit, interval, estimand, points)
        ratio = requests.is_ratio(fit, scale, estimand, points)
        return frames.tidy(fit, estimand, points, level, joint, route, ratio)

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
        """One table, ready for a paper, with the warnings that bear on it.

        Parameters
        ----------
        estimand : str, optional
            Any of `tidy`; or ``"baseline"``, the covariates by arm and in the target; or
            ``"flow"``, what became of each arm's rows. By default the QTEs or, for a ranked or
            censored outcome, the effects that its summary has.
        at, **options
            As for `tidy`.
        digits : int, optional
            The number of decimals. By default they follow the standard errors.
        caption, label : str, optional
            A caption in every format, and a key to refer to it by. Quarto's begin with ``tbl-``.

        Examples
        --------
        >>> fit.table("ate", scale="ratio", digits=2).as_latex().count("toprule")
        1
        >>> fit.table("baseline").to_frame().columns.tolist()
        ['', 'treat = 0', 'treat = 1', 'Target']
        """
        decimals, shown = _arguments.decimals(digits), self._shown
        if estimand in ("baseline", "flow"):
            if at is not None or options:
                raise SurrqteError(
                    f"the {estimand} table takes neither at= nor the options of tidy()."
                )
            page = (
                participants.flow(shown)
                if estimand == "flow"
                else participants.baseline(shown, decimals)
            )
        elif (
            estimand is None
            and at is None
            and any(shown.study.outcome.ends)
            and options.keys() <= {"level"}
        ):
            level = _arguments.share(options.get("level") or self._level, "level", 0.95)
            page = effects.with_doubts(
                effects.leading_table(shown, level, decimals), self._said(self._doubts)
            )
        else:
            estimand = "qte" if estimand is None else estimand
            table, doubts = self._told(estimand, at, options)
            limits, ratio = self._limits(options), options.get("scale") == "ratio"
            page = effects.with_doubts(
                effects.one_table(shown, estimand, table, decimals, limits, ratio), doubts
            )
        return page._captioned(caption, label)

    def _told(
        self, estimand: str, at: Any, options: Mapping[str, Any]
    ) -> tuple[pd.DataFrame, list[str]]:
        """A tidy table under the fit's labels, and the warnings that bear on it."""
        with listening() as heard:
            table = self.tidy(estimand, at, **options)
        for doubt in once_each(heard):
            warn(doubt)
        # Of the doubts about the fit's own quantiles, only those for the table's are kept.
        fit, levels = self._fit, table.get("quantile", np.zeros(0))
        own, at_fit = (
            np.intersect1d(levels, fit.quantiles),
            tuple(quantile_doubts(fit, fit.quantiles)),
        )
        doubts = [doubt for doubt in self._doubts if not doubt.endswith(at_fit)]
        doubts += quantile_doubts(fit, own) if len(own) else []
        doubts += [text for _, text in heard if text not in doubts]
        whom = table.columns[0]
        labels = frames.keys(self._shown, estimand, None)[whom]
        table[whom] = np.repeat(np.array(labels, dtype=object), len(table) // len(labels))
        if POINTS.get(estimand) == "event":
            table["event"] = list(map(self._naming.term, table["event"]))
        return table, self._said(doubts)

    def _limits(self, options: Mapping[str, Any]) -> str:
        level = options.get("level") or self._level
        return f"{percent(level)} {'band' if options.get('joint') else 'interval'}"

    def methods(self) -> Summary:
        """A paragraph for the methods section of a paper, from what this fit did.

        Examples
        --------
        >>> "cross-fitted in 5 folds" in fit.methods().as_markdown()
        True
        """
        return manuscript.methods(self._shown, self._level, self._said(self._doubts))

    @cached_property
    def _effects(self) -> pd.DataFrame:
        return self._effects_at(self._level)

    def _effects_at(self, level: float) -> pd.DataFrame:
        fit = self._fit
        return frames.tidy(fit, "qte", fit.quantiles, level).set_axis(
            frames.labels(fit, "qte", fit.quantiles)
        )

    @property
    def params(self) -> pd.Series:
        """The QTEs, by quantile; with several arms, by contrast and quantile."""
        return self._effects["estimate"].copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._effects["std_error"].copy()

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `params`, each against no effect."""
        return self._effects["p_value"].copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise intervals for `params` at the level ``1 - alpha``, in columns 0 and 1."""
        table = self._effects_at(1 - _arguments.share(alpha, "alpha", 0.05))
        return table[["conf_low", "conf_high"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The joint covariance of `params`, across quantiles and contrasts."""
        return frames.covariances(self._fit)

    @property
    def nobs(self) -> int:
        """The number of source rows used, whether or not their outcome is observed."""
        return self._fit.study.source.size

    @property
    def formula(self) -> str:
        """The formula, with any ``.`` written out."""
        return self._fit.study.formula

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Sizes, weights, predictive power and stability; ``help(fit.diagnostics)`` lists them."""
        return Diagnostics(**vars(diagnose(self._fit)))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data, and what else a reader should know, a sentence each."""
        return fit_notes(self._fit, self.diagnostics)

    @cached_property
    def nuisances(self) -> Nuisances:
        """The chosen ``learners``, their fitted ``models`` and their out-of-fold ``values``."""
        return Nuisances(self._fit, self._indexes[0])

    @property
    def weights(self) -> pd.Series:
        """The weight of each source row's outcome: 0 if it has none, with mean 1 in each arm.

        Examples
        --------
        >>> float(fit.weights.mean().round(6))
        1.0
        """
        fit, arm = self._fit, self._fit.study.arm
        if not fit.has_weights:
            raise SurrqteError("method 'plugin' uses no weights.")
        means = np.bincount(arm, fit.outcome_weights) / np.bincount(arm)
        index = self._indexes[0][fit.study.source.kept]
        return pd.Series(fit.outcome_weights / means[arm], index, name="weight")

    @property
    def supported(self) -> pd.Series:
        """Which rows of the target, or of the source if there is none, the source can speak for.

        It is false for the rows that the fit left out, and for those that its warnings count: at a
        level or in a range that the source lacks or, if overlap is poor, with under a ninth of the
        usual chance of some arm or of being in the source. So it is all true if there is no
        such warning. Fit again to ``target[fit.supported]``.

        Examples
        --------
        >>> bool(fit.supported.all()), len(fit.supported)
        (True, 767)
        """
        samples = self._fit.samples
        found = samples[-1].kept.copy()
        found[samples[-1].kept] = supported(self._fit)
        return pd.Series(found, self._indexes[len(samples) - 1], name="supported")

    def influence(self, estimand: str = "qte", at: ArrayLike | None = None) -> pd.DataFrame:
        """Each row's share of each estimate's error. The arguments are those of `tidy`.

        Returns
        -------
        DataFrame
            A row for each source and target row used, indexed by ``sample`` and the row's own
            label, and a column for each estimate. Without clusters, a column's sum of squares is
            that estimate's variance. A described target has a row for each of its figures.

        Examples
        --------
        >>> np.allclose((fit.influence() ** 2).sum(), fit.bse**2)
        True
        """
        requests.require_errors(self._fit, "influence()")
        return frames.influence(
            self._fit, estimand, requests.points(self._fit, estimand, at), self._indexes
        )

    def efficiency(self, at: ArrayLike | None = None) -> pd.DataFrame:
        """What the surrogates gained at the quantiles `at`, by default the fit's.

        The variance ratio is averaged over the nearby quantiles, and the error without them is the
        fit's own times the root of that. So it is near the error of ``method="no_surrogate"``, but
        not the same. If follow-up depends on the surrogates it can be the smaller one, but that
        answer is then biased, and `notes` says so.

        Returns
        -------
        DataFrame
            ``contrast``, ``quantile``, ``std_error``, ``std_error_no_surrogate``,
            ``variance_ratio`` (above 1 if they help) and ``equivalent_outcomes``: the observed
            outcomes in a study like this one, but large enough to be as precise without them.

        Examples
        --------
        >>> bool(fit.efficiency(0.5)["variance_ratio"].item() > 1)
        True
        """
        requests.require_regressions(self._fit, "efficiency()")
        return frames.efficiency(self._fit, requests.quantiles(self._fit, at))

    def balance(self, of: str = "source") -> pd.DataFrame:
        """How near the weights bring each covariate's mean to the population's.

        Parameters
        ----------
        of : {"source", "arms", "observed"}
            Who is set against the population: the whole source, under the transport weights; each
            arm, under the treatment weights too; or each arm's rows with an outcome, under them
            all.

        Returns
        -------
        DataFrame
            ``term``, ``smd_before`` and ``smd_after``: the group's mean less the population's, over
            the root of the average of the source's and the population's variances. For the source
            there are also ``source_mean``, ``target_mean`` and ``weighted_mean``, and with no
            target its differences are 0. Otherwise ``arm`` comes first.

        Examples
        --------
        >>> fit.balance()["term"].tolist()
        ['age', 'wtkg', 'cd40', 'cd80']
        >>> fit.balance("arms").columns.tolist()
        ['arm', 'term', 'smd_before', 'smd_after']
        """
        if _arguments.choice(of, "of", ["source", "arms", "observed"]) == "source":
            return frames.sample_balance(self._fit)
        return frames.arm_balance(self._fit, observed=of == "observed")

    def test(self, hypothesis: str = "no_effect", at: ArrayLike | None = None) -> pd.DataFrame:
        """Test a claim about the whole curve, by its largest studentised departure from it.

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
        requests.require_errors(self._fit, "test()")
        hypothesis = _arguments.choice(hypothesis, "hypothesis", HYPOTHESES)
        levels = (
            requests.curve_levels(self._fit) if at is None else requests.quantiles(self._fit, at)
        )
        statistics, p = zip(*curve_tests(self._fit, hypothesis, levels), strict=True)
        return pd.DataFrame(
            frames.keys(self._fit, "ate", None) | {"statistic": statistics, "p_value": p}
        )

    def robustness(self, estimand: str = "qte", at: ArrayLike | None = None) -> pd.DataFrame:
        """How strong an unmeasured variable would have to be to overturn each effect.

        It may be a confounder, or a difference between the source and the target. A value of 0.1
        means that it would have to explain 10% of what the covariates leave unexplained, both of
        the outcome and of the weights. The arguments are those of `tidy`, for a contrast.

        Returns
        -------
        DataFrame
            The keys of `tidy`; ``robustness_value``, which could bring the estimate to no effect;
            and ``robustness_value_interval``, which could bring its interval there.

        Examples
        --------
        >>> bool(fit.robustness("ate")["robustness_value"].between(0.1, 0.3).all())
        True
        """
        requests.require_regressions(self._fit, "robustness()")
        points = requests.points(self._fit, estimand, at, CONTRASTS)
        return frames.robustness(self._fit, estimand, points, self._level)

    def sensitivity(
        self,
        shifts: ArrayLike | str | Mapping[Any, ArrayLike],
        arm: Hashable | Sequence[Hashable] = None,
        *,
        estimand: str = "qte",
        at: ArrayLike | None = None,
        joint: bool = False,
    ) -> pd.DataFrame:
        """The answer if outcomes were not missing at random.

        Parameters
        ----------
        shifts : float, sequence of float, mapping or "reference"
            How much higher the unobserved outcomes are than observed ones with the same covariates
            and surrogates, in the outcome's units. A shift of 0 gives the fit itself. A mapping
            from arms to their shifts gives every combination. ``"reference"`` is the jump to
            reference: each treated arm's unobserved outcomes lose that arm's effect on the mean.
            That shift is held fixed, which gives the error called information-anchored.
        arm : label or list of labels, optional
            Whose unobserved outcomes move; by default those of every arm but the control.
        estimand, at, joint
            As for `tidy`.

        Returns
        -------
        DataFrame
            The rows of `tidy` for each shift, with a ``shift`` column or, from a mapping, a column
            ``shift_<arm>`` for each arm.

        Examples
        --------
        >>> fit.sensitivity([0, -50], at=0.5)["estimate"].is_monotonic_decreasing
        True
        """
        requests.shifted_arms(self._fit, None)  # its refusals come before those of the estimand
        points, level = requests.points(self._fit, estimand, at), self._level
        return sensitivity(
            self._fit, shifts, arm, lambda fit: frames.tidy(fit, estimand, points, level, joint)
        )

    def tipping_point(self, arm: Hashable | Sequence[Hashable] = None) -> pd.DataFrame:
        """The smallest shift, as in `sensitivity`, at which each QTE's interval reaches zero.

        Returns
        -------
        DataFrame
            ``contrast``, ``quantile`` and the signed ``shift``. It is 0 if the interval holds zero
            already, and infinite if no shift within 20 standard deviations brings it there.

        Examples
        --------
        >>> bool(fit.tipping_point()["shift"][1] < 0)
        True
        """
        fit = self._fit
        requests.require_errors(fit, "tipping_point()")
        shifts = tipping_points(fit, requests.shifted_arms(fit, arm), self._level, fit.quantiles)
        return pd.DataFrame(frames.keys(fit, "qte", fit.quantiles) | {"shift": shifts.ravel()})

    def plan_validation(self, rate: float) -> ValidationPlan:
        """With this fit as a pilot, choose whose outcome to measure.

        Parameters
        ----------
        rate : float
            The share of rows that can be followed up. No row's chance is below a fifth of it.

        Returns
        -------
        ValidationPlan
            Its ``probabilities`` minimise the summed variances of the fit's QTEs, and its ``table``
            has the standard errors to expect. After sampling by them, fit with
            ``validation_model=sq.Known(plan.probabilities)``.

        Examples
        --------
        >>> fit.plan_validation(0.4).table.columns.tolist()
        ['contrast', 'quantile', 'std_error_planned', 'std_error_uniform']
        """
        requests.require_regressions(self._fit, "plan_validation()")
        requests.allow(self._fit, "plan")
        return plan_validation(self._fit, _arguments.share(rate, "rate", 0.3), self._indexes[0])

    def sample_size(
        self,
        effect: ArrayLike,
        estimand: str = "qte",
        at: ArrayLike | None = None,
        *,
        power: float = 0.8,
    ) -> pd.DataFrame:
        """With this fit as a pilot, the source rows that a study like it needs to show an effect.

        The study has the pilot's shares in each arm, its follow-up and its target. The test is
        two-sided, at the fit's level.

        Parameters
        ----------
        effect : float or sequence of float
            The true difference, or one for each point. For ``"win"`` it is the win probability
            itself, of which 0.5 is no effect.
        estimand, at
            As for `tidy`, for a contrast.
        power : float
            The chance that the interval is to leave out no effect.

        Returns
        -------
        DataFrame
            The keys of `tidy`, and ``rows``. That is infinite, with a warning, where the target's
            own sampling error denies the power.

        Examples
        --------
        >>> bool(fit.sample_size(50, "ate")["rows"].item() < fit.nobs)
        True
        """
        requests.require_errors(self._fit, "sample_size()")
        points = requests.points(self._fit, estimand, at, CONTRASTS)
        power = _arguments.share(power, "power", 0.8)
        return sample_size(self._fit, effect, estimand, points, self._level, power)

    def plot(self, kind: str = "qte", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the fit with matplotlib.

        Parameters
        ----------
        kind : str
            ``"qte"``, ``"quantile"``, ``"cdf"``, ``"dte"`` or ``"survival"`` for that curve with
            its limits; ``"efficiency"``, ``"balance"``, ``"overlap"`` or ``"sensitivity"`` for that
            check; ``"tipping"`` for a map of the shifts in two arms at which an interval holds
            zero. Curves run from 0.1 to 0.9, or over the fit's own quantiles if it has more than
            nine. With several arms, bars at a few points take the place of the shaded limits. A
            limit that is infinite runs off the axes.
        ax : Axes, optional
            Where to draw; by default on a new figure.
        **options
            Those of the table that it draws: ``at``, ``scale`` and ``level`` as for `tidy`, ``of``
            as for `balance`, and ``arm`` and ``estimand`` as for `sensitivity`.

        Examples
        --------
        >>> fit.plot().get_ylabel()
        'Effect on cd496'
        """
        from surrqte.results import plots

        if options.get("arm") is not None:
            arms = requests.shifted_arms(self._fit, options["arm"])
            options["arm"] = [self._shown.study.arms[a] for a in arms]
        return plots.draw(kind, self._shown, self._level, ax, options)

    def _page(self) -> Summary:
        return self.summary()

    # A copy would otherwise go by the stored format, which sheds scikit-learn's estimators.

    def __copy__(self) -> Results:
        return self._with(self._naming)

    def __deepcopy__(self, memo: dict[int, Any]) -> Results:
        fit = copy.deepcopy(self._fit, memo)
        return Results(fit, self._level, self._indexes, self._doubts, self._naming)

    # For maketables, a fit stands for its default table.
    __maketables_coef_table__ = property(lambda fit: fit.table().__maketables_coef_table__)
    __maketables_depvar__ = property(lambda fit: fit.table().__maketables_depvar__)
    __maketables_stat__ = property(lambda fit: fit.table().__maketables_stat__)
