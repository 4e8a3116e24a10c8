"""The source as a population, and the populations that are weightings of its rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.design.sample import Sample
from surrqte.design.study import Study
from surrqte.estimation.crossfit.predictor import Predictor
from surrqte.estimation.crossfit.weights import Entry, Weight
from surrqte.estimation.influence import Influence


@record("source")
@dataclass(frozen=True)
class Population:
    """The whole source. Every other population changes only the parts of this that differ.

    One that is known from outside the source has features, whose means are in error. An average
    depends on those through its loadings.
    """

    shares: FloatArray  # of each source row in an average

    where: ClassVar[str] = "in the source population"
    is_outside: ClassVar[bool] = False
    has_every_arm: ClassVar[bool] = False  # whether its very definition gives all a chance of each
    remedy: ClassVar[str] = (  # for poor overlap
        "Ask about those who could have had any arm, with target='overlap', or fit again to "
        "source[fit.supported]"
    )

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        """e, the chance of each row's own arm; and omega, this density over the source's."""
        return entry.floored, entry.fixed(np.ones(1))

    @classmethod
    def of(cls, entry: Entry, g: Sequence[Predictor]) -> Self:
        """`g` predicts each arm's g for the target's rows, if there are any."""
        return cls(entry.study.source.weights / entry.study.source.size)

    def average(self, g: FloatArray, first: int, repeats: slice = slice(None)) -> "Average":
        """`first` is the place of g's first column among all the arms'."""
        return Average(self, self.shares @ g, np.zeros((0, g.shape[1])))

    def linear_average(self, X: FloatArray, theta: FloatArray) -> "Average":
        """Of X theta, where X holds an intercept and the source's covariates."""
        return self.average(X @ theta, 0)

    def influence(self, rows: IntArray, deviations: FloatArray, loadings: FloatArray) -> FloatArray:
        """Of some source rows on an average, from their deviations from it."""
        return self.shares[rows, None] * deviations

    def with_weight_error(self, influence: Influence) -> Influence:
        """Return an arm's influence values, allowing for the estimation of the weights omega."""
        return influence

    @property
    def covariance(self) -> FloatArray:
        """Of the features' means."""
        return np.zeros((0, 0))

    @property
    def sample(self) -> Sample | None:
        """The rows outside the source, if it is known by any."""
        return None

    def outside_influence(self, rows: IntArray) -> FloatArray:
        """Of some of those rows on the features' means."""
        return np.zeros((len(rows), 0))

    def within(self, group: BoolArray, study: Study) -> Self:
        """`group` runs over the source's rows and then the target's, and `study` holds its rows."""
        shares = self.shares[group[: len(self.shares)]]
        return replace(self, shares=shares / shares.sum())

    def members(self, study: Study) -> tuple[FloatArray, FloatArray]:
        """Rows of covariates that stand for it, and their weights."""
        return study.pooled_covariates.values[: len(self.shares)], self.shares

    def meaning(self, study: Study) -> str:
        """Who they are, in a sentence or two, if `where` does not say enough."""
        return ""

    def balance(self, study: Study, weights: FloatArray) -> Mapping[str, Sequence[Any]] | None:
        """The columns of its table of balance, if it is not known by its covariates' means."""
        return None

    def doubts(self, study: Study) -> Iterator[str]:
        yield from ()

    def spare_rows(self) -> Mapping[str, FloatArray]:
        """Influence values on its features, by name, that no row of either frame has."""
        return {}


@record("average")
@dataclass(frozen=True)
class Average:
    """Of some columns, over a population."""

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
    """Those who had any arm but the control. omega is the chance of that, over its mean."""

    where: ClassVar[str] = "among the treated"
    arms: ClassVar[slice] = slice(1, None)

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        return entry.tilted(entry.chances[:, :, cls.arms].sum(axis=2))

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

    An estimated h is in error too. Averaging with shares (h / e_A)^2, whose mean given the
    covariates is h, makes the influence values allow for that.
    """

    h: FloatArray  # times the sampling weights

    where: ClassVar[str] = "in the overlap population"
    has_every_arm: ClassVar[bool] = True
    remedy: ClassVar[str] = "Even the overlap population is thin here, so treat the answer as rough"

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        return entry.tilted(1 / (1 / entry.chances).sum(axis=2))

    @classmethod
    def of(cls, entry: Entry, g: Sequence[Predictor]) -> Self:
        (e, omega), s = cls.weights(entry), entry.study.source.weights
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
            f"{'either' if len(study.arms) == 2 else 'any'} arm: each counts for more, the less "
            "their covariates decided their treatment."
        )
        design, s = study.columns.covariates, study.source.weights
        if not design.names:
            return text
        ours, source = (w @ design.values / w.sum() for w in (self.h, s))
        j = int(np.argmax(np.abs(ours - source)))
        means = design.centre[j] + design.scale[j] * np.array([ours[j], source[j]])
        places = max(1 - int(np.floor(np.log10(design.scale[j]))), 0)
        return (
            f"{text} They differ most from the source in {design.names[j]}, with a mean of "
            f"{means[0]:,.{places}f} against {means[1]:,.{places}f}."
        )
