"""Tokens as a tree, by R's precedence; and that tree as Python, with brackets that keep it."""

import keyword
from dataclasses import dataclass

from surrqte.design.formula.parse import CLOSERS, Token, tokenise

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
class Node:
    kind: str  # "operation", whose operators bind equally; a lone token's kind; or a bare bracket
    text: str
    python: str
    operators: list[str]
    operands: "list[Node]"


def written(name: str) -> str:
    """A name in a node's Python, as the formula has it."""
    return bytes.fromhex(name[len(HIDDEN) :]).decode() if name.startswith(HIDDEN) else name


def _python(token: Token) -> str:
    name = token.text
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    if token.kind not in ("name", "quoted") or (is_plain and not name.startswith(HIDDEN)):
        return name
    return HIDDEN + name.encode(errors="replace").hex()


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
        token = self.tokens.pop()
        kind = token.text if token.text in CLOSERS else token.kind
        pieces: list[Node | str] = [_python(token)]
        if kind in ("symbol", "attribute", "end"):
            raise SyntaxError(f"a value is missing before {token.text or 'the end'!r}.")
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
