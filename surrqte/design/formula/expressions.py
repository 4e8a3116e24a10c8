"""The value of an expression: what its author would get by making that column first.

Each operator and call is compiled to a method of `Steps`, which gives it R's rules for gaps. A NaN
is a gap, unless arithmetic made it, as log(-1) does. Inside a lambda the rules are Python's.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from surrqte.design.formula import calls, operators
from surrqte.design.formula.operators import ifelse, is_column, truth
from surrqte.design.formula.transforms import LIKE_PYTHONS
from surrqte.design.frames.columns import Column, is_category
from surrqte.design.frames.dates import are_eight_digit_dates
from surrqte.design.frames.labels import marks_gap
from surrqte.design.frames.rows import ROW, on_rows
from surrqte.design.log import Log, listed

SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
ARITHMETIC = {"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv", "FloorDiv": "floordiv"}
ARITHMETIC |= {"Mod": "mod", "Pow": "pow", "MatMult": "matmul"}
LOGIC = {"And": "and_", "BitAnd": "and_", "Or": "or_", "BitOr": "or_"}
COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
SYMBOLS = dict(zip(("Eq", "NotEq", "Lt", "LtE", "Gt", "GtE"), COMPARISONS, strict=True))


class _AsSteps(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> Any:
        match node:
            case ast.BinOp() | ast.BoolOp() | ast.UnaryOp():
                operands = [x for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]
                return self._step("operate", type(node.op).__name__, *operands)
            case ast.Compare(left, ops, others):
                return self._step("chain", tuple(type(op).__name__ for op in ops), left, *others)
            case ast.IfExp(test, yes, no):
                return self._step("choose", test, yes, no)
            case ast.Subscript(base, key):
                index = ast.Subscript(ast.Name("_keys_", ast.Load()), self.visit(key), ast.Load())
                step = self._step("method", *_member(base, "__getitem__"))
                return ast.Call(step.func, [*step.args, index], [])
            case ast.Attribute(base, name):
                return self._step("attribute", *_member(base, name))
            case ast.Call(ast.Attribute(base, name), given, named):
                return self._step("method", *_member(base, name), *given, named=named)
            case ast.Call(function, given, named):
                return self._step("call", function, *given, named=named)
        return node if isinstance(node, SCOPES) else self.generic_visit(node)

    def _step(self, name: str, *given: Any, named: Any = ()) -> ast.Call:
        step = ast.Attribute(ast.Name("_steps_", ast.Load()), name, ast.Load())
        arguments = [self.visit(x) if isinstance(x, ast.AST) else ast.Constant(x) for x in given]
        return ast.Call(step, arguments, [self.visit(each) for each in named])


def _member(base: ast.expr, name: str) -> tuple[ast.expr, str]:
    if isinstance(base, ast.Attribute) and base.attr in ("str", "dt", "cat"):
        return base.value, f"{base.attr}.{name}"
    return base, name


class Steps:
    """One run of an expression. `labels` are the user's own for the rows."""

    def __init__(
        self, columns: Mapping[str, Column], names: Mapping[str, Any], labels: pd.Index, log: Log
    ) -> None:
        self.labels, self.log, self.rows = labels, log, pd.RangeIndex(len(labels), name=ROW)
        self.names = {**names, "__name__": "formula", "_steps_": self, "_keys_": np.s_}
        self.origins: dict[int, Column] = {}  # by the id of a value, as are `faults`
        self.faults: dict[int, tuple[Any, Any]] = {}
        for alias, column in columns.items():
            is_text = column.text is not None and is_category(column.values)
            values = column.values.astype(object) if is_text else column.values.copy()
            self.names[alias] = values = values.set_axis(self.rows)
            self.origins[id(values)] = column
        self.columns = [self.names[alias] for alias in columns]

    def run(self, code: str) -> Any:
        tree = ast.fix_missing_locations(_AsSteps().visit(ast.parse(code, mode="eval")))
        # A lambda sees only the globals, in which max() and round() are Python's and not R's.
        names = {k: x for k, x in self.names.items() if x is not LIKE_PYTHONS.get(k, tree)}
        with np.errstate(all="ignore"):  # what is not finite is refused at the end
            return eval(compile(tree, "<formula>", "eval"), names, self.names)

    def aligned(self, x: Any) -> Any:
        return on_rows(x, self.rows, self.labels, self.columns)

    def undefined(self, *values: Any) -> Any:
        """The rows in which arithmetic made a NaN on the way to these values."""
        found = (self.faults.get(id(x), (x, False))[1] for x in calls.flat(values))
        return reduce(operator.or_, found, False)

    def _gaps(self, *values: Any) -> Any:
        whole = (x for x in map(self.aligned, calls.flat(values)) if np.ndim(x) in (1, 2))
        found = (np.asarray(pd.isna(x)) for x in whole if len(x) == len(self.rows) > 0)
        return reduce(operator.or_, (x.reshape(len(x), -1).any(axis=1) for x in found), np.False_)

    def _made(self, x: Any, *inputs: Any, invalid: Any = False) -> Any:
        """With `invalid`, a NaN that no gap explains is undefined."""
        rows = self.undefined(*inputs)
        if invalid and not any(each is np.nan for each in calls.flat(inputs)):
            rows = rows | self._gaps(x) & ~self._gaps(*inputs)
        if np.any(rows) and not np.isscalar(x):
            self.faults[id(x)] = x, rows  # held, so that its id stays its own
        return x

    def _together(self, *operands: Any) -> list[Any]:
        """Columns on the same rows. Those that are so already keep their order."""
        wide = [x for x in operands if getattr(x, "ndim", 0)]
        same = all(is_column(x) and x.index.equals(wide[0].index) for x in wide)
        return list(operands if same else map(self.aligned, operands))

    def operate(self, name: str, *operands: Any) -> Any:
        if name == "MatMult" and np.ndim(operands[0]) < 2:  # %in%
            found = self._is_in(*operands)
            if found.hasnans:
                self.log.note(f"As in R, %in% is false where {found.name!r} is missing.")
            return self._made(found.fillna(False), found)
        parts = self._together(*operands)
        if name in ("Not", "Invert"):
            return self._made(truth(parts[0]) ^ True, operands)
        if name in LOGIC:
            return self._made(reduce(getattr(operator, LOGIC[name]), map(truth, parts)), operands)
        if name in ("USub", "UAdd"):
            name, parts = "Mult", [-1 if name == "USub" else 1, *parts]
        if name == "Sub" and any(map(is_column, parts)) and all(map(are_eight_digit_dates, parts)):
            self.log.doubt(
                "the formula subtracts numbers that look like dates, such as 20190301, and their "
                "difference is no count of days. For days, put as.Date() around each."
            )
        apply = getattr(operator, ARITHMETIC[name])
        return self._made(operators.arithmetic(apply, *parts), operands, invalid=True)

    def chain(self, names: tuple[str, ...], *operands: Any) -> Any:
        return self.operate("And", *map(self._compare, names, operands, operands[1:]))

    def _compare(self, name: str, left: Any, right: Any) -> Any:
        if name.startswith("Is"):
            raise TypeError("'is' does not compare columns. Use == or is.na().")
        parts = [left, right] if name in ("In", "NotIn") else self._together(left, right)
        parts = parts if is_column(parts[0]) or name not in ("Eq", "NotEq") else parts[::-1]
        is_label = is_column(parts[0]) and np.isscalar(parts[1]) and not pd.isna(parts[1])
        if name in ("In", "NotIn") or (name in ("Eq", "NotEq") and is_label):
            return self._made(self._is_in(*parts) ^ name.startswith("Not"), left, right)
        return self._made(operators.compare(getattr(operator, SYMBOLS[name]), *parts), left, right)

    def _is_in(self, x: Any, values: Any) -> Any:
        values = values.dropna().unique() if is_column(values) else values
        wanted = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        (data,) = self._together(x)
        if any(map(marks_gap, wanted)):  # only the text still shows where "NA" stood
            data = calls.written(data, self.origins.get(id(x)))
        found = operators.is_in(data, wanted).rename(data.name)
        if not found.any():
            fact = f"no row of {data.name!r} is {listed(wanted)}, so that comparison is never true"
            if operators.has_labels(data) or any(isinstance(label, str) for label in wanted):
                self.log.doubt(f"{fact}. It holds {listed(data.dropna().unique())}.")
            else:
                self.log.note(f"N{fact[1:]}.")
        return self._made(found, x)

    def choose(self, test: Any, yes: Any, no: Any) -> Any:
        """What is undefined in the branch not taken does no harm."""
        found, known = ifelse(*self._together(test, yes, no)), truth(self.aligned(test))
        rows = self.undefined(test)
        for branch, wanted in ((yes, True), (no, False)):
            taken = pd.Series(known == wanted).fillna(False).to_numpy(bool)
            rows = rows | (np.any(self.undefined(branch)) and self.undefined(branch) & taken)
        self.faults[id(found)] = found, rows
        return found

    def _select(self, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            default = self.choose(test, choice, default)
        return default

    def attribute(self, x: Any, path: str) -> Any:
        return self._made(calls.attribute(x, self.origins.get(id(x)), path), x)

    def method(self, x: Any, path: str, /, *given: Any, **named: Any) -> Any:
        if not is_column(x):
            return self._made(self.call(operator.attrgetter(path)(x), *given, **named), x)
        every = [*given, *named.values()]
        if path in COMPARISONS and len(every) == 1:
            return self._compare(list(SYMBOLS)[COMPARISONS.index(path)], x, *every)
        if path == "isin":
            return self._is_in(x, *given, **named)
        if path in ("where", "mask") and not any(map(callable, every)):
            named = {"other": np.nan, **dict(zip(("cond", "other"), given, strict=False)), **named}
            branches = (x, named["other"]) if path == "where" else (named["other"], x)
            return self.choose(named["cond"], *branches)
        if path in ("apply", "map") and every and callable(every[0]):
            x = self._made(x.copy(), x) if calls.home(every[0]) == "numpy" else x  # not its text
            return self._theirs(partial(calls.by_value, path), [x, *given], named)
        if "." not in path and any(callable(f) and not calls.home(f) for f in every):
            return self._theirs(getattr(pd.Series, path), [x, *given], named)
        run = partial(calls.method, x.copy(), self.origins.get(id(x)), path)
        return self._run(run, [x, given, named], *calls.each(calls.copied, [given, named]))

    def call(self, function: Any, /, *given: Any, **named: Any) -> Any:
        if function is ifelse or (function is np.where and len(given) == 3):
            return self.choose(*given, **named)
        if function is np.select:
            return self._select(*given, **named)
        if function is np.isin and len(given) == 2 and not named:
            return self._is_in(*given)
        if isinstance(function, np.ufunc) and function in calls.LOGIC:
            return self.operate(calls.LOGIC[function], *given, **named)
        if not (home := calls.home(function)):
            return self._theirs(function, given, named)
        inputs, form = [given, named], self.aligned if home == "surrqte" else calls.copied
        if home not in ("numpy", "scipy") and function is not pd.cut:
            return self._run(function, inputs, *calls.each(form, inputs))
        found = self._run(partial(calls.numerical, function), inputs, given, named)
        is_test = np.dtype(bool) == getattr(found, "dtype", None) and found.shape == self.rows.shape
        if is_test and function not in (np.isnan, np.isnat, np.isfinite):  # as for a comparison
            found = operators.with_gaps(self.aligned(found), self._gaps(inputs))
        return self._made(found, inputs, invalid=isinstance(function, np.ufunc))

    def _theirs(self, function: Callable[..., Any], given: Any, named: Any) -> Any:
        """The user's own function is trusted with the gaps, and they are told what it filled."""
        real = calls.each(lambda x: calls.real(x, self.origins.get(id(x))), [given, named])
        gaps, found = self._gaps(real), self._run(function, [given, named], *real)
        if is_column(column := self.aligned(found)) and column.index.equals(self.rows):
            calls.tell_of_filled(getattr(function, "__name__", "apply"), column, gaps, self.log)
        return found

    def _run(self, function: Callable[..., Any], inputs: Any, given: Any, named: Any) -> Any:
        invalid: list[Any] = []
        with np.errstate(invalid="call", call=lambda *error: invalid.append(error)):
            found = function(*given, **named)
        if is_column(found) and found.dtype.kind in "fiu" and not isinstance(found.dtype, np.dtype):
            found = operators.number(found)  # from a nullable type
        return self._made(found, inputs, invalid=invalid)
