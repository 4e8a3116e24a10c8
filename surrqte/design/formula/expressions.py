"""The value of an expression: what its author would get by making that column first.

Python parses it, and each operation is then carried out here, so that gaps pass through one
operation at a time. A NaN is a gap, unless arithmetic made it, as log(-1) does.
"""

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surrqte.design.formula import operators
from surrqte.design.formula.calls import Call, call, keys_of, method_of
from surrqte.design.formula.operators import gaps_in, ifelse, is_column, truth
from surrqte.design.frames.columns import Column, is_category
from surrqte.design.frames.labels import marks_gap
from surrqte.design.log import Log, listed

ARITHMETIC: dict[type, operators.Operator] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod},
    **{ast.Pow: operator.pow, ast.MatMult: operator.matmul},
}
LOGIC: dict[type, operators.Operator] = {
    **{ast.And: operator.and_, ast.BitAnd: operator.and_},
    **{ast.Or: operator.or_, ast.BitOr: operator.or_},
}
COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
SYMBOLS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
ACCESSORS = ("str", "dt", "cat")


@dataclass(frozen=True)
class Value:
    data: Any
    undefined: Any = False  # the rows whose NaN came from arithmetic
    column: Column | None = None  # if it is a column just as it was read

    @property
    def written(self) -> Any:
        """Text as it was written, before it was read as numbers or its spellings were merged."""
        if self.column is None or self.column.text is None:
            return self.data
        return self.column.text.astype(object).rename(self.data.name)


class Evaluator:
    def __init__(
        self, columns: Mapping[str, Column], names: Mapping[str, Any], rows: int, log: Log
    ) -> None:
        self.columns, self.names, self.rows, self.log = columns, names, rows, log

    def __call__(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(name) if name in self.columns:
                column = self.columns[name]
                text = column.text is not None and is_category(column.values)
                return Value(column.values.astype(object) if text else column.values, False, column)
            case ast.BinOp(left, ast.MatMult(), right) if np.ndim((x := self(left)).data) < 2:
                return self._r_in(x, self(right))
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
                return self._arithmetic(ARITHMETIC[type(op)], self(left), self(right))
            case ast.BinOp(left, op, right) if type(op) in LOGIC:
                return self._logic(LOGIC[type(op)], [self(left), self(right)])
            case ast.BoolOp(op, parts):
                return self._logic(LOGIC[type(op)], [self(part) for part in parts])
            case ast.UnaryOp(ast.Invert() | ast.Not(), operand):
                return self._logic(operator.xor, [self(operand), Value(True)])
            case ast.UnaryOp(op, operand):
                sign = Value(-1 if isinstance(op, ast.USub) else 1)
                return self._arithmetic(operator.mul, sign, self(operand))
            case ast.Compare(left, ops, others):
                return self._chain(ops, [self(part) for part in (left, *others)])
            case ast.IfExp(test, yes, no):
                return self._choose(self(test), self(yes), self(no))
            case ast.List(items) | ast.Tuple(items) if not _has_star(items):
                values = [self(item).data for item in items]
                return Value(values if isinstance(node, ast.List) else tuple(values))
            case ast.Subscript(base, key) if isinstance(key, ast.Compare | ast.BoolOp):
                return self._made(self(base).data[self(key).data.fillna(False).to_numpy(bool)])
            case ast.Subscript(ast.Attribute(base, "str"), key):
                index = eval(f"S[{ast.unparse(key)}]", {**self.names, "S": np.s_})
                return self._method(self(base), ("str", "__getitem__"), [Value(index)], {})
            case ast.Attribute():
                return self._method(*self._receiver(node), None, {})
            case ast.Call(function, given, named) if not _has_star([*given, *named]):
                arguments = [self(each) for each in given]
                options = {str(each.arg): self(each.value) for each in named}
                if isinstance(function, ast.Attribute):
                    return self._method(*self._receiver(function), arguments, options)
                return self._function(self(function).data, arguments, options)
        plain = {name: self(ast.Name(name)).data.copy() for name in self.columns}
        return self._made(eval(ast.unparse(node), {**self.names, **plain}))

    def _made(self, data: Any, *inputs: Value, undefined: Any = False) -> Value:
        """A result as a Series, if it has a value for each row."""
        if getattr(data, "shape", None) == (self.rows,):
            data = pd.Series(data).reset_index(drop=True)
        for each in inputs:
            undefined = undefined | each.undefined
        return Value(data, undefined, None)

    def _arithmetic(self, apply: operators.Operator, left: Value, right: Value) -> Value:
        data = operators.arithmetic(apply, left.data, right.data)
        new = is_column(data) and len(data) == self.rows
        undefined = new and gaps_in(data) & ~gaps_in(left.data, right.data)
        return self._made(data, left, right, undefined=undefined)

    def _logic(self, apply: operators.Operator, parts: list[Value]) -> Value:
        data = truth(parts[0].data)
        for part in parts[1:]:
            data = apply(data, truth(part.data))
        return self._made(data, *parts)

    def _chain(self, ops: list[ast.cmpop], parts: list[Value]) -> Value:
        found = []
        for op, left, right in zip(ops, parts, parts[1:], strict=False):
            if type(op) in SYMBOLS:
                found.append(self._compare(SYMBOLS[type(op)], left, right))
            elif isinstance(op, ast.In | ast.NotIn):
                inside = self._is_in(left, right)
                found.append(self._logic(operator.xor, [inside, Value(isinstance(op, ast.NotIn))]))
            else:
                raise TypeError("'is' does not compare columns. Use == or is.na().")
        return self._logic(operator.and_, found)

    def _compare(self, name: str, left: Value, right: Value) -> Value:
        for column, label in ((left, right), (right, left)) if name in ("eq", "ne") else ():
            if is_column(column.data) and np.isscalar(label.data) and not pd.isna(label.data):
                return self._logic(operator.xor, [self._is_in(column, label), Value(name == "ne")])
        return self._made(operators.compare(COMPARISONS[name], left.data, right.data), left, right)

    def _is_in(self, column: Value, labels: Value) -> Value:
        wanted = labels.data
        if not np.iterable(wanted) or isinstance(wanted, str):
            wanted = [wanted]
        # A label such as "NA" was read as a gap, and only the text can still show where it stood.
        data = column.written if any(map(marks_gap, wanted)) else column.data
        found = operators.is_in(data, wanted)
        if not found.any():
            fact = f"no row of {data.name!r} is {listed(wanted)}, so that comparison is never true"
            if operators.has_labels(data) or any(isinstance(label, str) for label in wanted):
                self.log.doubt(f"{fact}. It holds {listed(data.dropna().unique())}.")
            else:
                self.log.note(f"N{fact[1:]}.")
        return self._made(found, column)

    def _r_in(self, column: Value, labels: Value) -> Value:
        """R's %in%, which alone among comparisons is false at a gap."""
        found = self._is_in(column, labels)
        if found.data.hasnans:
            self.log.note(f"As in R, %in% is false where {column.data.name!r} is missing.")
        return self._made(found.data.fillna(False), found)

    def _choose(self, test: Value, yes: Value, no: Value) -> Value:
        data, undefined = ifelse(test.data, yes.data, no.data), test.undefined
        if is_column(test.data):
            chosen = truth(test.data).fillna(False).to_numpy(bool)
            undefined = undefined | np.where(chosen, yes.undefined, no.undefined) & ~gaps_in(
                test.data
            )
        return self._made(data, undefined=undefined)

    def _receiver(self, node: ast.Attribute) -> tuple[Value, tuple[str, ...]]:
        if isinstance(node.value, ast.Attribute) and node.value.attr in ACCESSORS:
            return self(node.value.value), (node.value.attr, node.attr)
        return self(node.value), (node.attr,)

    def _method(
        self, x: Value, path: tuple[str, ...], given: list[Value] | None, named: dict[str, Value]
    ) -> Value:
        """A method of `x` or, if nothing is `given`, an attribute."""
        if not is_column(x.data):
            found = operator.attrgetter(".".join(path))(x.data)
            return self._made(found, x) if given is None else self._function(found, given, named)
        if path[0] == "str":
            x = Value(x.written.mask(x.data.isna()), x.undefined)
        elif path[0] == "cat" and x.column is not None:
            x = Value(x.column.values)
        every = [*(given or ()), *named.values()]
        match path, every:
            case (name,), [other] if name in COMPARISONS:
                return self._compare(name, x, other)
            case ("isin",), [labels]:
                return self._is_in(x, labels)
            case ("where" | "mask" as name,), [test, *other] if is_column(test.data):
                branches = [x, *other, Value(np.nan)][:2]
                return self._choose(test, *(branches if name == "where" else branches[::-1]))
        return self._apply(method_of(path, given is not None), [x, *(given or ())], named)

    def _function(self, function: Any, given: list[Value], named: dict[str, Value]) -> Value:
        if function is ifelse or (function is np.where and len(given) == 3):
            return self._choose(*given, **named)
        if function is np.select:
            conditions, choices, default = [*given, *named.values(), Value(0)][:3]
            for test, choice in zip(conditions.data[::-1], choices.data[::-1], strict=True):
                default = self._choose(Value(test), Value(choice), default)
            return default
        return self._apply(Call(function), given, named)

    def _apply(self, what: Call, given: list[Value], named: dict[str, Value]) -> Value:
        """On the columns as they are, or else in the first form that gives a useful result."""
        values, results, errors = [*given, *named.values()], [], []
        for form in _forms(what, values):
            try:
                arguments, options = list(map(form, given)), {k: form(v) for k, v in named.items()}
                data, undefined = call(what, arguments, options, self.rows, self.log)
            except Exception as error:  # it is the user's code, and may raise anything
                errors.append(error)
                continue
            results.append(self._made(data, *values, undefined=undefined))
            if not _is_suspect(results[-1].data):
                return results[-1]
        if not results:
            raise errors[0]
        return results[0]


def _has_star(nodes: list[Any]) -> bool:
    return any(isinstance(n, ast.Starred) or getattr(n, "arg", "") is None for n in nodes)


def _forms(what: Call, values: list[Value]) -> Iterator[Callable[[Value], Any]]:
    def as_it_is(value: Value) -> Any:
        return value.data

    def as_numbers(value: Value) -> Any:
        return operators.number(value.data) if is_column(value.data) else value.data

    def as_objects(value: Value) -> Any:
        return value.data.astype(object) if is_category(value.data) else value.data

    has_text = any(value.column is not None and value.column.text is not None for value in values)
    if (
        has_text
        and what.recodes
        and len(values) > 1
        and any(map(marks_gap, keys_of(values[1].data)))
    ):
        yield operator.attrgetter("written")
    yield from (as_numbers, as_it_is) if isinstance(what.function, np.ufunc) else (as_it_is,)
    if has_text:
        yield operator.attrgetter("written")
    if any(is_column(value.data) and value.data.dtype != float for value in values):
        yield as_numbers
    if any(is_category(value.data) for value in values):
        yield as_objects


def _is_suspect(data: Any) -> bool:
    """One value in every row, or a mixture of types, suggests that another form was meant."""
    if not is_column(data):
        return False
    return data.nunique() < 2 or pd.api.types.infer_dtype(data) in ("mixed", "mixed-integer")
