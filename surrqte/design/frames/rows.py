"""Values that come back from pandas, put on their rows and made a column."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from surrqte._errors import FormulaError
from surrqte.design.frames.columns import clean, is_category
from surrqte.design.log import Log

# The name of the index of an expression's columns. It tells some of the rows from, say, the sites
# 1 to 5 that groupby().mean() is indexed by. reset_index() makes of it what it would of no name.
ROW = "index"


def on_rows(x: Any, rows: pd.Index, labels: pd.Index, columns: Iterable[pd.Series]) -> Any:
    """`x` with the index `rows`, as assign() would place it; or as it is, if it has no such place.

    `labels` are the user's own for the rows, and `columns` are those that `x` was made from.
    """
    if isinstance(x, dict) and x and all(np.shape(part) == rows.shape for part in x.values()):
        parts = (on_rows(part, rows, labels, columns) for part in x.values())
        return np.column_stack([pd.Series(part).astype(float) for part in parts])
    if isinstance(x, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(x, rows) if x.shape == rows.shape else x
    if not isinstance(x, pd.Series | pd.DataFrame) or x.index.equals(rows):
        return x
    if ROW in x.index.names and (own := x.index.get_level_values(ROW)).is_unique:
        x = x.astype("boolean") if isinstance(x, pd.Series) and x.dtype == bool else x
        return x.set_axis(own).reindex(rows)
    if len(x) == len(rows):
        # A look-up, such as means[site], is indexed by its keys and is in the order of the rows.
        if any(x.index.equals(pd.Index(keys)) for keys in (labels, *columns)):
            return x.set_axis(rows)
        fits = [i for i in (labels, rows) if i.is_unique and set(i) == set(x.index)]
        if fits and fits[0].equals(fits[-1]):  # or else its labels could mean two different rows
            return x.reindex(fits[0]).set_axis(rows)
    return x


def as_column(x: Any, rows: pd.Index, name: str, what: str, as_labels: bool, log: Log) -> Any:
    """A Series of one of the six types, or else a matrix of floats."""
    shape, index = list(getattr(x, "shape", ())), getattr(x, "index", rows)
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
