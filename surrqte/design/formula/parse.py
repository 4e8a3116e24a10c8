"""The formula's tokens, and its four parts."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from surrqte import _limits
from surrqte._errors import FormulaError

GRAMMAR = (
    "A formula is 'outcome ~ treatment | surrogates | covariates', with 0 for an empty part, "
    "or just 'outcome ~ treatment'."
)
TOKEN = re.compile(
    r"""(?P<quoted>`[^`]*`|Q\(\s*(?:"[^"]*"|'[^']*')\s*\))
      | (?P<string>(?i:[bru]|br|rb)?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<space>\s+|(?:survival|splines|stats|base)::)  # R's packages whose functions are here
      | (?P<name>[^\W\d][\w\u0300-\u036f]*(?:\.[\w\u0300-\u036f]*)*)
      | (?P<symbol>[=!<>]=|%in%|%/%|%%|\*\*|//|&&|\|\||::(?=\w+\()|.)""",
    re.VERBOSE | re.DOTALL,
)
CLOSERS = {"(": ")", "[": "]", "{": "}"}
DEEPEST = 50


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    start: int
    depth: int  # of the brackets around it
    in_code: bool  # inside a function's arguments, where operators do arithmetic


@dataclass(frozen=True)
class Formula:
    outcome: str
    treatment: str
    surrogates: str
    covariates: str

    @property
    def has_dot(self) -> bool:
        pairs = pairwise(tokenise(f"{self.covariates} "))
        return any(a.text == "." and not a.in_code and b.kind != "name" for a, b in pairs)


def tokenise(text: object, what: str = "the formula") -> list[Token]:
    if not isinstance(text, str):
        raise FormulaError(f"{what} must be a string, not a {type(text).__name__}. {GRAMMAR}")
    if len(text) > _limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"{what} has {len(text):,} characters, and the limit is "
            f"{_limits.FORMULA_CHARACTERS:,}. A '.' among the covariates stands for all the rest."
        )
    tokens: list[Token] = []
    stack: list[tuple[str, bool]] = []
    after_value = False
    for match in TOKEN.finditer(text):
        kind, piece = str(match.lastgroup), match.group()
        if kind == "symbol" and piece in "`'\"":
            raise FormulaError(f"{what} has a {piece} that is never closed.")
        if piece in CLOSERS.values() and (not stack or stack.pop()[0] != piece):
            raise FormulaError(f"{what} has a {piece!r} that closes nothing.")
        in_code = bool(stack) and stack[-1][1]
        tokens.append(Token(kind, piece, match.start(), len(stack), in_code))
        if piece in CLOSERS:
            stack.append((CLOSERS[piece], in_code or after_value or piece == "{"))
        if len(stack) > DEEPEST:
            raise FormulaError(f"{what} nests brackets more than {DEEPEST} deep.")
        if kind != "space":
            after_value = kind in ("name", "quoted") or piece in (")", "]")
    if stack:
        raise FormulaError(f"{what} lacks a closing {stack[-1][0]!r}.")
    return tokens


def _cut(tokens: list[Token], separator: str) -> list[list[Token]]:
    pieces: list[list[Token]] = [[]]
    for token in tokens:
        if token.text == separator and token.depth == 0:
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def _text(tokens: list[Token]) -> str:
    return "".join(token.text for token in tokens).strip()


def split_formula(formula: object) -> Formula:
    sides = _cut(tokenise(formula), "~")
    if len(sides) != 2:
        raise FormulaError(f"the formula needs one '~', and has {len(sides) - 1}. {GRAMMAR}")
    outcome, parts = _text(sides[0]), [_text(part) for part in _cut(sides[1], "|")]
    if not outcome or not all(parts):
        raise FormulaError(f"the formula has an empty part. {GRAMMAR}")
    if len(parts) == 2:
        start, rest = f"{outcome} ~ {parts[0]}", parts[1]
        raise FormulaError(
            "a formula with two parts is ambiguous, and a wrong guess would bias the answer. "
            f"For surrogates, measured after treatment, write '{start} | {rest} | 0'. "
            f"For baseline covariates write '{start} | 0 | {rest}'. {GRAMMAR}"
        )
    if len(parts) > 3 or len(_cut(sides[0], "|")) > 1:
        raise FormulaError(f"the formula has too many parts. {GRAMMAR}")
    return Formula(outcome, *parts) if len(parts) == 3 else Formula(outcome, parts[0], "0", "0")


def one_sided(terms: object, what: str) -> str:
    """A learner's `terms`, with or without a leading '~'."""
    *before, tokens = _cut(tokenise(terms, what), "~")
    if [*map(_text, before)] not in ([], [""]) or len(_cut(tokens, "|")) > 1 or not _text(tokens):
        raise FormulaError(f"{what} must be a one-sided formula such as 'age + bs(cd40, df=4)'.")
    return _text(tokens)


def summands(text: str) -> list[str]:
    return [_text(part) for part in _cut(tokenise(text), "+")]


def call_of(text: str, function: str) -> tuple[list[str], dict[str, str]] | None:
    """If `text` is one call of that function, the texts of its arguments and its named ones."""
    tokens = tokenise(text.strip())
    if [t.text for t in tokens if t.depth == 0 and t.kind != "space"] != [function, "(", ")"]:
        return None
    given, named = [], {}
    for part in _cut([replace(t, depth=t.depth - 1) for t in tokens if t.depth], ","):
        *name, value = map(_text, _cut(part, "="))
        if not value or len(name) > 1 or (name and name[0] in named):
            raise FormulaError(f"cannot read the arguments of {text!r}.")
        if name:
            named[name[0]] = value
        else:
            given.append(value)
    return given, named
