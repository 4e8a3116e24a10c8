"""A data-generating law whose every target of estimation is known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.learners.specs import Known
from surrqte.simulation.populations import Population

OfArm = Callable[[FloatArray, int], FloatArray]
SURROGATES = ["s1", "s2"]


@dataclass(frozen=True)
class Noise:
    """A mixture of normals, which keeps every conditional CDF in closed form."""

    shares: tuple[float, ...] = (1.0,)
    means: tuple[float, ...] = (0.0,)
    scales: tuple[float, ...] = (1.0,)

    def draw(self, rows: int, rng: np.random.Generator) -> FloatArray:
        k = rng.choice(len(self.shares), rows, p=self.shares)
        return np.take(self.means, k) + np.take(self.scales, k) * rng.standard_normal(rows)

    def cdf(self, x: FloatArray, scale: FloatArray, blur: float) -> FloatArray:
        """P(scale * noise + blur * a standard normal <= x)."""
        parts = zip(self.shares, self.means, self.scales, strict=True)
        return np.sum(
            [
                p * scipy.special.ndtr((x - scale * m) / np.hypot(scale * s, blur))
                for p, m, s in parts
            ],
            0,
        )


@dataclass(frozen=True)
class Link:
    """A nondecreasing map from the latent outcome to the recorded one."""

    forward: Callable[[FloatArray], FloatArray]
    cut: Callable[[float], float]  # Y <= y exactly when the latent outcome is at most cut(y)
    has_atoms: bool = False


@dataclass(frozen=True)
class Law:
    """A two-arm study with known quantiles, CDFs, nuisances and efficiency bound.

    Get one from `law`. With covariates X, arm a and two surrogates S::

        S = h(X, a) + standard normal noise
        Y = link(nu(X, a) + beta(a)'S + sigma(X, a) * noise)

    Attributes
    ----------
    name : str

    Examples
    --------
    >>> import surrqte as sq
    >>> law = sq.simulation.law("linear")
    >>> source, target = law.draw(500, 300, seed=1)
    >>> law.formula
    'y ~ treat | s1 + s2 | x1 + x2 + x3 + x4'
    >>> law.qte([0.25, 0.75]).round(1)
    array([1.3, 2.1])
    """

    name: str
    _population: Population
    _h: OfArm
    _nu: OfArm
    _beta: tuple[FloatArray, FloatArray]
    _sigma: OfArm
    _noise: Noise
    _link: Link
    _treated: Callable[[FloatArray], FloatArray]
    _observed: Callable[[FloatArray, FloatArray, int], FloatArray]
    _idle: tuple[int, int] = (0, 0)  # further surrogates and covariates, which are pure noise

    def __repr__(self) -> str:
        return f"<Law {self.name!r}: {self.formula}>"

    @property
    def formula(self) -> str:
        """The formula that fits what `draw` gives."""
        surrogates, covariates = self._idle_names
        terms = ["C(site)" if name == "site" else name for name in self._population.names]
        return (
            f"y ~ treat | {' + '.join(SURROGATES + surrogates)} | {' + '.join(terms + covariates)}"
        )

    @property
    def _idle_names(self) -> tuple[list[str], list[str]]:
        surrogates, covariates = (range(1, 1 + count) for count in self._idle)
        return [f"t{k}" for k in surrogates], [f"z{k}" for k in covariates]

    def draw(
        self, n_source: int, n_target: int, seed: Any = 0
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Draw a source study and a target sample, which is None if `n_target` is 0.

        Parameters
        ----------
        n_source, n_target : int
        seed : int or anything else that `numpy.random.default_rng` takes
        """
        rng = np.random.default_rng(seed)
        X, names = self._population.draw_source(n_source, rng), self._population.names
        arm = (rng.random(n_source) < self._treated(X)).astype(int)
        S, noise = rng.standard_normal((n_source, 2)), self._noise.draw(n_source, rng)
        y, chance = np.empty(n_source), rng.random(n_source)
        for a in (0, 1):
            x, own = X[arm == a], arm == a
            S[own] += self._h(x, a)
            latent = self._nu(x, a) + S[own] @ self._beta[a] + self._sigma(x, a) * noise[own]
            seen = chance[own] < self._observed(x, S[own], a)
            y[own] = np.where(seen, self._link.forward(latent), np.nan)
        columns = zip([*SURROGATES, *names], np.hstack([S, X]).T, strict=True)
        surrogates, covariates = self._idle_names
        idle = {name: rng.standard_normal(n_source) for name in surrogates + covariates}
        source = pd.DataFrame({"y": y, "treat": arm, **dict(columns), **idle})
        if n_target == 0:
            return source, None
        target = dict(zip(names, self._population.draw_target(n_target, rng).T, strict=True))
        return source, pd.DataFrame(target | {z: rng.standard_normal(n_target) for z in covariates})

    def _m(self, X: FloatArray, S: FloatArray, arm: int, cut: float) -> FloatArray:
        centre = self._nu(X, arm) + S @ self._beta[arm]
        return self._noise.cdf(cut - centre, self._sigma(X, arm), 0.0)

    def _g(self, X: FloatArray, arm: int) -> Callable[[float], FloatArray]:
        beta, sigma = self._beta[arm], self._sigma(X, arm)
        centre = self._nu(X, arm) + self._h(X, arm) @ beta
        return lambda cut: self._noise.cdf(cut - centre, sigma, float(np.linalg.norm(beta)))

    @cached_property
    def _latent_cdfs(self) -> list[Callable[[float], float]]:
        X, shares = self._population.target_nodes()
        return [partial(_average, self._g(X, arm), shares) for arm in (0, 1)]

    def _latent_quantile(self, arm: int, level: float) -> float:
        if not 0 < level < 1:
            raise SurrqteError(f"quantiles must lie strictly between 0 and 1, not {level}.")
        return scipy.optimize.brentq(
            lambda cut: self._latent_cdfs[arm](cut) - level, -200, 200, xtol=1e-8
        )

    def cdf(self, arm: int, thresholds: ArrayLike) -> FloatArray:
        """The target's true P(Y <= y) under `arm` (0 or 1), at each threshold y."""
        cuts = [self._link.cut(y) for y in np.atleast_1d(thresholds)]
        return np.array([self._latent_cdfs[arm](cut) for cut in cuts])

    def quantile(self, arm: int, quantiles: ArrayLike) -> FloatArray:
        """The target's true quantiles under `arm` (0 or 1)."""
        latent = [self._latent_quantile(arm, level) for level in np.atleast_1d(quantiles)]
        return self._link.forward(np.array(latent))

    def qte(self, quantiles: ArrayLike) -> FloatArray:
        """The target's true quantile treatment effects."""
        return self.quantile(1, quantiles) - self.quantile(0, quantiles)

    def oracle(self) -> dict[str, Known]:
        """The five true nuisances, as keyword arguments for `sq.qte`."""

        def X(frame: pd.DataFrame) -> FloatArray:
            return frame[list(self._population.names)].to_numpy()

        def S(frame: pd.DataFrame) -> FloatArray:
            return frame[SURROGATES].to_numpy()

        cut = self._link.cut
        return {
            "outcome_model": Known(lambda rows, arm, y: self._m(X(rows), S(rows), arm, cut(y))),
            "baseline_model": Known(lambda rows, arm, y: self._g(X(rows), arm)(cut(y))),
            "treatment_model": Known(lambda rows: self._treated(X(rows))),
            "validation_model": Known(lambda rows, arm: self._observed(X(rows), S(rows), arm)),
            "transport_model": Known(lambda rows: self._population.density_ratio(X(rows))),
        }

    def efficiency_bound(
        self, quantiles: ArrayLike, n_source: int, n_target: int, surrogates: bool = True
    ) -> FloatArray:
        """The smallest standard error that a regular estimator of each QTE can have.

        Parameters
        ----------
        quantiles : float or sequence of float
            Levels between 0 and 1.
        n_source, n_target : int
            With ``n_target=0`` the target's distribution counts as known.
        surrogates : bool
            False gives the bound without them, which holds only if they have no bearing on
            which outcomes are observed.

        Returns
        -------
        ndarray
            NaN for an outcome with atoms, whose quantiles have no such bound.
        """
        levels = np.atleast_1d(quantiles)
        if self._link.has_atoms:
            return np.full(len(levels), np.nan)
        parts = np.array([self._variances(level, surrogates) for level in levels])
        return np.sqrt(parts[:, 0] / n_source + (parts[:, 1] / n_target if n_target else 0.0))

    def _variances(self, level: float, surrogates: bool) -> tuple[float, float]:
        """One source row's and one target row's variance, as expectations over the target."""
        X, shares = self._population.target_nodes()
        copies = max(2**17 // len(X), 1)
        X, shares = np.tile(X, (copies, 1)), np.tile(shares, copies) / copies
        noise = np.random.default_rng(0).standard_normal((len(X), 2))
        source, target = np.zeros(len(X)), np.zeros(len(X))
        for arm, sign in enumerate((-1, 1)):
            cut = self._latent_quantile(arm, level)
            around = np.array([cut - 1e-4, cut + 1e-4])
            rise = np.diff([self._latent_cdfs[arm](c) for c in around])
            slope = (np.diff(self._link.forward(around)) / rise).item()
            S, g = self._h(X, arm) + noise, self._g(X, arm)(cut)
            m = self._m(X, S, arm, cut) if surrogates else g
            e = self._treated(X) if arm else 1 - self._treated(X)
            within = g * (1 - g) + (1 / self._observed(X, S, arm) - 1) * m * (1 - m)
            source += slope**2 * self._population.density_ratio(X) / e * within
            target += sign * slope * (g - level)
        return float(shares @ source), float(shares @ target**2)


def _average(g: Callable[[float], FloatArray], shares: FloatArray, cut: float) -> float:
    return float(shares @ g(cut))
