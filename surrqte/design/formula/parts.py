"""One part of a formula as terms, with every name in it resolved.

Columns reach Python under aliases, and whole expressions reach formulaic under them. So no
column's name is ever evaluated, none can hide a function, and none can be supplied by the caller's
variables.
"""

import ast
import inspect
import keyword
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from surrqte._errors import DataError, FormulaError
from surrqte.design.formula.algebra import expand
from surrqte.design.formula.parse import CLOSERS, GRAMMAR, Token, call_of, tokenise
from surrqte.design.formula.transforms import CATEGORY_FUNCTIONS, R_NAMES, look_up
from surrqte.design.frames.frame import Frame

ALIAS = re.compile(r"\b_column\d+_\b")
COMPARES = {"==", "!=", "<", "<=", ">", ">=", "&", "!", "~"}
# R's operators, as those of Python that bind as tightly. `expressions` gives them R's meaning.
OPERATORS = {"^": "**", "%%": "%", "%/%": "//", "%in%": "@", "!": " not "}
LOGIC = {"&": " and ", "|": " or "}
SPECIALS = {
    "visit": "visit() goes among the surrogates, as in 'visit(s1) + visit(s2)'.",
    "ranked": "ranked() must be the whole outcome, as in 'ranked(y, lowest=died) ~ treat'.",
    "Surv": "Surv() must be the whole outcome, as in 'Surv(time, event) ~ treat'.",
}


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
    def is_column(self) -> bool:
        return ALIAS.fullmatch(self.code) is not None

    @property
    def spelling(self) -> str:
        """As a formula would have it."""
        names = {alias: v.name for alias, v in self.variables}
        quoted = {
            k: x if x.isidentifier() else f"Q({x!r})" if "`" in x else f"`{x}`"
            for k, x in names.items()
        }
        text = ALIAS.sub(lambda alias: quoted[alias.group()], self.code)
        whole = self.is_column or isinstance(ast.parse(self.code, mode="eval").body, ast.Call)
        return text if whole else f"I({text})"


Term = tuple[Factor, ...]


def factors_of(terms: Iterable[Term]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in terms for factor in term))


def headers_of(terms: Iterable[Term]) -> set[str]:
    return {variable.header for factor in factors_of(terms) for _, variable in factor.variables}


class Parser:
    def __init__(self, source: Frame, caller: Mapping[str, Any], row_counts: set[int]) -> None:
        self.source, self.caller, self.row_counts = source, caller, row_counts
        self.aliases: dict[Variable, str] = {}
        # Every other name that the formula uses.
        self.functions: dict[str, Any] = {"C": look_up("C", {}, called=True)}

    def special(self, text: str, name: str) -> tuple[list[str], dict[str, str]] | None:
        """The arguments of visit(), ranked() or Surv(), unless the caller defines that name."""
        return None if inspect.isfunction(self.caller.get(name)) else call_of(text, name)

    def terms(self, text: str, role: str, dot: Sequence[str] | None = None) -> list[Term]:
        """The terms of `text`, where `dot` lists the columns that '.' stands for."""
        factors: dict[Factor, str] = {}

        def named(factor: Factor) -> str:
            return factors.setdefault(factor, f"f{len(factors)}")

        algebra = []
        for span in _spans(tokenise(text)):
            if len(span) > 1 or span[0].kind in ("name", "quoted"):
                algebra.append(f" {named(self._factor(span, role))} ")
            elif span[0].text == ".":
                if dot is None:
                    raise FormulaError(f"'.' can stand only among the covariates. {GRAMMAR}")
                columns = (self._named(self._alias(header, role), "", role) for header in dot)
                algebra.append(f"({' + '.join(map(named, columns)) or '1'})")
            else:
                _refuse_stray(span[0], text, role)
                algebra.append(span[0].text)
        by_name = {name: factor for factor, name in factors.items()}
        try:
            terms, idle = expand("".join(algebra), role)
            found = [tuple(by_name[name] for name in term) for term in terms]
        except FormulaError:
            raise
        except (FormulaicError, ValueError, AttributeError, KeyError, RecursionError) as error:
            cause = str(error).split("\n")[0]
            cause = re.sub(
                r"\bf\d+\b", lambda f: by_name[f[0]].name if f[0] in by_name else f[0], cause
            )
            raise FormulaError(f"cannot read {role} {text!r}: {cause} {GRAMMAR}") from None
        for name in (by_name[name].name for name in idle):
            self.source.log.doubt(
                f"a power of {name!r} in a formula is just {name!r} again, as in R. For its "
                f"square, write I({name}^2)."
            )
        return found

    def expression(self, text: str, role: str) -> Factor:
        """An argument of a special, which is code without need of I()."""
        return self._factor(tokenise(text), role, is_code=True)

    def constant(self, text: str, role: str) -> Any:
        code = self._code(tokenise(text), role)
        if ALIAS.search(code):
            raise FormulaError(f"{role} must be one number, and {text!r} is a column.")
        try:
            return eval(code, dict(self.functions))
        except Exception as error:  # a formula is code, and may raise anything
            raise FormulaError(f"cannot compute {role} {text!r}: {error}") from error

    def _factor(self, span: list[Token], role: str, is_code: bool = False) -> Factor:
        text, (first, *rest) = "".join(token.text for token in span), span
        if not rest and first.kind == "name" and not is_code and not self._is_attribute(text):
            return self._named(self._alias(text, role), "", role)
        span = span[1:-1] if first.text == "{" else span
        code = self._code(span, role).strip()
        try:
            code = ast.unparse(ast.parse(code, mode="eval"))
        except (SyntaxError, ValueError, RecursionError):
            raise FormulaError(f"cannot read {role} {text!r}. {_advice(span)}") from None
        as_written = any(t.text in ("%in%", "!", *LOGIC) for t in span)
        return self._named(code, " ".join(text.split()) if as_written else "", role)

    def _is_attribute(self, name: str) -> bool:
        return re.search(r"\.(cat|dt)\.\w+$", name) is not None and not self.source.matches(name)

    def _named(self, code: str, name: str, role: str) -> Factor:
        used = set(ALIAS.findall(code))
        if not used:
            raise DataError(f"{role} {code!r} uses no column of source. Check its spelling.")
        variables = {alias: v for v, alias in self.aliases.items() if alias in used}
        name = name or ALIAS.sub(lambda alias: variables[alias.group()].name, code)
        return Factor(code, name, tuple(variables.items()))

    def _alias(self, name: str, role: str, as_labels: bool = False) -> str:
        variable = Variable(self.source.find(name, role), name, as_labels)
        return self.aliases.setdefault(variable, f"_column{len(self.aliases)}_")

    def _code(self, span: list[Token], role: str) -> str:
        tokens, text = [t for t in span if t.kind != "space"], "".join(t.text for t in span)
        local = set(re.findall(r"\b(?:lambda|for)\s+(\w+)", text))
        pieces = iter([self._rewrite(tokens, i, role, local) for i in range(len(tokens))])
        return "".join(" " if token.kind == "space" else next(pieces) for token in span)

    def _rewrite(self, tokens: list[Token], i: int, role: str, local: set[str]) -> str:
        token = tokens[i]
        function, before, after = (
            tokens[j].text if 0 <= j < len(tokens) else "" for j in (i - 2, i - 1, i + 1)
        )
        as_labels = function in CATEGORY_FUNCTIONS and before == "(" and after in (")", ",")
        if token.text in LOGIC and not local:  # Python itself runs a lambda, by its own rules
            return "" if before == token.text else LOGIC[token.text]
        if token.kind == "quoted":
            name = token.text[1:-1] if token.text[0] == "`" else token.text[2:-1].strip()[1:-1]
            return self._alias(name, role, as_labels)
        if token.kind != "name" or before == ".":
            return OPERATORS.get(token.text, token.text)
        if after == "=":
            return token.text.replace(".", "_")
        is_keyword = keyword.iskeyword(token.text) and token.text not in self.source.headers
        if is_keyword or token.text.split(".")[0] in local:
            return token.text
        if after != "(" and self.source.matches(token.text):
            return self._alias(token.text, role, as_labels)
        return self._other_name(R_NAMES.get(token.text, token.text), role, called=after == "(")

    def _other_name(self, name: str, role: str, called: bool) -> str:
        """A column's attribute, or else a function or a constant."""
        head, pieces = name.split(".")[0], name.split(".")
        try:
            value, defined = look_up(head, self.caller, called and head == name), True
        except KeyError:
            value, defined = None, False
        if not isinstance(value, ModuleType):
            for cut in range(len(pieces) - 1, 0, -1):
                if self.source.matches(column := ".".join(pieces[:cut])):
                    return ".".join([self._alias(column, role), *pieces[cut:]])
        if called and not callable(value) and (head == name or head in ("as", "is")):
            raise FormulaError(
                SPECIALS.get(name, f"the formula calls {name}(), and there is no such function.")
            )
        is_data = isinstance(value, pd.Series | pd.DataFrame) or (
            np.iterable(value) and isinstance(value, Sized) and len(value) in self.row_counts
        )
        if not defined or is_data:
            return self._alias(head if called else name, role)  # which says that it is absent
        if head in self.caller and not (callable(value) or isinstance(value, ModuleType)):
            self.source.log.note(f"Took {head!r} in the formula from your own variables.")
        self.functions[head] = value
        return name


def _spans(tokens: list[Token]) -> Iterator[list[Token]]:
    """The tokens of each factor together, and each token of the algebra between them alone."""
    i = 0
    while i < len(tokens):
        end = i + 1
        if tokens[i].text == "{" or (tokens[i].text == "(" and _is_code(tokens, i)):
            end = _closing(tokens, i) + 1
        while end > i + 1 or tokens[i].kind in ("name", "quoted"):
            ahead = next((j for j in range(end, len(tokens)) if tokens[j].kind != "space"), None)
            if ahead is not None and tokens[ahead].text in ("(", "["):
                end = _closing(tokens, ahead) + 1
            elif _is_method(tokens, end):
                end += 2
            else:
                break
        yield tokens[i:end]
        i = end


def _closing(tokens: list[Token], i: int) -> int:
    wanted = CLOSERS[tokens[i].text], tokens[i].depth
    return next(j for j in range(i, len(tokens)) if (tokens[j].text, tokens[j].depth) == wanted)


def _is_method(tokens: list[Token], i: int) -> bool:
    return i + 1 < len(tokens) and tokens[i].text == "." and tokens[i + 1].kind == "name"


def _is_code(tokens: list[Token], i: int) -> bool:
    """Whether brackets hold an expression, as (age > 40) does, and not a sum of terms."""
    end = _closing(tokens, i)
    inside = [t.text for t in tokens[i:end] if t.depth == tokens[i].depth + 1 and t.kind != "space"]
    is_set = "%in%" in inside and ("c" in inside or "[" in inside)
    if "|" in inside and not is_set and not COMPARES & set(inside):
        group = "".join(inside[inside.index("|") + 1 :]).lstrip("|")
        raise FormulaError(
            f"there are no random effects here. For errors that allow for the groups pass "
            f"cluster={group!r}, and to adjust for them add C({group}). For 'or', write I(a | b)."
        )
    return is_set or bool(COMPARES & set(inside)) or _is_method(tokens, end + 1)


def _refuse_stray(token: Token, text: str, role: str) -> None:
    is_set = token.text == "%in%" and re.search(r"%in%\s*(c\(|\[)", text)
    if is_set or token.kind == "string" or token.text in (*COMPARES, "%%", "%/%", "$"):
        raise FormulaError(
            f"cannot read {role} {text!r}: {token.text} has no meaning between terms. Put the "
            "expression inside I(), as in I(age > 40) or I(site.isin([1, 2]))."
        )


def _advice(span: list[Token]) -> str:
    """For an expression that is neither R nor Python, as far as we know them."""
    hints = {
        "$": "Name a column alone: age, and not data$age.",
        "!": "Put brackets around a negation, as in (!done), or write ~done.",
        ":": "List a range's values, as in c(1, 2, 3).",
        "=": "To compare, write ==.",
    }
    found = [hint for symbol, hint in hints.items() if any(t.text == symbol for t in span)]
    return " ".join(found) or "Check its commas and operators."
