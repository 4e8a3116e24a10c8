"""The source as a population, and the populations that are weightings of its rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._messages import Diagnostic
from surrqte._records import record
from surrqte.design.sample import Sample
from surrqte.design.study import Study
from surrqte.estimation.crossfit.predictor import Predictor
from surrqte.estimation.crossfit.weights import Entry, Weight
from surrqte.estimation.influence import Influence


@record("source")
@dataclass(frozen=True)
class Population:
    """The whole source. Every other population overrides only what differs from it.

    An external population is known through the estimated means of some features. An average over
    it is linear in those means, and its loadings are the coefficients.
    """

    shares: FloatArray  # the weight of each source row in an average

    where: ClassVar[str] = "in the source population"
    is_outside: ClassVar[bool] = False
    has_every_arm: ClassVar[bool] = False  # whether treatment positivity holds by its definition
    remedy: ClassVar[str] = (  # for poor overlap
        "Consider estimating the effect in the overlap population, with target='overlap', or "
        "fitting again to source[fit.supported]"
    )

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        """Return the propensity score e, and omega, the ratio of this density to the source's."""
        return entry.floored, entry.fixed(np.ones(1))

    @classmethod
    def of(cls, entry: Entry, g: Sequence[Predictor]) -> Self:
        """Return the population. `g` predicts each arm for the target's rows, if there are any."""
        return cls(entry.study.source.weights / entry.study.source.size)

    def average(self, g: FloatArray, first: int, repeats: slice = slice(None)) -> "Average":
        """Return the average of g. `first` is the position of its columns among all the arms'."""
        return Average(self, self.shares @ g, np.zeros((0, g.shape[1])))

    def linear_average(self, X: FloatArray, theta: FloatArray) -> "Average":
        """Return the average of X theta, where X holds an intercept and the source's covariates."""
        return self.average(X @ theta, 0)

    def influence(self, rows: IntArray, deviations: FloatArray, loadings: FloatArray) -> FloatArray:
        """Return some source rows' influence on an average, given their deviations from it."""
        return self.shares[rows, None] * deviations

    def with_weight_error(self, influence: Influence) -> Influence:
        """Return an arm's influence values, allowing for the estimation of the weights omega."""
        return influence

    @property
    def covariance(self) -> FloatArray:
        """The covariance matrix of the features' estimated means."""
        return np.zeros((0, 0))

    @property
    def sample(self) -> Sample | None:
        """The sample from this population, if there is one apart from the source."""
        return None

    def outside_influence(self, rows: IntArray) -> FloatArray:
        """Return the influence of some rows of that sample on the features' means."""
        return np.zeros((len(rows), 0))

    def within(self, group: BoolArray, study: Study) -> Self:
        """Return a subgroup. `group` marks it in both samples, and `study` holds only its rows."""
        shares = self.shares[group[: len(self.shares)]]
        return replace(self, shares=shares / shares.sum())

    def members(self, study: Study) -> tuple[FloatArray, FloatArray]:
        """Return rows of covariates that represent the population, and their weights."""
        return study.pooled_covariates.values[: len(self.shares)], self.shares

    def meaning(self, study: Study) -> str:
        """Return a description of the population, if `where` does not say enough."""
        return ""

    def balance(self, study: Study, weights: FloatArray) -> Mapping[str, Sequence[Any]] | None:
        """Return the columns of its balance table, if that is not a table of covariate means."""
        return None

    def diagnostics(self, study: Study) -> Iterator[Diagnostic]:
        """Yield the diagnostic warnings that are specific to this population."""
        yield from ()

    def statistic_influences(self) -> Mapping[str, FloatArray]:
        """Return named influence values on the features that belong to no row of either sample."""
        return {}


@record("average")
@dataclass(frozen=True)
class Average:
    """The average of some columns over a population."""

    population: Population
    mean: FloatArray
    loadings: FloatArray  # from the population's features to the columns

    def influence(self, rows: IntArray, values: FloatArray) -> FloatArray:
        return self.population.influence(rows, values - self.mean, self.loadings)

    def times(self, basis: FloatArray) -> "Average":
        return Average(self.population, self.mean @ basis, self.loadings @ basis)

    def __add__(self, other: "Average") -> "Average":
        return Average(self.population, self.mean + other.mean, self.loadings + other.loadings)


@record("treated")
@dataclass(frozen=True)
class Treated(Population):
    """The treated, in any arm but the control. omega is proportional to their propensity."""

    where: ClassVar[str] = "among the treated"
    arms: ClassVar[slice] = slice(1, None)

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        return entry.tilted(entry.propensities[:, :, cls.arms].sum(axis=2))

    @classmethod
    def of(cls, entry: Entry, g: Sequence[Predictor]) -> Self:
        study = entry.study
        shares = study.source.weights * np.isin(study.arm, range(len(study.arms))[cls.arms])
        return cls(shares / shares.sum())


@record("controls")
@dataclass(frozen=True)
class Controls(Treated):
    where: ClassVar[str] = "among the controls"
    arms: ClassVar[slice] = slice(1)


@record("overlap")
@dataclass(frozen=True)
class Overlap(Population):
    """The source weighted by h = 1 / sum over arms of 1 / e, so that no h / e exceeds 1.

    The average uses the weights (h / e_A)^2, whose mean given the covariates is h. The influence
    values then allow for the estimation of h.
    """

    h: FloatArray  # times the sampling weights

    where: ClassVar[str] = "in the overlap population"
    has_every_arm: ClassVar[bool] = True
    remedy: ClassVar[str] = (
        "Few participants overlap at all, so interpret the estimates with caution"
    )

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        return entry.tilted(1 / (1 / entry.propensities).sum(axis=2))

    @classmethod
    def of(cls, entry: Entry, g: Sequence[Predictor]) -> Self:
        e, omega = cls.weights(entry)
        s = entry.study.source.weights
        h = omega.values.mean(axis=0)
        shares = s * (h if e.fitted.data is None else (h / e.values.mean(axis=0)) ** 2)
        return cls(shares / shares.sum(), s * h)

    def within(self, group: BoolArray, study: Study) -> Self:
        return replace(super().within(group, study), h=self.h[group])

    def members(self, study: Study) -> tuple[FloatArray, FloatArray]:
        return study.columns.covariates.values, self.h

    def meaning(self, study: Study) -> str:
        text = (
            "The overlap population is the people who could have had "
            f"{'either' if len(study.arms) == 2 else 'any'} arm. It gives most weight to those "
            "whose treatment is least predictable from their covariates."
        )
        design = study.columns.covariates
        s = study.source.weights
        if not design.names:
            return text
        overlap, source = (w @ design.values / w.sum() for w in (self.h, s))
        j = int(np.argmax(np.abs(overlap - source)))
        means = design.centre[j] + design.scale[j] * np.array([overlap[j], source[j]])
        places = max(1 - int(np.floor(np.log10(design.scale[j]))), 0)
        return (
            f"{text} It differs most from the source in {design.names[j]}, with a mean of "
            f"{means[0]:,.{places}f} against {means[1]:,.{places}f}."
        )
