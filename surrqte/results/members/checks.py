"""The members of `Results` that examine a fit: its models, weights, balance and efficiency."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte.inference.diagnostics.support import supported
from surrqte.results import frames
from surrqte.results.analysis import Analysis
from surrqte.results.diagnostics import Diagnostics
from surrqte.results.nuisances import Nuisances
from surrqte.results.pages.notes import fit_notes
from surrqte.results.request import Request, checked_query, require_errors, require_regressions


class CheckMembers:
    _analysis: Analysis

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Sample sizes, weights, R-squared and stability; ``help(fit.diagnostics)`` lists them."""
        return Diagnostics(**vars(self._analysis.diagnostics))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data, and what else a reader should know."""
        return fit_notes(self._analysis, self._analysis.fit)

    @cached_property
    def nuisances(self) -> Nuisances:
        """The chosen ``learners``, their fitted ``models`` and their out-of-fold ``values``."""
        return Nuisances(self._analysis.fit, self._analysis.indexes[0])

    @property
    def weights(self) -> pd.Series:
        """The inverse probability weight of each outcome: 0 if missing, with mean 1 in each arm.

        Examples
        --------
        >>> float(fit.weights.mean().round(6))
        1.0
        """
        fit = self._analysis.fit
        if not fit.has_weights:
            raise SurrqteError("method 'plugin' uses no weights.")
        arm = fit.study.arm
        means = np.bincount(arm, fit.outcome_weights) / np.bincount(arm)
        index = self._analysis.indexes[0][fit.study.source.kept]
        return pd.Series(fit.outcome_weights / means[arm], index, name="weight")

    @property
    def supported(self) -> pd.Series:
        """Which rows of the target, or of the source if there is no target, have common support.

        It is false for rows that the fit excluded, and for rows that its warnings count. Those have
        a level or a value that the source lacks or, if overlap is poor, less than a ninth of the
        average probability of some arm or of being in the source. With no such warning it is true
        for every row used. To restrict the population, fit again to ``target[fit.supported]``.

        Examples
        --------
        >>> bool(fit.supported.all()), len(fit.supported)
        (True, 767)
        """
        samples = self._analysis.fit.samples
        is_supported = samples[-1].kept.copy()
        is_supported[samples[-1].kept] = supported(self._analysis.fit)
        return pd.Series(is_supported, self._analysis.indexes[len(samples) - 1], name="supported")

    @_arguments.with_keyword_hints
    def influence(self, estimand: str | None = None, at: ArrayLike | None = None) -> pd.DataFrame:
        """Return the estimated influence function over the sample size. The arguments are `tidy`'s.

        Returns
        -------
        DataFrame
            A row for each source and target row used, indexed by ``sample`` and the row's label,
            and a column for each estimate. Without clusters or strata, a column's sum of squares
            is that estimate's variance. A described target has a row for each of its statistics.

        Examples
        --------
        >>> np.allclose((fit.influence() ** 2).sum(), fit.bse**2)
        True
        """
        analysis = self._analysis
        require_errors(analysis.fit, "influence()")
        query = checked_query(analysis, Request(estimand, at))
        return frames.influence(analysis.fit, query, analysis.indexes)

    @_arguments.with_keyword_hints
    def efficiency(self, at: ArrayLike | None = None) -> pd.DataFrame:
        """Return the precision gained from the surrogates at quantiles `at`, by default the fit's.

        The variance ratio is averaged over nearby quantiles, and the standard error without the
        surrogates is the fit's own times the square root of that ratio. It is therefore close to
        that of ``method="no_surrogate"``, but not equal. If missingness depends on the surrogates
        it can be the smaller one, but that estimator is then biased, and `notes` says so.

        Returns
        -------
        DataFrame
            ``contrast``, ``quantile``, ``std_error``, ``std_error_no_surrogate``,
            ``variance_ratio`` (above 1 if the surrogates help) and ``equivalent_outcomes``: the
            number of observed outcomes that a study like this would need without the surrogates.
            ``conf_low`` and ``conf_high`` are pointwise confidence limits for ``variance_ratio``.

        Examples
        --------
        >>> bool(fit.efficiency(0.5)["variance_ratio"].item() > 1)
        True
        """
        require_regressions(self._analysis.fit, "efficiency()")
        query = checked_query(self._analysis, Request(at=at))
        return frames.efficiency(self._analysis.fit, query.at, self._analysis.level)

    def balance(self, of: str = "source") -> pd.DataFrame:
        """Return each covariate's standardised mean difference, before and after weighting.

        Parameters
        ----------
        of : {"source", "arms", "observed"}
            Who is compared with the population: the whole source, under the transport weights;
            each arm, under the treatment weights too; or each arm's participants with an observed
            outcome, under all the weights.

        Returns
        -------
        DataFrame
            ``term``, ``smd_before`` and ``smd_after``: the group's mean minus the population's,
            divided by the root of the average of the source's and the population's variances. For
            the source there are also ``source_mean``, ``target_mean`` and ``weighted_mean``, and
            with no target its differences are 0. Otherwise ``arm`` comes first.

        Examples
        --------
        >>> fit.balance()["term"].tolist()
        ['age', 'wtkg', 'cd40', 'cd80']
        >>> fit.balance("arms").columns.tolist()
        ['arm', 'term', 'smd_before', 'smd_after']
        """
        if _arguments.choice(of, "of", ["source", "arms", "observed"]) == "source":
            return frames.sample_balance(self._analysis.fit)
        return frames.arm_balance(self._analysis.fit, observed=of == "observed")
