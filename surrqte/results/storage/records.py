"""The conversion of records to built-in values, and back.

A record becomes the list [tag, fields by name], so classes can be renamed. Dicts, arrays and
indexes have tags too, and nothing else is a list. An object that occurs twice is stored once.
"""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from surrqte._records import RECORDS, TAGS
from surrqte.learners.solvers import bases
from surrqte.learners.solvers.sklearn_fits import SklearnModel
from surrqte.results.storage.indexes import index_from_parts, index_parts


def stored_fields(record: Any) -> list[str]:
    return [field.name for field in fields(record) if field.metadata.get("stored", True)]


def to_plain(value: Any, seen: dict[int, tuple[Any, Any]] | None = None) -> Any:
    seen = {} if seen is None else seen
    if id(value) not in seen:  # holding the value keeps its id from being used again
        seen[id(value)] = value, _plain(value, seen)
    return seen[id(value)][1]


def _plain(value: Any, seen: dict[int, tuple[Any, Any]]) -> Any:
    if isinstance(bases.innermost(value), SklearnModel):
        return None  # its class may be defined by the user, and its pickles change between releases
    if isinstance(value, np.ndarray):
        order = "F" if np.isfortran(value) else "C"  # the layout affects rounding error in sums
        layout = {"dtype": value.dtype.str, "shape": value.shape, "order": order}
        return ["array", layout | {"bytes": value.tobytes("A")}]
    if isinstance(value, tuple):
        return tuple(to_plain(item, seen) for item in value)
    if type(value) in TAGS:
        tag, content = TAGS[type(value)], {k: getattr(value, k) for k in stored_fields(value)}
    elif isinstance(value, pd.Index):
        tag, content = "index", index_parts(value)
    elif isinstance(value, dict):
        tag, content = "dict", value
    else:
        return value.item() if isinstance(value, np.generic) else value
    return [tag, {key: to_plain(item, seen) for key, item in content.items()}]


def from_plain(value: Any, seen: dict[int, Any] | None = None) -> Any:
    seen = {} if seen is None else seen
    if isinstance(value, tuple):
        return tuple(from_plain(item, seen) for item in value)
    if not isinstance(value, list):
        return value
    if id(value) not in seen:
        content = {key: from_plain(item, seen) for key, item in value[1].items()}
        seen[id(value)] = _restored(value[0], content)
    return seen[id(value)]


def _restored(tag: str, content: dict[str, Any]) -> Any:
    if tag == "array":
        flat = np.frombuffer(content["bytes"], content["dtype"]).copy()
        return flat.reshape(content["shape"], order=content["order"])
    if tag == "index":
        return index_from_parts(**content)
    return content if tag == "dict" else RECORDS[tag](**content)
