"""The covariates of a formula, including source_only() and '.'."""

from surrqte._errors import FormulaError
from surrqte.design.formula.parse import Formula, cut
from surrqte.design.formula.parts import Parser, Term, headers_of
from surrqte.design.frames.frame import Frame
from surrqte.design.log import listed, message, terms

ROLE = "the covariate"


def parse_covariates(
    parser: Parser,
    formula: Formula,
    target: Frame | None,
    reserved: set[str],
    follow_up_terms: list[Term],
) -> tuple[list[Term], frozenset[str]]:
    """Return all the covariate terms, and the headers of the source-only columns.

    A column is source-only if it is used inside source_only() and nowhere outside it. So in
    ``age + source_only(age*cd40)``, only cd40 is. `reserved` holds the columns of the treatment and
    of other arguments, and `follow_up_terms` holds the outcome and the surrogates.
    """
    shared_text, marked = _split_source_only(parser, formula.covariates)
    if formula.has_dot:
        shared = _with_dot(parser, shared_text, target, reserved, follow_up_terms + marked)
    else:
        shared = parser.terms(shared_text, ROLE)
    source_only = frozenset(headers_of(marked) - headers_of(shared))
    proper = [term for term in marked if headers_of([term]) & source_only]
    for term in marked:
        if not any(set(term) <= set(other) for other in proper):  # age*cd40 also produces age
            raise FormulaError(
                f"{listed(sorted(headers_of([term])))} is used both inside and outside "
                "source_only(). If the target does not have it, move every term that uses it "
                "inside. Otherwise, remove it from source_only()."
            )
    covariates = {frozenset(term): term for term in shared + marked}
    return sorted(covariates.values(), key=len), source_only


def _split_source_only(parser: Parser, text: str) -> tuple[str, list[Term]]:
    """Return the text outside source_only(), and the terms inside it."""
    outside, marked = [], []
    for part in cut(text, "+"):
        arguments = parser.special(part, "source_only")
        if not arguments:
            outside.append(part)
        elif set(arguments) == {"0"} and (inside := parser.terms(arguments["0"], ROLE)):
            marked += inside
        else:
            raise FormulaError(
                f"cannot read {part!r}. Join its covariates with +, as in source_only(cd40 + cd80)."
            )
    return (" + ".join(outside) or "0") if marked else text, marked


def _with_dot(
    parser: Parser, text: str, target: Frame | None, reserved: set[str], other_terms: list[Term]
) -> list[Term]:
    """Parse covariates in which '.' stands for the columns that have no other role.

    A term such as I(s - x) may combine a surrogate with a baseline column. We can tell which is
    which only if the target has one and not the other. Otherwise '.' omits both, with a warning.
    """
    shared = {h for h in parser.source.headers if target is None or target.matches(h)}
    used_alone = headers_of(term for term in other_terms if len(headers_of([term])) == 1)
    header_sets = [headers_of([term]) for term in other_terms]
    ambiguous = [headers - used_alone for headers in header_sets if headers <= shared]
    dot = sorted(shared.difference(reserved, used_alone, *ambiguous))  # ignore the column order
    covariates = parser.terms(text, ROLE, dot)
    present = headers_of(covariates)
    names = [header for header in dot if header in present]
    columns = tuple(map(terms, names)) or "no columns"
    parser.source.log.note(message("'.' stands for {columns}.", columns=columns))
    omitted = sorted(h for group in ambiguous if not group & present for h in group - reserved)
    if omitted:
        parser.source.log.warn(
            "dot_omits_columns",
            "'.' leaves out {columns}, which another part of the formula uses. If any of these "
            "was measured at baseline, omitting it may bias the estimates, so add it by name.",
            columns=terms(omitted),
        )
    return covariates
