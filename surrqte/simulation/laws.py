"""A simulation scenario whose estimands and nuisance functions are known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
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
    """A mixture of normal distributions, for which every conditional CDF has a closed form."""

    weights: tuple[float, ...] = (1.0,)
    means: tuple[float, ...] = (0.0,)
    scales: tuple[float, ...] = (1.0,)

    def draw(self, rows: int, rng: np.random.Generator) -> FloatArray:
        k = rng.choice(len(self.weights), rows, p=self.weights)
        return np.take(self.means, k) + np.take(self.scales, k) * rng.standard_normal(rows)

    def cdf(self, x: FloatArray, scale: FloatArray, normal_sd: float) -> FloatArray:
        """Return P(scale * noise + normal_sd * Z <= x), where Z is standard normal."""
        components = [
            p * scipy.special.ndtr((x - scale * mean) / np.hypot(scale * sd, normal_sd))
            for p, mean, sd in zip(self.weights, self.means, self.scales, strict=True)
        ]
        return np.sum(components, axis=0)


@dataclass(frozen=True)
class Link:
    """A nondecreasing map from the latent outcome to the recorded outcome."""

    forward: Callable[[FloatArray], FloatArray]
    cut: Callable[[float], float]  # Y <= y exactly when the latent outcome is at most cut(y)
    has_point_masses: bool = False


@dataclass(frozen=True)
class Law:
    """A simulation scenario: a two-arm study with known effects and nuisance functions.

    The function `law` creates one. With covariates X, arm a and two surrogates S, the
    data-generating process is::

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
    _propensity: Callable[[FloatArray], FloatArray]
    _follow_up: Callable[[FloatArray, FloatArray, int], FloatArray]
    _noise_surrogates: tuple[str, ...] = ()  # further columns, which are unrelated to the rest
    _noise_covariates: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Law {self.name!r}: {self.formula}>"

    @property
    def formula(self) -> str:
        """The formula with which to analyse the data from `draw`."""
        surrogates = " + ".join([*SURROGATES, *self._noise_surrogates])
        terms = ["C(site)" if name == "site" else name for name in self._population.names]
        return f"y ~ treat | {surrogates} | {' + '.join([*terms, *self._noise_covariates])}"

    def draw(
        self, n_source: int, n_target: int, seed: Any = 0
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Simulate a source study and a target sample, which is None if `n_target` is 0.

        Parameters
        ----------
        n_source, n_target : int
            The sample sizes.
        seed : int, or any other seed for `numpy.random.default_rng`
        """
        rng = np.random.default_rng(seed)
        X = self._population.draw_source(n_source, rng)
        arm = (rng.random(n_source) < self._propensity(X)).astype(int)
        S = rng.standard_normal((n_source, 2))
        noise = self._noise.draw(n_source, rng)
        uniform = rng.random(n_source)
        y = np.empty(n_source)
        for a, rows in enumerate([arm == 0, arm == 1]):
            x = X[rows]
            S[rows] += self._h(x, a)
            latent = self._nu(x, a) + S[rows] @ self._beta[a] + self._sigma(x, a) * noise[rows]
            is_observed = uniform[rows] < self._follow_up(x, S[rows], a)
            y[rows] = np.where(is_observed, self._link.forward(latent), np.nan)
        names = self._population.names
        columns = dict(zip([*SURROGATES, *names], np.hstack([S, X]).T, strict=True))
        for name in self._noise_surrogates + self._noise_covariates:
            columns[name] = rng.standard_normal(n_source)
        source = pd.DataFrame({"y": y, "treat": arm, **columns})
        if n_target == 0:
            return source, None
        target = dict(zip(names, self._population.draw_target(n_target, rng).T, strict=True))
        target |= {name: rng.standard_normal(n_target) for name in self._noise_covariates}
        return source, pd.DataFrame(target)

    def _m(self, X: FloatArray, S: FloatArray, arm: int, cut: float) -> FloatArray:
        """Return the latent outcome's CDF at `cut`, given the covariates and the surrogates."""
        centre = self._nu(X, arm) + S @ self._beta[arm]
        return self._noise.cdf(cut - centre, self._sigma(X, arm), 0.0)

    def _g(self, X: FloatArray, arm: int) -> Callable[[float], FloatArray]:
        """Return the latent outcome's CDF given the covariates alone."""
        beta = self._beta[arm]
        sigma = self._sigma(X, arm)
        centre = self._nu(X, arm) + self._h(X, arm) @ beta
        return lambda cut: self._noise.cdf(cut - centre, sigma, float(np.linalg.norm(beta)))

    def _latent_cdf(self, arm: int) -> Callable[[float], float]:
        """Return the latent outcome's marginal CDF in the target population."""
        X, weights = self._population.target_nodes()
        g = self._g(X, arm)
        return lambda cut: float(weights @ g(cut))

    def _latent_quantile(self, arm: int, level: float) -> float:
        if not 0 < level < 1:
            raise SurrqteError(f"quantiles must lie strictly between 0 and 1, not {level}.")
        cdf = self._latent_cdf(arm)
        return scipy.optimize.brentq(lambda cut: cdf(cut) - level, -200, 200, xtol=1e-8)

    def cdf(self, arm: int, thresholds: ArrayLike) -> FloatArray:
        """Return the true P(Y <= y) in the target population under `arm` (0 or 1), at each y."""
        cdf = self._latent_cdf(arm)
        return np.array([cdf(self._link.cut(y)) for y in np.atleast_1d(thresholds)])

    def quantile(self, arm: int, quantiles: ArrayLike) -> FloatArray:
        """Return the true quantiles in the target population under `arm` (0 or 1)."""
        latent = [self._latent_quantile(arm, level) for level in np.atleast_1d(quantiles)]
        return self._link.forward(np.array(latent))

    def qte(self, quantiles: ArrayLike) -> FloatArray:
        """Return the true quantile treatment effects in the target population."""
        return self.quantile(1, quantiles) - self.quantile(0, quantiles)

    def oracle(self) -> dict[str, Known]:
        """Return the five true nuisance functions, as keyword arguments for `sq.qte`."""

        def X(frame: pd.DataFrame) -> FloatArray:
            return frame[list(self._population.names)].to_numpy()

        def S(frame: pd.DataFrame) -> FloatArray:
            return frame[SURROGATES].to_numpy()

        cut = self._link.cut
        return {
            "outcome_model": Known(lambda rows, arm, y: self._m(X(rows), S(rows), arm, cut(y))),
            "baseline_model": Known(lambda rows, arm, y: self._g(X(rows), arm)(cut(y))),
            "treatment_model": Known(lambda rows: self._propensity(X(rows))),
            "validation_model": Known(lambda rows, arm: self._follow_up(X(rows), S(rows), arm)),
            "transport_model": Known(lambda rows: self._population.density_ratio(X(rows))),
        }

    def efficiency_bound(
        self, quantiles: ArrayLike, n_source: int, n_target: int, surrogates: bool = True
    ) -> FloatArray:
        """Return the smallest asymptotic standard error of a regular estimator of each QTE.

        Parameters
        ----------
        quantiles : float or sequence of float
            Levels between 0 and 1.
        n_source, n_target : int
            The sample sizes. With ``n_target=0``, the target's covariate distribution is known.
        surrogates : bool
            If False, return the bound for an estimator that ignores the surrogates. It is valid
            only if the probability of observing the outcome does not depend on them.

        Returns
        -------
        ndarray
            The semiparametric efficiency bound. It is NaN for an outcome with point masses.
        """
        levels = np.atleast_1d(quantiles)
        if self._link.has_point_masses:
            return np.full(len(levels), np.nan)
        parts = np.array([self._variances(level, surrogates) for level in levels])
        return np.sqrt(parts[:, 0] / n_source + (parts[:, 1] / n_target if n_target else 0.0))

    def _variances(self, level: float, surrogates: bool) -> tuple[float, float]:
        """Return the variance of the efficient influence function in the source and the target."""
        X, weights = self._population.target_nodes()
        copies = max(2**17 // len(X), 1)
        X = np.tile(X, (copies, 1))
        weights = np.tile(weights, copies) / copies
        noise = np.random.default_rng(0).standard_normal((len(X), 2))
        source, target = np.zeros((2, len(X)))
        for arm, sign in enumerate((-1, 1)):
            cut = self._latent_quantile(arm, level)
            nearby = np.array([cut - 1e-4, cut + 1e-4])
            rise = np.diff(list(map(self._latent_cdf(arm), nearby)))
            slope = (np.diff(self._link.forward(nearby)) / rise).item()  # 1 / density
            S = self._h(X, arm) + noise
            g = self._g(X, arm)(cut)
            m = self._m(X, S, arm, cut) if surrogates else g
            e = self._propensity(X) if arm else 1 - self._propensity(X)
            within = g * (1 - g) + (1 / self._follow_up(X, S, arm) - 1) * m * (1 - m)
            source += slope**2 * self._population.density_ratio(X) / e * within
            target += sign * slope * (g - level)
        return float(weights @ source), float(weights @ target**2)
