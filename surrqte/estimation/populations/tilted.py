"""A described population: the source, weighted to match a target's summary statistics."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray, blocks, symmetric_root
from surrqte._errors import DataError
from surrqte._messages import Diagnostic, diagnostic, terms
from surrqte._records import record
from surrqte.design.description import Description, Figure
from surrqte.design.outcomes.plain import FEW_VALUES
from surrqte.design.study import RARE_SHARE, Study
from surrqte.estimation.crossfit.predictor import Predictor
from surrqte.estimation.crossfit.weights import RARE, Entry, Weight
from surrqte.estimation.influence import Influence
from surrqte.estimation.populations import matching
from surrqte.estimation.populations.source import Average, Population
from surrqte.learners.solvers.balancing import weighted_covariance

# A covariate is prognostic if it explains this much of the variance of an arm's outcome ranks,
# with a t statistic of 3 or more.
PROGNOSTIC = 0.02


@record("described")
@dataclass(frozen=True)
class Tilted(Population):
    """The weighted source. The described statistics are its features, and may be in error."""

    description: Description
    c: FloatArray  # the standardised deviations from each statistic
    error: matching.WeightError | None = None  # None in a fit that was stored in format 3
    unrepresented: float = 0.0  # the proportion of the source with hardly any similar complete case

    where: ClassVar[str] = "in the described population"
    is_outside: ClassVar[bool] = True
    remedy: ClassVar[str] = "Describe a population closer to the source, or give fewer statistics"

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        omega = cls.of(entry, ()).shares * entry.study.source.size / entry.study.source.weights
        return entry.floored, replace(entry.fixed(omega, "entropy balancing"), is_exact=True)

    @classmethod
    def of(cls, entry: Entry, g: Sequence[Predictor]) -> Self:
        study, description = entry.study, entry.study.description
        assert description is not None
        base, probability = matching.complete_cases(study, description)
        weighting = matching.match(base, description.figures)
        totals = np.bincount(study.arm, weighting.weights * study.outcome.informative)
        if not totals.all():
            raise DataError(
                f"no participant with {study.arm_name(int(totals.argmin()))} and an observed "
                "outcome belongs to the described population, so the outcome cannot be estimated "
                f"there. {cls.remedy}."
            )
        is_unrepresented = probability < RARE * description.complete.mean()
        return cls(
            shares=weighting.weights,
            description=description,
            c=matching.standardised_deviations(description.figures),
            error=weighting.error,
            unrepresented=float(np.average(is_unrepresented, weights=study.source.weights)),
        )

    def average(self, g: FloatArray, first: int, repeats: slice = slice(None)) -> Average:
        """Return the weighted mean of g. Format 3 has the slopes of g on c in place of `error`."""
        slopes = np.zeros((self.c.shape[1], g.shape[1]))
        if self.error is None:
            inverse = np.linalg.pinv(weighted_covariance(self.c, self.c, self.shares), 1e-9)
            slopes = inverse @ weighted_covariance(self.c, g, self.shares)
        return Average(self, self.shares @ g, slopes)

    def influence(self, rows: IntArray, deviations: FloatArray, loadings: FloatArray) -> FloatArray:
        return self.shares[rows, None] * (deviations - self.c[rows] @ loadings)

    def with_weight_error(self, influence: Influence) -> Influence:
        """Add the influence that passes through the weights' parameters.

        With fixed weights, a participant's influence value is also the derivative of the estimate
        in their log weight. The chain rule therefore gives its derivative in the parameters.
        Each participant is left out of that derivative, as in a jackknife, or the standard error
        would be too small when many statistics are matched in a small sample.
        """
        if (error := self.error) is None:
            return influence
        everyone = np.arange(len(self.shares))
        derivative = sum(
            error.gradient[block].T @ influence.source(everyone[block])
            for block in blocks(len(everyone), influence.size)
        )
        inflation = 1 - np.sum(error.influence * error.gradient, axis=1, keepdims=True)
        return Influence(
            lambda i: inflation[i] * influence.source(i) + error.influence[i] @ derivative,
            influence.loadings + error.loadings @ derivative,
        )

    @property
    def covariance(self) -> FloatArray:
        """The covariance of the statistics' errors, or zero if their sample size is not known.

        A quantile of a rounded variable is equally likely to lie anywhere among its tied values.
        """
        figures, size = self.description.figures, self.description.size
        if size is None:
            return np.zeros((len(figures), len(figures)))
        ties = matching.standardised_deviations(figures, 1)
        ties -= matching.standardised_deviations(figures, 0)
        rounding = (self.shares @ ties * [not figure.is_coarse for figure in figures]) ** 2 / 12
        return weighted_covariance(self.c, self.c, self.shares) / size + np.diag(rounding)

    def statistic_influences(self) -> Mapping[str, FloatArray]:
        root = symmetric_root(self.covariance)
        return dict(zip(map(_label, self.description.figures), root, strict=True))

    def balance(self, study: Study, weights: FloatArray) -> Mapping[str, Sequence[Any]]:
        figures, sampling = self.description.figures, study.source.weights
        before, after = zip(*(_differences(f, sampling, weights) for f in figures), strict=True)
        return {
            "term": list(map(_label, figures)),
            "source_mean": [figure.in_source(sampling) for figure in figures],
            "target_mean": [figure.value for figure in figures],
            "weighted_mean": [figure.in_source(weights) for figure in figures],
            "smd_before": before,
            "smd_after": after,
        }

    def meaning(self, study: Study) -> str:
        description = study.description or self.description  # the study's has the user's labels
        statistics: dict[str, dict[str, None]] = {}
        for figure in description.figures:
            name = "proportion" if figure.is_proportion else figure.statistic
            statistics.setdefault(figure.term, {})["proportions" if figure.level else name] = None
        matched = ", ".join(f"{term} ({', '.join(names)})" for term, names in statistics.items())
        error = "were treated as exact"
        if description.size is not None:
            error = f"came from a sample of {description.size:,.0f}"
        return (
            f"The source was weighted to match the described {matched}. In every other respect, "
            f"the population was assumed to resemble the source. The summary statistics {error}."
        )

    def diagnostics(self, study: Study) -> Iterator[Diagnostic]:
        """Yield the warnings that the statistics or the complete cases are not enough."""
        figures = self.description.figures
        names = [
            figure.term
            for figure in figures
            if not (figure.is_coarse or self.description.has_spread(figure.term))
            and _is_prognostic(figure.x, study)
        ]
        if names:
            yield diagnostic(
                "described_spread",
                "the outcome depends on {names}, whose spread in the target is not described. If "
                "the spread or skewness differs from the source's, the estimates may be biased. "
                "Give a mean with sd=, or give the quartiles with quantiles=.",
                names=terms(dict.fromkeys(names)),
            )
        if self.unrepresented > RARE_SHARE:
            yield diagnostic(
                "described_missing",
                "{names} is almost never recorded in a part of the source that makes up "
                "{proportion:.0%} of it. The complete cases cannot represent that part, so the "
                "estimates may be biased. Impute the missing values, or omit that statistic.",
                names=terms(dict.fromkeys(f.term for f in figures if not f.recorded.all())),
                proportion=self.unrepresented,
            )


def _label(figure: Figure) -> str:
    return figure.variable if figure.kind == "mean" else f"{figure.statistic} of {figure.variable}"


def _differences(figure: Figure, before: FloatArray, after: FloatArray) -> tuple[float, float]:
    """Return the standardised differences from a statistic, before and after weighting."""
    deviations = figure.deviations()[figure.recorded]
    variances = [np.cov(deviations, aweights=w[figure.recorded], ddof=0) for w in (before, after)]
    pooled_sd = np.sqrt(np.mean(variances)) or 1.0
    return figure.imbalance(before) / pooled_sd, figure.imbalance(after) / pooled_sd


def _is_prognostic(x: FloatArray, study: Study) -> bool:
    """Return whether x is continuous and is correlated with the outcome's ranks in any arm."""
    for arm in range(len(study.arms)):
        rows = study.observed & ~np.isnan(x) & (study.arm == arm)
        ranks = scipy.stats.rankdata(study.outcome.values[rows])
        if len(np.unique(x[rows])) > FEW_VALUES and np.ptp(ranks):
            explained = np.corrcoef(x[rows], ranks)[0, 1] ** 2
            if explained > max(PROGNOSTIC, 3**2 / rows.sum()):
                return True
    return False
