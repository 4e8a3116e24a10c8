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

    def target_nodes(self) -> tuple[FloatArray, FloatArray]:
        """A Gauss-Legendre rule with 14 points on each axis."""
        points, weights = np.polynomial.legendre.leggauss(14)
        index = np.indices((14,) * 4).reshape(4, -1).T
        shares = weights[index].prod(axis=1) * self.density_ratio(points[index])
        return points[index], shares / shares.sum()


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
