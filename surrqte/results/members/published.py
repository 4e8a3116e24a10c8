"""The member of `Results` that compares a fit with a published result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments, _limits
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.indirect import Published, compare_with
from surrqte.inference.query import Query
from surrqte.inference.reference import critical_value
from surrqte.inference.scales import RATIO, SCALES, Scale
from surrqte.inference.testing.hypothesis import Hypothesis
from surrqte.results import frames
from surrqte.results.analysis import Analysis
from surrqte.results.document import NotedFrame
from surrqte.results.estimates import Panel, numbers_of
from surrqte.results.request import Request, checked_query, require_errors


class PublishedMembers:
    _analysis: Analysis

    @_arguments.with_keyword_hints
    def versus(
        self,
        estimate: ArrayLike,
        std_error: ArrayLike | None = None,
        *,
        conf_int: ArrayLike | None = None,
        estimand: str | None = None,
        at: ArrayLike | None = None,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """Compare an estimate with the published result of an independent study.

        For one population, or for each arm's own value, the comparison is unanchored. For a
        contrast it is anchored on the control arm (Bucher's method). To adjust for differences
        between the studies, fit with the published study's population as a `Described` target,
        which makes this a matching-adjusted indirect comparison.

        Parameters
        ----------
        estimate : float or sequence of float
            The published estimate, or one for each point. It must be of the same estimand, so it
            is never a hazard ratio. For a contrast it is on the given `scale`.
        std_error : float or sequence of float, optional
            Its standard error.
        conf_int : pair of float, or sequence of pairs, optional
            Its 95% confidence interval, in place of `std_error`. A ratio requires it.
        estimand, at
            As for `tidy`.
        scale : {"difference", "ratio", "odds_ratio"}
            Whether the published estimate is subtracted, or divided on the log scale.

        Returns
        -------
        DataFrame
            The columns of `tidy`. The assumptions of the comparison are printed under the table,
            and kept in its ``attrs["notes"]``.

        Examples
        --------
        >>> bool(fit.versus(20, 12, estimand="ate")["estimate"].item() > 0)
        True
        """
        analysis = self._analysis
        fit = analysis.fit
        require_errors(fit, "versus()")
        chosen = SCALES[_arguments.choice(scale, "scale", SCALES)]
        is_anchored = Query.read(fit, estimand, at).is_contrast
        request = Request(estimand, at, scale=scale if is_anchored else "difference")
        query = checked_query(analysis, request)
        if not query.estimand.has_arm_values or chosen not in query.estimand.scales(fit):
            raise SurrqteError(
                f"an indirect comparison of the {query.estimand.noun} is not defined on the scale "
                f"{scale!r}. Compare means, quantiles or probabilities; only probabilities have "
                "an odds ratio."
            )
        link = RATIO if is_anchored and chosen.is_ratio else chosen
        published = _read_published(estimate, std_error, conf_int, fit, query, link)
        panels = [Panel.of(analysis, replace(query, at=np.array([x]))) for x in query.at]
        comparisons = [
            compare_with(panel.uncertainties[k], result, link)
            for k in range(len(panels[0].uncertainties))
            for panel, result in zip(panels, published, strict=True)
        ]
        test = Hypothesis((float(link.is_ratio),))
        columns = numbers_of(comparisons, [analysis.level] * len(comparisons))
        columns["p_value"] = np.concatenate([test.p_values(each) for each in comparisons])
        table = NotedFrame(frames.keys(fit, query) | columns)
        table.attrs["notes"] = _assumptions(fit, query)
        return table


def _read_published(
    estimate: Any, std_error: Any, conf_int: Any, fit: Fit, query: Query, link: Scale
) -> list[Published]:
    """Check a published result, and convert it to the linear scale."""
    values = _arguments.numbers(estimate, "estimate", _limits.QUANTILES)
    if len(values) != len(query.at):
        raise SurrqteError(
            f"the number of published estimates is {len(values)}, but that of the points is "
            f"{len(query.at)}. Say what was published, as in at=0.5 for a median, or "
            f"estimand={'ate' if fit.study.has_treatment else 'mean'!r} for a mean."
        )
    if (std_error is None) == (conf_int is None):
        raise SurrqteError("give either std_error= or conf_int= for the published estimate.")
    if conf_int is not None:
        limits = _one_for_each(conf_int, "conf_int", 2 * len(values)).reshape(-1, 2).T
    elif link.is_ratio:
        raise SurrqteError(
            "a ratio is compared on the log scale, so give its published 95% confidence interval "
            "as conf_int=(low, high), in place of std_error."
        )
    else:
        margin = critical_value(0.95, np.inf) * _one_for_each(std_error, "std_error", len(values))
        limits = np.array([values - margin, values + margin])
    if ((limits[0] > values) | (limits[1] < values)).any():
        raise SurrqteError(
            "std_error cannot be negative, and conf_int must be (low, high) around the estimate."
        )
    _check_range(values, fit, query)
    if link.is_ratio and np.isnan(link.slope(limits.ravel())).any():
        raise SurrqteError(
            "on this scale the published estimate and its limits must be above 0, and for a "
            "probability below 1. Give them as published, and not as logarithms."
        )
    linear = zip(link.link(values), *link.link(limits), strict=True)
    return [Published(value, value - low, high - value) for value, low, high in linear]


def _one_for_each(given: Any, name: str, count: int) -> FloatArray:
    flat = np.ravel(np.array(given, dtype=object))
    values = _arguments.numbers(flat.tolist(), name, 2 * _limits.QUANTILES)
    if len(values) != count:
        raise SurrqteError(f"{name} must have {count} numbers here, and it has {len(values)}.")
    return values


def _check_range(values: FloatArray, fit: Fit, query: Query) -> None:
    low, high = query.bounds
    proportions = query.estimates(fit)[0].each_arm[0].proportions
    if proportions is not None and not query.scale.is_ratio:
        width = proportions.high - proportions.low
        low, high = (-width, width) if query.is_contrast else (proportions.low, proportions.high)
    if (outside := (values < low) | (values > high)).any():
        raise SurrqteError(
            f"the published estimate {values[outside][0]:g} is outside the range of this "
            f"estimand, {low:g} to {high:g}. Write a percentage as a proportion, such as 0.28."
        )


def _assumptions(fit: Fit, query: Query) -> tuple[str, ...]:
    if not query.is_contrast:
        note = "This unanchored comparison assumes that every prognostic factor has been matched."
    elif query.estimand.points.column == QUANTILE.points.column:
        note = (
            "A quantile effect depends on the mix of participants, so this anchored comparison "
            "assumes that every prognostic factor has been matched."
        )
    else:
        note = "This anchored comparison assumes that every effect modifier has been matched."
    unmatched = "This fit has no target, so nothing has been matched to the published study."
    return (note,) if fit.population.is_outside else (note, unmatched)
