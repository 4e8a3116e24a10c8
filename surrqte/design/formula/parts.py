"""Parsing of one part of a formula into terms, with every name resolved.

Columns are passed to Python under aliases. A column's name is therefore never evaluated, cannot
hide a function, and cannot refer to one of the user's variables.
"""

import ast
import inspect
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from surrqte._errors import DataError, FormulaError, SurrqteError
from surrqte.design.formula import algebra
from surrqte.design.formula.algebra import TERM_OPERATORS, Terms, is_algebra
from surrqte.design.formula.expressions import Steps
from surrqte.design.formula.parse import (
    CLUSTER_ADVICE,
    GRAMMAR,
    HIDDEN,
    HINTS,
    SPECIALS,
    TOKEN,
    Node,
    Reader,
    cut,
    tokenise,
)
from surrqte.design.formula.transforms import CATEGORY_FUNCTIONS, R_NAMES, look_up
from surrqte.design.formula.trees import names_in
from surrqte.design.frames.frame import Frame, normalised, quoted
from surrqte.design.log import listed, terms

ALIAS = re.compile(r"\b_column\d+_\b")
AS_WRITTEN = {"%in%", "!", "&", "&&", "|", "||"}  # a term with these keeps its text as its name
# These never match a column in another case, such as Na.
RESERVED = {"TRUE", "FALSE", "NA", "Inf", "True", "False", "None"}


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
        """The factor as it would be written in a formula."""
        text = ALIAS.sub(lambda alias: quoted(dict(self.variables)[alias[0]].name), self.code)
        is_bare = self.is_column or isinstance(ast.parse(self.code, mode="eval").body, ast.Call)
        return text if is_bare else f"I({text})"


Term = tuple[Factor, ...]


def factors_of(terms: Iterable[Iterable[Factor]]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in terms for factor in term))


def headers_of(terms: Iterable[Iterable[Factor]]) -> set[str]:
    return {variable.header for factor in factors_of(terms) for _, variable in factor.variables}


class Parser:
    """Parses terms, and collects the functions and constants that they use."""

    def __init__(self, source: Frame, caller: Mapping[str, Any], row_counts: set[int]) -> None:
        self.source = source
        self.caller = caller
        self.row_counts = row_counts
        self.aliases: dict[Variable, str] = {}
        self._variables: dict[str, Variable] = {}  # the inverse of `aliases`
        # By role, the columns that starts_with() selected and the formula did not also name.
        self.prefix_matches: dict[str, set[str]] = defaultdict(set)
        # The functions, modules and constants that the formula uses.
        self.functions: dict[str, Any] = {"C": look_up("C", {}, called=True)}

    def special(self, text: str, name: str, *positional: str) -> dict[str, str]:
        """Return the arguments of a call such as visit(), or {} if `text` is not that call.

        Positional arguments take their names from `positional`, and then "0", "1" and so on.
        """
        outer = [token for token in tokenise(text) if token.depth == 0]
        if [t.text for t in outer] != [name, "(", ")"] or inspect.isfunction(self.caller.get(name)):
            return {}
        parts = [cut(part, "=") for part in cut(text[outer[1].start + 1 : outer[2].start], ",")]
        arguments = dict(part for part in parts if len(part) == 2)
        unused_names = (
            x for x in (*positional, *map(str, range(len(parts)))) if x not in arguments
        )
        arguments |= {next(unused_names): part[0] for part in parts if len(part) == 1}
        if len(arguments) < len(parts) or not all(arguments.values()):
            raise FormulaError(f"cannot read the arguments of {text!r}.")
        return arguments

    def terms(self, text: str, role: str, dot: Sequence[str] | None = None) -> list[Term]:
        """Parse `text` into terms. `dot` lists the columns that '.' stands for."""
        with self._syntax_tree(text, role, terms=True) as node:
            expanded = self._expand(node, role, dot)
        for token in tokenise(text) if self.prefix_matches[role] else ():
            self.prefix_matches[role] -= set(self.source.matches(token.text.strip("`")))
        return [term for term in sorted(expanded.values(), key=len) if term]

    def single_factor(self, text: str, role: str) -> Factor:
        """Parse a part that must be one column or one expression, such as the treatment."""
        if self.special(text, "starts_with"):
            raise FormulaError(SPECIALS["starts_with"])
        terms = self.terms(text, f"the {role}")
        has_algebra = any(t.depth == 0 and t.text in TERM_OPERATORS for t in tokenise(text))
        if len(terms) != 1 or len(terms[0]) != 1 or has_algebra:
            raise FormulaError(
                f"the {role} must be one column or one expression, such as I(a - b), but is "
                f"{text!r}. {GRAMMAR}"
            )
        return terms[0][0]

    def expression(self, text: str, role: str) -> Factor:
        """Parse an expression that needs no I(), such as an argument of Surv()."""
        with self._syntax_tree(text, role) as node:
            return self._factor(node, role)

    def constant(self, text: str, role: str) -> Any:
        """Evaluate an expression that must not use any column."""
        with self._syntax_tree(text, role) as node:
            code = self._code(node, role)
        if ALIAS.search(code):
            raise FormulaError(f"{role} must be one value, and {text!r} is a column.")
        try:
            return Steps({}, self.functions, pd.RangeIndex(0), self.source.log).run(code)
        except Exception as error:  # a formula is code, and may raise anything
            raise FormulaError(f"cannot compute {role} {text!r}: {error}") from error

    def warn_read_as_number(self, number: str) -> None:
        """Warn that a number in the formula is also the name of a column."""
        self.source.log.warn(
            "read_as_number",
            "{number} in the formula was read as a number. For the column of that name, write "
            "`{number}`.",
            number=number,
        )

    @contextmanager
    def _syntax_tree(self, text: str, role: str, terms: bool = False) -> Iterator[Node]:
        """Yield the syntax tree, and explain any failure. A common cause is missing backticks."""
        try:
            yield Reader(text).sequence(terms)
        except (SyntaxError, SurrqteError, RecursionError, MemoryError) as error:
            tokens = tokenise(text)
            start = f"cannot read {role} {text!r}"
            unquoted = TOKEN.sub(
                lambda m: "" if m.lastgroup in ("quoted", "string") else m[0], text
            )
            if header := self.source.awkward_header_in(unquoted):
                raise FormulaError(f"{start}. Write that column as {quoted(header)}.") from None
            if isinstance(error, SurrqteError):
                raise
            cause = error.msg if isinstance(error, SyntaxError) else "it has too many operations"
            hints = [hint for mark, hint in HINTS.items() if any(t.text == mark for t in tokens)]
            raise FormulaError(" ".join([f"{start}: {cause.rstrip('.')}.", *hints])) from None

    def _expand(self, node: Node, role: str, dot: Sequence[str] | None) -> Terms:
        """Expand the formula operators in `node` into terms."""
        if node.kind == "(" and (is_algebra(inner := node.operands[0]) or not inner.operators):
            return self._expand(inner, role, dot)
        if not is_algebra(node):
            return algebra.distinct(self._operand(node, role, dot))
        first, *rest = node.operands
        if ":" in node.operators:  # a multiplier, as in 2:x, does not affect the fit
            keep = ("0", *self.source.headers)
            kept = [x for x in node.operands if x.kind != "number" or x.text in keep]
            first, *rest = kept or node.operands
        expanded = self._expand(first, role, dot)
        if node.operators[0] in ("^", "**"):
            if len(expanded) == 1 and any(expanded):
                self.source.log.warn(
                    "power_of_term",
                    "as in R, a power of the term {term} is the same term, so no squared term was "
                    "added. For its square, write I({text}^2).",
                    term=terms(first.text),
                    text=first.text,
                )
            return algebra.power(expanded, rest)
        for symbol, operand in zip(node.operators, rest, strict=False):
            while symbol in ("+", "-") and operand.operators in (["+"], ["-"]):  # as in a + -b
                symbol, operand = "+-"[symbol != operand.operators[0]], operand.operands[0]
            expanded = algebra.combine(symbol, expanded, self._expand(operand, role, dot))
        return {} if node.operators == ["-"] and not rest else expanded

    def _operand(self, node: Node, role: str, dot: Sequence[str] | None) -> list[Term]:
        """Return the terms for one operand of a formula operator."""
        if node.operators:
            raise SyntaxError(
                f"{node.operators[0]} has no meaning between terms. Put the expression inside I(), "
                "as in I(age > 40) or I(site.isin([1, 2]))."
            )
        if not (text := node.text):
            raise SyntaxError("a pair of brackets is empty.")
        if text == ".":
            if dot is None:
                raise FormulaError(
                    "'.' can be used only among the covariates, and not inside source_only(). "
                    f"{GRAMMAR}"
                )
            return [(self._make_factor(self._alias(header, role)),) for header in dot]
        if node.kind == "number" and text != "0" and text in self.source.headers:
            if text != "1":
                raise SyntaxError(f"{text} is a number. Write the column as `{text}`.")
            self.warn_read_as_number("1")
        if text in ("0", "1"):
            return [()] * int(text)
        if node.kind in ("number", "string"):
            raise SyntaxError(
                f"{text} is not a term. Put arithmetic inside I(), as in I(age / 10)."
            )
        if node.kind == "name" and not re.search(r"\.(cat|dt)\.\w+$", text):
            return [(self._make_factor(self._alias(text, role)),)]
        if arguments := self.special(text, "starts_with", "match"):
            headers = self._starting_with(text, arguments, role)
            return [(self._make_factor(self._alias(header, role)),) for header in headers]
        if (strata := self.special(text, "strata")) and all(map(str.isdigit, strata)):
            return [tuple(self.expression(f"C({column})", role) for column in strata.values())]
        if group := (self.special(text, "cluster") or self.special(text, "frailty")).get("0"):
            raise FormulaError(
                f"{text} is not supported in a formula. {CLUSTER_ADVICE.format(group.strip('`'))}"
            )
        is_bar = node.kind == "(" and {"|", "||"} & set(node.operands[0].operators)
        if is_bar and not re.search("[<>=!&~%]", text):
            advice = CLUSTER_ADVICE.format(node.operands[0].operands[-1].text)
            raise FormulaError(f"random effects are not supported. {advice} For 'or', use I().")
        return [(self._factor(node, role),)]

    def _starting_with(self, text: str, arguments: dict[str, str], role: str) -> list[str]:
        """Return the headers that starts_with() selects. As in tidyselect, case is ignored."""
        is_quoted = set(arguments) == {"match"} and arguments["match"].endswith(("'", '"'))
        if not is_quoted or not (prefix := self.constant(arguments["match"], "the prefix")):
            raise FormulaError(f"{text} needs one prefix in quotes, as in starts_with('gene_').")
        start = prefix.casefold()
        headers = sorted(h for h in self.source.headers if normalised(h).startswith(start))
        if not headers:
            raise DataError(
                f"no column of source starts with {prefix!r}. "
                f"Its columns are {listed(self.source.headers, 12)}."
            )
        self.prefix_matches[role].update(headers)
        return headers

    def _factor(self, node: Node, role: str) -> Factor:
        code = self._code(node.operands[0] if node.kind == "{" else node, role)
        if not ALIAS.search(code):
            advice = f"Write `{code}`." if code in self.source.headers else "Check its spelling."
            raise DataError(f"{role} {code!r} uses no column of source. {advice}")
        for number in re.findall(r"(?<![\w.])([1-9]\d*) - _column", code):  # as in 12 - baseline
            if number in self.source.headers and number != "1":
                self.warn_read_as_number(number)
        as_written = any(token.text in AS_WRITTEN for token in tokenise(node.text))
        return self._make_factor(code, " ".join(node.text.split()) if as_written else "")

    def _make_factor(self, code: str, name: str = "") -> Factor:
        used = sorted(ALIAS.findall(code), key=lambda alias: (len(alias), alias))
        variables = {alias: self._variables[alias] for alias in used if alias in self._variables}
        name = name or ALIAS.sub(lambda alias: variables[alias[0]].name, code)
        return Factor(code, name, tuple(variables.items()))

    def _alias(self, name: str, role: str, as_labels: bool = False) -> str:
        variable = Variable(self.source.find(name, role), name, as_labels)
        alias = self.aliases.setdefault(variable, f"_column{len(self.aliases)}_")
        self._variables[alias] = variable
        return alias

    def _code(self, node: Node, role: str) -> str:
        """Translate a node to Python, with an alias for each column."""
        tree = ast.parse(node.python, mode="eval")
        for name, parent, local in list(names_in(tree, tree, frozenset())):
            text = name.id
            function = getattr(parent, "func", None)
            text = bytes.fromhex(text[len(HIDDEN) :]).decode() if text.startswith(HIDDEN) else text
            as_labels = (
                getattr(function, "id", "") in CATEGORY_FUNCTIONS and name in parent.args[:1]
            )
            matches = text in self.source.headers if text in RESERVED else self.source.matches(text)
            if text.startswith(("`", "Q(")):
                header = text[1:-1] if text[0] == "`" else text[2:-1].strip()[1:-1]
                name.id = self._alias(header, role, as_labels)
            elif text.split(".")[0] in local:
                name.id = text
            elif matches and name is not function:
                name.id = self._alias(text, role, as_labels)
            else:
                name.id = self._resolve_name(R_NAMES.get(text, text), role, name is function)
        return ast.unparse(ast.parse(ast.unparse(tree), mode="eval"))

    def _resolve_name(self, name: str, role: str, called: bool) -> str:
        """Resolve a name that is not a column: a column's attribute, a function or a constant."""
        pieces = name.split(".")
        head = pieces[0]
        try:
            value, defined = look_up(head, self.caller, called and head == name), True
        except KeyError:
            value, defined = None, False
        if not isinstance(value, ModuleType):
            for end in range(len(pieces) - 1, 0, -1):
                if self.source.matches(column := ".".join(pieces[:end])):
                    return ".".join([self._alias(column, role), *pieces[end:]])
        if called and not callable(value) and (head == name or head in ("as", "is")):
            raise FormulaError(
                SPECIALS.get(name, f"the formula calls {name}(), and there is no such function.")
            )
        is_data = isinstance(value, pd.Series | pd.DataFrame) or (
            np.iterable(value) and isinstance(value, Sized) and len(value) in self.row_counts
        )
        if not defined or is_data:
            return self._alias(head if called else name, role)  # raises: there is no such column
        if head in self.caller and not (callable(value) or isinstance(value, ModuleType)):
            self.source.log.note(f"The formula takes {head!r} from your own variables.")
        self.functions[head] = value
        return name
