"""The algebra of terms, such as (a + b + c)^2 - a:b, with a bound on how far it multiplies out."""

import re
from dataclasses import dataclass

import formulaic

from surrqte import _limits
from surrqte._errors import FormulaError

MOST_TERMS = 20 * _limits.DESIGN_COLUMNS
POWER = re.compile(r"(\)|\w+)\s*(?:\^|\*\*)\s*(\d+)")


def expand(text: str, role: str) -> tuple[list[tuple[str, ...]], list[str]]:
    """The terms of `text`, whose factors are plain names; and those raised to a power in vain.

    Powers are worked out here, since formulaic would write out every product before it dropped
    the repeats.
    """
    idle: list[str] = []
    while power := POWER.search(text):
        start = _opening(text, power.start()) if power[1] == ")" else power.start()
        base = _terms(text[start : power.end(1)], role)
        if len(base) == 1:
            idle += base[0]
        product = " + ".join(":".join(term) for term in _power(base, int(power[2][:3]), role))
        text = f"{text[:start]}({product or 1}){text[power.end() :]}"
    return _terms(text, role), idle


def _opening(text: str, closing: int) -> int:
    depth = 0
    for position in range(closing, -1, -1):
        depth += (text[position] == ")") - (text[position] == "(")
        if not depth:
            break
    return position


def _power(base: list[tuple[str, ...]], exponent: int, role: str) -> list[tuple[str, ...]]:
    found, latest = {frozenset(term): term for term in base}, base
    for _ in range(exponent - 1):
        products = (tuple(dict.fromkeys(a + b)) for a in latest for b in base)
        latest = []
        for term in products:
            if found.setdefault(frozenset(term), term) is term:
                latest.append(term)
                _refuse(len(found), role)
    return list(found.values())


def _terms(text: str, role: str) -> list[tuple[str, ...]]:
    if re.fullmatch(r"\s*f\d+(\s*\+\s*f\d+)*\s*", text):  # the usual case, which needs no parser
        return [(name,) for name in dict.fromkeys(re.findall(r"f\d+", text))]
    _refuse_explosion(text, role)
    terms = (
        tuple(f.expr for f in term.factors if f.eval_method.value != "literal")
        for term in formulaic.Formula(text)
    )
    return [term for term in terms if term]


@dataclass
class _Count:
    """The terms within one pair of brackets: those summed so far, and the product under way."""

    total: int = 0
    product: int = 0
    operator: str = "+"

    def include(self, terms: int) -> None:
        joined = {"+": terms, "*": (self.product + 1) * (terms + 1) - 1, ":": self.product * terms}
        self.product = joined.get(self.operator, self.product + terms)


def _refuse_explosion(text: str, role: str) -> None:
    """Bound the number of terms before formulaic writes them all out: a*b*c*... has 2^n."""
    stack = [_Count()]
    for token in re.findall(r"f\d+|\S", text):
        if token == "(":
            stack.append(_Count())
        elif token == ")":
            inner = stack.pop()
            stack[-1].include(inner.total + inner.product)
        elif token in "+-":
            stack[-1] = _Count(stack[-1].total + stack[-1].product)
        elif token in "*:/":
            stack[-1].operator = token
        elif token.startswith("f"):
            stack[-1].include(1)
        _refuse(stack[-1].total + stack[-1].product, role)


def _refuse(terms: int, role: str) -> None:
    if terms > MOST_TERMS:
        raise FormulaError(
            f"{role} terms multiply out past the limit of {_limits.DESIGN_COLUMNS} design "
            "columns. Use fewer interactions: the default models look for them anyway."
        )
