"""The answer under shifts in the unobserved outcomes, as a table."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from surrqte import _arguments, _limits
from surrqte._errors import SurrqteError
from surrqte.estimation.fit import Fit
from surrqte.inference.sensitivity.jump import jump_to_reference
from surrqte.inference.sensitivity.shift import shifted
from surrqte.results import requests

Tidy = Callable[[Fit], pd.DataFrame]


def sensitivity(fit: Fit, shifts: Any, arm: Any, tidy: Tidy) -> pd.DataFrame:
    arms = requests.shifted_arms(fit, arm)
    if isinstance(shifts, Mapping):
        if arm is not None:
            raise SurrqteError("a mapping of shifts names its own arms, so leave out arm=.")
        return _grid(fit, shifts, tidy)
    if isinstance(shifts, str) and not shifts.lstrip("+-.")[:1].isdigit():
        _arguments.choice(shifts, "shifts, if not numbers,", ["reference"])
        return _reference(fit, arms, tidy)
    values = _arguments.numbers(shifts, "shifts", _limits.QUANTILES)
    return _stacked([tidy(shifted(fit, dict.fromkeys(arms, d))) for d in values], {"shift": values})


def _stacked(tables: Sequence[pd.DataFrame], shifts: Mapping[str, Any]) -> pd.DataFrame:
    columns = pd.DataFrame({name: np.repeat(x, len(tables[0])) for name, x in shifts.items()})
    return pd.concat([columns, pd.concat(tables, ignore_index=True)], axis=1)


def _grid(fit: Fit, shifts: Mapping[Any, Any], tidy: Tidy) -> pd.DataFrame:
    """Every combination of the arms' shifts."""
    arms = [requests.shifted_arms(fit, [label])[0] for label in shifts]
    if not arms or len(set(arms)) < len(arms):
        raise SurrqteError(
            "a mapping of shifts must name each of its arms once, as in {0: ..., 1: ...}."
        )
    values = [_arguments.numbers(each, "shifts", _limits.QUANTILES) for each in shifts.values()]
    if (count := prod(map(len, values))) > _limits.SHIFTS:
        raise SurrqteError(f"the grid has {count:,} cells, and the limit is {_limits.SHIFTS:,}.")
    cells = np.array(list(product(*values)))
    tables = [tidy(shifted(fit, dict(zip(arms, cell, strict=True)))) for cell in cells]
    names = [f"shift_{fit.study.arms[a]}" for a in arms]
    return _stacked(tables, dict(zip(names, cells.T, strict=True)))


def _reference(fit: Fit, arms: Sequence[int], tidy: Tidy) -> pd.DataFrame:
    if not fit.study.outcome.has_mean:
        raise SurrqteError(
            "jump to reference is not available, because a ranked outcome has no mean, and its "
            "events have no place on the outcome's scale. Give the shifts as numbers."
        )
    jumped, shifts = jump_to_reference(fit, arms)
    table = tidy(jumped)
    shown = range("contrast" in table, len(fit.arms))
    table.insert(
        0, "shift", np.repeat([shifts.get(a, 0.0) for a in shown], len(table) // len(shown))
    )
    return table
