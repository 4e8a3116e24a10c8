"""A formula's tokens and four parts; and a part as a tree, by R's precedence, and as Python."""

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
TOKEN = re.compile(
    r"""(?P<quoted>`[^`]*`|Q\(\s*(?:"[^"]*"|'[^']*')\s*\))
      | (?P<string>(?i:[bru]|br|rb)?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<space>\s+|(?:survival|splines|stats|base)::)  # R's packages whose functions are here
      | (?P<name>[^\W\d][\w\u0300-\u036f]*(?:\.[\w\u0300-\u036f]*)*)
      | (?P<attribute>\.\s*[^\W\d][\w.]*) | (?P<dot>\.)
      | (?P<symbol>[=!<>]=|%in%|%/%|%%|\*\*|//|&&|\|\||::(?=\w+\()|.)""",
    re.VERBOSE | re.DOTALL,
)
CLOSERS, DEEPEST = {"(": ")", "[": "]", "{": "}"}, 50
# How tightly each operator binds, as in R's ?Syntax. Those that only Python has keep their places.
INFIX = {
    **dict.fromkeys(("|", "||", "or"), 1),
    **dict.fromkeys(("&", "&&", "and"), 2),
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">=", "in", "not", "is"), 4),
    **{"+": 6, "-": 6, "*": 7, "/": 7, "//": 7, "%": 7, "@": 7},
    **{"%%": 8, "%/%": 8, "%in%": 8, ":": 9, "^": 11, "**": 11},
}
PREFIX = {"!": 3, "not": 3, "+": 10, "-": 10, "~": 10}
AS_PYTHON = {"^": "**", "%%": "%", "%/%": "//", "%in%": "@", "!": "not", "&&": "&", "||": "|"}
HIDDEN = "_name_"  # and then, in hexadecimal, a name that Python could not read


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    start: int
    depth: int  # of the brackets around it


@dataclass(frozen=True)
class Node:
    kind: str  # "operation", whose operators bind equally; a lone token's kind; or a bare bracket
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
    if not isinstance(text, str):
        raise FormulaError(f"{what} must be a string, not a {type(text).__name__}. {GRAMMAR}")
    if len(text) > _limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"{what} has {len(text):,} characters, and the limit is "
            f"{_limits.FORMULA_CHARACTERS:,}. A '.' among the covariates stands for all the rest."
        )
    tokens: list[Token] = []
    stack: list[str] = []
    for match in TOKEN.finditer(text):
        if (piece := match.group()) in ("`", "'", '"'):
            raise FormulaError(f"{what} has a {piece} that is never closed.")
        if piece in CLOSERS.values() and (not stack or stack.pop() != piece):
            raise FormulaError(f"{what} has a {piece!r} that closes nothing.")
        tokens.append(Token(str(match.lastgroup), piece, match.start(), len(stack)))
        stack += CLOSERS.get(piece, "")
        if len(stack) > DEEPEST:
            raise FormulaError(f"{what} nests brackets more than {DEEPEST} deep.")
    if stack:
        raise FormulaError(f"{what} lacks a closing {stack[-1]!r}.")
    return [token for token in tokens if token.kind != "space"]


def cut(text: str, mark: str, what: str = "the formula") -> list[str]:
    """The text between the marks that stand outside all brackets and quotes."""
    places = [t.start for t in tokenise(text, what) if t.text == mark and t.depth == 0]
    return [text[a + 1 : b].strip() for a, b in pairwise([-1, *places, len(text)])]


def split_formula(formula: str) -> Formula:
    outcome, *right = cut(formula, "~")
    if len(right) != 1:
        raise FormulaError(f"the formula needs one '~', and has {len(right)}. {GRAMMAR}")
    parts = cut(right[0], "|")
    if not outcome or not all(parts):
        raise FormulaError(f"the formula has an empty part. {GRAMMAR}")
    if len(parts) == 2:
        start, rest = f"{outcome} ~ {parts[0]}", parts[1]
        raise FormulaError(
            "a formula with two parts is ambiguous, and a wrong guess would bias the answer. "
            f"For surrogates, measured after treatment, write '{start} | {rest} | 0'. "
            f"For baseline covariates write '{start} | 0 | {rest}'. {GRAMMAR}"
        )
    if len(parts) > 3 or len(cut(outcome, "|")) > 1:
        raise FormulaError(f"the formula has too many parts. {GRAMMAR}")
    return Formula(outcome, *parts)


class Reader:
    """Pratt's parser, which raises SyntaxError. Among `terms`, ':' makes an interaction."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens = text, [Token("end", "", len(text), 0)] * 2 + tokenise(text)[::-1]

    def sequence(self, terms: bool) -> Node:
        """Expressions, and the words and marks between them, which are left to Python."""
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
        alone = pieces[0] if len(pieces) == 1 else None
        return alone if isinstance(alone, Node) else self._node("", start, pieces)

    def _expression(self, weakest: int, terms: bool) -> Node:
        start, word, second = self._next.start, self._next.text, self.tokens[-2].text
        # Where a value is due, a keyword is a column's name, as is a `not` that negates nothing.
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
        """A value, with its calls, subscripts and attributes."""
        word = (token := self.tokens.pop()).text
        kind = word if word in CLOSERS else token.kind
        is_plain = re.fullmatch(rf"(?!{HIDDEN})\w+", word, re.ASCII) and not keyword.iskeyword(word)
        hides = kind in ("name", "quoted") and not is_plain
        pieces: list[Node | str] = [HIDDEN + word.encode(errors="replace").hex() if hides else word]
        if kind in ("symbol", "attribute", "end"):
            raise SyntaxError(f"a value is missing before {word or 'the end'!r}.")
        if kind in CLOSERS:
            pieces += [self.sequence(terms and kind == "("), self._take()]
        while self._next.text in ("(", "[") or self._next.kind == "attribute":
            kind, pieces = "", [*pieces, self._take()]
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
