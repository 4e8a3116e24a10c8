"""The formula's tokens, and its four parts."""

import re
from dataclasses import dataclass
from itertools import chain, count, pairwise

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
      | (?P<attribute>\.\s*[^\W\d][\w.]*) | (?P<dot>\.)
      | (?P<symbol>[=!<>]=|%in%|%/%|%%|\*\*|//|&&|\|\||::(?=\w+\()|.)""",
    re.VERBOSE | re.DOTALL,
)
CLOSERS, DEEPEST = {"(": ")", "[": "]", "{": "}"}, 50


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    start: int
    depth: int  # of the brackets around it


@dataclass(frozen=True)
class Formula:
    outcome: str
    treatment: str
    surrogates: str
    covariates: str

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
    return Formula(outcome, *parts) if len(parts) == 3 else Formula(outcome, parts[0], "0", "0")


def one_sided(text: str, what: str) -> str:
    """A learner's `terms`, with or without a leading '~'."""
    *before, terms = cut(text, "~", what)
    if before not in ([], [""]) or len(cut(terms, "|")) > 1 or not terms:
        raise FormulaError(f"{what} must be a one-sided formula such as 'age + bs(cd40, df=4)'.")
    return terms


def call_of(text: str, function: str, *places: str) -> dict[str, str]:
    """If `text` is one call of that function, its arguments: named by `places`, then by number."""
    outer = [token for token in tokenise(text) if token.depth == 0]
    if [token.text for token in outer] != [function, "(", ")"]:
        return {}
    parts = [cut(part, "=") for part in cut(text[outer[1].start + 1 : outer[2].start], ",")]
    found = dict(part for part in parts if len(part) == 2)
    free = chain([name for name in places if name not in found], map(str, count()))
    found |= {next(free): part[0] for part in parts if len(part) == 1}
    if len(found) < len(parts) or not all(found.values()):
        raise FormulaError(f"cannot read the arguments of {text!r}.")
    return found
