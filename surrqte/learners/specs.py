"""The learners that users name. They hold settings only; `tuning` gives them their meaning."""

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
    """Ridge logistic regression: at each threshold for an outcome, multinomial for several arms.

    Parameters
    ----------
    penalty : float or "auto"
        The log likelihood loses ``penalty / 2`` times the sum of squared coefficients, on
        standardised columns. ``"auto"`` maximises the marginal likelihood.
    engine : {"auto", "statsmodels"}
        ``"auto"`` gives a treatment, validation or transport model to statsmodels, and solves an
        outcome's thresholds together. ``"statsmodels"`` solves those too, slowly, and gives the
        same numbers.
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
    """Ridge least squares, with probabilities clipped to [0, 1].

    Parameters
    ----------
    penalty : float or "auto"
        Times the sum of squared coefficients on standardised columns, it is added to the
        residual sum of squares. ``"auto"`` maximises the marginal likelihood.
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
    """The outcome's mean and spread by regression, and one distribution for the residuals.

    It makes the most of a small arm, but gives every row's outcome the same shape. It fills
    ``outcome_model`` and ``baseline_model``.

    Parameters
    ----------
    penalty : float or "auto"
        The ridge penalty of the mean, as for `Linear`. That of the spread is always tuned.
    terms : str, optional
        A one-sided formula that replaces the model's default columns.
    mean : scikit-learn regressor, optional
        It predicts the mean in place of the ridge, and its residuals out of sample give the spread
        and the shape. So boosting or a forest is fitted once for each fold, and not at each of the
        outcome's thresholds.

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
                raise SurrqteError("penalty is for the ridge that mean replaces. Give only one.")


@dataclass(frozen=True)
class Sieve:
    """Another learner, on spline bases whose size grows with the sample.

    Parameters
    ----------
    learner
        The learner to fit on the bases, or a scikit-learn estimator.
    df : int or "auto"
        B-spline functions for each continuous column; ``"auto"`` is about ``1 + n ** 0.2``.
    interactions : bool or "auto"
        Whether to add the product of each pair of columns. ``"auto"`` adds them if there are
        20 rows for each.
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
    """Gaussian-kernel ridge regression of finite rank, with probabilities clipped to [0, 1].

    Parameters
    ----------
    rank : int or "auto"
        The number of landmark rows; ``"auto"`` is ``4 * sqrt(n)``, up to 200.
    bandwidth : float or "auto"
        In standard deviations of the columns; ``"auto"`` is the landmarks' median distance.
    penalty : float or "auto"
        As for `Linear`.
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
    """Transport weights that match the target's means exactly, in each training sample.

    It fills ``transport_model``, and raises a `DataError` if no weights can match them.

    Parameters
    ----------
    terms : str, optional
        A one-sided formula of the terms to balance; by default, the covariates.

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
    """A nuisance that is known by design, and so is neither fitted nor truncated.

    Parameters
    ----------
    value : number, str, array, function or mapping
        A number, a column's name, a value for each row of the source, a function, or a mapping
        from each arm's label to one of those. A function gets the rows as a pandas frame:

        ====================  ==========================  ===================================
        argument              function                    gives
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
    ACTG 175 gave three patients in four a treatment other than zidovudine alone.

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
    if not isinstance(learner, Learner) or isinstance(learner, Known):
        return None
    if isinstance(learner, Sieve) and learner.terms is None:
        return terms_of(learner.learner)
    return learner.terms


def mean_of(learner: object) -> object:
    """The learner for a location-scale model's mean, if it was given one."""
    if isinstance(learner, Sieve):
        return (
            None if (mean := mean_of(learner.learner)) is None else replace(learner, learner=mean)
        )
    return learner.mean if isinstance(learner, LocationScale) else None


def is_foreign(learner: object) -> bool:
    inner = learner.learner if isinstance(learner, Sieve) else learner
    return is_estimator(inner) or mean_of(inner) is not None


def check_learner(learner: object, argument: str) -> None:
    """Refuse a learner that cannot fill `argument`."""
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
        hint = "Add the parentheses." if isinstance(learner, type) else "For a value, use sq.Known."
        raise SurrqteError(
            f"{argument} must be a learner such as sq.Logistic() or a scikit-learn estimator, "
            f"not {learner!r}. {hint}"
        )
