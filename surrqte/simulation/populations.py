"""The covariate distributions of a source and a target population, with a known density ratio.

Each class simulates both samples. Its `target_nodes` returns the points and weights of a
quadrature rule for the target population.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte import datasets
from surrqte._arrays import FloatArray


@dataclass(frozen=True)
class TiltedCube:
    """Uniform on [-1, 1]^4 in the source, and tilted by exp(tilt'x) in the target."""

    tilt: FloatArray
    names: tuple[str, ...] = ("x1", "x2", "x3", "x4")

    @property
    def _theta(self) -> FloatArray:
        return np.where(self.tilt == 0, 1e-9, self.tilt)  # the formulas below have a limit at 0

    def draw_source(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return rng.uniform(-1, 1, (rows, 4))

    def draw_target(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return np.log1p(rng.random((rows, 4)) * np.expm1(2 * self._theta)) / self._theta - 1

    def density_ratio(self, X: FloatArray) -> FloatArray:
        return np.exp(X @ self._theta) * np.prod(self._theta / np.sinh(self._theta))

    def target_nodes(self, points: int = 14) -> tuple[FloatArray, FloatArray]:
        """Return a Gauss-Legendre rule with that many points on each axis."""
        axis, axis_weights = np.polynomial.legendre.leggauss(points)
        index = np.indices((points,) * 4).reshape(4, -1).T
        weights = axis_weights[index].prod(axis=1) * self.density_ratio(axis[index])
        return axis[index], weights / weights.sum()


@dataclass(frozen=True)
class LongTails:
    """Two log-normal covariates and two normal ones, whose normal scores the target shifts."""

    shift: FloatArray
    names: tuple[str, ...] = ("x1", "x2", "x3", "x4")

    def _recorded(self, Z: FloatArray) -> FloatArray:
        return np.hstack([np.exp(Z[:, :2]), Z[:, 2:]])

    def draw_source(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._recorded(rng.standard_normal((rows, 4)))

    def draw_target(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._recorded(rng.standard_normal((rows, 4)) + self.shift)

    def density_ratio(self, X: FloatArray) -> FloatArray:
        return np.exp((np.hstack([np.log(X[:, :2]), X[:, 2:]]) - self.shift / 2) @ self.shift)

    def target_nodes(self) -> tuple[FloatArray, FloatArray]:
        """Return a Gauss-Hermite rule, with more points on the long-tailed axes."""
        rules = zip(*map(np.polynomial.hermite_e.hermegauss, (24, 48, 6, 6)), strict=True)
        Z, weights = (np.reshape(np.meshgrid(*axes), (4, -1)).T for axes in rules)
        return self._recorded(Z + self.shift), weights.prod(axis=1) / weights.prod(axis=1).sum()


@dataclass(frozen=True)
class Sites:
    """The covariates of `TiltedCube`, and a fifth that gives one of several equally large sites."""

    cube: TiltedCube
    count: int = 40
    names: tuple[str, ...] = ("x1", "x2", "x3", "x4", "site")

    def draw_source(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return np.column_stack([self.cube.draw_source(rows, rng), np.arange(rows) % self.count])

    def draw_target(self, rows: int, rng: np.random.Generator) -> FloatArray:
        sites = rng.integers(self.count, size=rows)
        return np.column_stack([self.cube.draw_target(rows, rng), sites])

    def density_ratio(self, X: FloatArray) -> FloatArray:
        return self.cube.density_ratio(X[:, :4])

    def target_nodes(self) -> tuple[FloatArray, FloatArray]:
        X, weights = self.cube.target_nodes(points=6)
        sites = np.repeat(np.arange(self.count), len(X))
        nodes = np.column_stack([np.tile(X, (self.count, 1)), sites])
        return nodes, np.tile(weights, self.count) / self.count


@dataclass(frozen=True)
class TrialPatients:
    """The standardised covariates of ACTG 175, resampled as `actg175_split` selects them."""

    names: tuple[str, ...] = (
        *("cd40", "preanti", "age", "cd80", "wtkg", "karnof", "symptom", "str2"),
        *("hemo", "homo", "drugs", "oprior", "z30", "race", "gender"),
    )

    @cached_property
    def _patients(self) -> FloatArray:
        X = datasets.actg175()[list(self.names)].to_numpy(float)
        return (X - X.mean(axis=0)) / X.std(axis=0)

    def _in_target(self, X: FloatArray) -> FloatArray:
        return datasets._target_probability(dict(zip(self.names, X.T, strict=True)))

    def _draw(self, probability: FloatArray, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._patients[rng.choice(len(probability), rows, p=probability / probability.sum())]

    def draw_source(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._draw(1 - self._in_target(self._patients), rows, rng)

    def draw_target(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._draw(self._in_target(self._patients), rows, rng)

    def density_ratio(self, X: FloatArray) -> FloatArray:
        probability = self._in_target(X)
        overall = self._in_target(self._patients).mean()
        return probability / (1 - probability) * (1 - overall) / overall

    def target_nodes(self) -> tuple[FloatArray, FloatArray]:
        probability = self._in_target(self._patients)
        return self._patients, probability / probability.sum()


Population = TiltedCube | LongTails | Sites | TrialPatients
