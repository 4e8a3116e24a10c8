"""A reference implementation of R's expressions, one row at a time, independent of the package.

An expression has its text in a formula, with only the brackets that R needs, and a function
from a row to its value. A missing value is None.
"""

import operator
from collections import namedtuple

# From R's ?Syntax, loosest first.
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SPECIAL, SIGN, POWER, ATOM = range(10)
OPERATORS = {
    **{"+": (operator.add, SUM), "-": (operator.sub, SUM)},
    **{"*": (operator.mul, PRODUCT), "/": (operator.truediv, PRODUCT)},
    **{"%%": (operator.mod, SPECIAL), "%/%": (operator.floordiv, SPECIAL)},
    **{"<": (operator.lt, COMPARISON), ">=": (operator.ge, COMPARISON)},
    **{"==": (operator.eq, COMPARISON), "!=": (operator.ne, COMPARISON)},
}
Expression = namedtuple("Expression", ["text", "value", "level"], defaults=[ATOM])


def _within(part, level):
    return part if part.level >= level else Expression(f"({part.text})", part.value)


def column(name):
    return Expression(name if name.isidentifier() else f"`{name}`", lambda row: row[name])


def constant(value):
    return Expression(repr(value), lambda row: value)


def strict(template, function, *parts, level=ATOM):
    """Return an expression that is missing if any of its parts is missing."""

    def value(row):
        values = [part.value(row) for part in parts]
        return None if None in values else function(*values)

    return Expression(template.format(*(part.text for part in parts)), value, level)


def binary(symbol, left, right):
    function, level = OPERATORS[symbol]
    parts = _within(left, level + (level == COMPARISON)), _within(right, level + 1)
    return strict(f"{{}} {symbol} {{}}", function, *parts, level=level)


def minus(part):
    return strict("-{}", operator.neg, _within(part, SIGN), level=SIGN)


def square(part):
    return strict("{}^2", lambda x: x**2, _within(part, ATOM), level=POWER)


def negation(symbol, part):
    level = NOT if symbol == "!" else SIGN
    return strict(symbol + "{}", operator.not_, _within(part, level), level=level)


def among(part):
    text = f"{_within(part, SPECIAL).text} %in% c(0, 3)"
    return Expression(text, lambda row: part.value(row) in (0, 3), SPECIAL)


def logic(symbol, left, right):
    decisive, level = (True, OR) if symbol == "|" else (False, AND)

    def value(row):
        both = left.value(row), right.value(row)
        return decisive if decisive in both else None if None in both else not decisive

    text = f"{_within(left, level).text} {symbol} {_within(right, level + 1).text}"
    return Expression(text, value, level)


def ifelse(test, yes, no):
    def value(row):
        chosen = test.value(row)
        return None if chosen is None else (yes if chosen else no).value(row)

    return Expression(f"ifelse({test.text}, {yes.text}, {no.text})", value)


def is_na(part):
    return Expression(f"is.na({part.text})", lambda row: part.value(row) is None)


def fillna(part, other):
    def value(row):
        return other.value(row) if part.value(row) is None else part.value(row)

    filled = binary("+", part, constant(0))
    return Expression(f"({filled.text}).fillna({other.text})", value)
