"""The algebra of terms, such as (a + b + c)^2 - a:b, with a bound on how far it multiplies out."""

from collections.abc import Iterable
from typing import Any

from surrqte import _limits
from surrqte._errors import FormulaError
from surrqte.design.formula.parse import Node

# More than a design may have, since terms can be subtracted again and products repeat.
MOST_TERMS, MOST_PRODUCTS = 20 * _limits.DESIGN_COLUMNS, 400 * _limits.DESIGN_COLUMNS
BETWEEN_TERMS = {"+", "-", "*", "/", ":", "^", "**", "%in%"}
Terms = dict[tuple[str, ...], tuple[Any, ...]]  # factors by their sorted codes, so that a:b is b:a


def is_algebra(node: Node) -> bool:
    """Whether it is an operation on terms, and not an expression such as `age > 40`."""
    is_set = "%in%" in node.operators and node.operands[-1].python.startswith(("c (", "["))
    return bool(node.operators) and set(node.operators) <= BETWEEN_TERMS and not is_set


def distinct(terms: Iterable[tuple[Any, ...]]) -> Terms:
    found: Terms = {}
    for term in terms:
        factors = {factor.code: factor for factor in term}
        found.setdefault(tuple(sorted(factors)), tuple(factors.values()))
        _refuse(len(found) > MOST_TERMS)
    return found


def combine(symbol: str, left: Terms, right: Terms) -> Terms:
    if symbol == "-":
        return {key: term for key, term in left.items() if key not in right}
    if symbol == "+":
        _refuse(len(left) + sum(key not in left for key in right) > MOST_TERMS)
        return left | {key: term for key, term in right.items() if key not in left}
    if symbol in ("/", "%in%"):
        outer, inner = (left, right) if symbol == "/" else (right, left)
        return combine("+", outer, combine(":", distinct([sum(outer.values(), ())]), inner))
    _refuse(len(left) * len(right) > MOST_PRODUCTS)
    products = distinct(a + b for a in left.values() for b in right.values())
    return products if symbol == ":" else combine("+", combine("+", left, right), products)


def power(base: Terms, nodes: list[Node]) -> Terms:
    text = nodes[0].text.strip("(+ )").removesuffix(".0")
    if len(nodes) > 1 or not text.isdecimal() or not (exponent := int(text[:9])):
        raise SyntaxError("a power of terms must be one whole number. For arithmetic, use I().")
    found = latest = base = dict(sorted(base.items(), key=lambda item: len(item[1])))
    while latest and (exponent := exponent - 1):
        latest = combine("-", combine(":", latest, base), found)
        found = combine("+", found, latest)
    return found


def _refuse(too_many: bool) -> None:
    if too_many:
        raise FormulaError(
            f"the terms multiply out past the limit of {_limits.DESIGN_COLUMNS} design columns. "
            "Use fewer interactions: the default models look for them anyway."
        )
