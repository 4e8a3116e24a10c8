"""Splitting a formula into its parts, and parsing a part with R's operator precedence."""

import keyword
import re
from dataclasses import dataclass
from itertools import pairwise

from surrqte import _limits
from surrqte._errors import FormulaError

GRAMMAR = (
    "A formula is 'outcome ~ treatment | surrogates | covariates', with 0 for an empty part, "
    "or just 'outcome ~ treatment'. With no treatment, write 'outcome ~ 1'."
)
CLUSTER_ADVICE = (
    "For cluster-robust standard errors, pass cluster={0!r}. To adjust for the groups, add C({0})."
)
# The error for a special function that is used in the wrong place.
SPECIALS = {
    "visit": "visit() goes among the surrogates, as in 'visit(s1) + visit(s2)'.",
    "ranked": "ranked() must be the whole outcome, as in 'ranked(y, lowest=died) ~ treat'.",
    "Surv": "Surv() must be the whole outcome, as in 'Surv(time, event) ~ treat'.",
    "source_only": "source_only() must be a term of its own among the covariates, as in "
    "'y ~ treat | 0 | age + source_only(cd40 + age:cd40)'.",
    "starts_with": "starts_with() selects columns among the surrogates or the covariates, as in "
    "\"y ~ treat | starts_with('gene_') | age\". It cannot be used inside another function.",
    "strata": "strata() must be a term of its own, and take only columns. Elsewhere, write C().",
}
# Advice for a syntax error in text that contains one of these tokens.
HINTS = {
    "$": "Write only the name of the column: age, not data$age.",
    "::": "Leave out the package's name and its '::'.",
    ":": "List a range's values, as in c(1, 2, 3).",
    "=": "To compare, write ==.",
}
TOKEN = re.compile(
    r"""(?P<quoted>`[^`]*`|Q\(\s*(?:"[^"]*"|'[^']*')\s*\))
      | (?P<string>(?i:[bru]|br|rb)?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<space>\s+|(?:survival|splines|stats|base)::)  # R prefixes, which are ignored
      | (?P<name>[^\W\d][\w\u0300-\u036f]*(?:\.[\w\u0300-\u036f]*)*)
      | (?P<attribute>\.\s*[^\W\d][\w.]*) | (?P<dot>\.)
      | (?P<symbol>[=!<>]=|%in%|%/%|%%|\*\*|//|&&|\|\||::(?=\w+\()|.)""",
    re.VERBOSE | re.DOTALL,
)
CLOSERS = {"(": ")", "[": "]", "{": "}"}
MAX_DEPTH = 50
# Operator precedence, as in R's ?Syntax. Operators that only Python has keep Python's precedence.
INFIX = {
    **dict.fromkeys(("|", "||", "or"), 1),
    **dict.fromkeys(("&", "&&", "and"), 2),
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">=", "in", "not", "is"), 4),
    **{"+": 6, "-": 6, "*": 7, "/": 7, "//": 7, "%": 7, "@": 7},
    **{"%%": 8, "%/%": 8, "%in%": 8, ":": 9, "^": 11, "**": 11},
}
PREFIX = {"!": 3, "not": 3, "+": 10, "-": 10, "~": 10}
AS_PYTHON = {"^": "**", "%%": "%", "%/%": "//", "%in%": "@", "!": "not", "&&": "&", "||": "|"}
HIDDEN = "_name_"  # the prefix of a name that is encoded in hexadecimal for Python


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    start: int
    depth: int  # of the brackets around it


@dataclass(frozen=True)
class Node:
    """A node of the syntax tree, with its original text and its translation to Python."""

    kind: str  # "operation" (of equal precedence), the kind of a single token, or a bracket
    text: str
    python: str
    operators: list[str]
    operands: "list[Node]"


@dataclass(frozen=True)
class Formula:
    outcome: str
    treatment: str
    surrogates: str = "0"
    covariates: str = "0"

    @property
    def has_dot(self) -> bool:
        return any(token.kind == "dot" for token in tokenise(self.covariates))


def tokenise(text: str, what: str = "the formula") -> list[Token]:
    """Split text into tokens, and check that its brackets and quotes are balanced."""
    if not isinstance(text, str):
        raise FormulaError(f"{what} must be a string, not a {type(text).__name__}. {GRAMMAR}")
    if len(text) > _limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"{what} has {len(text):,} characters, and the limit is "
            f"{_limits.FORMULA_CHARACTERS:,}. Use starts_with() or '.' to select many columns."
        )
    tokens: list[Token] = []
    stack: list[str] = []
    for match in TOKEN.finditer(text):
        if (piece := match.group()) in ("`", "'", '"'):
            raise FormulaError(f"{what} has a {piece} that is never closed.")
        if piece in CLOSERS.values() and (not stack or stack.pop() != piece):
            raise FormulaError(f"{what} has a {piece!r} with no matching opening bracket.")
        tokens.append(Token(str(match.lastgroup), piece, match.start(), len(stack)))
        stack += CLOSERS.get(piece, "")
        if len(stack) > MAX_DEPTH:
            raise FormulaError(f"{what} nests brackets more than {MAX_DEPTH} deep.")
    if stack:
        raise FormulaError(f"{what} lacks a closing {stack[-1]!r}.")
    return [token for token in tokens if token.kind != "space"]


def cut(text: str, mark: str, what: str = "the formula") -> list[str]:
    """Split text at each `mark` that is outside all brackets and quotes."""
    positions = [t.start for t in tokenise(text, what) if t.text == mark and t.depth == 0]
    return [text[a + 1 : b].strip() for a, b in pairwise([-1, *positions, len(text)])]


def split_formula(formula: str) -> Formula:
    """Split a formula into its outcome, treatment, surrogates and covariates."""
    outcome, *right = cut(formula, "~")
    if len(right) != 1:
        raise FormulaError(f"the formula needs one '~', and has {len(right)}. {GRAMMAR}")
    parts = cut(right[0], "|")
    if not outcome or not all(parts):
        raise FormulaError(f"the formula has an empty part. {GRAMMAR}")
    if len(parts) == 2:
        start = f"{outcome} ~ {parts[0]}"
        rest = parts[1]
        raise FormulaError(
            "a formula with two parts is ambiguous, and a wrong guess would bias the estimates. "
            f"For surrogates, measured after treatment, write '{start} | {rest} | 0'. "
            f"For baseline covariates write '{start} | 0 | {rest}'. {GRAMMAR}"
        )
    if len(parts) > 3 or len(cut(outcome, "|")) > 1:
        raise FormulaError(f"the formula has too many parts. {GRAMMAR}")
    return Formula(outcome, *parts)


class Reader:
    """A Pratt parser, which raises SyntaxError. If `terms` is true, ':' forms an interaction."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [Token("end", "", len(text), 0)] * 2 + tokenise(text)[::-1]

    def sequence(self, terms: bool) -> Node:
        """Parse expressions separated by commas or keywords, which Python interprets later."""
        start = self._next.start
        pieces: list[Node | str] = []
        while (word := self._next.text) not in ("", *CLOSERS.values()):
            follows = bool(pieces) and isinstance(pieces[-1], Node)
            opens = word in ("*", "**") or (word == "lambda" and self.tokens[-2].kind == "name")
            if word in (",", ":", "=") or (word in ("for", "if", "else") if follows else opens):
                pieces.append(self._take())
            elif follows:
                raise SyntaxError(f"{word!r} cannot follow {self._node('', start, []).text!r}.")
            elif self._next.kind == "name" and self.tokens[-2].text == "=":  # such as na.rm
                pieces.append(self._take().replace(".", "_"))
            else:
                pieces.append(self._expression(0, terms))
        only_piece = pieces[0] if len(pieces) == 1 else None
        return only_piece if isinstance(only_piece, Node) else self._node("", start, pieces)

    def _expression(self, weakest: int, terms: bool) -> Node:
        start = self._next.start
        word = self._next.text
        second = self.tokens[-2].text
        # Where a value is expected, a keyword is a column's name. So is a `not` with no operand.
        if word in PREFIX and (word != "not" or second not in (*INFIX, "", ",", ")", "]")):
            signed: list[Node | str] = [self._take(), self._expression(PREFIX[word], terms)]
            left = self._node("operation", start, signed)
        else:
            left = self._operand(terms)
        while (power := INFIX.get(self._next.text, 0)) > weakest and (terms or power != INFIX[":"]):
            pieces: list[Node | str] = [left]
            while INFIX.get(self._next.text) == power:
                if (self._next.text, self.tokens[-2].text) in (("not", "in"), ("is", "not")):
                    pieces.append(self._take())
                pieces += [self._take(), self._expression(power, terms)]
            left = self._node("operation", start, pieces)
        return left

    def _operand(self, terms: bool) -> Node:
        """Parse a value, with any calls, subscripts and attributes that follow it."""
        word = (token := self.tokens.pop()).text
        kind = word if word in CLOSERS else token.kind
        is_plain = re.fullmatch(rf"(?!{HIDDEN})\w+", word, re.ASCII) and not keyword.iskeyword(word)
        needs_encoding = kind in ("name", "quoted") and not is_plain
        pieces: list[Node | str] = [
            HIDDEN + word.encode(errors="replace").hex() if needs_encoding else word
        ]
        if kind in ("symbol", "attribute", "end"):
            raise SyntaxError(f"a value is missing before {word or 'the end'!r}.")
        if kind in CLOSERS:
            pieces += [self.sequence(terms and kind == "("), self._take()]
        while self._next.text in ("(", "[") or self._next.kind == "attribute":
            kind = ""
            pieces.append(self._take())
            if pieces[-1] in ("(", "["):
                pieces += [self.sequence(terms=False), self._take()]
        return self._node(kind, token.start, pieces)

    @property
    def _next(self) -> Token:
        return self.tokens[-1]

    def _take(self) -> str:
        return self.tokens.pop().text

    def _node(self, kind: str, start: int, pieces: list[Node | str]) -> Node:
        def python(piece: Node | str) -> str:
            if isinstance(piece, str):
                return AS_PYTHON.get(piece, piece)
            return f"({piece.python})" if kind == piece.kind == "operation" else piece.python

        marks = [piece for piece in pieces if isinstance(piece, str) and kind == "operation"]
        operands = [piece for piece in pieces if isinstance(piece, Node)]
        text = self.text[start : self._next.start].strip()
        return Node(kind, text, " ".join(map(python, pieces)), marks, operands)
