"""Tokens as a tree, by R's precedence; and that tree as Python, with brackets that keep it."""

import keyword
from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class Node:
    """An operation, whose operators all bind equally; an operand; or what a bracket holds."""

    pieces: "tuple[Node | Token, ...]"
    text: str
    is_operation: bool = False

    @property
    def operators(self) -> list[str]:
        return [p.text for p in self.pieces if isinstance(p, Token) and self.is_operation]

    @property
    def operands(self) -> "list[Node]":
        return [piece for piece in self.pieces if isinstance(piece, Node)]

    def inside(self, bracket: str) -> "Node | None":
        """What it holds, if it is nothing but one pair of these brackets."""
        whole = len(self.pieces) == 3 and self.pieces[0].text == bracket and not self.is_operation
        return self.operands[0] if whole and isinstance(self.pieces[0], Token) else None

    def python(self, hidden: dict[str, Token]) -> str:
        """Names that Python could not read go into `hidden`, under the keys that stand for them."""
        words = []
        for piece in self.pieces:
            word = piece.text
            if isinstance(piece, Node):
                word = piece.python(hidden)
                word = f"({word})" if self.is_operation and piece.is_operation else word
            elif piece.kind in ("name", "quoted") and not _is_plain(word):
                hidden[word := f"_name{piece.start}_"] = piece
            words.append(AS_PYTHON.get(word, word))
        return " ".join(words)


def _is_plain(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


class Reader:
    """Pratt's parser, which raises SyntaxError. With `terms`, ':' makes an interaction."""

    def __init__(self, text: str, terms: bool) -> None:
        self.text, self.terms, self.at = text, terms, 0
        self.tokens = [token for token in tokenise(text) if token.kind != "space"]
        self.tokens += [Token("end", "", len(text), 0, False)] * 3
        self._next, self._second = self.tokens[:2]

    def sequence(self) -> Node:
        """Expressions, and the words and marks between them, which are left to Python."""
        start = self.at
        pieces: list[Node | Token] = []
        while (word := self._next.text) not in ("", *CLOSERS.values()):
            follows = bool(pieces) and isinstance(pieces[-1], Node)
            opens = word in ("*", "**") or (word == "lambda" and self._second.kind == "name")
            if word in (",", ":", "=") or (word in ("for", "if", "else") if follows else opens):
                pieces.append(self._symbol())
            elif follows:
                raise SyntaxError(f"{word!r} cannot follow {pieces[-1].text!r}.")
            else:
                pieces.append(self._expression(0))
        alone = pieces[0] if len(pieces) == 1 else None
        return alone if isinstance(alone, Node) else self._node(start, pieces)

    def _expression(self, weakest: int) -> Node:
        start, word, second = self.at, self._next.text, self._second
        # Where a value is due, a keyword is a column's name, as is a `not` that negates nothing.
        if word in PREFIX and (word != "not" or second.text not in (*INFIX, "", ",", ")", "]")):
            left = self._node(start, [self._symbol(), self._expression(PREFIX[word])], True)
        else:
            left = self._operand()
        while (power := self._power) > weakest:
            pieces: list[Node | Token] = [left]
            while self._power == power:
                if (self._next.text, self._second.text) in (("not", "in"), ("is", "not")):
                    pieces.append(self._symbol())
                pieces += [self._symbol(), self._expression(power)]
            left = self._node(start, pieces, True)
        return left

    def _operand(self) -> Node:
        """A value, with its calls, subscripts and attributes."""
        start, token = self.at, self._next
        pieces: list[Node | Token] = []
        if token.text not in CLOSERS:
            if token.kind in ("symbol", "end") and token.text != ".":
                raise SyntaxError(f"a value is missing before {token.text or 'the end'!r}.")
            is_argument = token.kind == "name" and self._second.text == "="  # such as na.rm
            argument = replace(self._symbol(), text=token.text.replace(".", "_"))
            pieces.append(argument if is_argument else token)
        while True:
            if self._next.text in ("(", "[") or not pieces:
                pieces += [self._symbol(), self.sequence(), self._symbol()]
            elif self._next.text == "." and self._second.kind == "name":
                pieces += [self._symbol(), self._symbol()]
            else:
                return self._node(start, pieces)

    @property
    def _power(self) -> int:
        is_mark = self._next.text == ":" and (self._next.in_code or not self.terms)
        return 0 if is_mark else INFIX.get(self._next.text, 0)

    def _symbol(self) -> Token:
        """Take a token that names no column."""
        self.at += 1
        self._next, self._second = self.tokens[self.at : self.at + 2]
        return replace(self.tokens[self.at - 1], kind="symbol")

    def _node(self, start: int, pieces: list[Node | Token], is_operation: bool = False) -> Node:
        text = self.text[self.tokens[start].start : self._next.start]
        return Node(tuple(pieces), text.strip(), is_operation)
