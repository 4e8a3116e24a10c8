"""The members of `Results` that use a fit as the pilot for another study."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments, _limits
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError, warn
from surrqte._messages import diagnostic
from surrqte.inference.query import Query, require_contrast
from surrqte.inference.size import required_sizes
from surrqte.inference.testing.hypothesis import Hypothesis
from surrqte.results import frames
from surrqte.results.analysis import Analysis
from surrqte.results.plan import ValidationPlan, plan_validation
from surrqte.results.request import (
    Request,
    checked_query,
    require_allowed,
    require_errors,
    require_regressions,
)


class PlanningMembers:
    _analysis: Analysis

    def plan_validation(self, rate: float) -> ValidationPlan:
        """Choose whose outcome to measure in a two-phase study, with this fit as the pilot.

        Parameters
        ----------
        rate : float
            The proportion of participants whose outcome can be measured. No one's probability of
            selection is below a fifth of it.

        Returns
        -------
        ValidationPlan
            Its ``probabilities`` minimise the sum of the variances of the fit's QTEs, and its
            ``table`` has the standard errors to expect. After sampling with those probabilities,
            fit with ``validation_model=sq.Known(plan.probabilities)``.

        Examples
        --------
        >>> fit.plan_validation(0.4).table.columns.tolist()
        ['contrast', 'quantile', 'std_error_planned', 'std_error_uniform']
        """
        fit = self._analysis.fit
        require_regressions(fit, "plan_validation()")
        require_allowed(fit, "plan")
        return plan_validation(
            fit, _arguments.probability(rate, "rate", 0.3), self._analysis.indexes[0]
        )

    @_arguments.with_keyword_hints
    def sample_size(
        self,
        effect: ArrayLike,
        estimand: str | None = None,
        at: ArrayLike | None = None,
        *,
        power: float = 0.8,
        null: float | tuple[float, float] | None = None,
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Return the number of participants that a study like this one needs to detect an effect.

        The planned study has the pilot's allocation ratio, cluster sizes, follow-up and target.
        Its test agrees with a confidence interval at the fit's level.

        Parameters
        ----------
        effect : float or sequence of float
            The true difference, with its sign, or one for each point. For ``"win"`` it is the win
            probability itself, and for one population it is the true value.
        estimand, at, null, alternative
            As for `tidy`. A fit with one population needs `null`.
        power : float
            The probability of rejecting the null hypothesis.

        Returns
        -------
        DataFrame
            The keys of `tidy`, and ``rows``, the size of the whole source. For a subgroup's fit,
            that includes the other subgroups. It is never too small to be analysed. If the target
            sample is too small to reach this power, it is ``inf``, with a warning.

        Examples
        --------
        >>> bool(fit.sample_size(50, "ate")["rows"].item() < fit.nobs)
        True
        """
        analysis = self._analysis
        fit = analysis.fit
        require_errors(fit, "sample_size()")
        if fit.study.has_treatment:
            require_contrast(fit, estimand, "sample_size()")
        request = Request(estimand, at, null=null, alternative=alternative)
        query = checked_query(analysis, request)
        hypothesis = request.required_hypothesis(query, "sample_size()")
        power = _arguments.probability(power, "power", 0.8)
        if power <= (1 - analysis.level) / 2:
            raise SurrqteError(f"a power of {power:g} needs no data at all. The usual one is 0.8.")
        effects = _read_effects(effect, query, hypothesis)
        sizes = required_sizes(fit, query, effects, hypothesis, analysis.level, power).ravel()
        _warn_of_missing_sizes(sizes, power)
        return pd.DataFrame(frames.keys(fit, query) | {"rows": sizes})


def _read_effects(effect: ArrayLike, query: Query, hypothesis: Hypothesis) -> FloatArray:
    """Check that each effect is possible, and that it lies in the alternative hypothesis."""
    effects = _arguments.numbers(effect, "effect", _limits.QUANTILES)
    if len(effects) not in (1, len(query.at)):
        raise SurrqteError(
            f"effect must be one number, or one for each of the {len(query.at)} points."
        )
    low, high = query.bounds
    if (is_impossible := (effects <= low) | (effects >= high)).any():
        kind = "a difference in the " if query.is_contrast and not query.null else "the "
        raise SurrqteError(
            f"for this estimand, effect is {kind}{query.estimand.noun}, and must lie between "
            f"{low:g} and {high:g}, but {effects[is_impossible][0]:g} does not."
        )
    if (is_null := hypothesis.conclusions(effects, effects) == 0).any():
        what = "is no effect" if hypothesis == Hypothesis((query.null,)) else "satisfies the null"
        raise SurrqteError(
            f"an effect of {effects[is_null][0]:g} {what}, so no sample size has this power."
        )
    return effects


def _warn_of_missing_sizes(sizes: FloatArray, power: float) -> None:
    if np.isinf(sizes).any():
        warn(
            diagnostic(
                "small_target",
                "the target's own sampling error prevents a power of {power:g} for so small an "
                "effect, however large the source is, so rows is infinite there. Enlarge the "
                "target.",
                power=power,
            )
        )
    if np.isnan(sizes).any():
        warn(
            diagnostic(
                "no_sample_size",
                "rows is NaN where the pilot gives no standard error, or where the control's "
                "probability plus the effect is not between 0 and 1. Check the sign of the effect.",
            )
        )
