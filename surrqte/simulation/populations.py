"""Source and target laws of the covariates, with a known density ratio."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from surrqte import datasets
from surrqte._arrays import FloatArray


class Population(Protocol):
    @property
    def names(self) -> tuple[str, ...]: ...

    def draw_source(self, rows: int, rng: np.random.Generator) -> FloatArray: ...

    def draw_target(self, rows: int, rng: np.random.Generator) -> FloatArray: ...

    def density_ratio(self, X: FloatArray) -> FloatArray: ...

    def target_nodes(self) -> tuple[FloatArray, FloatArray]:
        """Points and shares over which to integrate the target's law."""


@dataclass(frozen=True)
class TiltedCube:
    """Uniform on [-1, 1]^4 in the source, and tilted by exp(tilt'x) in the target."""

    tilt: FloatArray
    names: tuple[str, ...] = ("x1", "x2", "x3", "x4")

    @property
    def _theta(self) -> FloatArray:
        return np.where(self.tilt == 0, 1e-9, self.tilt)  # the formulas below have a limit at 0

    def _target_quantile(self, u: FloatArray) -> FloatArray:
        return np.log1p(u * np.expm1(2 * self._theta)) / self._theta - 1

    def draw_source(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return rng.uniform(-1, 1, (rows, 4))

    def draw_target(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._target_quantile(rng.random((rows, 4)))

    def density_ratio(self, X: FloatArray) -> FloatArray:
        return np.exp(X @ self._theta) * np.prod(self._theta / np.sinh(self._theta))

    def target_nodes(self, points: int = 14) -> tuple[FloatArray, FloatArray]:
        """A Gauss-Legendre rule with that many points on each axis."""
        axis, weights = np.polynomial.legendre.leggauss(points)
        index = np.indices((points,) * 4).reshape(4, -1).T
        shares = weights[index].prod(axis=1) * self.density_ratio(axis[index])
        return axis[index], shares / shares.sum()


@dataclass(frozen=True)
class LongTails:
    """Two log-normal covariates and two normal ones.

    In the target, each normal score is shifted.
    """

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
        """A Gauss-Hermite rule, with more points on the long-tailed axes."""
        points, weights = zip(*map(np.polynomial.hermite_e.hermegauss, (24, 48, 6, 6)), strict=True)
        Z, shares = (np.reshape(np.meshgrid(*axes), (4, -1)).T for axes in (points, weights))
        return self._recorded(Z + self.shift), shares.prod(axis=1) / shares.prod(axis=1).sum()


@dataclass(frozen=True)
class Sites:
    """The tilted cube, and a fifth column that says in which of equally large sites a row lies."""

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
        X, shares = self.cube.target_nodes(points=6)
        sites = np.repeat(np.arange(self.count), len(X))
        every = np.column_stack([np.tile(X, (self.count, 1)), sites])
        return every, np.tile(shares, self.count) / self.count


@dataclass(frozen=True)
class TrialPatients:
    """ACTG 175's patients, standardised, and drawn with the chances of `actg175_split`."""

    names: tuple[str, ...] = (
        *("cd40", "preanti", "age", "cd80", "wtkg", "karnof", "symptom", "str2"),
        *("hemo", "homo", "drugs", "oprior", "z30", "race", "gender"),
    )

    @cached_property
    def _patients(self) -> FloatArray:
        X = datasets.actg175()[list(self.names)].to_numpy(float)
        return (X - X.mean(axis=0)) / X.std(axis=0)

    def _chance(self, X: FloatArray) -> FloatArray:
        return datasets._target_chance(dict(zip(self.names, X.T, strict=True)))

    def _draw(self, chance: FloatArray, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._patients[rng.choice(len(chance), rows, p=chance / chance.sum())]

    def draw_source(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._draw(1 - self._chance(self._patients), rows, rng)

    def draw_target(self, rows: int, rng: np.random.Generator) -> FloatArray:
        return self._draw(self._chance(self._patients), rows, rng)

    def density_ratio(self, X: FloatArray) -> FloatArray:
        chance, share = self._chance(X), self._chance(self._patients).mean()
        return chance / (1 - chance) * (1 - share) / share

    def target_nodes(self) -> tuple[FloatArray, FloatArray]:
        chance = self._chance(self._patients)
        return self._patients, chance / chance.sum()
