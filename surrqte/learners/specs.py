"""The learners that users choose. They hold only settings, which `tuning` interprets."""

from dataclasses import KW_ONLY, dataclass, replace
from math import isfinite
from numbers import Integral, Real
from typing import Any, Literal

from surrqte import _limits
from surrqte._errors import SurrqteError
from surrqte.learners.solvers.estimators import check_estimator, check_regressor, is_estimator

Auto = Literal["auto"]
OUTCOME_ARGUMENTS = ("outcome_model", "baseline_model")


def _check_number(name: str, value: object, *, zero: bool) -> None:
    if isinstance(value, str) and value == "auto":
        return
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else -1.0
    if not isfinite(number) or number < 0 or (number == 0 and not zero):
        wanted = "a number that is 0 or more" if zero else "a positive number"
        raise SurrqteError(f"{name} must be 'auto' or {wanted}, not {value!r}.")


def _check_size(name: str, value: object) -> None:
    if isinstance(value, str) and value == "auto":
        return
    if not isinstance(value, Integral) or not 2 <= int(value) <= _limits.DESIGN_COLUMNS:
        raise SurrqteError(
            f"{name} must be 'auto' or a whole number from 2 to {_limits.DESIGN_COLUMNS}, "
            f"not {value!r}."
        )


@dataclass(frozen=True)
class Logistic:
    """Logistic regression with a ridge penalty.

    For an outcome, it is fitted at each of about 21 thresholds (distribution regression). For a
    treatment with more than two arms, it is multinomial.

    Parameters
    ----------
    penalty : float or "auto"
        The ridge penalty. ``penalty / 2`` times the sum of squared coefficients of the
        standardised columns is subtracted from the log likelihood. ``"auto"`` maximises the
        marginal likelihood.
    engine : {"auto", "statsmodels"}
        ``"auto"`` fits the treatment, validation and transport models with statsmodels, and an
        outcome's thresholds with a faster solver. ``"statsmodels"`` uses statsmodels for all of
        them. The results are the same.
    terms : str, optional
        A one-sided formula that replaces the model's default columns.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> model = sq.Logistic(terms="age + bs(cd40, df=4)")
    >>> fit = sq.qte(formula, source, target, transport_model=model)
    >>> fit.nuisances.learners["transport_model"]
    'logistic'
    """

    penalty: float | Auto = "auto"
    engine: Literal["auto", "statsmodels"] = "auto"
    _: KW_ONLY
    terms: str | None = None

    def __post_init__(self) -> None:
        _check_number("penalty", self.penalty, zero=True)
        if self.engine not in ("auto", "statsmodels"):
            raise SurrqteError(f"engine must be 'auto' or 'statsmodels', not {self.engine!r}.")


@dataclass(frozen=True)
class Linear:
    """Linear regression with a ridge penalty. Predicted probabilities are clipped to [0, 1].

    Parameters
    ----------
    penalty : float or "auto"
        The ridge penalty. ``penalty`` times the sum of squared coefficients of the standardised
        columns is added to the residual sum of squares. ``"auto"`` maximises the marginal
        likelihood.
    terms : str, optional
        A one-sided formula that replaces the model's default columns.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target, baseline_model=sq.Linear())
    >>> fit.nuisances.learners["baseline_model"]
    {0: 'linear', 1: 'linear'}
    """

    penalty: float | Auto = "auto"
    _: KW_ONLY
    terms: str | None = None

    def __post_init__(self) -> None:
        _check_number("penalty", self.penalty, zero=True)


@dataclass(frozen=True)
class LocationScale:
    """A location-scale model: regressions for the outcome's mean and for its scale.

    It assumes that the standardised residuals have the same distribution for all participants,
    which makes it efficient in a small arm. Use it as ``outcome_model`` or ``baseline_model``.

    Parameters
    ----------
    penalty : float or "auto"
        The ridge penalty for the mean, as in `Linear`. The penalty for the scale is always tuned.
    terms : str, optional
        A one-sided formula that replaces the model's default columns.
    mean : scikit-learn regressor, optional
        A regressor that predicts the mean in place of ridge regression. The scale and the
        residual distribution are estimated from its out-of-sample residuals. It is fitted once
        in each fold, which is much faster than fitting it at every threshold of the outcome.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target, outcome_model=sq.LocationScale())
    >>> fit.nuisances.learners["outcome_model"][1]
    'location-scale'
    """

    penalty: float | Auto = "auto"
    _: KW_ONLY
    terms: str | None = None
    mean: Any = None

    def __post_init__(self) -> None:
        if is_estimator(self.penalty):
            raise SurrqteError("give the regressor by name, as in sq.LocationScale(mean=...).")
        _check_number("penalty", self.penalty, zero=True)
        if self.mean is not None:
            check_regressor(self.mean, "mean")
            if self.penalty != "auto":
                raise SurrqteError(
                    "penalty has no effect when mean is given. Give only one of them."
                )


@dataclass(frozen=True)
class Sieve:
    """A sieve estimator: another learner, fitted to spline bases that grow with the sample size.

    Parameters
    ----------
    learner
        The learner to fit on the bases, or a scikit-learn estimator.
    df : int or "auto"
        The number of B-splines for each continuous column. ``"auto"`` is about ``1 + n ** 0.2``.
    interactions : bool or "auto"
        Whether to add the product of each pair of columns. ``"auto"`` adds them if there are
        at least 20 observations for each product.
    terms : str, optional
        A one-sided formula that replaces the columns to expand.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target, transport_model=sq.Sieve(sq.Logistic(), df=4))
    >>> fit.nuisances.learners["transport_model"]
    'logistic on splines'
    """

    learner: Any
    df: int | Auto = "auto"
    interactions: bool | Auto = "auto"
    _: KW_ONLY
    terms: str | None = None

    def __post_init__(self) -> None:
        _check_size("df", self.df)
        if self.interactions not in ("auto", True, False):
            raise SurrqteError(f"interactions must be 'auto' or a bool, not {self.interactions!r}.")
        if self.learner is None or isinstance(self.learner, Known | Sieve):
            raise SurrqteError("a Sieve needs a learner to fit, such as sq.Sieve(sq.Logistic()).")
        if self.terms is not None and terms_of(self.learner) is not None:
            raise SurrqteError("give terms to the Sieve or to its learner, not to both.")


@dataclass(frozen=True)
class Kernel:
    """Ridge regression with a low-rank Gaussian kernel. Probabilities are clipped to [0, 1].

    Parameters
    ----------
    rank : int or "auto"
        The number of observations (landmarks) that are used to approximate the kernel.
        ``"auto"`` is ``4 * sqrt(n)``, up to 200.
    bandwidth : float or "auto"
        The kernel's bandwidth, in standard deviations of the columns. ``"auto"`` is the median
        distance between the landmarks.
    penalty : float or "auto"
        The ridge penalty, as in `Linear`.
    terms : str, optional
        A one-sided formula that replaces the model's default columns.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target, outcome_model=sq.Kernel(rank=30))
    >>> fit.nuisances.learners["outcome_model"][1]
    'kernel ridge'
    """

    rank: int | Auto = "auto"
    bandwidth: float | Auto = "auto"
    penalty: float | Auto = "auto"
    _: KW_ONLY
    terms: str | None = None

    def __post_init__(self) -> None:
        _check_size("rank", self.rank)
        _check_number("bandwidth", self.bandwidth, zero=False)
        _check_number("penalty", self.penalty, zero=True)


@dataclass(frozen=True, kw_only=True)
class EntropyBalancing:
    """Entropy balancing: transport weights that match the target's covariate means.

    Use it as ``transport_model``. The means match exactly in each fold's training data. A
    `DataError` is raised if no weights can match them.

    Parameters
    ----------
    terms : str, optional
        A one-sided formula of the terms to balance. The default is the covariates.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target, transport_model=sq.EntropyBalancing())
    >>> bool(fit.balance()["smd_after"].abs().max() < 0.05)
    True
    """

    terms: str | None = None


@dataclass(frozen=True, eq=False)
class Known:
    """A nuisance function that is known by design. It is neither estimated nor truncated.

    Parameters
    ----------
    value : number, str, array, function or mapping
        A number, a column's name, a value for each row of the source, a function, or a mapping
        from each arm's label to one of those. A function receives a pandas data frame:

        ====================  ==========================  ===================================
        argument              function                    returns
        ====================  ==========================  ===================================
        ``treatment_model``   ``f(frame)``                P(the treated arm), for two arms
        ``treatment_model``   ``f(frame, arm)``           P(that arm)
        ``validation_model``  ``f(frame[, arm])``         P(the outcome is observed)
        ``transport_model``   ``f(frame)``                target density over source density
        ``outcome_model``     ``f(frame, arm, y)``        P(Y <= y), given the surrogates too
        ``baseline_model``    ``f(frame, arm, y)``        P(Y <= y), given the covariates
        ====================  ==========================  ===================================

    Examples
    --------
    ACTG 175 randomised patients to the treated group with probability 0.75.

    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target, treatment_model=sq.Known(0.75))
    >>> fit.nuisances.learners["treatment_model"]
    'known'
    """

    value: Any


Learner = Logistic | Linear | LocationScale | Sieve | Kernel | EntropyBalancing | Known


def terms_of(learner: object) -> str | None:
    """Return the learner's one-sided formula, if it has one."""
    if not isinstance(learner, Learner) or isinstance(learner, Known):
        return None
    if isinstance(learner, Sieve) and learner.terms is None:
        return terms_of(learner.learner)
    return learner.terms


def mean_of(learner: object) -> object:
    """Return the learner for the mean of a location-scale model, if one was given."""
    if isinstance(learner, Sieve):
        mean = mean_of(learner.learner)
        return None if mean is None else replace(learner, learner=mean)
    return learner.mean if isinstance(learner, LocationScale) else None


def is_sklearn(learner: object) -> bool:
    """Return whether the learner uses a scikit-learn estimator."""
    inner = learner.learner if isinstance(learner, Sieve) else learner
    return is_estimator(inner) or mean_of(inner) is not None


def check_learner(learner: object, argument: str) -> None:
    """Raise an error if the learner cannot be used for `argument`."""
    if isinstance(learner, Sieve):
        check_learner(learner.learner, argument)
    elif isinstance(learner, LocationScale) and argument not in OUTCOME_ARGUMENTS:
        raise SurrqteError(
            f"LocationScale models an outcome, so it cannot be the {argument}. Use sq.Logistic()."
        )
    elif isinstance(learner, EntropyBalancing) and argument != "transport_model":
        raise SurrqteError(f"EntropyBalancing can be the transport_model, not the {argument}.")
    elif is_estimator(learner):
        check_estimator(learner, argument, classes=argument not in OUTCOME_ARGUMENTS)
    elif learner is not None and not isinstance(learner, Learner):
        hint = (
            "Add the parentheses." if isinstance(learner, type) else "For a value, use sq.Known()."
        )
        raise SurrqteError(
            f"{argument} must be a learner such as sq.Logistic() or a scikit-learn estimator, "
            f"not {learner!r}. {hint}"
        )
