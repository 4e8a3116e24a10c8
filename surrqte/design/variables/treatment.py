"""Reading the treatment arms, and choosing the control."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surrqte import _limits
from surrqte._arrays import IntArray
from surrqte._errors import DataError
from surrqte._messages import Message
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Factor
from surrqte.design.frames.columns import is_category
from surrqte.design.frames.frame import normalised
from surrqte.design.frames.labels import matching, number_of
from surrqte.design.log import Dropped, counted, listed, message, terms
from surrqte.design.variables.wording import CONTROL_LABEL

CONTROL_LABELS = {"control", "placebo", "no", "none", "untreated", "false"}
# If the treatment is missing for a larger proportion, a whole arm may have been read as missing.
MOST_WITHOUT_ARM = 0.05


def plain_label(label: Any) -> Hashable:
    """Return a label as a built-in type, with 1.0 as 1."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if isinstance(label, str | int | float) else str(label)


def find_arm(label: object, arms: Sequence[Hashable], argument: str) -> int:
    """Return the index of the arm that `label` names. Case and number formats may differ."""
    if len(matches := matching(label, arms)) == 1:
        return matches[0]
    raise DataError(f"{argument} is {label!r}, but the arms are {listed(arms, _limits.ARMS)}.")


def read_levels(
    table: Factors, factor: Factor, role: str, pooled: bool = False
) -> tuple[list[Hashable], IntArray, bool]:
    """Return the ordered levels, each row's code or -1, and whether the user set that order."""
    (alias, variable), *_ = factor.variables
    if factor.code in (alias, f"C({alias})", f"factor({alias})"):  # keep labels as they are written
        factor = replace(
            factor, code=alias, variables=((alias, replace(variable, as_labels=True)),)
        )
    series = table.series(factor, role, pooled)
    raw = table.source.column(variable.header)
    category = (
        series.array.remove_unused_categories() if is_category(series) else pd.Categorical(series)
    )
    labels = [plain_label(level) for level in category.categories]
    if factor.is_column and pd.api.types.infer_dtype(raw) == "boolean":
        labels = [bool(label) for label in labels]
    has_order = is_category(series) and (
        series.cat.ordered or not category.categories.is_monotonic_increasing
    )
    if is_category(raw) if factor.is_column else has_order:
        return labels, category.codes.astype(np.intp), True
    keys: list[Any] = [(number_of(label), str(label)) for label in labels]
    if any(number is None for number, _ in keys):
        keys = [(normalised(label), str(label)) for label in labels]
    else:  # "1" and "1.0" are one value, though "1.1" and "1.10" are two
        keys = [(x, "" if x.is_integer() else text) for x, text in keys]
    order = sorted(set(keys))
    if len(order) < len(keys):
        same = [label for label, key in zip(labels, keys, strict=True) if keys.count(key) > 1]
        note = "Read {labels} in {role} {column} as numbers, and merged those that are equal."
        table.log.note(message(note, labels=listed(same), role=role, column=terms(factor.name)))
    codes = np.array([*map({key: k for k, key in enumerate(order)}.get, keys), -1])
    by_key = dict(zip(keys[::-1], labels[::-1], strict=True))
    return [by_key[key] for key in order], codes[category.codes], False


def read_arms(
    table: Factors, factor: Factor, control: object
) -> tuple[tuple[Hashable, ...], IntArray]:
    """Return the arms, control first, and each row's arm. Rows with no arm are excluded."""
    arms, codes, has_order = read_levels(table, factor, "the treatment")
    if not factor.is_column and not has_order:
        arms = [int(arm) if isinstance(arm, bool) else arm for arm in arms]
    lost = _describe_lost_arm(table, factor, codes) if (codes < 0).any() else None
    try:
        _check_arm_count(arms, codes[codes >= 0], factor)
        first = (
            _find_control_by_label(arms) if control is None else find_arm(control, arms, "control")
        )
        if first is None:
            first = 0
            _check_first_as_control(arms, has_order, factor.name, table)
    except DataError as error:
        raise DataError(f"{error} Also, {lost}" if lost and arms else str(error)) from None
    if lost:
        table.log.warn("missing_treatment", lost.template, **lost.figures)
    if count := int((codes < 0).sum()):
        table.source.used &= codes >= 0
        table.log.note(Dropped(count, "source", "with no treatment recorded"))
    order = [first, *(a for a in range(len(arms)) if a != first)]
    return tuple(arms[a] for a in order), np.append(np.argsort(order), -1)[codes]


def _describe_lost_arm(table: Factors, factor: Factor, codes: IntArray) -> Message | None:
    """Return a message if many treatments are missing in the data, not merely in the formula."""
    blank = (codes < 0) & np.any([column.isna() for column in table.inputs(factor)], axis=0)
    if blank.mean() < MOST_WITHOUT_ARM:
        return None
    return message(
        "the treatment {column} is missing in {rows} ({proportion:.0%}), which were excluded. If "
        "they are an arm, give it a label. pandas reads the label 'None' as a missing value, "
        "unless read_csv is given keep_default_na=False.",
        column=terms(factor.name),
        rows=counted(int(blank.sum()), "row"),
        proportion=blank.mean(),
    )


def _check_arm_count(arms: list[Hashable], codes: IntArray, factor: Factor) -> None:
    name = factor.name
    rows = len(codes)
    if not arms:
        raise DataError(f"the treatment {name!r} is missing in every row.")
    if len(arms) < 2:
        raise DataError(
            f"the treatment {name!r} has one arm: it is {listed(arms)} in all {rows:,} rows. "
            "An effect needs at least two arms. To describe one population, write 1 in place of "
            "the treatment."
        )
    if len(arms) > _limits.ARMS:
        raise DataError(
            f"the treatment {name!r} has {len(arms):,} different values in {rows:,} rows, and the "
            f"limit is {_limits.ARMS} arms. {how_to_group(factor, arms, codes)}"
        )


def how_to_group(factor: Factor, levels: list[Hashable], codes: IntArray) -> str:
    """Return advice for a variable with too many values: to split it at its median."""
    numbers = np.array([number_of(level) for level in levels], dtype=float)
    if np.isnan(numbers).any():
        return "Check that it is the right column, or combine its levels."
    values = numbers[codes[codes >= 0]]
    median = np.quantile(values, 0.5, method="inverted_cdf")
    operator = ">" if median < values.max() else ">="
    return (
        "If it is continuous, divide it into groups. For example, "
        f"I({factor.spelling} {operator} {median:g}) splits it at its median."
    )


def _find_control_by_label(arms: list[Hashable]) -> int | None:
    names = [normalised(arm) for arm in arms]
    controls = {"n"} if sorted(names) == ["n", "y"] else CONTROL_LABELS
    matches = [a for a, name in enumerate(names) if name in controls]
    return matches[0] if len(matches) == 1 else None


def _check_first_as_control(
    arms: list[Hashable], has_order: bool, name: str, table: Factors
) -> None:
    """Accept the first arm as the control if it is the lowest number, or the user put it first."""
    if None not in map(number_of, arms):
        return
    if not has_order:
        raise DataError(
            f"the treatment {name!r} has the arms {listed(arms, _limits.ARMS)}, and it is not "
            "clear which is the control. Name it with control=."
        )
    control_like = [arm for arm in arms if CONTROL_LABEL.search(str(arm))]
    are_intervals = all(str(arm).startswith(("(", "[")) for arm in arms)
    if control_like and arms[0] not in control_like:
        reason = message("the label {label!r} suggests a control arm", label=control_like[0])
    elif any(arms == sorted(arms, key=key) for key in (str, normalised)):
        if control_like == arms[:1] or are_intervals:
            return
        reason = message("the levels are merely in alphabetical order")
    else:
        return
    table.log.warn(
        "uncertain_control",
        "{control!r} was used as the control because it is the first level of {treatment}, but "
        "{reason}. With the wrong control, the direction of the effect is reversed. Name the "
        "control arm with control=.",
        control=arms[0],
        treatment=terms(name),
        reason=reason,
    )
