"""The named laws. Each changes a few parts of one linear-Gaussian study."""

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
CONFOUNDED = ("long_tailed", "sites")  # each in a way of its own
BETA = np.array([0.7, 0.4]), np.array([0.9, 0.5])


def _linear_h(X: FloatArray, a: int) -> FloatArray:
    x1, x2, x3, x4 = X.T[:4]
    return np.column_stack([0.5 * a + 0.8 * x1 - 0.4 * x2, 0.3 * a + 0.6 * x3 + 0.3 * x4])


def _linear_nu(X: FloatArray, a: int) -> FloatArray:
    x1, x2, x3, x4 = X.T[:4]
    return 0.6 * x1 + 0.4 * x2 - 0.3 * x4 + a * (0.7 + 0.8 * x1 - 0.5 * x2 + 0.3 * x3)


def _curved_h(X: FloatArray, a: int) -> FloatArray:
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


def _tamed(X: FloatArray) -> FloatArray:
    """One long-tailed covariate matters through its logarithm, and the other as it is."""
    return np.column_stack([np.log(X[:, 0]), X[:, 1] / 2 - 1, X[:, 2:]]) * 0.6


def _of_tamed(function: Any, X: FloatArray, *rest: Any) -> FloatArray:
    return function(_tamed(X), *rest)


def _site_level(X: FloatArray) -> FloatArray:
    return np.sin(X[:, 4])


def _site_nu(X: FloatArray, a: int) -> FloatArray:
    return _linear_nu(X, a) + 1.5 * _site_level(X)


def _by_site(X: FloatArray) -> FloatArray:
    return expit(_site_level(X))


def _by_wealth(X: FloatArray) -> FloatArray:
    return expit(1.2 * np.tanh(np.log(X[:, 0])) + 0.6 * np.tanh(np.log(X[:, 1])) - 0.3 * X[:, 3])


def _steady(X: FloatArray, a: int) -> FloatArray:
    return np.full(len(X), 0.8 + 0.2 * a)


def _fanning(X: FloatArray, a: int) -> FloatArray:
    return np.exp(0.7 * X[:, 0] - 0.5 * a * X[:, 1])


def _randomised(chance: float, X: FloatArray) -> FloatArray:
    return np.full(len(X), chance)


def _confounded(X: FloatArray) -> FloatArray:
    return expit(0.9 * X[:, 0] + 0.6 * X[:, 1] - 0.5 * X[:, 3])


def _observed(rate: float, selection: float, X: FloatArray, S: FloatArray, a: int) -> FloatArray:
    """`rate` at a typical row, and moved by the first surrogate but never near 0."""
    covariate = X[:, 1].clip(-3, 3)
    return expit(logit(rate) + selection * (1.5 * np.tanh((S[:, 0] - 0.3) / 1.5) + 0.5 * covariate))


def _same(y: Any) -> Any:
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
    """The outcome is the number of cuts below the latent one."""
    return Link(partial(_level, cuts), partial(_level_cut, cuts), has_atoms=True)


CHANGES: dict[str, dict[str, Any]] = {
    "linear": {},
    "nonlinear": {"_h": _curved_h},
    "wavy": {"_nu": _wavy_nu, "_noise": Noise((0.5, 0.5), (-0.8, 0.8), (0.6, 0.6))},
    "skewed": {"_noise": Noise((0.6, 0.3, 0.1), (-0.8, 0.6, 3.0), (0.4, 0.9, 1.8))},
    "lognormal": {"_link": Link(_lognormal, _lognormal_cut)},
    "heavy_tailed": {"_noise": Noise((0.7, 0.25, 0.05), (0, 0, 0), (0.7, 2.0, 8.0))},
    "heteroskedastic": {"_sigma": _fanning},
    "actg": {
        "_h": _trial_h,
        "_nu": _trial_nu,
        "_treated": partial(_randomised, 0.75),
    },
    "earnings": {"_link": Link(_earnings, _earnings_cut, has_atoms=True)},
    "counts": {"_link": _levels(2 * np.log(np.arange(1, 1000)))},
    "scores": {"_link": _levels(np.array([-1.5, 0.0, 1.5, 3.0]))},
    "binary": {"_link": _levels(np.array([1.0]))},
    "rounded": {"_link": Link(_tenths, _tenths_cut, has_atoms=True)},
    "long_tailed": {
        "_h": partial(_of_tamed, _linear_h),
        "_nu": partial(_of_tamed, _linear_nu),
        "_treated": _by_wealth,
    },
    "sites": {"_nu": _site_nu, "_treated": _by_site},
    "wide": {"_idle": (48, 96)},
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
    """A law with known truth, for teaching, for checking a method or for sizing a study.

    Parameters
    ----------
    name : str
        With a continuous outcome: ``"linear"``, ``"nonlinear"`` (curved surrogates), ``"wavy"``
        (a curved outcome with two-humped noise), ``"skewed"``, ``"lognormal"``,
        ``"heavy_tailed"``, ``"heteroskedastic"``, ``"actg"`` (15 real covariates). With atoms:
        ``"earnings"`` (many zeros), ``"counts"``, ``"scores"`` (0 to 4), ``"binary"``,
        ``"rounded"`` (to a tenth). With awkward covariates: ``"long_tailed"`` (two are log-normal,
        and confound), ``"sites"`` (40 that differ in outcome and treatment; fit it with
        ``cluster="site"``), ``"wide"`` (100 covariates and 50 surrogates, nearly all useless).
    strength : float
        How strongly the surrogates bear on the outcome. At 0 they tell nothing about it.
    validation : float
        The chance that a typical row's outcome is observed. At 1, all are.
    selection : float
        How strongly that chance depends on a surrogate and a covariate. At 0 it is constant.
    shift : float
        How far the target lies from the source. At 0 they are one population. The shift of
        ``"actg"`` is always that of `sq.datasets.actg175_split`.
    confounded : bool
        Whether treatment depends on the covariates. Otherwise it is randomised, except in
        ``"long_tailed"`` and ``"sites"``.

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
        raise SurrqteError(f"there is no law {name!r}. The laws are {', '.join(CHANGES)}.")
    if not 0 < validation <= 1:
        raise SurrqteError(f"validation must be above 0 and at most 1, not {validation!r}.")
    linear = Law(
        name,
        _population=_population(name, shift),
        _h=_linear_h,
        _nu=_linear_nu,
        _beta=(strength * BETA[0], strength * BETA[1]),
        _sigma=_steady,
        _noise=Noise(),
        _link=Link(_same, _same),
        _treated=partial(_randomised, 0.5),
        _observed=partial(_observed, validation, selection),
    )
    found = replace(linear, **CHANGES[name])
    return replace(found, _treated=_confounded) if confounded and name not in CONFOUNDED else found
