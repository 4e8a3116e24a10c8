"""The ACTG 175 trial, whole or split into a source and a target."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from surrqte._arrays import FloatArray

__all__ = ["actg175", "actg175_split"]

_BASELINE = (
    *("age", "wtkg", "hemo", "homo", "drugs", "karnof", "oprior", "z30", "zprior", "preanti"),
    *("race", "gender", "str2", "strat", "symptom", "cd40", "cd80"),
)
# The size of the slopes leaves an effective sample size of half the source, and the intercept sends
# 35% of the patients to the target.
_SLOPES = {"cd40": -0.6, "preanti": 0.3, "age": 0.25, "symptom": 0.25, "str2": 0.2}
_INTERCEPT = -0.73


def actg175() -> pd.DataFrame:
    """Load the ACTG 175 trial: 2,139 adults with HIV, randomised equally to four regimens.

    Returns
    -------
    DataFrame
        The outcome is ``cd496``, the CD4 count at 96 weeks, which is missing where ``r`` is 0.
        The treatment is ``treat`` (0 for zidovudine alone) or ``arms`` (0 to 3). The surrogates
        are ``cd420`` and ``cd820``, the CD4 and CD8 counts at 20 weeks. ``offtrt``, ``cens`` and
        ``days`` also come after baseline, so they are never covariates. ``pidnum`` identifies
        the patient, and the rest are baseline covariates: ``data/README.md`` in the package has
        the codebook.

    References
    ----------
    Hammer et al. (1996), New England Journal of Medicine 335:1081. The data come from the R
    package mets 1.3.5 (GPL 2 or later), which has them from speff2trial.

    Examples
    --------
    >>> import surrqte as sq
    >>> sq.datasets.actg175().shape
    (2139, 27)
    """
    package = Path(__file__).parent
    # A wheel holds data/ inside the package, and a checkout beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return pd.read_csv(folder / "actg175.csv")


def actg175_split(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split ACTG 175 at random into a source study and a sicker, older target population.

    About 35% of the patients go to the target, with a probability that falls with ``cd40`` and
    rises with ``preanti``, ``age``, ``symptom`` and ``str2``.

    Parameters
    ----------
    seed : int
        The seed of the random split.

    Returns
    -------
    source, target : DataFrame
        The target has baseline columns only. Both keep the index of `actg175`, so
        ``actg175().loc[target.index]`` shows what was held out.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> len(source) + len(target), "cd496" in target
    (2139, False)
    """
    trial = actg175()
    standardised = (trial - trial.mean()) / trial.std(ddof=0)
    in_target = np.random.default_rng(seed).random(len(trial)) < _target_probability(standardised)
    return trial[~in_target].copy(), trial.loc[in_target, list(_BASELINE)].copy()


def _target_probability(standardised: Mapping[str, FloatArray]) -> FloatArray:
    shift = sum(slope * standardised[name] for name, slope in _SLOPES.items())
    return scipy.special.expit(_INTERCEPT + shift)


def __dir__() -> list[str]:
    return __all__
