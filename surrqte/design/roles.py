"""Which terms play which part, and the check that no column plays two."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from surrqte._errors import FormulaError
from surrqte.design.formula import GRAMMAR, Formula, one_sided, tokenise
from surrqte.design.frames import Frame
from surrqte.design.log import listed
from surrqte.design.parts import Factor, Parser, Term, headers_of

SEES_SURROGATES = ("outcome_model", "validation_model")


@dataclass(frozen=True)
class Predictors:
    surrogates: list[Term]
    covariates: list[Term]


@dataclass(frozen=True)
class Roles:
    outcome: Factor
    treatment: Factor
    default: Predictors
    own: dict[str, Predictors]  # by argument

    @property
    def predictors(self) -> list[Predictors]:
        return [self.default, *self.own.values()]


def assign_roles(
    formula: Formula,
    own_terms: Mapping[str, str],
    parser: Parser,
    target: Frame | None,
    taken: Iterable[str],
) -> Roles:
    """`taken` names the columns that other arguments use, which '.' leaves alone."""
    outcome = _single(parser, formula.outcome, "outcome")
    treatment = _single(parser, formula.treatment, "treatment")
    if "contr." in treatment.code or "Treatment(" in treatment.code:
        raise FormulaError("name the reference arm with control=, not with contrasts in C().")
    surrogates = parser.terms(formula.surrogates, "the surrogate")
    used = headers_of([(outcome,), (treatment,), *surrogates])
    used |= {header for name in taken for header in parser.source.matches(name)}
    covariates = parser.terms(
        formula.covariates, "the covariate", _dot(formula, parser, target, used)
    )
    _refuse_surrogate_covariates(surrogates, covariates)

    own = {
        argument: parser.terms(one_sided(text, f"the terms of {argument}"), f"the {argument} term")
        for argument, text in own_terms.items()
    }
    _refuse_reuse(outcome, "outcome", {"treatment": [(treatment,)]})
    for factor, role in ((outcome, "outcome"), (treatment, "treatment")):
        others = {"surrogates": surrogates, "covariates": covariates, **own}
        _refuse_reuse(factor, role, others)
    default = Predictors(surrogates, covariates)
    return Roles(outcome, treatment, default, _sort_own_terms(own, default))


def _single(parser: Parser, text: str, role: str) -> Factor:
    terms = parser.terms(text, f"the {role}")
    arithmetic = any(
        t.kind == "symbol" and t.depth == 0 and t.text in "+-*/^" for t in tokenise(text)
    )
    if len(terms) != 1 or len(terms[0]) != 1 or arithmetic:
        raise FormulaError(
            f"the {role} must be one column or one expression, such as I(a - b), but is {text!r}. "
            + GRAMMAR
        )
    return terms[0][0]


def _dot(formula: Formula, parser: Parser, target: Frame | None, used: set[str]) -> list[str]:
    if not any(token.text == "." and not token.in_code for token in tokenise(formula.covariates)):
        return []
    rest = [h for h in parser.source.headers if h not in used and (not target or target.matches(h))]
    rest.sort()  # so that the frame's order of columns is of no account
    parser.source.log.note(f"'.' stands for {listed(rest, len(rest)) or 'no columns'}.")
    return rest


def _refuse_reuse(factor: Factor, role: str, parts: Mapping[str, list[Term]]) -> None:
    """In I(y - baseline) the baseline may be a covariate, so one column must be the role's own."""
    own = headers_of([(factor,)])
    if own <= headers_of(term for terms in parts.values() for term in terms):
        where = next(name for name, terms in parts.items() if own & headers_of(terms))
        raise FormulaError(
            f"the {role} {factor.name!r} is used again in the {where}. Remove it from there: "
            "each arm already has models of its own."
        )


def _refuse_surrogate_covariates(surrogates: list[Term], covariates: list[Term]) -> None:
    baseline = headers_of(covariates)
    proper = [term for term in surrogates if not headers_of([term]) <= baseline]
    for term in surrogates:
        if not any(set(term) <= set(other) for other in proper):  # s*site brings site with it
            raise FormulaError(
                f"{listed(sorted(headers_of([term])))} is both a surrogate and a covariate. "
                "Surrogates are measured after treatment and covariates before it: keep one."
            )


def _sort_own_terms(own: dict[str, list[Term]], default: Predictors) -> dict[str, Predictors]:
    """A term counts as a surrogate unless all its columns are known to be baseline ones."""
    baseline = headers_of(default.covariates)
    after = headers_of(default.surrogates) - baseline
    for argument, terms in own.items():
        if argument not in SEES_SURROGATES:
            if late := headers_of(terms) & after:
                raise FormulaError(
                    f"the terms of {argument} use the surrogate {listed(sorted(late))}, but that "
                    "model may depend on baseline covariates only."
                )
            baseline |= headers_of(terms)
    return {
        argument: Predictors(
            [term for term in terms if not headers_of([term]) <= baseline],
            [term for term in terms if headers_of([term]) <= baseline],
        )
        for argument, terms in own.items()
    }
