"""The named simulation scenarios. Each changes a few parts of one linear Gaussian model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.simulation.laws import Law, Link, Noise
from surrqte.simulation.populations import LongTails, Population, Sites, TiltedCube, TrialPatients

TILT = np.array([1.0, -0.7, 0.5, 0.0])
ALWAYS_CONFOUNDED = ("long_tailed", "sites")
BETA = np.array([0.7, 0.4]), np.array([0.9, 0.5])


def _linear_h(X: FloatArray, a: int) -> FloatArray:
    x1, x2, x3, x4 = X.T[:4]
    return np.column_stack([0.5 * a + 0.8 * x1 - 0.4 * x2, 0.3 * a + 0.6 * x3 + 0.3 * x4])


def _linear_nu(X: FloatArray, a: int) -> FloatArray:
    x1, x2, x3, x4 = X.T[:4]
    return 0.6 * x1 + 0.4 * x2 - 0.3 * x4 + a * (0.7 + 0.8 * x1 - 0.5 * x2 + 0.3 * x3)


def _nonlinear_h(X: FloatArray, a: int) -> FloatArray:
    x1, x2, x3, x4 = X.T
    first = 1.5 * np.sin(np.pi * x1) + (1 + a) * x2**2 + 0.5 * a
    return np.column_stack([first, 2 * x1 * x3 + (2 * a - 1) * np.abs(x4) + a * x2])


def _wavy_nu(X: FloatArray, a: int) -> FloatArray:
    x1, x2, x3, x4 = X.T
    return np.exp(x1) * (1 + 0.5 * a) + np.cos(2 * x2 + x3) + 0.8 * (x4 > 0.3) - a * x1 * x2


def _trial_h(X: FloatArray, a: int) -> FloatArray:
    cd4, therapy, _, cd8 = X.T[:4]
    return np.column_stack([0.4 * a + 0.7 * cd4 - 0.15 * therapy, 0.1 * a + cd8])


def _trial_nu(X: FloatArray, a: int) -> FloatArray:
    cd4, therapy, age, cd8, weight, score, symptom, experienced = X.T[:8]
    main = 0.35 * cd4 - 0.05 * cd4**2 - 0.1 * (therapy + symptom + experienced + cd8 - score)
    return main + 0.05 * (weight - X[:, 8]) + a * (0.2 + 0.1 * age - 0.15 * cd4)


def _transformed(X: FloatArray) -> FloatArray:
    """Return the covariates with the first on the log scale, and the second only rescaled."""
    return np.column_stack([np.log(X[:, 0]), X[:, 1] / 2 - 1, X[:, 2:]]) * 0.6


def _of_transformed(function: Any, X: FloatArray, *rest: Any) -> FloatArray:
    return function(_transformed(X), *rest)


def _site_effect(X: FloatArray) -> FloatArray:
    return np.sin(X[:, 4])


def _site_nu(X: FloatArray, a: int) -> FloatArray:
    return _linear_nu(X, a) + 1.5 * _site_effect(X)


def _by_site(X: FloatArray) -> FloatArray:
    return expit(_site_effect(X))


def _by_long_tails(X: FloatArray) -> FloatArray:
    return expit(1.2 * np.tanh(np.log(X[:, 0])) + 0.6 * np.tanh(np.log(X[:, 1])) - 0.3 * X[:, 3])


def _constant_sd(X: FloatArray, a: int) -> FloatArray:
    return np.full(len(X), 0.8 + 0.2 * a)


def _varying_sd(X: FloatArray, a: int) -> FloatArray:
    return np.exp(0.7 * X[:, 0] - 0.5 * a * X[:, 1])


def _randomised(probability: float, X: FloatArray) -> FloatArray:
    return np.full(len(X), probability)


def _confounded(X: FloatArray) -> FloatArray:
    return expit(0.9 * X[:, 0] + 0.6 * X[:, 1] - 0.5 * X[:, 3])


def _follow_up(rate: float, selection: float, X: FloatArray, S: FloatArray, a: int) -> FloatArray:
    """Return the probability that the outcome is observed, which is bounded away from 0."""
    covariate = X[:, 1].clip(-3, 3)
    return expit(logit(rate) + selection * (1.5 * np.tanh((S[:, 0] - 0.3) / 1.5) + 0.5 * covariate))


def _identity(y: Any) -> Any:
    return y


def _lognormal(latent: FloatArray) -> FloatArray:
    return np.exp(latent / 2)


def _lognormal_cut(y: float) -> float:
    return 2 * np.log(y) if y > 0 else -np.inf


def _earnings(latent: FloatArray) -> FloatArray:
    return np.where(latent > 0, 10 * np.expm1(latent / 2), 0.0)


def _earnings_cut(y: float) -> float:
    return 2 * np.log1p(y / 10) if y >= 0 else -np.inf


def _tenths(latent: FloatArray) -> FloatArray:
    return np.round(latent, 1)


def _tenths_cut(y: float) -> float:
    return np.floor(10 * y + 1e-9) / 10 + 0.05


def _level(cuts: FloatArray, latent: FloatArray) -> FloatArray:
    return np.searchsorted(cuts, latent).astype(float)


def _level_cut(cuts: FloatArray, y: float) -> float:
    return -np.inf if y < 0 else np.inf if y >= len(cuts) else cuts[int(y)]


def _levels(cuts: FloatArray) -> Link:
    """Return the link whose outcome is the number of cut points below the latent outcome."""
    return Link(partial(_level, cuts), partial(_level_cut, cuts), has_point_masses=True)


CHANGES: dict[str, dict[str, Any]] = {
    "linear": {},
    "nonlinear": {"_h": _nonlinear_h},
    "wavy": {"_nu": _wavy_nu, "_noise": Noise((0.5, 0.5), (-0.8, 0.8), (0.6, 0.6))},
    "skewed": {"_noise": Noise((0.6, 0.3, 0.1), (-0.8, 0.6, 3.0), (0.4, 0.9, 1.8))},
    "lognormal": {"_link": Link(_lognormal, _lognormal_cut)},
    "heavy_tailed": {"_noise": Noise((0.7, 0.25, 0.05), (0, 0, 0), (0.7, 2.0, 8.0))},
    "heteroskedastic": {"_sigma": _varying_sd},
    "actg": {"_h": _trial_h, "_nu": _trial_nu, "_propensity": partial(_randomised, 0.75)},
    "earnings": {"_link": Link(_earnings, _earnings_cut, has_point_masses=True)},
    "counts": {"_link": _levels(2 * np.log(np.arange(1, 1000)))},
    "scores": {"_link": _levels(np.array([-1.5, 0.0, 1.5, 3.0]))},
    "binary": {"_link": _levels(np.array([1.0]))},
    "rounded": {"_link": Link(_tenths, _tenths_cut, has_point_masses=True)},
    "long_tailed": {
        "_h": partial(_of_transformed, _linear_h),
        "_nu": partial(_of_transformed, _linear_nu),
        "_propensity": _by_long_tails,
    },
    "sites": {"_nu": _site_nu, "_propensity": _by_site},
    "wide": {
        "_noise_surrogates": tuple(f"t{k}" for k in range(1, 49)),
        "_noise_covariates": tuple(f"z{k}" for k in range(1, 97)),
    },
}


def _population(name: str, shift: float) -> Population:
    cube = TiltedCube(shift * TILT)
    others: dict[str, Population] = {
        "long_tailed": LongTails(shift * TILT / 2),
        "sites": Sites(cube),
        "actg": TrialPatients(),
    }
    return others.get(name, cube)


def law(
    name: str,
    *,
    strength: float = 1.0,
    validation: float = 0.5,
    selection: float = 0.7,
    shift: float = 0.8,
    confounded: bool = False,
) -> Law:
    """Return a simulation scenario with known effects, for teaching or for planning a study.

    Parameters
    ----------
    name : str
        With a continuous outcome: ``"linear"``, ``"nonlinear"`` (nonlinear surrogates), ``"wavy"``
        (a nonlinear outcome with bimodal errors), ``"skewed"``, ``"lognormal"``,
        ``"heavy_tailed"``, ``"heteroskedastic"``, ``"actg"`` (15 real covariates). With ties:
        ``"earnings"`` (many zeros), ``"counts"``, ``"scores"`` (0 to 4), ``"binary"``,
        ``"rounded"`` (to one decimal). With difficult covariates: ``"long_tailed"`` (two log-normal
        confounders), ``"sites"`` (40 sites that affect both treatment and outcome; fit it with
        ``cluster="site"``), ``"wide"`` (100 covariates and 50 surrogates, nearly all irrelevant).
    strength : float
        A multiplier of the surrogates' coefficients. At 0, they do not predict the outcome.
    validation : float
        The probability that a typical participant's outcome is observed. At 1, none is missing.
    selection : float
        How strongly that probability depends on a surrogate and a covariate. At 0, outcomes are
        missing completely at random.
    shift : float
        The size of the covariate shift from source to target. At 0, the populations are the same.
        It is ignored by ``"actg"``, which has the shift of `sq.datasets.actg175_split`.
    confounded : bool
        Whether treatment depends on the covariates. If not, it is randomised, except in
        ``"long_tailed"`` and ``"sites"``, which are always confounded.

    Returns
    -------
    Law

    Examples
    --------
    >>> import surrqte as sq
    >>> law = sq.simulation.law("linear", validation=0.2, selection=0)
    >>> without = law.efficiency_bound(0.5, 1000, 1000, surrogates=False)
    >>> (without / law.efficiency_bound(0.5, 1000, 1000)).round(1)
    array([1.2])
    """
    if name not in CHANGES:
        raise SurrqteError(f"there is no scenario {name!r}. Choose from {', '.join(CHANGES)}.")
    if not 0 < validation <= 1:
        raise SurrqteError(f"validation must be above 0 and at most 1, not {validation!r}.")
    linear = Law(
        name,
        _population=_population(name, shift),
        _h=_linear_h,
        _nu=_linear_nu,
        _beta=(strength * BETA[0], strength * BETA[1]),
        _sigma=_constant_sd,
        _noise=Noise(),
        _link=Link(_identity, _identity),
        _propensity=partial(_randomised, 0.5),
        _follow_up=partial(_follow_up, validation, selection),
    )
    scenario = replace(linear, **CHANGES[name])
    is_changed = confounded and name not in ALWAYS_CONFOUNDED
    return replace(scenario, _propensity=_confounded) if is_changed else scenario
