"""The members of `Results` that follow the conventions of statsmodels."""

from functools import cached_property

import pandas as pd

from surrqte import _arguments
from surrqte._errors import SurrqteError
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.query import Query
from surrqte.results import frames
from surrqte.results.analysis import Analysis
from surrqte.results.estimates import EstimateTable


class ParameterMembers:
    _analysis: Analysis

    @property
    def _default_query(self) -> Query:
        return Query.of(self._analysis.fit, QUANTILE, self._analysis.fit.quantiles)

    def _default_table(self, level: float | None = None) -> pd.DataFrame:
        table = EstimateTable.of(self._analysis, self._default_query, level=level).frame()
        return table.set_axis(frames.labels(self._analysis.fit, self._default_query))

    @cached_property
    def _quantile_table(self) -> pd.DataFrame:
        return self._default_table()

    @property
    def params(self) -> pd.Series:
        """The QTEs, by quantile and any of several contrasts; for one population, its quantiles."""
        return self._quantile_table["estimate"].copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._quantile_table["std_error"].copy()

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `params`, each for the null hypothesis of no effect."""
        if not self._analysis.fit.study.has_treatment:
            raise SurrqteError(
                "this fit has no treatment, so there is no default null hypothesis. To test a "
                "value, use tidy(null=...)."
            )
        return self._quantile_table["p_value"].copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return pointwise intervals for `params` at level ``1 - alpha``, in columns 0 and 1."""
        table = self._default_table(1 - _arguments.probability(alpha, "alpha", 0.05))
        return table[["conf_low", "conf_high"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Return the joint covariance of `params`, across quantiles and contrasts."""
        query = self._default_query
        return frames.covariances(
            query.estimates(self._analysis.fit), frames.labels(self._analysis.fit, query)
        )

    @property
    def nobs(self) -> int:
        """The number of source rows used, whether or not their outcome is observed."""
        return self._analysis.fit.study.source.size

    @property
    def formula(self) -> str:
        """The formula, with any ``.`` written out."""
        return self._analysis.fit.study.formula
