"""`qte`, `compare` and `subgroups`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte._errors import SurrqteError, once_each, warn
from surrqte._options import Options, check_options
from surrqte._parallel import running
from surrqte._threads import listening
from surrqte.design.build import Reading, read_study
from surrqte.design.formula.transforms import caller_namespace
from surrqte.estimation.assemble import estimate
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.splits import automatic_repeats, draw_splits
from surrqte.estimation.curve import growing_size
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.estimation.nuisances import CrossFitted
from surrqte.inference.checks.doubts import fit_doubts, shared_doubts
from surrqte.results.comparison import Comparison
from surrqte.results.results import Results
from surrqte.results.subgroups import Subgroups


def qte(
    formula: str,
    source: Any,
    target: Any = None,
    *,
    quantiles: ArrayLike = (0.25, 0.5, 0.75),
    method: str = "surrogate",
    control: Hashable = None,
    observed: str | None = None,
    outcome_model: Any = None,
    baseline_model: Any = None,
    treatment_model: Any = None,
    validation_model: Any = None,
    transport_model: Any = None,
    weights: str | None = None,
    target_weights: str | None = None,
    cluster: str | None = None,
    target_cluster: str | None = None,
    missing: str = "indicator",
    folds: int = 5,
    repeats: int | str = "auto",
    grid: str | int | ArrayLike = "growing",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Results:
    """Estimate how treatment would move each quantile of the outcome in a target population.

    The answer is right if, given the covariates, treatment is as good as random and the two
    populations respond alike; and if, given the surrogates too, outcomes are missing at random.

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment | surrogates | covariates"``, with ``0`` for an empty part, or just
        ``"outcome ~ treatment"``. Surrogates are measured after treatment, and covariates before
        it. Terms may be ``C(site)``, ``log(x)``, ``a:b``, ``bs(age, df=4)`` or your own functions.
        ``visit(s1) + visit(s2)`` states the order of several visits. The outcome may be
        ``ranked(y, lowest=died)``, or a censored time, ``Surv(time, event, horizon=900)``, whose
        surrogates are written ``visit(s1, at=140)``. With competing risks it is
        ``Surv(time, status, cause=1, censored=0)``. A formula is code: never run one from a
        stranger.
    source : pandas or polars DataFrame, or pyarrow Table
        The study. A row whose outcome is missing stays in the analysis.
    target : the same, or `Described`, or {"treated", "control", "overlap"}, optional
        The population that matters: the covariates of a sample from it, its summary figures, or a
        part of the source. ``"overlap"`` is those who could have had any arm. By default it is the
        whole source.
    quantiles : float or sequence of float
        Strictly between 0 and 1. Others can be had later from `Results.tidy`, with no refit.
    method : {"surrogate", "no_surrogate", "ipw", "plugin", "source"}
        All but the first are for comparison: without the surrogates, by weights alone, by
        regression alone (with no standard errors), and without transport to the target.
    control : label, optional
        The reference arm. By default it is a label such as "control" or "placebo", or else the
        lowest number or a category's first level.
    observed : str, optional
        A column that is true where the outcome counts. By default, where it is not missing.
    outcome_model, baseline_model : learner, optional
        The outcome's distribution given the covariates, with and without the surrogates. A learner
        is `Logistic`, `Linear`, `LocationScale`, `Sieve`, `Kernel`, `EntropyBalancing`, `Known`
        or a scikit-learn estimator. By default each model is chosen from the data.
    treatment_model, validation_model, transport_model : learner, optional
        The chance of each arm, the chance that the outcome is observed, and the ratio of the
        target's density to the source's. With ``Surv()``, `outcome_model` and `validation_model`
        give the hazards of the event and of censoring.
    weights, target_weights : str, optional
        Columns of sampling weights, on any scale.
    cluster, target_cluster : str, optional
        Columns that name clusters of dependent rows.
    missing : {"indicator", "drop", "raise"}
        What to do with gaps in covariates and surrogates. The default fills and flags them.
    folds : int
        Each row's predictions come from models fitted to the other folds.
    repeats : int or "auto"
        Random splits into folds to average over. ``"auto"`` takes up to 10, more for a smaller
        study, and 1 with a scikit-learn estimator.
    grid : "growing", int or sequence of float
        The thresholds on which each CDF is inverted, or their number. The default grows with the
        sample.
    level : float
        The confidence level.
    seed : int
        Chooses the splits. The same call always gives the same numbers.
    n_jobs : int
        Workers for the folds and repeats; -1 for all cores. It does not change the numbers.
    progress : bool, optional
        Whether to show a bar. By default, only in a terminal or notebook once the work proves long.

    Returns
    -------
    Results
        Start with its ``summary()``.

    Raises
    ------
    SurrqteError
        For bad input, as a `FormulaError` or a `DataError` where it is one of those.

    Warns
    -----
    SurrqteWarning
        Where the intervals may not cover, as with poor overlap, a tiny arm or an extreme quantile.

    See Also
    --------
    compare : The five methods side by side.
    subgroups : The effects within each of several groups.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target)
    >>> bool(fit.params.between(55, 75).all())
    True
    >>> band = fit.tidy(at=[0.1, 0.3, 0.5, 0.7, 0.9], joint=True)
    >>> mean_effect = fit.tidy("ate")
    """
    options = check_options(
        quantiles=quantiles,
        control=control,
        observed=observed,
        outcome_model=outcome_model,
        baseline_model=baseline_model,
        treatment_model=treatment_model,
        validation_model=validation_model,
        transport_model=transport_model,
        weights=weights,
        target_weights=target_weights,
        cluster=cluster,
        target_cluster=target_cluster,
        missing=missing,
        folds=folds,
        repeats=repeats,
        grid=grid,
        level=level,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    methods = [_arguments.choice(method, "method", METHODS)]
    return _analyse(formula, source, target, options, methods, caller_namespace())[method]


def compare(
    formula: str,
    source: Any,
    target: Any = None,
    *,
    methods: Sequence[str] = tuple(METHODS),
    **options: Any,
) -> Comparison:
    """Fit several methods on the same folds, sharing the models that they have in common.

    Parameters
    ----------
    formula, source, target
        As for `qte`.
    methods : sequence of str
        Any of "surrogate", "no_surrogate", "ipw", "plugin" and "source". By default, all five.
    **options
        Any other argument of `qte` but ``method``.

    Returns
    -------
    Comparison
        Each method's numbers are those that `qte` gives for it alone.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> comparison = sq.compare(formula, source, target, methods=["surrogate", "ipw"])
    >>> list(comparison.tidy(at=0.5)["method"])
    ['surrogate', 'ipw']
    """
    return compare_for(caller_namespace(), formula, source, target, methods, options)


def compare_for(
    caller: Mapping[str, Any],
    formula: str,
    source: Any,
    target: Any,
    methods: Sequence[str],
    options: Mapping[str, Any],
) -> Comparison:
    """`compare`, with a formula that may use the names of another caller."""
    listed = methods if np.iterable(methods) and not isinstance(methods, str) else [methods]
    names = list(dict.fromkeys(_arguments.choice(name, "each method", METHODS) for name in listed))
    if not names:
        raise SurrqteError("methods must name at least one method.")
    checked = _options_of_qte("compare", options)
    return Comparison(_analyse(formula, source, target, checked, names, caller))


def subgroups(
    formula: str, source: Any, target: Any = None, *, by: str, **options: Any
) -> Subgroups:
    """Estimate the effects within each group, from one set of models.

    Parameters
    ----------
    formula, source, target
        As for `qte`. With a target, each answer is for that group of the target.
    by : str
        One term of baseline columns, such as ``"gender"`` or ``"I(age > 40)"``. It joins the
        covariates by itself.
    **options
        Any other argument of `qte`.

    Returns
    -------
    Subgroups
        A group that is too small to support an answer is left out, and named in a warning.

    Examples
    --------
    >>> import surrqte as sq
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> groups = sq.subgroups(formula, sq.datasets.actg175(), by="gender")
    >>> groups.tidy(at=0.5)["group"].tolist()
    [0, 1]
    """
    method = _arguments.choice(options.pop("method", "surrogate"), "method", METHODS)
    checked = _options_of_qte("subgroups", options)
    if not isinstance(by, str):
        raise SurrqteError(
            f"by must be one term, such as 'gender' or 'I(age > 40)', not {by!r:.60}."
        )
    reading, (fit,), doubts = _fit(
        formula, source, target, checked, [method], caller_namespace(), by
    )
    (groups,) = reading.groups
    whole = Results(fit, checked.level, reading.indexes, (*doubts, *shared_doubts(fit)))
    labels = pd.Index(groups.labels, tupleize_cols=False)
    found = Subgroups(whole, groups.name, labels, groups.codes)
    for doubt in found._doubts:
        warn(doubt)
    return found


def _options_of_qte(function: str, given: Mapping[str, Any]) -> Options:
    defaults = {k: v for k, v in (qte.__kwdefaults__ or {}).items() if k != "method"}
    if unknown := [name for name in given if name not in defaults]:
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown[0]!r}")
    return check_options(**(defaults | dict(given)))


def _analyse(
    formula: str,
    source: Any,
    target: Any,
    options: Options,
    methods: Sequence[str],
    caller: Mapping[str, Any],
) -> dict[str, Results]:
    reading, fits, shared = _fit(formula, source, target, options, methods, caller)
    doubts = {f.method: (*shared, *fit_doubts(f, reading.indexes), *shared_doubts(f)) for f in fits}
    for doubt in dict.fromkeys(doubt for each in doubts.values() for doubt in each):
        warn(doubt)
    return {f.method: Results(f, options.level, reading.indexes, doubts[f.method]) for f in fits}


def _fit(
    formula: str,
    source: Any,
    target: Any,
    options: Options,
    methods: Sequence[str],
    caller: Mapping[str, Any],
    by: str | None = None,
) -> tuple[Reading, list[Fit], list[str]]:
    """Read the study, split it, cross-fit the nuisances, and estimate by each method."""
    with running(options.n_jobs, options.progress, "model") as runner:
        reading = read_study(
            formula, source, target, options.request, caller, [] if by is None else [by]
        )
        study, seed, grid = reading.study, options.seed, options.grid
        repeats = options.repeats or automatic_repeats(study)
        splits = draw_splits(study, options.folds, repeats, seed)
        inputs = Inputs(study, {**options.learners, **reading.known}, seed, splits, runner)
        nuisances = CrossFitted(inputs)
        grid = growing_size(len(study.pooled_covariates.values)) if grid is None else grid
        with listening() as heard:
            fits = [estimate(nuisances, method, grid, options.quantiles) for method in methods]
    return reading, fits, [*study.doubts, *once_each(heard)]
