"""The functions that fit models: `qte`, `compare`, `subgroups`, `outcomes` and `pool`."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrqte import _arguments, _limits
from surrqte._errors import SurrqteError
from surrqte._fitting import fit_methods, fit_outcomes, fit_subgroups
from surrqte._fitting.options import Options, check_options
from surrqte.design.formula.several import outcome_formulas
from surrqte.design.formula.transforms import caller_namespace
from surrqte.estimation.methods import METHODS
from surrqte.results.results import Results
from surrqte.results.several.comparison import Comparison
from surrqte.results.several.outcomes import Outcomes
from surrqte.results.several.pooled import Pooled
from surrqte.results.several.subgroups import Subgroups


@_arguments.with_keyword_hints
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
    """Estimate quantile treatment effects, and the whole outcome distribution, in a population.

    The estimator assumes that, given the covariates, treatment is unconfounded and outcomes have
    the same distribution in the source and the target; that, given the surrogates too, outcomes
    are missing at random; and that none of those probabilities is near zero (positivity).

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment | surrogates | covariates"``, with ``0`` for an empty part, or just
        ``"outcome ~ treatment"``. For one population, write ``1`` in place of the treatment.
        Surrogates are measured after treatment, and covariates before it. Terms may be ``C(site)``,
        ``log(x)``, ``a:b``, ``bs(age, df=4)``, ``starts_with("gene_")`` or your own functions.
        ``source_only(x1 + x2)`` marks covariates that the target does not have.
        ``visit(s1) + visit(s2)`` states the order of several visits. The outcome may be
        ``ranked(y, lowest=died)``, or a censored time, ``Surv(time, event, horizon=900)``, whose
        surrogates are written ``visit(s1, at=140)``. With competing risks it is
        ``Surv(time, status, cause=1, censored=0)``. A formula is code: never run one from a
        stranger.
    source : pandas or polars DataFrame, pyarrow Table, or `Survey`
        The study. A row whose outcome is missing stays in the analysis.
    target : the same, or `Described`, or {"treated", "control", "overlap"}, optional
        The population of interest: the covariates of a sample from it, its summary statistics, or
        a part of the source. ``"overlap"`` uses overlap weights, which emphasise those who could
        have received any treatment. By default it is the whole source.
    quantiles : float or sequence of float
        Strictly between 0 and 1. `Results.tidy` gives others later, without fitting again.
    method : {"surrogate", "no_surrogate", "ipw", "plugin", "source"}
        All but the first are for comparison: without the surrogates, inverse probability weighting,
        outcome regression (with no standard errors), and without transport to the target.
    control : label, optional
        The reference arm. By default it is a label such as "control" or "placebo", or else the
        lowest number or a category's first level.
    observed : str, optional
        A column that is true where the outcome is observed. By default, where it is not missing.
    outcome_model, baseline_model : learner, optional
        The outcome's distribution given the covariates, with and without the surrogates. A learner
        is `Logistic`, `Linear`, `LocationScale`, `Sieve`, `Kernel`, `EntropyBalancing`, `Known`
        or a scikit-learn estimator. By default each model is chosen from the data.
    treatment_model, validation_model, transport_model : learner, optional
        The propensity score, the probability that the outcome is observed, and the ratio of the
        target's covariate density to the source's. With ``Surv()``, `outcome_model` and
        `validation_model` give the hazards of the event and of censoring.
    weights, target_weights : str, optional
        Columns of sampling weights, on any scale.
    cluster, target_cluster : str, optional
        Columns that name clusters of dependent rows.
    missing : {"indicator", "drop", "raise"}
        How to handle missing covariate and surrogate values. The default imputes the mean and adds
        a missingness indicator.
    folds : int
        For cross-fitting: each row's predictions come from models fitted to the other folds.
        With matched pairs or small blocks, there is at most one fold for each block.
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
        Whether to show a progress bar. By default, only for a long fit in a terminal or notebook.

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
        Where confidence intervals may be unreliable, as with poor overlap or an extreme quantile.

    See Also
    --------
    compare : The five methods side by side.
    subgroups : The effects within each of several groups.
    outcomes : Several outcomes, or several visits, with their joint covariance.
    pool : Rubin's rules for multiple imputations.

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
    return fit_methods(formula, source, target, options, methods, caller_namespace())[method]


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
        Each method's estimates are those that `qte` gives for it alone.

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
    """Run `compare` with a formula that may use the names of another caller."""
    listed = methods if np.iterable(methods) and not isinstance(methods, str) else [methods]
    names = list(dict.fromkeys(_arguments.choice(name, "each method", METHODS) for name in listed))
    if not names:
        raise SurrqteError("methods must name at least one method.")
    checked = _options_of_qte("compare", options)
    return Comparison(fit_methods(formula, source, target, checked, names, caller))


def subgroups(
    formula: str, source: Any, target: Any = None, *, by: str | Sequence[str], **options: Any
) -> Subgroups:
    """Estimate the effects within each subgroup, from one set of models.

    Parameters
    ----------
    formula, source, target
        As for `qte`. With a target, each estimate is for that subgroup of the target.
    by : str or list of str
        A term of baseline columns, such as ``"gender"`` or ``"I(age > 40)"``, or a list of terms
        that each divide the participants separately. Each is added to the covariates.
    **options
        Any other argument of `qte`.

    Returns
    -------
    Subgroups
        A group that is too small to be analysed is left out, and named in a warning.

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
    is_list = isinstance(by, list | tuple) and by and all(isinstance(term, str) for term in by)
    if not is_list and not isinstance(by, str):
        raise SurrqteError(
            "by must be one term, such as 'gender' or 'I(age > 40)', or a list of terms, not "
            f"{by!r:.60}."
        )
    return fit_subgroups(formula, source, target, checked, method, caller_namespace(), by)


def outcomes(
    formulas: str | Mapping[str, str],
    source: Any,
    target: Any = None,
    *,
    times: ArrayLike | None = None,
    **options: Any,
) -> Outcomes:
    """Estimate the effects on several outcomes, with their joint covariance.

    Outcomes that analyse the same rows share their folds, and any weight model that has the same
    data. If they differ in who is missing, the folds are stratified by all of them, so the
    estimates differ from those of `qte` about as much as another seed would make them.

    Parameters
    ----------
    formulas : str or mapping
        One formula with several outcomes, as in ``"y1 + y2 ~ treat | 0 | age"``, or a mapping from
        each outcome's name to its formula. The outcomes may differ in type and in who is missing.
    source, target
        As for `qte`.
    times : sequence of float, optional
        The increasing times of the outcomes, if they are one measurement at successive visits.
        Each outcome then has the earlier ones as surrogates, after any that its formula names.
    **options
        Any other argument of `qte`.

    Returns
    -------
    Outcomes
        A mapping from each outcome's name to its `Results`.

    Examples
    --------
    >>> import surrqte as sq
    >>> trial = sq.datasets.actg175()
    >>> visits = sq.outcomes("cd420 + cd496 ~ treat | 0 | cd40", trial, times=[20, 96])
    >>> visits.tidy("ate", adjust="max-t")["outcome"].tolist()
    ['cd420', 'cd496']
    """
    method = _arguments.choice(options.pop("method", "surrogate"), "method", METHODS)
    checked = _options_of_qte("outcomes", options)
    by_name = outcome_formulas(formulas, are_visits=times is not None)
    if len(by_name) > _limits.TESTS:
        raise SurrqteError(
            f"there are {len(by_name):,} outcomes, and the limit is {_limits.TESTS:,}."
        )
    visits = None if times is None else _arguments.numbers(times, "times", _limits.VISITS).tolist()
    if visits is not None and (
        len(visits) != len(by_name) or len(visits) < 2 or min(np.diff(visits)) <= 0
    ):
        raise SurrqteError(
            f"times must give an increasing time for each of two or more outcomes. There are "
            f"{len(by_name)} outcomes, and times is {times!r:.60}."
        )
    fits = fit_outcomes(by_name, source, target, checked, method, caller_namespace())
    return Outcomes(fits, visits)


def pool(fits: Iterable[Results]) -> Pooled:
    """Combine the fits to several imputed data sets by Rubin's rules.

    The imputation model should include the treatment, and should allow for effects on the shape
    of the outcome's distribution if quantiles are of interest.

    Parameters
    ----------
    fits : sequence of Results
        Two or more results of `qte`, with the same formula, arms and sizes.

    Returns
    -------
    Pooled
        Its intervals use the Barnard-Rubin degrees of freedom. Ratios are pooled on the log scale.

    Examples
    --------
    >>> import surrqte as sq
    >>> trial = sq.datasets.actg175()
    >>> noise = np.random.default_rng(0).normal(0, 100, (5, len(trial)))
    >>> imputed = [trial.assign(y=trial["cd496"].fillna(trial["cd420"] + e)) for e in noise]
    >>> pooled = sq.pool([sq.qte("y ~ treat", each) for each in imputed])
    >>> bool(pooled.tidy("ate")["fmi"].item() < 0.5)
    True
    """
    return Pooled(fits)


def _options_of_qte(function: str, given: Mapping[str, Any]) -> Options:
    parameters = inspect.signature(qte).parameters.values()
    defaults = {x.name: x.default for x in parameters if x.kind is x.KEYWORD_ONLY}
    del defaults["method"]
    _arguments.check_keywords(function, given, defaults)
    return check_options(**(defaults | dict(given)))
