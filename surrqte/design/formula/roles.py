"""The role of each term in a formula, and the checks that no column has two roles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from surrqte._errors import DataError, FormulaError
from surrqte.design.formula.covariates import parse_covariates
from surrqte.design.formula.parse import GRAMMAR, Formula, cut
from surrqte.design.formula.parts import Factor, Parser, Term, factors_of, headers_of
from surrqte.design.formula.response import Response, parse_response, parse_time
from surrqte.design.frames.frame import Frame, quoted
from surrqte.design.log import counted, listed, message, terms

USES_SURROGATES = ("outcome_model", "validation_model")


@dataclass(frozen=True)
class StatedVisit:
    """The factors and the time of one visit() in the formula."""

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
    by_learner: dict[str, Predictors]  # by argument, for the learners that have `terms`
    visits: list[StatedVisit]
    by: list[Factor]
    source_only: frozenset[str]  # the headers of the covariates that the target does not have

    @property
    def predictors(self) -> list[Predictors]:
        return [self.default, *self.by_learner.values()]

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
        terms = (term for each in self.predictors for term in each.surrogates)
        baseline = headers_of([self.covariates])
        return [factor for factor in factors_of(terms) if not headers_of([[factor]]) <= baseline]

    @property
    def stated_visits(self) -> list[StatedVisit]:
        """The visits in order, with each surrogate in the first visit that has all its columns."""
        visits = sorted(self.visits, key=lambda visit: np.nan_to_num(visit.at))
        visit_of = {factor: k for k, visit in enumerate(visits) for factor in visit.factors}
        surrogates = self.surrogates  # including those in a learner's terms
        measured = headers_of([self.covariates])
        completed = []
        for k, visit in enumerate(visits):
            measured |= headers_of([visit.factors if visit is not visits[-1] else surrogates])
            available = [factor for factor in surrogates if headers_of([[factor]]) <= measured]
            factors = tuple(factor for factor in available if visit_of.setdefault(factor, k) == k)
            completed.append(StatedVisit(factors, visit.at))
        return [visit for visit in completed if visit.factors]

    @property
    def covariates(self) -> list[Factor]:
        return factors_of(t for each in self.predictors for t in each.covariates)


def _spelling(term: Term) -> str:
    return ":".join(factor.spelling for factor in term)


def assign_roles(
    formula: Formula,
    learner_text: Mapping[str, str],
    by: Sequence[str],
    parser: Parser,
    target: Frame | None,
    reserved: Iterable[str],
) -> Roles:
    """Parse a formula, the learners' terms and `by`, and check that their roles are consistent.

    `reserved` names the columns that other arguments use, which '.' does not include.
    """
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
    used = {header for name in reserved for header in parser.source.matches(name)}
    follow_up_terms = [(factor,) for factor in response.factors] + surrogates
    covariates, source_only = parse_covariates(
        parser, formula, target, used | headers_of(treatment_terms), follow_up_terms
    )
    groups = [parser.single_factor(text, "term in by=") for text in by]
    if len({factor.name for factor in groups}) < len(groups):
        raise FormulaError(f"by= repeats a term in {listed(by)}. Give each term once.")
    group_terms: list[Term] = [(factor,) for factor in groups]
    baseline_terms = [*covariates, *group_terms]
    headers_by_role = {
        "the outcome": headers_of([response.factors]),
        "the treatment": headers_of(treatment_terms),
        "another argument": used,
        "the surrogate": headers_of(surrogates),
        "the covariate": headers_of(covariates),
    }
    _check_prefix_matches(parser, headers_by_role)
    _refuse_surrogate_covariates(surrogates, baseline_terms)

    learner_terms = {
        argument: _learner_terms(parser, argument, text) for argument, text in learner_text.items()
    }
    others = {"surrogates": surrogates, "covariates": baseline_terms, **learner_terms}
    for factor in response.factors:
        _refuse_reuse(factor, "outcome", {"treatment": treatment_terms})
        _refuse_reuse(factor, "outcome", others)
    if treatment is not None:
        _refuse_reuse(treatment, "treatment", others)
    by_learner = _classify_learner_terms(learner_terms, Predictors(surrogates, baseline_terms))
    _refuse_source_only(source_only, "by=", group_terms)
    _refuse_source_only(source_only, "transport_model", learner_terms.get("transport_model", []))
    default = Predictors(surrogates, covariates)
    return Roles(response, treatment, default, by_learner, visits, groups, source_only)


def _has_outcome_and_treatment(frame: Frame, formula: Formula, parser: Parser) -> bool:
    """Return whether `frame` has the columns of the outcome and of the treatment."""
    other = Parser(frame, parser.caller, parser.row_counts)
    try:
        parse_response(other, formula.outcome)
        _treatment(other, formula)
    except DataError:
        return False
    return True


def _learner_terms(parser: Parser, argument: str, text: str) -> list[Term]:
    """Parse a learner's `terms`, which may have a leading '~'."""
    *before, terms = cut(text, "~", what := f"the terms of {argument}")
    if before not in ([], [""]) or len(cut(terms, "|")) > 1 or not terms:
        raise FormulaError(f"{what} must be a one-sided formula such as 'age + bs(cd40, df=4)'.")
    return parser.terms(terms, f"the {argument} term")


def _treatment(parser: Parser, formula: Formula) -> Factor | None:
    """Return the treatment, or None if the formula has 1 in its place."""
    if formula.treatment == "1":
        if "1" in parser.source.headers:
            parser.warn_read_as_number("1")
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
            f"the treatment must be one column, and covariates go in a separate part. Write "
            f"'{formula.outcome} ~ {first} | {formula.surrogates} | {covariates}'. {GRAMMAR}"
        )
    treatment = parser.single_factor(formula.treatment, "treatment")
    if "contr." in treatment.code or "Treatment(" in treatment.code:
        raise FormulaError("name the reference arm with control=, not with contrasts in C().")
    return treatment


def _surrogates(parser: Parser, text: str, timed: bool) -> tuple[list[Term], list[StatedVisit]]:
    """Return the surrogate terms, and the visits if the formula has any."""
    calls = [parser.special(part, "visit") for part in cut(text, "+")]
    if not any(calls):
        if (terms := parser.terms(text, "the surrogate")) and timed:
            raise FormulaError(
                "with Surv(), a surrogate can be used only after it was measured. Give that "
                f"time, as in visit({text}, at=140)."
            )
        return terms, []
    terms = []
    visits = []
    for call in calls:
        if not call:
            raise FormulaError("either all the surrogates must be in a visit(), or none of them.")
        if set(call) != ({"0", "at"} if timed else {"0"}):
            raise FormulaError(
                "with Surv(), write visit(s1 + s2, at=140), with the time of the visit."
                if timed
                else "write visit(s1 + t1) + visit(s2 + t2). A visit has at= only with Surv()."
            )
        visit_terms = [
            term for term in parser.terms(call["0"], "the surrogate") if term not in terms
        ]
        if not visit_terms:
            raise FormulaError(
                f"visit({call['0']}) has no surrogate that is not in an earlier visit()."
            )
        new_factors = tuple(f for f in factors_of(visit_terms) if f not in factors_of(terms))
        visits.append(
            StatedVisit(new_factors, parse_time(parser, call["at"], "at") if timed else np.nan)
        )
        terms += visit_terms
    return terms, visits


def _refuse_source_only(source_only: frozenset[str], argument: str, terms: list[Term]) -> None:
    """Refuse source-only columns in an argument that is also evaluated in the target."""
    if headers := headers_of(terms) & source_only:
        raise FormulaError(
            f"{argument} uses {listed(sorted(headers))}, which is in source_only(). It can use "
            "only covariates that both the source and the target have."
        )


def _check_prefix_matches(parser: Parser, headers_by_role: Mapping[str, set[str]]) -> None:
    """Note the columns that starts_with() adds, and refuse any that has another role."""
    added = {role: parser.prefix_matches[role] & used for role, used in headers_by_role.items()}
    for role in filter(added.get, added):
        template = "starts_with() adds {count} to {role}s: {columns}."
        count = counted(len(added[role]), "column")
        columns = terms(sorted(added[role]))
        parser.source.log.note(message(template, count=count, role=role, columns=columns))
    for role, other_role in permutations(headers_by_role, 2):
        if conflicts := sorted(added[role] & headers_by_role[other_role]):
            name = quoted(conflicts[0])
            raise FormulaError(
                f"starts_with() among {role}s selects {listed(conflicts)}, which is also used in "
                f"{other_role}. Use a longer prefix, or exclude the column by writing - {name} "
                f"after starts_with(). If it belongs in both places, write + {name} instead."
            )


def _refuse_reuse(factor: Factor, role: str, parts: Mapping[str, list[Term]]) -> None:
    """Refuse an outcome or a treatment if all its columns are also used in other parts.

    In I(y - baseline), the baseline may be a covariate as long as y is not.
    """
    headers = headers_of([(factor,)])
    if headers <= headers_of(term for terms in parts.values() for term in terms):
        where = next(name for name, terms in parts.items() if headers & headers_of(terms))
        raise FormulaError(
            f"the {role} {factor.name!r} is used again in the {where}. Remove it from there. "
            "The models are already fitted separately in each arm."
        )


def _refuse_surrogate_covariates(surrogates: list[Term], covariates: list[Term]) -> None:
    baseline = headers_of(covariates)
    proper = [term for term in surrogates if not headers_of([term]) <= baseline]
    for term in (term for term in surrogates if headers_of([term]) <= baseline):
        if not any(set(term) <= set(other) for other in proper):  # s*site also produces site
            raise FormulaError(
                f"{listed(sorted(headers_of([term])))} is both a surrogate and a covariate. "
                "Surrogates are measured after treatment and covariates before it, so remove "
                "one of them."
            )


def _classify_learner_terms(
    terms: dict[str, list[Term]], default: Predictors
) -> dict[str, Predictors]:
    """Divide each learner's terms into surrogates and covariates.

    A term is a surrogate unless all its columns are known to be measured at baseline.
    """
    baseline = headers_of(default.covariates)
    post_treatment = headers_of(default.surrogates) - baseline
    for argument in (argument for argument in terms if argument not in USES_SURROGATES):
        if misplaced := headers_of(terms[argument]) & post_treatment:
            raise FormulaError(
                f"the terms of {argument} use the surrogate {listed(sorted(misplaced))}, but that "
                "model may depend on baseline covariates only."
            )
        baseline |= headers_of(terms[argument])
    by_learner = {argument: Predictors([], []) for argument in terms}
    for argument, predictors in by_learner.items():
        for term in terms[argument]:
            is_baseline = headers_of([term]) <= baseline
            (predictors.covariates if is_baseline else predictors.surrogates).append(term)
    return by_learner
