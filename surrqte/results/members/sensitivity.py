"""The members of `Results` for sensitivity analysis."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments, _limits
from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.inference.query import Query, require_contrast
from surrqte.inference.sensitivity.jump import jump_to_reference
from surrqte.inference.sensitivity.robustness import robustness_values
from surrqte.inference.sensitivity.shift import shifted
from surrqte.inference.sensitivity.tipping import tipping_points
from surrqte.results import frames
from surrqte.results.analysis import Analysis
from surrqte.results.estimates import EstimateTable
from surrqte.results.request import (
    Request,
    checked_query,
    checked_shift_query,
    require_errors,
    require_regressions,
    shifted_arms,
)

Tidy = Callable[[Fit], pd.DataFrame]


class SensitivityMembers:
    _analysis: Analysis

    @_arguments.with_keyword_hints
    def robustness(self, estimand: str = "qte", at: ArrayLike | None = None) -> pd.DataFrame:
        """Return how strong an unmeasured variable would have to be to explain away each effect.

        The variable may be a confounder, or a difference between the source and the target. A
        robustness value of 0.1 means that it would have to explain 10% of the residual variance of
        both the outcome and the weights. Outcomes are still assumed to be missing at random; for
        that assumption, use `sensitivity`. The arguments are those of `tidy`, for a contrast.

        Returns
        -------
        DataFrame
            The keys of `tidy`; ``robustness_value``, which could move the estimate to no effect;
            and ``robustness_value_interval``, which could move its confidence limit there.

        Examples
        --------
        >>> bool(fit.robustness("ate")["robustness_value"].between(0.1, 0.3).all())
        True
        """
        analysis = self._analysis
        fit = analysis.fit
        require_regressions(fit, "robustness()")
        require_contrast(fit, estimand if fit.study.has_treatment else None, "robustness()")
        query = checked_query(analysis, Request(estimand, at))
        values = np.hstack(
            [robustness_values(fit, x, query.null, analysis.level) for x in query.estimates(fit)]
        )
        columns = {"robustness_value": values[0], "robustness_value_interval": values[1]}
        return pd.DataFrame(frames.keys(fit, query) | columns)

    @_arguments.with_keyword_hints
    def sensitivity(
        self,
        shifts: ArrayLike | str | Mapping[Any, ArrayLike],
        arm: Hashable | Sequence[Hashable] = None,
        *,
        estimand: str | None = None,
        at: ArrayLike | None = None,
        joint: bool = False,
    ) -> pd.DataFrame:
        """Return the estimates if outcomes were missing not at random (delta adjustment).

        Parameters
        ----------
        shifts : float, sequence of float, mapping or "reference"
            How much higher the missing outcomes are than observed ones with the same covariates
            and surrogates, in the outcome's units. A shift of 0 gives the fit itself. A mapping
            from arms to their shifts gives every combination. ``"reference"`` is jump to
            reference: each missing outcome of a treated arm moves to the same rank in the control
            arm's distribution, given the covariates. That map is held fixed, which gives the
            information-anchored standard error.
        arm : label or list of labels, optional
            Whose missing outcomes are shifted; by default those of every arm but the control.
        estimand, at, joint
            As for `tidy`.

        Returns
        -------
        DataFrame
            The rows of `tidy` for each shift, with a ``shift`` column or, from a mapping, a column
            ``shift_<arm>`` for each arm. For jump to reference, ``shift`` is the mean change in
            the missing outcomes.

        Examples
        --------
        >>> fit.sensitivity([0, -50], at=0.5)["estimate"].is_monotonic_decreasing
        True
        """
        analysis = self._analysis
        fit = analysis.fit
        arms = shifted_arms(fit, arm)
        is_named = isinstance(shifts, str) and not shifts.lstrip("+-.")[:1].isdigit()
        query = (checked_query if is_named else checked_shift_query)(
            analysis, Request(estimand, at)
        )

        def tidy(moved: Fit) -> pd.DataFrame:
            return EstimateTable.of(replace(analysis, fit=moved), query, joint=joint).frame()

        if isinstance(shifts, Mapping):
            if arm is not None:
                raise SurrqteError("a mapping of shifts names its own arms, so leave out arm=.")
            return _over_grid(fit, shifts, tidy)
        if is_named:
            _arguments.choice(shifts, "shifts, if not numbers,", ["reference"])
            return _to_reference(fit, query, arms, tidy)
        values = _arguments.numbers(shifts, "shifts", _limits.QUANTILES)
        tables = [tidy(shifted(fit, dict.fromkeys(arms, shift))) for shift in values]
        return _stacked(tables, {"shift": values})

    @_arguments.with_keyword_hints
    def tipping_point(
        self,
        arm: Hashable | Sequence[Hashable] = None,
        *,
        estimand: str | None = None,
        at: ArrayLike | None = None,
        null: float | tuple[float, float] | None = None,
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Return the smallest shift, as in `sensitivity`, at which a test is no longer significant.

        Parameters
        ----------
        arm
            As for `sensitivity`.
        estimand, at, null, alternative
            As for `tidy`. By default, the shift brings each QTE's confidence limit to zero.

        Returns
        -------
        DataFrame
            The keys of `tidy`, and the signed ``shift``. It is 0 if the test is not significant
            to begin with, and infinite if no shift within 20 standard deviations is enough.

        Examples
        --------
        >>> bool(fit.tipping_point(estimand="ate")["shift"].item() < 0)
        True
        """
        analysis = self._analysis
        fit = analysis.fit
        require_errors(fit, "tipping_point()")
        arms = shifted_arms(fit, arm)
        request = Request(estimand, at, null=null, alternative=alternative)
        query = checked_shift_query(analysis, request)
        hypothesis = request.required_hypothesis(query, "tipping_point()")
        shifts = tipping_points(fit, query, hypothesis, arms, analysis.level)
        return pd.DataFrame(frames.keys(fit, query) | {"shift": shifts.ravel()})


def _stacked(tables: Sequence[pd.DataFrame], shifts: Mapping[str, Any]) -> pd.DataFrame:
    columns = pd.DataFrame({name: np.repeat(x, len(tables[0])) for name, x in shifts.items()})
    return pd.concat([columns, pd.concat(tables, ignore_index=True)], axis=1)


def _over_grid(fit: Fit, shifts: Mapping[Any, Any], tidy: Tidy) -> pd.DataFrame:
    """Return the estimates under every combination of the arms' shifts."""
    arms = [shifted_arms(fit, [label])[0] for label in shifts]
    if not arms or len(set(arms)) < len(arms):
        raise SurrqteError(
            "a mapping of shifts must name each of its arms once, as in {0: ..., 1: ...}."
        )
    values = [_arguments.numbers(each, "shifts", _limits.QUANTILES) for each in shifts.values()]
    if (count := prod(map(len, values))) > _limits.SHIFTS:
        raise SurrqteError(f"the grid has {count:,} cells, and the limit is {_limits.SHIFTS:,}.")
    cells = np.array(list(product(*values)))
    tables = [tidy(shifted(fit, dict(zip(arms, cell, strict=True)))) for cell in cells]
    names = [f"shift_{fit.study.arms[a]}" for a in arms]
    return _stacked(tables, dict(zip(names, cells.T, strict=True)))


def _to_reference(fit: Fit, query: Query, arms: Sequence[int], tidy: Tidy) -> pd.DataFrame:
    if not fit.study.has_treatment:
        raise SurrqteError("jump to reference needs a control arm. Give the shifts as numbers.")
    if not fit.study.outcome.has_mean:
        raise SurrqteError(
            "jump to reference is not available, because a ranked outcome has no mean, and its "
            "events have no place on the outcome's scale. Give the shifts as numbers."
        )
    moved, changes = jump_to_reference(fit, arms)
    table = tidy(moved)
    shown = [a for a, _ in query.pairs] or range(len(fit.arms))
    table.insert(0, "shift", np.repeat([changes.get(a, 0.0) for a in shown], len(query.at)))
    return table
