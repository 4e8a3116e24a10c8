"""Text that represents whole numbers or dates, as it is passed to the user's functions.

A column such as "701", "802" may hold codes or quantities, and a function may treat it as either.
Neither form raises an error when it is the wrong one: "701" * 2 is "701701", and 701 == "701" is
false. So these classes behave as text, except in operations that only make sense for values.
"""

from functools import partialmethod
from typing import Any

import numpy as np
import pandas as pd

from surrqte.design.formula.calling.arguments import map_nested, original_text, writable_copy
from surrqte.design.formula.operators import is_column, is_text, number
from surrqte.design.frames.columns import is_category

# Methods that treat Booleans, durations and numeric labels as numbers.
NUMERIC_METHODS = {"abs", "between", "clip", "round", "mean", "median", "quantile", "std", "fillna"}
COMPARISONS = ["eq", "ne", "lt", "le", "gt", "ge"]
ARITHMETIC = ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow"]
OPERATIONS = [*COMPARISONS, *ARITHMETIC, *(f"r{name}" for name in ARITHMETIC), "neg", "abs"]
OPERATIONS += ["float", "round", "array_ufunc"]
RECODINGS = ["isin", "replace", "map"]


class ParsedText:
    """Text that also holds the values that were parsed from it."""

    parsed: Any

    def dispatch(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        """Apply a method to the text if its argument is text, and otherwise to the values."""
        args, kwargs = map_nested(
            lambda x: x.parsed if isinstance(x, ParsedText) else x, [args, kwargs]
        )
        if name == "__array_ufunc__":
            return getattr(*args[:2])(*args[2:], **kwargs)
        keys = args[0] if args and isinstance(args[0], dict | list | set | tuple) else args[:1]
        # A comparison with NaN must fail as it does for text, or pd.cut() would assign it a bin.
        uses_text = any(is_text(key) or callable(key) or key is np.nan for key in keys)
        target = super() if uses_text or (name in RECODINGS and is_category(self)) else self.parsed
        return getattr(target, name)(*args, **kwargs) if hasattr(target, name) else NotImplemented


for _name in (*NUMERIC_METHODS, *RECODINGS, "min", "max", "sum", *map("__{}__".format, OPERATIONS)):
    setattr(ParsedText, _name, partialmethod(ParsedText.dispatch, _name))


class ParsedColumn(ParsedText, pd.Series):
    dt = property(lambda self: self.parsed.dt)


class ParsedString(ParsedText, str):
    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("parsed"), name)


def _with_values(text_class: type, text: Any, parsed: Any) -> Any:
    instance = text_class(text)
    vars(instance)["parsed"] = parsed
    return instance


def for_user_function(x: Any) -> Any:
    """Return an argument as the user stored it, except that text measurements become numbers."""
    if is_column(x) and is_category(x) and not is_text(x):
        return _with_values(ParsedColumn, x.copy(), number(x))
    if (text := original_text(x)) is x or x.dtype.kind == "O":
        return writable_copy(text)
    if x.dtype.kind == "f" and not text.dropna().str.fullmatch(r"\d*").all():
        return x.copy()
    distinct = text.dropna().drop_duplicates()
    cells = {cell: _with_values(ParsedString, cell, x[row]) for row, cell in distinct.items()}
    text = pd.Series([cells.get(cell, np.nan) for cell in text], x.index, object, x.name)
    return _with_values(ParsedColumn, text, x.copy())
