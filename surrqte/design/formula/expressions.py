"""The value of an expression: what its author would get by making that column first.

Each operator and call is compiled to a step of `Steps`, which gives it R's rules for gaps. A NaN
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
from surrqte.design.formula.operators import gaps_in, ifelse, is_column, truth
from surrqte.design.formula.transforms import LIKE_PYTHONS
from surrqte.design.frames.columns import Column
from surrqte.design.frames.dates import are_eight_digit_dates
from surrqte.design.frames.labels import marks_gap
from surrqte.design.frames.rows import ROW, on_rows
from surrqte.design.log import Log, counted, listed

SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
# The module `operator` names an operation as its node does, in lower case, apart from these.
NAMES = {"Mult": "mul", "Div": "truediv", "MatMult": "matmul", "BitAnd": "and", "BitOr": "or"}
NAMES |= {"Invert": "not", "NotEq": "ne", "LtE": "le", "GtE": "ge"}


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
            case ast.Slice(lower, upper, step):
                return self._step("call", ast.Name("slice", ast.Load()), lower, upper, step)
            case ast.Subscript(base, key):
                return self._step("method", *_member(base, "__getitem__"), key)
            case ast.Attribute(base, name):
                return self._step("attribute", *_member(base, name))
            case ast.Call(ast.Attribute(base, name), given, named):
                return self._step("method", *_member(base, name), *given, named=named)
            case ast.Call(function, given, named):
                return self._step("call", function, *given, named=named)
        return node if isinstance(node, SCOPES) else self.generic_visit(node)

    def _step(self, *given: Any, named: Any = ()) -> ast.Call:
        arguments = [self.visit(x) if isinstance(x, ast.AST) else ast.Constant(x) for x in given]
        return ast.Call(ast.Name("_step_", ast.Load()), arguments, list(map(self.visit, named)))


def _member(base: ast.expr, name: str) -> tuple[ast.expr, str]:
    if isinstance(base, ast.Attribute) and base.attr in ("str", "dt", "cat"):
        return base.value, f"{base.attr}.{name}"
    return base, name


class Steps:
    """One run of an expression. `labels` are the user's own for the rows."""

    def __init__(
        self, columns: Mapping[str, Column], names: Mapping[str, Any], labels: pd.Index, log: Log
    ) -> None:
        self.log, self.rows = log, pd.RangeIndex(len(labels), name=ROW)
        self.faults: dict[
            int, tuple[Any, Any]
        ] = {}  # by id, with the value to keep that id its own
        given = {alias: calls.whole(column, self.rows) for alias, column in columns.items()}
        self.names = {**names, **given, "__name__": "formula", "_step_": self._step}
        self.aligned = partial(on_rows, rows=self.rows, labels=labels, columns=given.values())

    def run(self, code: str) -> Any:
        tree = ast.fix_missing_locations(_AsSteps().visit(ast.parse(code, mode="eval")))
        # A lambda sees only the globals, in which max() and round() are Python's and not R's.
        names = {k: x for k, x in self.names.items() if x is not LIKE_PYTHONS.get(k, tree)}
        with np.errstate(all="ignore"):  # what is not finite is refused at the end
            return eval(compile(tree, "<formula>", "eval"), names, self.names)

    def _step(self, name: str, /, *given: Any, **named: Any) -> Any:
        """A result is undefined where an input is, or where arithmetic made a NaN of no gap."""
        inputs = calls.flat([given, named])
        signs = [name == "operate" or isinstance(given[0], np.ufunc)]  # of arithmetic
        with np.errstate(invalid="call", call=lambda *_: signs.append(True)):
            found, rows = getattr(self, name)(*given, **named), self.undefined(inputs)
        if is_column(found) and found.dtype.kind in "fiu" and not isinstance(found.dtype, np.dtype):
            found = operators.number(found)  # from a nullable type
        if any(signs) and not any(x is np.nan for x in inputs):
            rows = rows | self._gaps(found) & ~self._gaps(inputs)
        if np.any(rows) and not np.isscalar(found):
            self.faults.setdefault(id(found), (found, rows))
        return found

    def undefined(self, values: Any) -> Any:
        """The rows in which arithmetic made a NaN on the way to these values."""
        found = (self.faults.get(id(x), (x, False))[1] for x in calls.flat(values))
        return reduce(operator.or_, found, False)

    def _gaps(self, values: Any) -> Any:
        whole = (x for x in map(self.aligned, calls.flat(values)) if np.ndim(x) in (1, 2))
        return gaps_in(*(x for x in whole if len(x) == len(self.rows)))

    def _together(self, *operands: Any) -> list[Any]:
        """Columns on the same rows. Those that are so already keep their order."""
        wide = [x for x in operands if getattr(x, "ndim", 0)]
        same = all(is_column(x) and x.index.equals(wide[0].index) for x in wide)
        return list(operands if same else map(self.aligned, operands))

    def operate(self, name: str, *operands: Any) -> Any:
        if (name := NAMES.get(name, name.lower())) == "matmul" and np.ndim(operands[0]) < 2:  # %in%
            if (found := self._is_in(*operands)).hasnans:
                self.log.note(f"As in R, %in% is false where {found.name!r} is missing.")
            return found.fillna(False)
        parts = self._together(*operands)
        if name == "not":
            return truth(parts[0]) ^ True
        if name in ("and", "or"):
            return reduce(getattr(operator, f"{name}_"), map(truth, parts))
        if name in ("usub", "uadd"):
            name, parts = "mul", [-1 if name == "usub" else 1, *parts]
        if name == "sub" and any(map(is_column, parts)) and all(map(are_eight_digit_dates, parts)):
            self.log.doubt(
                "the formula subtracts numbers that look like dates, such as 20190301, and their "
                "difference is no count of days. For days, put as.Date() around each."
            )
        return operators.arithmetic(getattr(operator, name), *parts)

    def chain(self, names: tuple[str, ...], *operands: Any) -> Any:
        return self.operate("and", *map(self._compare, names, operands, operands[1:]))

    def _compare(self, name: str, left: Any, right: Any) -> Any:
        if (name := NAMES.get(name, name.lower())) in ("is", "isnot"):
            raise TypeError("'is' does not compare columns. Use == or is.na().")
        if name in ("in", "notin"):
            return self._is_in(left, right) ^ (name == "notin")
        parts = self._together(left, right)
        column, label = parts if is_column(parts[0]) else parts[::-1]
        if name in ("eq", "ne") and is_column(column) and np.isscalar(label) and label == label:
            return self._is_in(column, label) ^ (name == "ne")
        return operators.compare(getattr(operator, name), *parts)

    def _is_in(self, x: Any, values: Any) -> Any:
        values = values.dropna().unique() if is_column(values) else values
        wanted = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        # Only the text still shows where "NA" stood.
        (data,) = self._together(calls.written(x) if any(map(marks_gap, wanted)) else x)
        found = operators.is_in(data, wanted).rename(data.name)
        if not found.any():
            fact = f"no row of {data.name!r} is {listed(wanted)}, so that comparison is never true"
            if operators.has_labels(data) or any(isinstance(label, str) for label in wanted):
                self.log.doubt(f"{fact}. It holds {listed(data.dropna().unique())}.")
            else:
                self.log.note(f"N{fact[1:]}.")
        return found

    def choose(self, test: Any, yes: Any, no: Any) -> Any:
        """What is undefined in the branch not taken does no harm."""
        found, rows = ifelse(*self._together(test, yes, no)), self.undefined(test)
        for branch, wanted in ((yes, True), (no, False)):
            if np.any(faults := self.undefined(branch)):
                taken = pd.Series(truth(self.aligned(test)) == wanted).fillna(False)
                rows = rows | faults & taken.to_numpy(bool)
        self.faults[id(found)] = found, rows
        return found

    def _select(self, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            default = self.choose(test, choice, default)
        return default

    attribute = staticmethod(calls.attribute)

    def method(self, x: Any, path: str, /, *given: Any, **named: Any) -> Any:
        if not is_column(x):
            return self._step("call", operator.attrgetter(path)(x), *given, **named)
        every = [*given, *named.values()]
        if path in calls.COMPARISONS and len(every) == 1:
            return self._compare(path, x, *every)
        if path == "isin":
            return self._is_in(x, *every)
        if path in ("where", "mask") and not any(map(callable, every)):
            named = {"other": np.nan, **dict(zip(("cond", "other"), given, strict=False)), **named}
            branches = (x, named["other"]) if path == "where" else (named["other"], x)
            return self.choose(named["cond"], *branches)
        if path in ("apply", "map") and every and callable(every[0]):
            x = x.copy() if calls.home(every[0]) == "numpy" else x  # which is to have no text
            return self._theirs(partial(calls.by_value, path), [x, *given], named)
        if "." not in path and any(callable(f) and not calls.home(f) for f in every):
            return self._theirs(getattr(pd.Series, path), [x, *given], named)
        return calls.method(x, path, *calls.each(calls.copied, [given, named]))

    def call(self, function: Any, /, *given: Any, **named: Any) -> Any:
        if function is ifelse or (function is np.where and len(given) == 3):
            return self.choose(*given, **named)
        if function is np.select:
            return self._select(*given, **named)
        if not (home := calls.home(function)):
            return self._theirs(function, given, named)
        form = self.aligned if home == "surrqte" else calls.copied
        given, named = calls.each(form, [given, named])
        if home not in ("numpy", "scipy") and function is not pd.cut:
            return function(*given, **named)
        found = calls.numerical(function, *given, **named)
        is_test = np.dtype(bool) == getattr(found, "dtype", None) and found.shape == self.rows.shape
        if is_test and function not in (np.isnan, np.isnat, np.isfinite):  # as for a comparison
            return operators.with_gaps(self.aligned(found), self._gaps([given, named]))
        return found

    def _theirs(self, function: Callable[..., Any], given: Any, named: Any) -> Any:
        """The user's own function is trusted with the gaps, and they are told what it filled."""
        given, named = calls.each(calls.real, [given, named])
        gaps, found = self._gaps([given, named]), function(*given, **named)
        is_whole = is_column(column := self.aligned(found)) and column.index.equals(self.rows)
        if is_whole and (filled := gaps & column.notna()).any():
            name, rows = getattr(function, "__name__", "apply"), counted(int(filled.sum()), "row")
            fact = f"{name}() gave a value in {rows} with a gap in its input"
            # Gaps that join one side of a yes-or-no are seldom meant to.
            if column.nunique() == 2 and column[~filled].isin(column[filled]).any():
                advice = "If they are unknown, have it return gaps."
                self.log.doubt(f"{fact}, as Python's comparisons do. {advice}")
            else:
                self.log.note(f"{fact}.")
        return found
