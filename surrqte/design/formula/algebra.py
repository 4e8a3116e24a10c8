"""The algebra of terms, such as (a + b + c)^2 - a:b, with a bound on how far it multiplies out."""

from collections.abc import Callable, Iterable
from typing import Any

from surrqte import _limits
from surrqte._errors import FormulaError
from surrqte.design.formula.parse import Node
from surrqte.design.log import Log

# More than a design may have, since terms can be subtracted again and products repeat.
MOST_TERMS, MOST_PRODUCTS = 20 * _limits.DESIGN_COLUMNS, 400 * _limits.DESIGN_COLUMNS
BETWEEN_TERMS = {"+", "-", "*", "/", ":", "^", "**", "%in%"}
Terms = dict[tuple[str, ...], tuple[Any, ...]]  # factors by their sorted codes, so that a:b is b:a


def expand(node: Node, read: Callable[[Node], Iterable[tuple[Any, ...]]], log: Log) -> Terms:
    """`read` gives the terms of a node that holds no algebra."""
    if node.kind == "(" and not _is_code(node.operands[0]):
        return expand(node.operands[0], read, log)
    if not node.operators:
        return _terms(read(node))
    if _is_code(node):
        raise SyntaxError(
            f"{node.operators[0]} has no meaning between terms. Put the expression inside I(), "
            "as in I(age > 40) or I(site.isin([1, 2]))."
        )
    first, *rest = node.operands
    terms = expand(first, read, log)
    if node.operators[0] in ("^", "**"):
        if len(terms) == 1 and any(terms):
            log.doubt(
                f"a power of {first.text!r} in a formula is just {first.text!r} again, as in R. "
                f"For its square, write I({first.text}^2)."
            )
        return _power(terms, rest)
    for symbol, operand in zip(node.operators, rest, strict=False):
        while symbol in ("+", "-") and operand.operators in (["+"], ["-"]):  # as in a + -b
            symbol, operand = "+-"[symbol != operand.operators[0]], operand.operands[0]
        terms = _combine(symbol, terms, expand(operand, read, log))
    return {} if node.operators == ["-"] and not rest else terms


def _is_code(node: Node) -> bool:
    """Whether it is an expression, as `age > 40` is, and not terms."""
    is_set = "%in%" in node.operators and node.operands[-1].python.startswith(("c (", "["))
    return is_set or not set(node.operators) <= BETWEEN_TERMS


def _terms(terms: Iterable[tuple[Any, ...]]) -> Terms:
    found: Terms = {}
    for term in terms:
        factors = {factor.code: factor for factor in term}
        found.setdefault(tuple(sorted(factors)), tuple(factors.values()))
        _refuse(len(found) > MOST_TERMS)
    return found


def _combine(symbol: str, left: Terms, right: Terms) -> Terms:
    if symbol == "-":
        return {key: term for key, term in left.items() if key not in right}
    if symbol == "+":
        _refuse(len(left) + sum(key not in left for key in right) > MOST_TERMS)
        return left | {key: term for key, term in right.items() if key not in left}
    if symbol in ("/", "%in%"):
        outer, inner = (left, right) if symbol == "/" else (right, left)
        return _combine("+", outer, _combine(":", _terms([sum(outer.values(), ())]), inner))
    _refuse(len(left) * len(right) > MOST_PRODUCTS)
    products = _terms(a + b for a in left.values() for b in right.values())
    return products if symbol == ":" else _combine("+", _combine("+", left, right), products)


def _power(base: Terms, nodes: list[Node]) -> Terms:
    text = nodes[0].text.strip("(+ )").removesuffix(".0")
    if len(nodes) > 1 or not text.isdecimal() or not (exponent := int(text[:9])):
        raise SyntaxError("a power of terms must be one whole number. For arithmetic, use I().")
    found = latest = base = dict(sorted(base.items(), key=lambda item: len(item[1])))
    while latest and (exponent := exponent - 1):
        latest = _combine("-", _combine(":", latest, base), found)
        found = _combine("+", found, latest)
    return found


def _refuse(too_many: bool) -> None:
    if too_many:
        raise FormulaError(
            f"the terms multiply out past the limit of {_limits.DESIGN_COLUMNS} design columns. "
            "Use fewer interactions: the default models look for them anyway."
        )
