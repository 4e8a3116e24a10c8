"""`Described`: a target population that is known only by its summary statistics."""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import isfinite
from numbers import Real
from typing import Any

from surrqte._errors import DataError, SurrqteError

EXAMPLES = {
    "mean": "{'age': 51}",
    "sd": "{'age': 9}",
    "median": "{'age': 50}",
    "quantiles": "{'age': {0.25: 44, 0.75: 58}}",
}
PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


@dataclass(frozen=True, kw_only=True)
class Described:
    """A target population that is known by its summary statistics, as in a paper's baseline table.

    The source is weighted to match these statistics, as in a matching-adjusted indirect comparison.
    In every other respect, the population is assumed to resemble the source. Each key is a column
    or an expression of baseline columns, and is added to the covariates.

    Parameters
    ----------
    mean : mapping, optional
        Means and proportions. A proportion may be a percentage in text, such as ``"19.3%"``. For a
        categorical variable, give a mapping from levels to proportions. Any levels that are
        omitted make up the remainder.
    sd : mapping, optional
        Standard deviations, for keys that have a mean.
    median : mapping, optional
        Medians.
    quantiles : mapping, optional
        For each key, a mapping from probabilities to quantiles, such as ``{0.25: 55, 0.75: 71}``.
    size : int, optional
        The size of the sample that the statistics describe. Without it, the confidence intervals
        do not allow for their sampling error.

    Examples
    --------
    >>> import surrqte as sq
    >>> older = sq.Described(mean={"age": 42, "symptom": "30%"}, sd={"age": 9}, size=300)
    >>> fit = sq.qte("cd496 ~ treat | cd420 | cd40", sq.datasets.actg175(), older)
    >>> fit.balance()["weighted_mean"].round(1).tolist()
    [42.0, 0.3, 9.0]
    """

    mean: Mapping[str, float | str | Mapping[Hashable, float | str]] | None = None
    sd: Mapping[str, float] | None = None
    median: Mapping[str, float] | None = None
    quantiles: Mapping[str, Mapping[float, float]] | None = None
    size: int | None = None

    def __post_init__(self) -> None:
        if not (statistics := list(figures(self))):
            raise SurrqteError("Described() needs a statistic, as in Described(mean={'age': 51}).")
        means = {key: value for kind, key, value in statistics if kind == "mean"}
        for kind, key, value in statistics:
            if not isinstance(key, str):
                raise SurrqteError(f"each key of Described() must name a column, unlike {key!r}.")
            if kind == "quantiles":
                _check_quantiles(key, value)
            elif kind == "mean" and isinstance(value, dict) and value:
                _check_proportions(key, value)
            else:
                _check_number(f"the {'SD' if kind == 'sd' else kind} of {key!r}", key, value)
            if kind == "sd" and as_number(value) <= 0:
                raise DataError(f"the SD of {key!r} must be positive, and is {value}.")
            if kind == "sd" and not isfinite(as_number(means.get(key))):
                raise DataError(f"the SD of {key!r} needs its mean too. Add that to mean=.")
        if self.size is not None and not (isinstance(self.size, Real) and 2 <= self.size < 1e300):
            raise SurrqteError(f"size must be a sample size of 2 or more, not {self.size!r}.")


def figures(described: Described) -> Iterator[tuple[str, str, Any]]:
    """Yield the argument, key and value of each statistic.

    The value is a dict for proportions by level. The median and other quantiles of a key come
    together under "quantiles", as a list of pairs of a probability and a quantile.
    """
    quantiles: dict[str, list[tuple[Any, Any]]] = {}
    for argument, example in EXAMPLES.items():
        if (given := getattr(described, argument)) is None:
            continue
        nested = argument == "quantiles"
        if not hasattr(given, "items") or (
            nested and not all(hasattr(value, "items") for _, value in given.items())
        ):
            raise SurrqteError(f"{argument} must be a mapping, as in {argument}={example}.")
        for key, value in given.items():
            if argument in ("mean", "sd"):
                yield argument, key, dict(value.items()) if hasattr(value, "items") else value
            else:
                quantiles.setdefault(key, []).extend(value.items() if nested else [(0.5, value)])
    yield from (("quantiles", key, pairs) for key, pairs in quantiles.items() if pairs)


def as_number(value: Any) -> float:
    """Return a number as it is, a percentage in text as a proportion, and anything else as NaN."""
    if isinstance(value, str) and (percentage := PERCENTAGE.fullmatch(value)):
        return float(f"{percentage[1]}e-2")
    return float(value) if isinstance(value, Real) else float("nan")


def rounding_tolerance(count: int) -> float:
    """Return how far that many proportions, rounded to whole percentages, may sum from 1."""
    return 0.005 * max(count, 3) + 1e-9


def _check_number(statistic: str, key: str, value: Any) -> None:
    if not isfinite(as_number(value)):
        raise DataError(
            f"{statistic} must be a finite number or a percentage such as '19.3%', not {value!r}. "
            "Give each number in a table's cell separately. For n (%), give the percentage in "
            "mean=. For mean (SD), use mean= and sd=. For median (IQR), use median= and "
            f"quantiles={{{key!r}: {{0.25: ..., 0.75: ...}}}}. Omit a minimum and a maximum."
        )


def _check_proportions(key: str, proportions: dict[Any, Any]) -> None:
    for level, value in proportions.items():
        _check_number(f"the proportion of {key!r} at {level!r}", key, value)
    total = sum(map(as_number, proportions.values()))
    for level, value in proportions.items():
        if not 0 <= as_number(value) <= 1:
            raise DataError(
                f"the proportion of {key!r} at {level!r} must lie between 0 and 1, and is {value}. "
                "Write a percentage as text, such as '30%'. Divide counts by the number of "
                "participants, as in 30 / 80. If these are means by arm, give the overall mean."
            )
    if total > 1 + rounding_tolerance(len(proportions)):
        raise DataError(
            f"the proportions of {key!r} add up to {total:.3g}, which is more than rounding "
            "explains. Check them against the table."
        )


def _check_quantiles(key: str, pairs: list[tuple[Any, Any]]) -> None:
    for probability, value in pairs:
        if not 0 < as_number(probability) < 1:
            raise DataError(
                f"the quantiles of {key!r} need probabilities strictly between 0 and 1, such as "
                f"0.25 for the lower quartile, not {probability!r}. Omit a minimum and a maximum."
            )
        name = "median" if probability == 0.5 else f"{probability} quantile"
        _check_number(f"the {name} of {key!r}", key, value)
    ordered = sorted((as_number(probability), as_number(value)) for probability, value in pairs)
    for (p, lower), (next_p, upper) in pairwise(ordered):
        if lower > upper or (p == next_p and lower != upper):
            raise DataError(
                f"the quantiles of {key!r} contradict each other: {lower:g} at {p:g}, and "
                f"{upper:g} at {next_p:g}. Check them against the table."
            )
