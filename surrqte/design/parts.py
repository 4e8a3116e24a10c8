"""One part of a formula as terms, with every name in it resolved.

Columns reach formulaic and Python under aliases. So no column's name is ever evaluated, none can
hide a function, and none can be supplied by the caller's variables.
"""

import keyword
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from surrqte._errors import DataError, FormulaError
from surrqte.design.formula import GRAMMAR, Token, refuse_explosion, tokenise
from surrqte.design.frames import Frame
from surrqte.design.transforms import CATEGORY_FUNCTIONS, R_NAMES, look_up

ALIAS = re.compile(r"\b_column\d+_\b")
HANDLES_GAPS = re.compile(r"\b(fillna|isna|notna|isnull|notnull|isnan|nan_to_num|is_na)\b")


@dataclass(frozen=True)
class Variable:
    header: str  # in the source
    name: str  # in the formula
    as_labels: bool


@dataclass(frozen=True)
class Factor:
    """An expression in some columns, such as `age` or `bs(cd40, df=4)`."""

    code: str
    name: str
    variables: tuple[tuple[str, Variable], ...]  # with their aliases

    @property
    def handles_gaps(self) -> bool:
        return HANDLES_GAPS.search(self.code) is not None


Term = tuple[Factor, ...]


def variables_of(terms: Iterable[Term]) -> list[Variable]:
    found = (variable for term in terms for factor in term for _, variable in factor.variables)
    return list(dict.fromkeys(found))


def headers_of(terms: Iterable[Term]) -> set[str]:
    return {variable.header for variable in variables_of(terms)}


class Parser:
    def __init__(self, source: Frame, caller: Mapping[str, Any], row_counts: set[int]) -> None:
        self.source, self.caller, self.row_counts = source, caller, row_counts
        self.aliases: dict[Variable, str] = {}
        self.functions: dict[str, Any] = {}  # every other name that the formula uses

    def terms(self, text: str, role: str, dot: Sequence[str] | None = None) -> list[Term]:
        """The terms of `text`, where `dot` lists the columns that '.' stands for."""
        spaced = tokenise(text)
        tokens = [token for token in spaced if token.kind != "space"]
        refuse_explosion(tokens, len(dot or ()), role)
        local = set(re.findall(r"\b(?:lambda|for)\s+(\w+)", text))
        pieces = iter([self._rewrite(tokens, i, role, dot, local) for i in range(len(tokens))])
        code = "".join(" " if token.kind == "space" else next(pieces) for token in spaced)
        try:
            parsed = formulaic.Formula(code)
            codes = [
                [f.expr for f in term.factors if f.eval_method.value != "literal"]
                for term in parsed
            ]
        except (FormulaicError, SyntaxError, ValueError, AttributeError, RecursionError) as error:
            cause = self._spell(str(error).split("\n")[0])
            raise FormulaError(f"cannot read {role} {text!r}: {cause} {GRAMMAR}") from None
        return [tuple(self._factor(code, role) for code in term) for term in codes if term]

    def _alias(self, name: str, role: str, as_labels: bool = False) -> str:
        variable = Variable(self.source.find(name, role), name, as_labels)
        return self.aliases.setdefault(variable, f"_column{len(self.aliases)}_")

    def _rewrite(
        self, tokens: list[Token], i: int, role: str, dot: Sequence[str] | None, local: set[str]
    ) -> str:
        token = tokens[i]
        function, before, after = (
            tokens[j].text if 0 <= j < len(tokens) else "" for j in (i - 2, i - 1, i + 1)
        )
        as_labels = function in CATEGORY_FUNCTIONS and before == "(" and after in (")", ",")
        if token.text == "^" and token.in_code:
            return "**"
        if token.text == "." and not token.in_code:
            if dot is None:
                raise FormulaError(f"'.' can stand only among the covariates. {GRAMMAR}")
            return f"({' + '.join(self._alias(header, role) for header in dot) or '1'})"
        if token.kind == "quoted":
            name = token.text[1:-1] if token.text[0] == "`" else token.text[2:-1].strip()[1:-1]
            return self._alias(name, role, as_labels)
        if token.kind != "name" or before == "." or before + token.text == "%in":
            return token.text
        is_keyword = keyword.iskeyword(token.text) and token.text not in self.source.headers
        if token.in_code and (after == "=" or is_keyword or token.text.split(".")[0] in local):
            return token.text
        if after != "(" and (not token.in_code or self.source.matches(token.text)):
            return self._alias(token.text, role, as_labels)
        return self._other_name(R_NAMES.get(token.text, token.text), role, called=after == "(")

    def _other_name(self, name: str, role: str, called: bool) -> str:
        """A column's attribute, or else a function or a constant."""
        head, pieces = name.split(".")[0], name.split(".")
        try:
            value, defined = look_up(head, self.caller), True
        except KeyError:
            value, defined = None, False
        if not isinstance(value, ModuleType):
            for cut in range(len(pieces) - 1, 0, -1):
                if self.source.matches(column := ".".join(pieces[:cut])):
                    return ".".join([self._alias(column, role), *pieces[cut:]])
        if not defined and called and head == name:
            raise FormulaError(f"the formula calls {name}(), and there is no such function.")
        is_data = isinstance(value, pd.Series | pd.DataFrame) or (
            np.iterable(value) and isinstance(value, Sized) and len(value) in self.row_counts
        )
        if not defined or is_data:
            return self._alias(head if called else name, role)  # which says that it is absent
        if head in self.caller and not (callable(value) or isinstance(value, ModuleType)):
            self.source.log.note(f"Took {head!r} in the formula from your own variables.")
        self.functions[head] = value
        return name

    def _spell(self, code: str) -> str:
        names = {alias: variable.name for variable, alias in self.aliases.items()}
        return ALIAS.sub(lambda alias: names.get(alias.group(), alias.group()), code)

    def _factor(self, code: str, role: str) -> Factor:
        used = set(ALIAS.findall(code))
        if not used:
            raise DataError(f"{role} {code!r} uses no column of source. Check its spelling.")
        variables = tuple((alias, v) for v, alias in self.aliases.items() if alias in used)
        return Factor(code, self._spell(code), variables)
