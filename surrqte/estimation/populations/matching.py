"""Weights that give the source a described target's statistics, and their estimation error.

The weights are a product of up to three factors, which are estimated in turn.

1. If a described variable has missing values, the complete cases are weighted by the inverse
   probability of being complete.
2. If a variable is described by quantiles, its distribution is shifted and stretched smoothly.
   Matching a quantile with an indicator alone would recover only part of a shift.
3. Entropy balancing makes the smallest further change that matches every statistic.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray
from surrqte._errors import DataError
from surrqte._messages import listed
from surrqte._records import record
from surrqte.design.description import Description, Figure
from surrqte.design.study import Study
from surrqte.learners.problem import Data, gram, with_intercept
from surrqte.learners.solvers import balancing
from surrqte.learners.solvers.logistic import LogisticRecipe


@record("weight error")
@dataclass(frozen=True)
class WeightError:
    """The estimation error of the weights' parameters, with a column for each parameter."""

    gradient: FloatArray  # of each participant's log weight
    influence: FloatArray  # of each participant on the parameters
    loadings: FloatArray  # of the parameters on the error of each described statistic

    def then(self, later: "WeightError") -> "WeightError":
        """Add the parameters of a later factor, whose estimates depend on these."""
        dependence = self.gradient.T @ later.influence
        return WeightError(
            np.hstack([self.gradient, later.gradient]),
            np.hstack([self.influence, later.influence + self.influence @ dependence]),
            np.hstack([self.loadings, later.loadings + self.loadings @ dependence]),
        )


@dataclass(frozen=True)
class Weighting:
    """Weights that sum to 1, and the error of estimating them."""

    weights: FloatArray
    error: WeightError

    def tilted(
        self, terms: FloatArray, deviations: FloatArray, coefficients: FloatArray
    ) -> "Weighting":
        """Multiply by exp(theta'terms), so that the columns of `deviations` have mean zero.

        Those columns are combinations of the described statistics, with these coefficients. If
        they are also the terms, this is entropy balancing, which is a convex problem.
        """
        kept = self.weights > 0
        log_weights = np.log(self.weights[kept])
        if terms is deviations:
            theta = balancing.balancing_slopes(terms[kept], log_weights)
        else:
            theta = balancing.tilting_slopes(deviations[kept], terms[kept], log_weights)
        weights = np.zeros(len(kept))
        weights[kept] = scipy.special.softmax(terms[kept] @ theta + log_weights)
        inverse = np.linalg.pinv(balancing.weighted_covariance(terms, deviations, weights), 1e-9)
        influence = -(weights[:, None] * deviations) @ inverse
        error = WeightError(terms - weights @ terms, influence, coefficients @ inverse)
        return Weighting(weights, self.error.then(error))


def standardised_deviations(figures: Sequence[Figure], ties_above: float = 0.5) -> FloatArray:
    """Return a column of deviations for each statistic, with zeros for missing values."""
    return np.column_stack([np.nan_to_num(f.deviations(ties_above)) / scale(f) for f in figures])


def scale(figure: Figure) -> float:
    """Return the root mean square of a statistic's deviations, or 1 if they are all zero."""
    return float(np.sqrt(np.nanmean(figure.deviations() ** 2))) or 1.0


def match(base: Weighting, figures: Sequence[Figure]) -> Weighting:
    """Return the weights that match every statistic, or name the first that cannot be matched."""
    if (weighting := _matched(base, figures, len(figures))) is not None:
        return weighting
    k = next(k for k in range(len(figures)) if _matched(base, figures, k + 1) is None)
    earlier = listed(dict.fromkeys(figure.term for figure in figures[:k]))
    together = f" together with the statistics for {earlier}" if earlier else ""
    raise DataError(
        f"{figures[k].name} is {figures[k].value:g}, which no weighting of the source can reach"
        f"{together}. Check the value, its units and its rounding, or omit it."
    )


def complete_cases(study: Study, description: Description) -> tuple[Weighting, FloatArray]:
    """Return the weights of the complete cases, and everyone's probability of being complete."""
    sampling = study.source.weights
    complete = description.complete
    if complete.all():
        no_rows, no_loadings = np.zeros((len(complete), 0)), np.zeros((len(description.figures), 0))
        error = WeightError(no_rows, no_rows, no_loadings)
        return Weighting(sampling / sampling.sum(), error), np.ones(len(complete))

    from surrqte.learners.solvers.statsmodels_fits import StatsmodelsRecipe  # slow to import

    X = np.column_stack([np.zeros((len(complete), 0)), *_predictors(study, description)])
    design = with_intercept(X)
    penalty = np.append(0.0, np.ones(X.shape[1]))  # weak, and only to prevent separation
    recipe = StatsmodelsRecipe(LogisticRecipe(penalty, np.zeros((len(penalty), 1))))
    probability = recipe.fit(Data(X, complete[:, None] * 1.0, sampling)).predict(X)[:, 0]
    information = gram(design, sampling * probability * (1 - probability)) + np.diag(penalty)
    scores = (sampling * (complete - probability))[:, None] * design
    error = WeightError(
        gradient=(probability - 1)[:, None] * design,
        influence=scores @ np.linalg.inv(information),
        loadings=np.zeros((len(description.figures), len(penalty))),
    )
    weights = sampling * complete / probability
    return Weighting(weights / weights.sum(), error), probability


def _predictors(study: Study, description: Description) -> Iterator[FloatArray]:
    """Yield, standardised, the covariates that are known for most of the incomplete cases."""
    incomplete = {name for f in description.figures if not f.recorded.all() for name in f.columns}
    for covariate in study.baseline:
        x = covariate.recorded(study.columns.covariates)
        is_missing = np.isnan(x)
        if is_missing.any() and covariate.name in incomplete:
            continue
        if is_missing[~description.complete].mean() < 0.5:
            for column in [x == k for k in range(len(covariate.levels))] or [x]:
                centred = np.where(is_missing, 0.0, column - column[~is_missing].mean())
                yield centred / (centred.std() or 1.0)


def _matched(base: Weighting, figures: Sequence[Figure], count: int) -> Weighting | None:
    """Return the weights that match the first `count` statistics, or None if there are none."""
    coefficients = np.eye(len(figures))[:, :count]
    least, most = (standardised_deviations(figures[:count], ties) for ties in (0, 1))
    if not (kept := _eligible(least, most, base.weights > 0)).any():
        return None
    weighting = Weighting(base.weights * kept, base.error)
    if smooth := _smooth_tilt(figures[:count], weighting.weights):
        terms, contrasts = smooth
        weighting = weighting.tilted(
            terms, (least + most) / 2 @ contrasts, coefficients @ contrasts
        )

    # A quantile among tied values gives two inequalities. Every other statistic is an equation.
    is_tied = (least != most).any(axis=0)
    constraints = np.hstack([least, -most[:, is_tied]])
    coefficients = np.hstack([coefficients, -coefficients[:, is_tied]])
    kept = weighting.weights > 0
    is_upper_bound = np.append(is_tied, is_tied[is_tied])
    binding = balancing.binding_constraints(
        constraints[kept], is_upper_bound, np.log(weighting.weights[kept])
    )
    constraints = constraints[:, binding]
    weighting = weighting.tilted(constraints, constraints, coefficients[:, binding])
    imbalance = np.clip(0.0, weighting.weights @ least, weighting.weights @ most)
    return weighting if np.abs(imbalance).max() < balancing.BALANCED else None


def _eligible(least: FloatArray, most: FloatArray, kept: BoolArray) -> BoolArray:
    """Return who may have a weight. An extreme statistic, such as 0%, excludes some people."""
    while kept.any():
        too_high = least[:, least[kept].min(axis=0) >= 0] > 0
        too_low = most[:, most[kept].max(axis=0) <= 0] < 0
        if not (excluded := kept & (too_high.any(axis=1) | too_low.any(axis=1))).any():
            break
        kept = kept & ~excluded
    return kept


def _smooth_tilt(
    figures: Sequence[Figure], weights: FloatArray
) -> tuple[FloatArray, FloatArray] | None:
    """Return the terms of the smooth tilt, and the contrasts of the statistics that it matches.

    A variable's normal score u matches the sum of its quantiles' deviations. Given several
    quantiles, u^2 matches the trend in their deviations. The means of the other variables are
    matched at the same time, because the variables may be correlated.
    """
    is_smooth = np.array([f.is_quantile and not f.is_coarse for f in figures])
    variables = {f.term: f.x for f, smooth in zip(figures, is_smooth, strict=True) if smooth}
    if not variables:
        return None
    quantile_scores = scipy.special.ndtri([f.probability for f in figures])
    terms, contrasts = [], []
    for term, x in variables.items():
        chosen = is_smooth & [f.term == term for f in figures]
        u = normal_scores(x, weights)
        terms.append(u)
        contrasts.append(chosen * 1.0)
        if chosen.sum() > 1:
            terms.append(u**2)
            contrasts.append(chosen * (quantile_scores - quantile_scores[chosen].mean()))
    kept = weights > 0
    for k, column in enumerate(standardised_deviations(figures).T):
        is_dependent = any(_is_function_of(column[kept], x[kept]) for x in variables.values())
        if not figures[k].is_quantile and not is_dependent:
            terms.append(column)
            contrasts.append(np.eye(len(figures))[k])
    return np.column_stack(terms), np.column_stack(contrasts)


def normal_scores(x: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the standard normal quantiles at the weighted midranks, or 0 where the weight is 0."""
    kept = weights > 0
    scores = np.zeros(len(x))
    positions = np.unique(x[kept], return_inverse=True)[1]
    masses = np.bincount(positions, weights[kept]) / weights.sum()
    scores[kept] = scipy.special.ndtri(np.cumsum(masses) - masses / 2)[positions]
    return scores


def _is_function_of(values: FloatArray, x: FloatArray) -> bool:
    """Return whether the values turn at most once as x rises, as x, x^2 or a band of x does."""
    steps = np.diff(values[np.argsort(x)])
    return int(np.count_nonzero(np.diff(np.sign(steps[steps != 0])))) <= 1
