"""`Described`: a target population of which only some figures are known."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any

from surrqte._errors import DataError, SurrqteError

ROUNDING = 0.015  # by which published shares, each rounded, may miss a total of 1


@dataclass(frozen=True, kw_only=True)
class Described:
    """A target population that is known by its summary figures, as from a paper's first table.

    The source is weighted, as evenly as can be, until it has these figures. In all that is not
    described, the population is taken to be like the source.

    Parameters
    ----------
    mean : mapping, optional
        From a column, or an expression of baseline columns, to its mean or share. For a category,
        to a mapping from levels to their shares: the levels left out share the rest. Each key joins
        the covariates by itself.
    sd : mapping, optional
        Standard deviations, of keys that have a mean. A mean alone does not fix a quantile.
    median : mapping, optional
        Medians: half of the population lies above each.
    size : int, optional
        The number of people behind the figures. Without it they count as exact.

    Examples
    --------
    >>> import surrqte as sq
    >>> older = sq.Described(mean={"age": 42, "symptom": 0.3}, sd={"age": 9}, size=300)
    >>> fit = sq.qte("cd496 ~ treat | cd420 | cd40", sq.datasets.actg175(), older)
    >>> fit.balance()["weighted_mean"].round(1).tolist()
    [42.0, 0.3, 9.0]
    """

    mean: Mapping[str, float | Mapping[Hashable, float]] | None = None
    sd: Mapping[str, float] | None = None
    median: Mapping[str, float] | None = None
    size: int | None = None

    def __post_init__(self) -> None:
        for kind in ("mean", "sd", "median"):
            given = getattr(self, kind)
            if given is not None and not hasattr(given, "items"):
                raise SurrqteError(f"{kind} must map each name to its figure, as in {{'age': 51}}.")
        if not list(figures(self)):
            raise SurrqteError("Described() needs a figure, as in Described(mean={'age': 51}).")
        means = {key: value for kind, key, value in figures(self) if kind == "mean"}
        for kind, key, value in figures(self):
            _check(kind, key, value)
            if kind == "sd" and not _is_number(means.get(key)):
                raise DataError(f"the SD of {key!r} needs its mean too. Add that to mean=.")
        if self.size is not None and not (_is_number(self.size) and self.size >= 2):
            raise SurrqteError(f"size must be a number of people, 2 or more, not {self.size!r}.")


def figures(described: Described) -> Iterator[tuple[str, str, Any]]:
    """Each one's kind, key and value."""
    for kind in ("mean", "sd", "median"):
        if (given := getattr(described, kind)) is not None:
            for key, value in given.items():
                yield kind, key, dict(value.items()) if hasattr(value, "items") else value


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and isfinite(value)


def _check(kind: str, key: Any, value: Any) -> None:
    what = f"the {'SD' if kind == 'sd' else kind} of {key!r}"
    if not isinstance(key, str):
        raise SurrqteError(f"{what} needs a column's name as its key.")
    if kind == "mean" and isinstance(value, dict) and value:
        for level, share in value.items():
            if not (_is_number(share) and 0 <= share <= 1):
                raise DataError(
                    f"the share of {key!r} at {level!r} must lie from 0 to 1, and is {share!r}. If "
                    "that is a percentage, divide it by 100."
                )
        if (total := sum(value.values())) > 1 + ROUNDING:
            raise DataError(f"the shares of {key!r} add up to {total:.3g}, which is over 1.")
    elif not _is_number(value):
        raise DataError(f"{what} must be a finite number, not {value!r}.")
    elif kind == "sd" and value <= 0:
        raise DataError(f"{what} must be positive, and is {value:g}.")
