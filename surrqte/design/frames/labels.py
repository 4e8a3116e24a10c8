"""The levels of a category: markers of missing values, and different spellings of one label."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte.design.frames import numbers
from surrqte.design.frames.frame import normalised
from surrqte.design.log import Log, Text, counted, listed, message, terms

# How SAS, R, Excel, SQL and pandas write a missing value. "None" is often a dose.
MISSING_MARKERS = {"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"}
# Typing errors are rare, so spellings may be distinct labels if each has this proportion of rows.
COMMON_OF_TWO = 0.25
COMMON_OF_THREE = 0.02
MIN_ROWS_TO_WARN = 20


def marks_missing(label: Any) -> bool:
    return isinstance(label, str) and normalised(label) in MISSING_MARKERS


def clean_labels(column: pd.Series, where: Text, log: Log, merge: bool = True) -> pd.Series:
    """Make markers such as "NA" missing, and give each label its most common spelling."""
    counts = dict(column.value_counts(sort=False).items())
    markers = sorted(label for label, count in counts.items() if count and marks_missing(label))
    if markers:
        rows = counted(sum(counts[label] for label in markers), "row")
        template = "Read {markers} in {where} as missing ({rows})."
        log.note(message(template, markers=listed(markers), where=where, rows=rows))
    groups: dict[Any, dict[Any, int]] = {}
    for label, count in counts.items():
        if not marks_missing(label):
            key = normalised(label) if merge and isinstance(label, str) else label
            groups.setdefault(key, {})[label] = count
    names = {}
    for spellings in groups.values():
        names.update(_merge_spellings(spellings, len(groups) == 1, where, log))
    return relabel(column, names)


def _merge_spellings(
    spellings: dict[Any, int], is_only_label: bool, where: Text, log: Log
) -> dict[Any, Any]:
    """Map each spelling to its label. Case may be meaningful, as in the genotypes AA, Aa and aa."""
    stripped = {label: label.strip() if isinstance(label, str) else label for label in spellings}
    used = [label for label, count in spellings.items() if count]
    total = sum(spellings.values())
    if len(used) > 1:
        proportions = pd.Series(spellings.values()).groupby(list(stripped.values())).sum() / total
        common = sum(proportions >= COMMON_OF_TWO) > 1 or sum(proportions >= COMMON_OF_THREE) > 2
        figures: dict[str, Any] = {"labels": listed(used), "where": where}
        if common and is_only_label:
            template = "Kept {labels} in {where} as separate labels, because it has no others."
            log.note(message(template, **figures))
            return stripped
        template = "Read {labels} in {where} as one label ({rows})."
        log.note(message(template, rows=counted(total, "row"), **figures))
        if common and total >= MIN_ROWS_TO_WARN:
            log.warn(
                "labels_differ_in_case",
                "{labels} in {where} differ only in case, and were read as one label although "
                "each is common. If they mean different things, rename them.",
                **figures,
            )
    return dict.fromkeys(spellings, stripped[max(spellings, key=spellings.__getitem__)])


def relabel(column: pd.Series, names: dict[Any, Any]) -> pd.Series:
    """Rename the levels of a category. A level that is not in `names` becomes missing."""
    levels = {level: code for code, level in enumerate(dict.fromkeys(names.values()))}
    codes = [levels[names[old]] if old in names else -1 for old in column.cat.categories]
    values = pd.Categorical.from_codes(
        np.append(codes, -1).astype(int)[column.cat.codes], list(levels), ordered=column.cat.ordered
    )
    return pd.Series(values, name=column.name, index=column.index)


def level_numbers(labels: pd.Series) -> FloatArray | None:
    """Return the number that each level represents, or None. Yes is 1, and no is 0."""
    texts = [str(level) for level in labels.cat.categories]
    if None not in (flags := [numbers.truth(text) for text in texts]):
        return np.array(flags, dtype=float)
    readings = numbers.readings(texts)
    return readings[0] if len(readings) == 1 else None


def number_of(label: object) -> float | None:
    """Return the number that a label represents, or None."""
    readings = numbers.readings([str(label).strip()])
    return float(readings[0][0]) if readings else None


def matching(label: object, levels: Sequence[Any]) -> list[int]:
    """Return the positions of the levels that match `label`: exactly, in any case, or in value."""
    for key in (str, normalised, number_of):
        wanted = key(label)
        positions = [k for k, x in enumerate(levels) if wanted is not None and key(x) == wanted]
        if positions:
            return positions
    return []


def pool_labels(source: pd.Series, target: pd.Series, log: Log) -> pd.Series:
    """Concatenate two categories, giving the target's levels the source's spelling."""
    source_levels = list(source.cat.categories)
    target_levels = list(target.cat.categories)
    keys: Any = [level_numbers(source), level_numbers(target)]
    if not all(values is not None and len(set(values)) == len(values) for values in keys):
        keys = [list(map(normalised, source_levels)), list(map(normalised, target_levels))]
    by_key = dict(zip(keys[0], source_levels, strict=True))
    exact = {level: level for level in source_levels}
    names = {
        x: exact.get(x, by_key.get(key, x)) for x, key in zip(target_levels, keys[1], strict=True)
    }
    if renamed := [level for level, match in names.items() if level != match]:
        template = "Matched {levels} in the target's {column} to the source's spelling."
        log.note(message(template, levels=listed(renamed), column=terms(str(source.name))))
    levels = {
        level: code for code, level in enumerate(dict.fromkeys([*source_levels, *names.values()]))
    }
    recoded = np.array([*(levels[names[level]] for level in target_levels), -1])[target.cat.codes]
    codes = np.concatenate([source.cat.codes, recoded])
    return pd.Series(pd.Categorical.from_codes(codes, list(levels), ordered=source.cat.ordered))
