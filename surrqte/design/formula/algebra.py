"""The algebra of terms, such as (a + b + c)^2 - a:b, with a limit on the size of the expansion."""

from collections.abc import Iterable
from typing import Any

from surrqte import _limits
from surrqte._errors import FormulaError
from surrqte.design.formula.parse import Node

# These exceed the limit on design columns, because terms can be subtracted and products repeat.
MAX_TERMS = 20 * _limits.DESIGN_COLUMNS
MAX_PRODUCTS = 400 * _limits.DESIGN_COLUMNS
TERM_OPERATORS = {"+", "-", "*", "/", ":", "^", "**", "%in%"}
Terms = dict[tuple[str, ...], tuple[Any, ...]]  # factors by their sorted codes, so that a:b is b:a


def is_algebra(node: Node) -> bool:
    """Return whether a node is an operation on terms, and not an expression like `age > 40`."""
    is_set = "%in%" in node.operators and node.operands[-1].python.startswith(("c (", "["))
    return bool(node.operators) and set(node.operators) <= TERM_OPERATORS and not is_set


def distinct(terms: Iterable[tuple[Any, ...]]) -> Terms:
    """Remove repeated terms, and repeated factors within a term."""
    by_codes: Terms = {}
    for term in terms:
        factors = {factor.code: factor for factor in term}
        by_codes.setdefault(tuple(sorted(factors)), tuple(factors.values()))
        _refuse_if(len(by_codes) > MAX_TERMS)
    return by_codes


def combine(symbol: str, left: Terms, right: Terms) -> Terms:
    """Apply a formula operator to two sets of terms."""
    if symbol == "-":
        return {key: term for key, term in left.items() if key not in right}
    if symbol == "+":
        _refuse_if(len(left) + sum(key not in left for key in right) > MAX_TERMS)
        return left | {key: term for key, term in right.items() if key not in left}
    if symbol in ("/", "%in%"):
        outer, inner = (left, right) if symbol == "/" else (right, left)
        return combine("+", outer, combine(":", distinct([sum(outer.values(), ())]), inner))
    _refuse_if(len(left) * len(right) > MAX_PRODUCTS)
    products = distinct(a + b for a in left.values() for b in right.values())
    return products if symbol == ":" else combine("+", combine("+", left, right), products)


def power(base: Terms, nodes: list[Node]) -> Terms:
    """Return all interactions of `base` up to the order in `nodes`."""
    text = nodes[0].text.strip("(+ )").removesuffix(".0")
    if len(nodes) > 1 or not text.isdecimal() or not (exponent := int(text[:9])):
        raise SyntaxError("a power of terms must be one whole number. For arithmetic, use I().")
    expanded = latest = base = dict(sorted(base.items(), key=lambda item: len(item[1])))
    while latest and (exponent := exponent - 1):
        latest = combine("-", combine(":", latest, base), expanded)
        expanded = combine("+", expanded, latest)
    return expanded


def _refuse_if(too_many: bool) -> None:
    if too_many:
        raise FormulaError(
            f"the expanded terms exceed the limit of {_limits.DESIGN_COLUMNS} design columns, or "
            f"{_limits.SURROGATE_COLUMNS:,} for surrogates. Use fewer columns or interactions. The "
            "default models search for interactions themselves."
        )
