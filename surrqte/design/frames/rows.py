"""Alignment of an expression's result with the rows, and its conversion to a column."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from surrqte._errors import FormulaError
from surrqte.design.frames.columns import clean, is_category
from surrqte.design.log import Log

# The name of the index of an expression's columns. It distinguishes a subset of the rows from the
# group keys of groupby().mean(). reset_index() gives the same name to an unnamed index.
ROW = "index"


def on_rows(x: Any, rows: pd.Index, labels: pd.Index, columns: Iterable[pd.Series]) -> Any:
    """Align `x` with the index `rows`, as assign() would. If that is impossible, return it as is.

    `labels` is the user's index for these rows, and `columns` are the inputs that produced `x`.
    """
    if isinstance(x, dict) and x and all(np.shape(part) == rows.shape for part in x.values()):
        parts = (on_rows(part, rows, labels, columns) for part in x.values())
        return np.column_stack([pd.Series(part).astype(float) for part in parts])
    if isinstance(x, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(x, rows) if x.shape == rows.shape else x
    if not isinstance(x, pd.Series | pd.DataFrame) or x.index.equals(rows):
        return x
    if ROW in x.index.names and (positions := x.index.get_level_values(ROW)).is_unique:
        x = x.astype("boolean") if isinstance(x, pd.Series) and x.dtype == bool else x
        return x.set_axis(positions).reindex(rows)
    if len(x) == len(rows):
        # A look-up, such as means[site], is indexed by its keys and is in the order of the rows.
        if any(x.index.equals(pd.Index(keys)) for keys in (labels, *columns)):
            return x.set_axis(rows)
        matches = [
            index for index in (labels, rows) if index.is_unique and set(index) == set(x.index)
        ]
        if matches and matches[0].equals(matches[-1]):  # otherwise its index is ambiguous
            return x.reindex(matches[0]).set_axis(rows)
    return x


def as_column(x: Any, rows: pd.Index, name: str, what: str, as_labels: bool, log: Log) -> Any:
    """Convert a result to a Series of one of the six types, or to a matrix of floats."""
    shape = list(getattr(x, "shape", ()))
    index = getattr(x, "index", rows)
    if len(shape) not in (1, 2) or shape[0] != len(rows) or 0 in shape or not rows.equals(index):
        raise FormulaError(f"{what} does not give one value for each row.")
    if x.ndim == 2 and shape[1] > 1:
        try:
            return np.asarray(x, dtype=float)
        except (TypeError, ValueError) as error:
            raise FormulaError(f"{what} gives neither numbers nor labels.") from error
    series = x if x.ndim == 1 else pd.Series(np.asarray(x)[:, 0])
    series = series.reset_index(drop=True).rename(name)
    if series.dtype.kind not in "OSUc" or is_category(series):
        return series
    is_text = pd.api.types.infer_dtype(series) in ("string", "mixed", "mixed-integer")
    series = clean(series, "the formula", log, as_labels and is_text).values
    if is_category(series):
        return series.cat.reorder_categories(sorted(series.cat.categories))
    return series
