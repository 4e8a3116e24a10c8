"""The arms, and which of them is the control."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from surrqte import _limits
from surrqte._arrays import IntArray
from surrqte._errors import DataError
from surrqte.design import numbers
from surrqte.design.frames import loosely
from surrqte.design.log import listed
from surrqte.design.table import Labels, Numbers

CONTROL_LABELS = {"control", "placebo", "no", "none", "untreated", "false"}


def _plain(label: Any) -> Hashable:
    """A label as a built-in type, with 1.0 as 1."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if isinstance(label, str | int | float) else str(label)


def _number(label: object) -> float | None:
    found = numbers.readings([str(label).strip()])
    return float(found[0][0]) if found else None


def find_arm(label: object, arms: Sequence[Hashable], argument: str) -> int:
    """The arm that `label` names, perhaps in other case, or as a number for its text."""
    for key in (str, loosely, _number):
        found = [
            a for a, arm in enumerate(arms) if key(label) is not None and key(arm) == key(label)
        ]
        if len(found) == 1:
            return found[0]
    raise DataError(f"{argument} is {label!r}, but the arms are {listed(arms, _limits.ARMS)}.")


def read_arms(
    value: Numbers | Labels, name: str, control: object, *, ordered: bool, boolean: bool
) -> tuple[tuple[Hashable, ...], IntArray]:
    """The arms' labels with the control first, and each row's arm, or -1 where it is missing.

    `ordered` says that the user set the order of the levels, and `boolean` that they are truths.
    """
    if isinstance(value, Numbers):
        x = value.values[:, 0]
        levels = np.unique(x[~np.isnan(x)])
        value = Labels(np.where(np.isnan(x), -1, np.searchsorted(levels, x)), tuple(levels))
    _check_count(value, name)
    labels = [bool(level) if boolean else _plain(level) for level in value.levels]
    spelt = [_number(label) for label in labels]
    keys: list[Any] = list(range(len(labels))) if ordered else spelt
    if None in keys:
        keys = [loosely(label) for label in labels]
    order = [keys.index(key) for key in sorted(set(keys))]  # "1" and "1.0" are one arm
    arms = [labels[i] for i in order]
    first = _control(arms, name, control, ordered or None not in spelt)
    order.insert(0, order.pop(first))
    codes = np.array([*(order.index(keys.index(key)) for key in keys), -1])
    _check_count(Labels(codes[value.codes], tuple(labels[i] for i in order)), name)
    return tuple(labels[i] for i in order), codes[value.codes]


def _check_count(value: Labels, name: str) -> None:
    count, rows = len(value.levels), int((value.codes >= 0).sum())
    if count < 2:
        raise DataError(
            f"the treatment {name!r} has one arm: it is {listed(map(_plain, value.levels))} in all "
            f"{rows:,} rows. An effect needs two."
        )
    if count > _limits.ARMS:
        raise DataError(
            f"the treatment {name!r} has {count:,} different values in {rows:,} rows, and the "
            f"limit is {_limits.ARMS} arms. If it is a dose, cut it into groups, as in I({name} > "
            "0)."
        )


def _control(arms: list[Hashable], name: str, control: object, first_will_do: bool) -> int:
    if control is not None:
        return find_arm(control, arms, "control")
    conventional = [a for a, arm in enumerate(arms) if loosely(arm) in CONTROL_LABELS]
    if len(conventional) == 1:
        return conventional[0]
    if first_will_do:
        return 0
    raise DataError(
        f"the treatment {name!r} has the arms {listed(arms, _limits.ARMS)}, and nothing says which "
        f"is the control. Name it, as in control={arms[0]!r}."
    )
