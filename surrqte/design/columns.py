"""One column, whatever its dtype, as floats or as a category; and the same column of two frames."""

from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design import numbers
from surrqte.design.frames import loosely
from surrqte.design.log import Log, counted, listed

GAPS = {"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"}
NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def is_category(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def clean(column: pd.Series, frame: str, log: Log, as_labels: bool = False) -> pd.Series:
    """Floats with NaN for gaps, or a category. With `as_labels`, text is never a number."""
    where = f"the column {column.name!r} of {frame}"
    if isinstance(column.dtype, pd.ArrowDtype) and "dictionary" in str(column.dtype):
        column = pd.Series(column.tolist(), name=column.name, dtype=object).astype("category")
    if is_category(column):
        return _labels(column, where, log)
    if (values := _stored_numbers(column, where, log)) is not None:
        return pd.Series(values, name=column.name)
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"{where} holds lists or records, not numbers or labels.") from error
    # Through text, so that 1 and "1" in one column are one value.
    again, texts = pd.factorize(pd.Series([str(value) for value in distinct], dtype=object))
    stored = pd.Categorical.from_codes(np.append(again, -1)[codes], texts)
    labels = _labels(pd.Series(stored, name=column.name), where, log, merge=as_labels)
    if as_labels:
        return labels
    counts = labels.value_counts(sort=False)
    values = numbers.read_numbers(list(counts.index), counts.to_numpy(), where)
    if values is None:
        return _labels(labels, where, log)
    log.note(f"Read {counted(int(counts.sum()), 'value')} of {where} from text as numbers.")
    return _decode(labels, values)


def _decode(labels: pd.Series, values: FloatArray) -> pd.Series:
    return pd.Series(np.append(values, np.nan)[labels.cat.codes], name=labels.name)


def _stored_numbers(column: pd.Series, where: str, log: Log) -> FloatArray | None:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "complex":
        raise DataError(f"{where} holds complex numbers.")
    if kind in NUMERIC or column.isna().all():
        if column.dtype == object or kind not in NUMERIC:
            column = column.astype(object).where(column.notna(), np.nan)
        return column.to_numpy(dtype=float, na_value=np.nan)
    if kind == "period":
        column, kind = pd.Series(pd.PeriodIndex(column).to_timestamp()), "datetime"
    if kind in ("datetime64", "datetime", "date"):
        log.note(f"Read the dates in {where} as days since 1970.")
        return numbers.days(column)
    if kind in ("timedelta64", "timedelta"):
        log.note(f"Read the durations in {where} as days.")
        return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    return None


def _key(label: Any) -> Any:
    return loosely(label) if isinstance(label, str) else label


def _labels(column: pd.Series, where: str, log: Log, merge: bool = True) -> pd.Series:
    """Gap markers as gaps, and spellings of one label as its commonest spelling."""
    counts = column.value_counts(sort=False)
    counts = counts[counts > 0]
    groups: dict[Any, list[Any]] = {}
    for label in counts.index:
        groups.setdefault(_key(label) if merge or _key(label) in GAPS else label, []).append(label)
    if gaps := [label for key in sorted(GAPS) for label in groups.pop(key, [])]:
        count = int(counts.loc[gaps].sum())
        log.note(f"Read {listed(gaps)} in {where} as missing ({counted(count, 'row')}).")
    names = {}
    for spellings in groups.values():
        name = max(spellings, key=counts.loc.__getitem__) if len(spellings) > 1 else spellings[0]
        names.update(dict.fromkeys(spellings, name.strip() if isinstance(name, str) else name))
        if len(spellings) > 1:
            rows = counted(int(counts.loc[spellings].sum()), "row")
            log.note(f"Read {listed(spellings)} in {where} as one label ({rows}).")
    return _relabel(column, names)


def _relabel(column: pd.Series, names: dict[Any, Any]) -> pd.Series:
    levels = {level: code for code, level in enumerate(dict.fromkeys(names.values()))}
    codes = [levels[names[old]] if old in names else -1 for old in column.cat.categories]
    values = pd.Categorical.from_codes(
        np.append(codes, -1).astype(int)[column.cat.codes], list(levels), ordered=column.cat.ordered
    )
    return pd.Series(values, name=column.name)


def spelt_numbers(labels: pd.Series) -> FloatArray | None:
    """The number that each level spells, if they all spell one."""
    found = numbers.readings([str(level) for level in labels.cat.categories])
    return found[0] if len(found) == 1 else None


def as_numbers(column: pd.Series, role: str) -> FloatArray:
    """A cleaned column that has to be numeric."""
    if not is_category(column):
        return column.to_numpy()
    if (values := spelt_numbers(column)) is None:
        raise DataError(
            f"{role} {column.name!r} must be numbers, but holds {listed(column.cat.categories)}. "
            "Recode it."
        )
    return _decode(column, values).to_numpy()


def pool(source: pd.Series, target: pd.Series, log: Log) -> pd.Series:
    """A cleaned column of both frames, one after the other. The source sets its type."""
    name = source.name
    if source.isna().all() and is_category(target):  # an empty column has no type of its own
        source = source.astype("category")
    if is_category(source) != is_category(target) and target.notna().any():
        labels, frame = (source, "source") if is_category(source) else (target, "target")
        if (values := spelt_numbers(labels)) is None:
            raise DataError(
                f"the covariate {name!r} holds labels in {frame} ({listed(labels.cat.categories)}) "
                "but numbers in the other frame. Code it the same way in both."
            )
        log.note(f"Matched the labels of {name!r} in {frame} with the other frame's numbers.")
        if labels is target:
            target = _decode(target, values)
        else:
            known, target = (
                dict(zip(values, source.cat.categories, strict=True)),
                target.astype("category"),
            )
            target = _relabel(target, {v: known.get(v, f"{v:g}") for v in target.cat.categories})
    if not is_category(source):
        return pd.Series(np.concatenate([source, target.astype(float)]), name=name)
    return _pool_labels(source, target.astype("category"), log)


def _pool_labels(source: pd.Series, target: pd.Series, log: Log) -> pd.Series:
    ours, theirs = list(source.cat.categories), list(target.cat.categories)
    keys: Any = [loosely(level) for level in ours], [loosely(level) for level in theirs]
    spelt = spelt_numbers(source), spelt_numbers(target)
    if all(values is not None and len(set(values)) == len(values) for values in spelt):
        keys = spelt
    known = dict(zip(keys[0], ours, strict=True))
    names = {level: known.get(key, level) for level, key in zip(theirs, keys[1], strict=True)}
    if respelt := [level for level, match in names.items() if level != match]:
        log.note(
            f"Matched {listed(respelt)} in the target's {source.name!r} to the source's spelling."
        )
    levels = {level: code for code, level in enumerate(dict.fromkeys([*ours, *names.values()]))}
    recoded = np.array([*(levels[names[level]] for level in theirs), -1])[target.cat.codes]
    codes = np.concatenate([source.cat.codes, recoded])
    pooled = pd.Categorical.from_codes(codes, list(levels), ordered=source.cat.ordered)
    return pd.Series(pooled, name=source.name)
