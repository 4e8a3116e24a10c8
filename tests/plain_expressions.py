"""Expressions as R would work them out, one row at a time. It imports nothing from the package.

An expression is a pair: its text in a formula, and a function from a row to its value. A gap is
None.
"""

import operator

OPERATORS = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul},
    **{"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne},
}


def column(name):
    return name, lambda row: row[name]


def constant(value):
    return repr(value), lambda row: value


def strict(template, function, *parts):
    """A gap in any part is a gap in the result."""

    def value(row):
        values = [part(row) for _, part in parts]
        return None if None in values else function(*values)

    return template.format(*(text for text, _ in parts)), value


def binary(symbol, left, right):
    return strict(f"({{}} {symbol} {{}})", OPERATORS[symbol], left, right)


def logic(symbol, left, right):
    decisive = symbol == "|"

    def value(row):
        both = left[1](row), right[1](row)
        return decisive if decisive in both else None if None in both else not decisive

    return f"({left[0]} {symbol} {right[0]})", value


def ifelse(test, yes, no):
    def value(row):
        chosen = test[1](row)
        return None if chosen is None else (yes if chosen else no)[1](row)

    return f"ifelse({test[0]}, {yes[0]}, {no[0]})", value


def is_na(part):
    return f"is.na({part[0]})", lambda row: part[1](row) is None


def fillna(part, other):
    def value(row):
        return other[1](row) if part[1](row) is None else part[1](row)

    return f"({part[0]} + 0).fillna({other[0]} + 0)", value
