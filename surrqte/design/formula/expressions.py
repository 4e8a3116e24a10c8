"""Evaluation of an expression, with the result that computing the column first would give.

Each operator and call is compiled to a method of `Steps`, which applies R's rules for missing
values. A NaN is missing, unless arithmetic produced it, as log(-1) does. It is then undefined,
which is an error. Python's rules apply inside a lambda.
"""

import ast
import operator
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from surrqte.design.formula import operators
from surrqte.design.formula.calling import calls
from surrqte.design.formula.calling.arguments import (
    Array,
    as_array,
    as_operand,
    flatten,
    map_nested,
    original_text,
    row_arguments,
    writable_copy,
)
from surrqte.design.formula.calling.parsed_text import COMPARISONS, for_user_function
from surrqte.design.formula.operators import ifelse, is_column, missing_rows, set_missing, truth
from surrqte.design.formula.transforms import SHADOWED_BUILTINS
from surrqte.design.formula.trees import AsSteps
from surrqte.design.frames.columns import Column
from surrqte.design.frames.dates import are_eight_digit_dates
from surrqte.design.frames.labels import marks_missing
from surrqte.design.frames.rows import ROW, on_rows
from surrqte.design.log import Log, counted, listed, message, terms

# In the module `operator`, an operation has its node's name in lower case, except for these.
OPERATOR_NAMES = {
    **{"Mult": "mul", "Div": "truediv", "MatMult": "matmul"},
    **{"BitAnd": "and", "BitOr": "or", "Invert": "not"},
    **{"NotEq": "ne", "LtE": "le", "GtE": "ge"},
}


class Steps:
    """One evaluation of an expression. `labels` is the user's index for the rows."""

    def __init__(
        self, columns: Mapping[str, Column], names: Mapping[str, Any], labels: pd.Index, log: Log
    ) -> None:
        self.log = log
        self.ignored: Any = np.False_  # rows whose result is discarded, and so needs no warning
        self.rows = pd.RangeIndex(len(labels), name=ROW)
        # The undefined rows of each result, by id. Keeping the result stops its id being reused.
        self._undefined: dict[int, tuple[Any, Any]] = {}
        operands = {alias: as_operand(column, self.rows) for alias, column in columns.items()}
        self.aliases = set(columns)
        self.names = {**names, **operands, "__name__": "formula", "_step_": self._step}
        self.aligned = partial(on_rows, rows=self.rows, labels=labels, columns=operands.values())

    def run(self, code: str) -> Any:
        tree = ast.fix_missing_locations(AsSteps(self.aliases).visit(ast.parse(code, mode="eval")))
        # A lambda sees only the globals, in which max() and round() are Python's and not R's.
        names = {k: x for k, x in self.names.items() if x is not SHADOWED_BUILTINS.get(k, tree)}
        with np.errstate(all="ignore"):  # non-finite results are refused later
            return eval(compile(tree, "<formula>", "eval"), names, self.names)

    def _step(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        """Run one step, and record the rows in which its result is undefined."""
        inputs = flatten([args, kwargs])
        arithmetic_flags = [name == "operate" or isinstance(args[0], np.ufunc)]
        with np.errstate(invalid="call", call=lambda *_: arithmetic_flags.append(True)):
            result = getattr(self, name)(*args, **kwargs)
        rows = self.undefined(inputs)
        is_nullable = is_column(result) and not isinstance(result.dtype, np.dtype)
        if is_nullable and result.dtype.kind in "fiu":
            result = operators.number(result)
        if any(arithmetic_flags) and not any(x is np.nan for x in inputs):
            rows = rows | self._missing(result) & ~self._missing(inputs)
        if np.any(rows) and not np.isscalar(result):
            self._undefined.setdefault(id(result), (result, rows))
        return result

    def undefined(self, values: Any) -> Any:
        """Return the rows in which arithmetic produced a NaN while computing `values`."""
        masks = (self._undefined.get(id(x), (x, False))[1] for x in flatten(values))
        return reduce(operator.or_, masks, False)

    def _missing(self, values: Any) -> Any:
        """Return the rows in which any of `values` is missing."""
        arrays = (x for x in map(self.aligned, flatten(values)) if np.ndim(x) in (1, 2))
        return missing_rows(*(x for x in arrays if len(x) == len(self.rows)))

    def _align_operands(self, *operands: Any) -> list[Any]:
        """Align columns with the rows, unless they already share an index."""
        arrays = [x for x in operands if getattr(x, "ndim", 0)]
        same = all(is_column(x) and x.index.equals(arrays[0].index) for x in arrays)
        return list(operands if same else map(self.aligned, operands))

    def operate(self, name: str, *operands: Any) -> Any:
        """Evaluate an arithmetic or logical operator."""
        name = OPERATOR_NAMES.get(name, name.lower())
        if name == "matmul" and np.ndim(operands[0]) < 2:  # %in%
            if (is_member := self._is_in(*operands)).hasnans:
                template = "As in R, %in% is false where {column} is missing."
                self.log.note(message(template, column=terms(str(is_member.name))))
            return is_member.fillna(False)
        parts = self._align_operands(*operands)
        if name == "not":
            return truth(parts[0]) ^ True
        if name in ("and", "or"):
            return reduce(getattr(operator, f"{name}_"), map(truth, parts))
        if name in ("usub", "uadd"):
            parts = [-1 if name == "usub" else 1, *parts]
            name = "mul"
        if name == "sub" and any(map(is_column, parts)) and all(map(are_eight_digit_dates, parts)):
            self.log.warn(
                "dates_as_numbers",
                "the formula subtracts numbers that look like dates, such as 20190301, and their "
                "difference is not a number of days. To count days, wrap each in as.Date().",
            )
        return operators.arithmetic(getattr(operator, name), *parts)

    def chain(self, names: tuple[str, ...], *operands: Any) -> Any:
        """Evaluate a comparison, which may be chained as in 0 < x < 2."""
        return self.operate("and", *map(self._compare, names, operands, operands[1:]))

    def _compare(self, name: str, left: Any, right: Any) -> Any:
        if (name := OPERATOR_NAMES.get(name, name.lower())) in ("is", "isnot"):
            raise TypeError("'is' does not compare columns. Use == or is.na().")
        if name in ("in", "notin"):
            return self._is_in(left, right) ^ (name == "notin")
        parts = self._align_operands(left, right)
        column, label = parts if is_column(parts[0]) else parts[::-1]
        if name in ("eq", "ne") and is_column(column) and np.isscalar(label) and label == label:
            return self._is_in(column, label) ^ (name == "ne")
        return operators.compare(getattr(operator, name), *parts)

    def _is_in(self, x: Any, values: Any) -> Any:
        """Return whether each value of `x` is among `values`, and report if none is."""
        values = values.dropna().unique() if is_column(values) else values
        wanted = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        # A label such as "NA" was read as missing, so it is compared with the original text.
        (data,) = self._align_operands(original_text(x) if any(map(marks_missing, wanted)) else x)
        is_member = operators.is_in(data, wanted).rename(data.name)
        if is_member.any():
            return is_member
        figures: dict[str, Any] = {"column": terms(str(data.name)), "wanted": listed(wanted)}
        if operators.has_labels(data) or any(isinstance(label, str) for label in wanted):
            self.log.warn(
                "comparison_never_true",
                "no row of {column} is {wanted}, so that comparison is never true. Check the "
                "spelling: the column holds {values}.",
                values=listed(data.dropna().unique()),
                **figures,
            )
        else:
            template = "No row of {column} is {wanted}, so that comparison is never true."
            self.log.note(message(template, **figures))
        return is_member

    def choose(self, test: Any, yes: Any, no: Any) -> Any:
        """Evaluate ifelse(). A value may be undefined in the branch that is not chosen."""
        result = ifelse(*self._align_operands(test, yes, no))
        rows = self.undefined(test)
        for branch, wanted in ((yes, True), (no, False)):
            if np.any(undefined := self.undefined(branch)):
                taken = pd.Series(truth(self.aligned(test)) == wanted).fillna(False)
                rows = rows | undefined & taken.to_numpy(bool)
        self._undefined[id(result)] = result, rows
        return result

    def _select(self, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            default = self.choose(test, choice, default)
        return default

    attribute = staticmethod(calls.attribute)

    def basis_column(self, basis: Any, column: int) -> Any:
        """Return bs(x, df=4)[1], whose columns count from 1 as they do in formulaic."""
        if np.ndim(basis) != 2:
            return basis[column]
        if not 1 <= column <= basis.shape[1]:
            raise IndexError(f"the columns of this spline are numbered 1 to {basis.shape[1]}.")
        return basis[:, column - 1]

    def method(self, x: Any, path: str, /, *args: Any, **kwargs: Any) -> Any:
        """Evaluate a method call or a subscript."""
        if isinstance(x, Array) and path != "__getitem__":
            return self._call_library(getattr(type(x), path), path, (x, *args), kwargs)
        if not is_column(x):
            return self._step("call", operator.attrgetter(path)(x), *args, **kwargs)
        arguments = [*args, *kwargs.values()]
        if path in COMPARISONS and len(arguments) == 1:
            return self._compare(path, x, *arguments)
        if path == "isin":
            return self._is_in(x, *arguments)
        if path in ("where", "mask") and not any(map(callable, arguments)):
            kwargs = {"other": np.nan, **dict(zip(("cond", "other"), args, strict=False)), **kwargs}
            branches = (x, kwargs["other"]) if path == "where" else (kwargs["other"], x)
            return self.choose(kwargs["cond"], *branches)
        if path in ("apply", "map") and arguments and callable(arguments[0]):
            return self._apply(x, path, args, kwargs)
        if "." not in path and any(callable(f) and not calls.library_of(f) for f in arguments):
            return self._call_user(getattr(pd.Series, path), path, (x, *args), kwargs)
        return self._call_library(partial(calls.call_method, path), path, (x, *args), kwargs)

    def _apply(self, x: pd.Series, path: str, args: Any, kwargs: dict[str, Any]) -> Any:
        """Evaluate x.apply(function) or x.map(function)."""
        function, *rest = args or [kwargs.pop("func" if "func" in kwargs else "arg")]
        method = getattr(pd.Series, path)
        args = (x, calls.keep_missing_on_error(function), *rest)
        if not (library := calls.library_of(function)):
            return self._call_user(method, path, args, kwargs)
        form = writable_copy if library == "numpy" else for_user_function
        return self._call_library(method, calls.name_of(function), args, kwargs, form)

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Evaluate a function call."""
        if function is ifelse or (function is np.where and len(args) == 3):
            return self.choose(*args, **kwargs)
        if function is np.select:
            return self._select(*args, **kwargs)
        library = calls.library_of(function)
        name = calls.name_of(function)
        if not library:
            return self._call_user(function, name, args, kwargs)
        if library == "surrqte":
            args, kwargs = map_nested(self.aligned, [tuple(map(self.aligned, args)), kwargs])
            return function(*args, **kwargs)
        if library in ("numpy", "scipy") or function is pd.cut:
            function = partial(calls.call_numerical, function)
        return self._call_library(function, name, args, kwargs, writable_copy)

    def _call_library(
        self, function: Any, name: str, args: Any, kwargs: Any, form: Any = lambda x: x
    ) -> Any:
        """Call a library function. A missing input gives a missing output, unless it is filled."""
        result = calls.call_with_retries(function, name, (args, kwargs), form, self.log)
        missing = self._missing(row_arguments([args, kwargs]))
        if not missing.any() or calls.may_fill_missing(name, args, kwargs):
            return result

        def restore_missing(part: Any) -> Any:
            if not self._filled(part, missing).any():
                return part
            return set_missing(self.aligned(part), missing)

        if type(result) is tuple:
            return tuple(map(restore_missing, result))
        return restore_missing(result)

    def _call_user(self, function: Any, name: str, args: Any, kwargs: Any) -> Any:
        """Call the user's function. We cannot know whether it was meant to fill missing values."""
        result = calls.call_with_retries(
            function, name, (args, kwargs), for_user_function, self.log, nullable=True
        )
        result = as_array(result, len(self.rows))
        self._warn_if_filled(f"{name}()", result, [args, kwargs])
        return result

    def comprehension(self, result: Any, *inputs: Any) -> Any:
        """Return the value of a list comprehension, which Python has evaluated by its own rules."""
        columns = [x for x in inputs if is_column(x)]
        self._warn_if_filled("a list comprehension", as_array(result, len(self.rows)), columns)
        return result

    def _filled(self, result: Any, missing: Any) -> Any:
        """Return the rows in which `result` has a value although an input is `missing`."""
        result = self.aligned(result)
        if getattr(result, "shape", ())[:1] != self.rows.shape or result.ndim > 2:
            return np.False_
        if not getattr(result, "index", self.rows).equals(self.rows):  # one value for each group
            return np.False_
        return missing & ~missing_rows(result)

    def _warn_if_filled(self, function: str, result: Any, inputs: Any) -> None:
        if not (missing := self._missing(inputs) & ~self.ignored).any():
            return
        for part in map(self.aligned, result if type(result) is tuple else [result]):
            filled = self._filled(part, missing)
            rows = np.asarray(part, dtype=object)[filled] if filled.any() else []
            # Text such as "NA" is read as missing later.
            if values := [row for row in rows if not marks_missing(row)]:
                names = [x.name for x in flatten(inputs) if is_column(x) and x.hasnans and x.name]
                self.log.warn(
                    "function_fills_missing",
                    "{function} returned a value ({values}) in {rows} where {columns} is missing, "
                    "so these values are analysed as if they had been observed. If they are "
                    "unknown, make it return NaN there. If this is intended, fill the missing "
                    "values before the call, for example with fillna().",
                    function=function,
                    values=listed(pd.unique(np.ravel(np.array(values, dtype=object))), 3),
                    rows=counted(len(values), "row"),
                    columns=terms(dict.fromkeys(names)) if names else "its input",
                )
