"""Operations on the Python syntax tree of an expression."""

import ast
from collections.abc import Iterator
from typing import Any

SPLINES = ("bs", "cc", "cr", "cs", "ns")
SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


class AsSteps(ast.NodeTransformer):
    """Rewrites each operation in a syntax tree as a call to `Steps._step`."""

    def __init__(self, aliases: set[str]) -> None:
        self.aliases = aliases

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
            case ast.Subscript(ast.Call(ast.Name(name)) as call, ast.Constant(int(k))) if (
                name in SPLINES
            ):
                return self._step("basis_column", call, k)
            case ast.ListComp():
                names = {x.id for x in ast.walk(node) if isinstance(x, ast.Name)} & self.aliases
                step = self._step(
                    "comprehension", *(ast.Name(x, ast.Load()) for x in sorted(names))
                )
                step.args.insert(1, node)
                return step
            case ast.Subscript(base, key):
                return self._step("method", *_member(base, "__getitem__"), key)
            case ast.Attribute(base, name):
                return self._step("attribute", *_member(base, name))
            case ast.Call(ast.Attribute(base, name), args, kwargs):
                return self._step("method", *_member(base, name), *args, kwargs=kwargs)
            case ast.Call(function, args, kwargs):
                return self._step("call", function, *args, kwargs=kwargs)
        return node if isinstance(node, SCOPES) else self.generic_visit(node)

    def _step(self, *args: Any, kwargs: Any = ()) -> ast.Call:
        arguments = [self.visit(x) if isinstance(x, ast.AST) else ast.Constant(x) for x in args]
        return ast.Call(ast.Name("_step_", ast.Load()), arguments, list(map(self.visit, kwargs)))


def _member(base: ast.expr, name: str) -> tuple[ast.expr, str]:
    """Return the object and the path of an attribute, treating "str.len" as one path."""
    if isinstance(base, ast.Attribute) and base.attr in ("str", "dt", "cat"):
        return base.value, f"{base.attr}.{name}"
    return base, name


def names_in(node: Any, parent: Any, local: frozenset[str]) -> Iterator[tuple[Any, Any, Any]]:
    """Yield each name, its parent, and the variables that lambdas or comprehensions bind there."""
    if isinstance(node, ast.Name):
        yield node, parent, local
    loops = getattr(node, "generators", [])
    bound = {x.id for loop in loops for x in ast.walk(loop.target) if isinstance(x, ast.Name)}
    if isinstance(node, ast.Lambda):
        bound = {x.arg for x in ast.walk(node.args) if isinstance(x, ast.arg)}
    for child in ast.iter_child_nodes(node):
        for part in ast.iter_child_nodes(child) if child in loops[:1] else [child]:
            is_outside = isinstance(part, ast.arguments) or (loops and part is loops[0].iter)
            yield from names_in(part, node, local if is_outside else local | bound)
