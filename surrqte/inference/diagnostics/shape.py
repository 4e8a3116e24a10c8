"""The warning that an estimate depends on the skewness of a described target's covariate.

Summary statistics do not determine a distribution, so its shape is taken from the source. If u is
the covariate's normal score, multiplying the weights by 1 + (u^3 - 3u) / 6 adds 1 to the skewness
of u. An influence value is the derivative of an estimate in a participant's log weight, with the
statistics matched again. So the resulting change is a sum of influence values.
"""

from collections.abc import Iterator

import numpy as np

from surrqte._arrays import FloatArray, blocks
from surrqte._messages import Diagnostic, diagnostic, terms
from surrqte.design.description import Description
from surrqte.design.outcomes.plain import FEW_VALUES
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.populations.matching import normal_scores
from surrqte.inference.estimands import MEAN, QUANTILE
from surrqte.inference.estimates import Estimates
from surrqte.inference.query import Query

MATERIAL = 0.5  # a bias of this many standard errors lowers a coverage of 95% to 92%
SIGNIFICANT = 3.0  # the t statistic that shows that a change is not noise


def shape_warnings(fit: Fit) -> Iterator[Diagnostic]:
    """Check the mean and up to three quantiles, and warn about the most sensitive of them."""
    description = fit.study.description
    if description is None or not fit.population.is_outside or not fit.has_errors:
        return
    levels = np.unique(np.quantile(fit.quantiles, [0, 0.5, 1], method="nearest"))
    queries = [(Query.of(fit, QUANTILE, levels), [f"the quantile {x:.4g}" for x in levels])]
    if fit.study.outcome.has_mean:
        queries.append((Query.of(fit, MEAN), ["the mean"]))
    variables = _continuous_variables(description)
    changes = [
        (change, name, term)
        for query, names in (queries if variables else [])
        for estimates in query.estimates(fit)
        for term, x in variables.items()
        for change, name in zip(_changes(estimates, x, fit.population.shares), names, strict=True)
    ]
    change, name, term = max(changes, default=(0.0, "", ""))
    if change > MATERIAL:
        yield diagnostic(
            "described_shape",
            "{estimate} depends on the shape of {term} in the target, which is assumed to "
            "resemble the source. A difference of 1 in its skewness would bias that estimate by "
            "about {change:.1f} standard errors. Give its mean, SD and quartiles if they are all "
            "published.",
            estimate="the effect on " * fit.study.has_treatment + name,
            term=terms(term),
            change=change,
        )


def _continuous_variables(description: Description) -> dict[str, FloatArray]:
    """Return those whose spread is described. The others have a warning of their own."""
    return {
        figure.term: figure.x
        for figure in description.figures
        if description.has_spread(figure.term) and len(np.unique(figure.x)) > FEW_VALUES
    }


def _changes(estimates: Estimates, x: FloatArray, weights: FloatArray) -> FloatArray:
    """Return each estimate's absolute change in standard errors, or 0 if it may be noise."""
    u = normal_scores(x, weights)
    tilt = (u**3 - 3 * u) / 6
    influence = estimates.influence
    change = Influence(lambda i: tilt[i, None] * influence.source(i), 0 * influence.loadings)
    rows = np.arange(len(x))
    size = np.abs(sum(change.source(rows[i]).sum(axis=0) for i in blocks(len(x), change.size)))
    is_clear = size > SIGNIFICANT * np.sqrt(estimates.design.variances(change))
    errors = estimates.errors
    return np.divide(size, errors, out=np.zeros(len(errors)), where=is_clear & (errors > 0))
