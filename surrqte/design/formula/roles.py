"""Which terms play which part, and the check that no column plays two."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from surrqte._errors import DataError, FormulaError
from surrqte.design.formula.covariates import parse_covariates
from surrqte.design.formula.parse import GRAMMAR, Formula, cut
from surrqte.design.formula.parts import NUMBER, Factor, Parser, Term, factors_of, headers_of
from surrqte.design.formula.response import Response, parse_response, parse_time
from surrqte.design.frames.frame import Frame, quoted
from surrqte.design.log import listed

SEES_SURROGATES = ("outcome_model", "validation_model")


@dataclass(frozen=True)
class Stated:
    """One visit() of the formula."""

    factors: Term
    at: float


@dataclass(frozen=True)
class Predictors:
    surrogates: list[Term]
    covariates: list[Term]


@dataclass(frozen=True)
class Roles:
    response: Response
    treatment: Factor | None  # None in 'y ~ 1', which describes one population
    default: Predictors
    own: dict[str, Predictors]  # by argument
    visits: list[Stated]
    by: list[Factor]
    source_only: frozenset[str]  # the headers of the covariates that the target does not have

    def is_source_only(self, term: Iterable[Factor]) -> bool:
        """Return whether a covariate term uses a column that the target does not have."""
        return not self.source_only.isdisjoint(headers_of([term]))

    @property
    def covariate_text(self) -> str:
        """The covariates as formula text, with '.' and starts_with() expanded."""
        covariates = self.default.covariates
        parts = [_spelling(term) for term in covariates if not self.is_source_only(term)]
        if marked := [_spelling(term) for term in covariates if self.is_source_only(term)]:
            parts.append(f"source_only({' + '.join(marked)})")
        return " + ".join(parts) or "0"

    @property
    def surrogates(self) -> list[Factor]:
        """The factors that are measured after treatment."""
        terms = (term for each in (self.default, *self.own.values()) for term in each.surrogates)
        baseline = headers_of([self.covariates])
        return [factor for factor in factors_of(terms) if not headers_of([[factor]]) <= baseline]

    @property
    def stated_visits(self) -> list[Stated]:
        """With each surrogate, a learner's too, in the first visit that has all its columns."""
        visits = sorted(self.visits, key=lambda visit: np.nan_to_num(visit.at))
        places = {f: k for k, visit in enumerate(visits) for f in visit.factors}
        every, known, found = self.surrogates, headers_of([self.covariates]), []
        for k, visit in enumerate(visits):
            known |= headers_of([visit.factors if visit is not visits[-1] else every])
            own = [f for f in every if headers_of([[f]]) <= known and places.setdefault(f, k) == k]
            found.append(Stated(tuple(own), visit.at))
        return [visit for visit in found if visit.factors]

    @property
    def covariates(self) -> list[Factor]:
        return factors_of(t for each in (self.default, *self.own.values()) for t in each.covariates)


def _spelling(term: Term) -> str:
    return ":".join(factor.spelling for factor in term)


def assign_roles(
    formula: Formula,
    own_terms: Mapping[str, str],
    by: Sequence[str],
    parser: Parser,
    target: Frame | None,
    taken: Iterable[str],
) -> Roles:
    """`taken` names the columns that other arguments use, which '.' leaves alone."""
    try:
        response = parse_response(parser, formula.outcome)
        treatment = _treatment(parser, formula)
    except DataError:
        if target is not None and _has_outcome_and_treatment(target, formula, parser):
            raise DataError(
                f"the columns of '{formula.outcome} ~ {formula.treatment}' are in target, but not "
                "in source, so the two data frames may be swapped. Pass the study that has the "
                "outcome first, and the target population second."
            ) from None
        raise
    treatment_terms: list[Term] = [] if treatment is None else [(treatment,)]
    surrogates, visits = _surrogates(parser, formula.surrogates, response.event is not None)
    used = {header for name in taken for header in parser.source.matches(name)}
    later = [(factor,) for factor in response.factors] + surrogates
    covariates, source_only = parse_covariates(
        parser, formula, target, used | headers_of(treatment_terms), later
    )
    groups = [parser.single_factor(text, "term in by=") for text in by]
    if len({factor.name for factor in groups}) < len(groups):
        raise FormulaError(f"by= repeats a term in {listed(by)}. Give each term once.")
    group_terms: list[Term] = [(factor,) for factor in groups]
    everything = [*covariates, *group_terms]
    headers_by_role = {
        "the outcome": headers_of([response.factors]),
        "the treatment": headers_of(treatment_terms),
        "another argument": used,
        "the surrogate": headers_of(surrogates),
        "the covariate": headers_of(covariates),
    }
    _refuse_prefix_conflicts(parser.prefix_matches, headers_by_role)
    _refuse_surrogate_covariates(surrogates, everything)

    own = {argument: _own_terms(parser, argument, text) for argument, text in own_terms.items()}
    others = {"surrogates": surrogates, "covariates": everything, **own}
    for factor in response.factors:
        _refuse_reuse(factor, "outcome", {"treatment": treatment_terms})
        _refuse_reuse(factor, "outcome", others)
    if treatment is not None:
        _refuse_reuse(treatment, "treatment", others)
    sorted_own = _sort_own_terms(own, Predictors(surrogates, everything))
    _refuse_source_only(source_only, "by=", group_terms)
    _refuse_source_only(source_only, "transport_model", own.get("transport_model", []))
    default = Predictors(surrogates, covariates)
    return Roles(response, treatment, default, sorted_own, visits, groups, source_only)


def _has_outcome_and_treatment(frame: Frame, formula: Formula, parser: Parser) -> bool:
    """Return whether `frame` has the columns of the outcome and of the treatment."""
    other = Parser(frame, parser.caller, parser.row_counts)
    try:
        parse_response(other, formula.outcome)
        _treatment(other, formula)
    except DataError:
        return False
    return True


def _own_terms(parser: Parser, argument: str, text: str) -> list[Term]:
    """A learner's `terms`, with or without a leading '~'."""
    *before, terms = cut(text, "~", what := f"the terms of {argument}")
    if before not in ([], [""]) or len(cut(terms, "|")) > 1 or not terms:
        raise FormulaError(f"{what} must be a one-sided formula such as 'age + bs(cd40, df=4)'.")
    return parser.terms(terms, f"the {argument} term")


def _treatment(parser: Parser, formula: Formula) -> Factor | None:
    """Return the treatment, or None if the formula has 1 in its place."""
    if formula.treatment == "1":
        if "1" in parser.source.headers:
            parser.source.log.doubt(NUMBER.format(1))
        return None
    first, *rest = cut(formula.treatment, "+")
    if first.replace(" ", "") in ("0", "1", "-1"):
        raise FormulaError(
            f"the treatment cannot be {formula.treatment!r}. Name the treatment column alone, or "
            f"write 1 alone to describe one population with no treatment. {GRAMMAR}"
        )
    if rest and all(rest) and first:
        shared = [part for part in rest if not parser.special(part, "source_only")]
        parser.terms(" + ".join(shared) or "0", "the covariate", dot=[])  # so that the advice works
        covariates = " + ".join(rest if formula.covariates == "0" else [*rest, formula.covariates])
        raise FormulaError(
            f"the treatment must be one column, and covariates have a part of their own. Write "
            f"'{formula.outcome} ~ {first} | {formula.surrogates} | {covariates}'. {GRAMMAR}"
        )
    treatment = parser.single_factor(formula.treatment, "treatment")
    if "contr." in treatment.code or "Treatment(" in treatment.code:
        raise FormulaError("name the reference arm with control=, not with contrasts in C().")
    return treatment


def _surrogates(parser: Parser, text: str, timed: bool) -> tuple[list[Term], list[Stated]]:
    calls = [parser.special(part, "visit") for part in cut(text, "+")]
    if not any(calls):
        if (terms := parser.terms(text, "the surrogate")) and timed:
            raise FormulaError(
                "with Surv(), a surrogate counts only from the time that it was measured. Say "
                f"when, as in visit({text}, at=140)."
            )
        return terms, []
    terms, visits = [], []
    for call in calls:
        if not call:
            raise FormulaError("either all the surrogates are in a visit(), or none is.")
        if set(call) != ({"0", "at"} if timed else {"0"}):
            raise FormulaError(
                "with Surv(), write visit(s1 + s2, at=140), with the time of the visit."
                if timed
                else "write visit(s1 + t1) + visit(s2 + t2). A visit has at= only with Surv()."
            )
        own = [term for term in parser.terms(call["0"], "the surrogate") if term not in terms]
        if not own:
            raise FormulaError(f"visit({call['0']}) holds no surrogate of its own.")
        new = tuple(f for f in factors_of(own) if f not in factors_of(terms))
        visits.append(Stated(new, parse_time(parser, call["at"], "at") if timed else np.nan))
        terms += own
    return terms, visits


def _refuse_source_only(source_only: frozenset[str], argument: str, terms: list[Term]) -> None:
    """Refuse source-only columns in an argument that is also evaluated in the target."""
    if headers := headers_of(terms) & source_only:
        raise FormulaError(
            f"{argument} uses {listed(sorted(headers))}, which is in source_only(). It can use "
            "only covariates that both the source and the target have."
        )


def _refuse_prefix_conflicts(
    prefix_matches: Mapping[str, set[str]], headers_by_role: Mapping[str, set[str]]
) -> None:
    """Refuse a column that starts_with() selects for one role when it already has another."""
    for role, other_role in permutations(headers_by_role, 2):
        if conflicts := sorted(prefix_matches.get(role, set()) & headers_by_role[other_role]):
            name = quoted(conflicts[0])
            raise FormulaError(
                f"starts_with() among {role}s selects {listed(conflicts)}, which is also used in "
                f"{other_role}. Use a longer prefix, or exclude the column by writing - {name} "
                f"after starts_with(). If it belongs in both places, write + {name} instead."
            )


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
    for argument in (argument for argument in own if argument not in SEES_SURROGATES):
        if late := headers_of(own[argument]) & after:
            raise FormulaError(
                f"the terms of {argument} use the surrogate {listed(sorted(late))}, but that "
                "model may depend on baseline covariates only."
            )
        baseline |= headers_of(own[argument])
    found = {argument: Predictors([], []) for argument in own}
    for argument, each in found.items():
        for term in own[argument]:
            (each.covariates if headers_of([term]) <= baseline else each.surrogates).append(term)
    return found
