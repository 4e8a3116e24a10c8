"""A described population: the source, tilted by exp(b'c) until the gaps c have mean zero.

Matching the figures takes away the part of g that is linear in c, and puts the error of the figures
in its place. So with beta the slope of g on c, a row's deviation loses beta'c, and the variance
gains beta' Cov(c) beta / size.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte._errors import DataError
from surrqte._records import record
from surrqte.design.description import Description, Figure
from surrqte.design.log import listed
from surrqte.design.outcomes.plain import FEW_VALUES
from surrqte.design.study import Study
from surrqte.estimation.crossfit.predictor import Predictor
from surrqte.estimation.crossfit.weights import Entry, Weight
from surrqte.estimation.populations.source import Average, Population
from surrqte.learners.problem import Data, gram
from surrqte.learners.solvers.balancing import BalancingRecipe

# A covariate matters if it explains this share of an arm's ranks, with a t statistic of 3 or more.
MATTERS = 0.02


@record("described")
@dataclass(frozen=True)
class Tilted(Population):
    """Its features are the gaps c, a column for each figure."""

    description: Description
    c: FloatArray

    where: ClassVar[str] = "in the described population"
    is_outside: ClassVar[bool] = True
    remedy: ClassVar[str] = "Describe a population nearer to the source, or give fewer figures"

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        omega = cls.of(entry, ()).shares * entry.study.source.size / entry.study.source.weights
        return entry.floored, replace(entry.fixed(omega, "entropy balancing"), is_exact=True)

    @classmethod
    def of(cls, entry: Entry, g: Sequence[Predictor]) -> Self:
        description, s = entry.study.description, entry.study.source.weights
        assert description is not None
        c = np.column_stack([figure.gaps for figure in description.figures])
        c /= np.maximum(np.sqrt((c**2).mean(axis=0)), 1e-300)
        if (shares := _tilt(c, s)) is None:
            k = next(k for k in range(c.shape[1]) if _tilt(c[:, : k + 1], s) is None)
            figure, others = description.figures[k], description.figures[:k]
            beside = f" together with the figures for {listed({f.term: 0 for f in others})}"
            raise DataError(
                f"{figure.name} is {figure.value:g}, which no weighting of the source can reach"
                f"{beside * bool(others)}. Check the figure and its units, or leave it out."
            )
        return cls(shares, description, c)

    def average(self, g: FloatArray, first: int, repeats: slice = slice(None)) -> Average:
        mean, across = self.shares @ g, (self.c.T * self.shares) @ g
        beta = np.linalg.pinv(gram(self.c, self.shares), 1e-9, hermitian=True) @ across
        return Average(self, mean, beta)

    def influence(self, rows: IntArray, deviations: FloatArray, loadings: FloatArray) -> FloatArray:
        return self.shares[rows, None] * (deviations - self.c[rows] @ loadings)

    @property
    def covariance(self) -> FloatArray:
        return gram(self.c, self.shares) / (self.description.size or np.inf)

    def spare_rows(self) -> Mapping[str, FloatArray]:
        values, vectors = np.linalg.eigh(self.covariance)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return dict(zip(map(_label, self.description.figures), root, strict=True))

    def balance(self, study: Study, weights: FloatArray) -> Mapping[str, Sequence[Any]]:
        figures, s = self.description.figures, study.source.weights
        moments = [(w @ self.c / w.sum(), w @ self.c**2 / w.sum()) for w in (s, weights)]
        spread = np.sqrt(sum(square - mean**2 for mean, square in moments) / 2).clip(1e-6)
        return {
            "term": list(map(_label, figures)),
            "source_mean": [figure.under(s) for figure in figures],
            "target_mean": [figure.value for figure in figures],
            "weighted_mean": [figure.under(weights) for figure in figures],
            "smd_before": moments[0][0] / spread,
            "smd_after": moments[1][0] / spread,
        }

    def meaning(self, study: Study) -> str:
        kinds: dict[str, list[str]] = {}
        for figure in self.description.figures:
            kinds.setdefault(figure.term, []).append("SD" if figure.kind == "sd" else figure.kind)
        terms = ", ".join(f"{term} ({', '.join(each)})" for term, each in kinds.items())
        size = self.description.size
        error = "The figures were taken as exact"
        if size is not None:
            error = f"The figures came from {size:,.0f} people"
        return (
            f"The source was weighted to match the described {terms}. In every other respect the "
            f"population was taken to be like the source. {error}."
        )

    def doubts(self, study: Study) -> Iterator[str]:
        figures = self.description.figures
        shaped = {figure.term for figure in figures if figure.kind != "mean"}
        if terms := [f.term for f in figures if f.term not in shaped and _matters(f.x, study)]:
            yield (
                f"{listed(terms)} predicts the outcome, and only its mean is described. Its spread "
                "is then taken to be about the source's, and if that is wrong the quantiles are "
                "biased. Add its sd= or its median=."
            )


def _label(figure: Figure) -> str:
    return {"mean": "{}", "sd": "SD of {}", "median": "median of {}"}[figure.kind].format(
        figure.term
    )


def _tilt(c: FloatArray, weights: FloatArray) -> FloatArray | None:
    """Each row's share. A figure at the end of its range, such as a share of 0, rules rows out."""
    kept = np.ones(len(c), dtype=bool)
    while kept.any():
        at_end = (c[kept].min(axis=0) >= 0) | (c[kept].max(axis=0) <= 0)
        if not (out := kept & (c[:, at_end] != 0).any(axis=1)).any():
            break
        kept &= ~out
    if not kept.any():
        return None
    X, in_target = np.vstack([c[kept], 0 * c[:1]]), np.arange(kept.sum() + 1) == kept.sum()
    data = Data(X, in_target[:, None] * 1.0, np.append(weights[kept], 1.0))
    try:
        slopes = BalancingRecipe(("",) * c.shape[1]).fit(data).slopes
    except DataError:  # the caller finds the figure at fault, and names it
        return None
    return scipy.special.softmax(np.where(kept, c @ slopes + np.log(weights), -np.inf))


def _matters(x: FloatArray, study: Study) -> bool:
    """Whether a continuous covariate goes with the outcome in any arm."""
    seen = study.observed & ~np.isnan(x)
    for own in (seen & (study.arm == a) for a in range(len(study.arms))):
        ranks = scipy.stats.rankdata(study.outcome.values[own])
        if len(np.unique(x[own])) > FEW_VALUES and np.ptp(ranks):
            explained = np.corrcoef(x[own], ranks)[0, 1] ** 2
            if explained > max(MATTERS, 3**2 / own.sum()):
                return True
    return False
