"""The levels of a category: which mark gaps, and which are spellings of one label."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte.design.frames import numbers
from surrqte.design.frames.frame import loosely
from surrqte.design.log import Log, counted, listed

# How SAS, R, Excel, SQL and pandas write a gap. "None" is left out: it is often a dose.
GAPS = {"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"}
# A slip of the shift key is rare. Two spellings that each have a quarter of a label's rows, or
# three that each have a fiftieth, may be meant, though a handful of rows shows nothing.
COMMON_OF_TWO, COMMON_OF_THREE, ROWS_TO_TELL = 0.25, 0.02, 20


def _key(label: Any) -> Any:
    return loosely(label) if isinstance(label, str) else label


def marks_missing(label: Any) -> bool:
    return isinstance(label, str) and loosely(label) in GAPS


def tidy_labels(column: pd.Series, where: str, log: Log, merge: bool = True) -> pd.Series:
    """Gap markers as gaps, and spellings of one label as its commonest spelling."""
    counts = dict(column.value_counts(sort=False).items())
    if gaps := sorted(label for label, count in counts.items() if count and marks_missing(label)):
        rows = counted(sum(counts[label] for label in gaps), "row")
        log.note(f"Read {listed(gaps)} in {where} as missing ({rows}).")
    groups: dict[Any, dict[Any, int]] = {}
    for label, count in counts.items():
        if not marks_missing(label):
            groups.setdefault(_key(label) if merge else label, {})[label] = count
    names = {}
    for spellings in groups.values():
        names.update(_merged(spellings, len(groups) == 1, where, log))
    return relabel(column, names)


def _merged(spellings: dict[Any, int], alone: bool, where: str, log: Log) -> dict[Any, Any]:
    """Each spelling's label. Case may be all that tells labels apart, as in AA, Aa and aa."""
    plain = {label: label.strip() if isinstance(label, str) else label for label in spellings}
    used, total = [label for label, count in spellings.items() if count], sum(spellings.values())
    if len(used) > 1:
        shares = pd.Series(list(spellings.values())).groupby(list(plain.values())).sum() / total
        common = (shares >= COMMON_OF_TWO).sum() > 1 or (shares >= COMMON_OF_THREE).sum() > 2
        if common and alone:
            log.note(
                f"Kept {listed(used)} in {where} apart, since only case tells its labels apart."
            )
            return plain
        log.note(f"Read {listed(used)} in {where} as one label ({counted(total, 'row')}).")
        if common and total >= ROWS_TO_TELL:
            log.doubt(
                f"{listed(used)} in {where} differ only in case, and were read as one label "
                "although each is common. If they mean different things, rename them."
            )
    return dict.fromkeys(spellings, plain[max(spellings, key=spellings.__getitem__)])


def relabel(column: pd.Series, names: dict[Any, Any]) -> pd.Series:
    """A level that `names` lacks becomes a gap."""
    levels = {level: code for code, level in enumerate(dict.fromkeys(names.values()))}
    codes = [levels[names[old]] if old in names else -1 for old in column.cat.categories]
    values = pd.Categorical.from_codes(
        np.append(codes, -1).astype(int)[column.cat.codes], list(levels), ordered=column.cat.ordered
    )
    return pd.Series(values, name=column.name, index=column.index)


def spelt_numbers(labels: pd.Series) -> FloatArray | None:
    """The number that each level spells, if they all spell one. Yes is 1, and no is 0."""
    texts = [str(level) for level in labels.cat.categories]
    if None not in (truths := [numbers.truth(text) for text in texts]):
        return np.array(truths, dtype=float)
    found = numbers.readings(texts)
    return found[0] if len(found) == 1 else None


def number_of(label: object) -> float | None:
    found = numbers.readings([str(label).strip()])
    return float(found[0][0]) if found else None


def matching(label: object, levels: Sequence[Any]) -> list[int]:
    """The levels that `label` names: exactly, or in other case, or as a number for its text."""
    for key in (str, loosely, number_of):
        wanted = key(label)
        if wanted is not None and (found := [k for k, x in enumerate(levels) if key(x) == wanted]):
            return found
    return []


def pool_labels(source: pd.Series, target: pd.Series, log: Log) -> pd.Series:
    ours, theirs = list(source.cat.categories), list(target.cat.categories)
    keys: Any = [loosely(level) for level in ours], [loosely(level) for level in theirs]
    spelt = spelt_numbers(source), spelt_numbers(target)
    if all(values is not None and len(set(values)) == len(values) for values in spelt):
        keys = spelt
    known, exact = dict(zip(keys[0], ours, strict=True)), {level: level for level in ours}
    names = {x: exact.get(x, known.get(key, x)) for x, key in zip(theirs, keys[1], strict=True)}
    if respelt := [level for level, match in names.items() if level != match]:
        log.note(
            f"Matched {listed(respelt)} in the target's {source.name!r} to the source's spelling."
        )
    levels = {level: code for code, level in enumerate(dict.fromkeys([*ours, *names.values()]))}
    recoded = np.array([*(levels[names[level]] for level in theirs), -1])[target.cat.codes]
    codes = np.concatenate([source.cat.codes, recoded])
    return pd.Series(pd.Categorical.from_codes(codes, list(levels), ordered=source.cat.ordered))
