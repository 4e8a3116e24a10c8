"""One formula for each outcome, from the arguments of `outcomes`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from surrqte._errors import FormulaError
from surrqte._messages import listed
from surrqte.design.formula.parse import Formula, cut, split_formula, tokenise


def outcome_formulas(formulas: Any, are_visits: bool) -> dict[str, str]:
    """Return each outcome's formula by name. A visit's surrogates include the earlier visits."""
    if isinstance(formulas, str):
        whole = split_formula(formulas)
        outcomes = cut(whole.outcome, "+")
        if not all(outcomes) or len(set(outcomes)) < len(outcomes):
            raise FormulaError(
                f"each outcome must be named once, as in 'y1 + y2 ~ ...', not {whole.outcome!r}."
            )
        parts = {
            text.strip("`") if len(tokenise(text)) == 1 else text: replace(whole, outcome=text)
            for text in outcomes
        }
    elif isinstance(formulas, Mapping) and formulas and all(isinstance(x, str) for x in formulas):
        parts = {str(name): split_formula(formula) for name, formula in formulas.items()}
    else:
        raise FormulaError(
            "formulas must be one formula, as in 'y1 + y2 ~ treat', or a mapping from each "
            "outcome's name, as text, to its formula."
        )
    if are_visits:
        every = list(parts.values())
        parts = {name: _after(every[:k], every[k]) for k, name in enumerate(parts)}
    return {
        name: f"{x.outcome} ~ {x.treatment} | {x.surrogates} | {x.covariates}"
        for name, x in parts.items()
    }


def _after(earlier: Sequence[Formula], formula: Formula) -> Formula:
    """Add the earlier outcomes as visits, which follow the formula's own surrogates."""
    if tokenise(formula.outcome)[0].text in ("Surv", "ranked"):
        raise FormulaError(
            f"times= is for one numeric measurement at each visit, and {formula.outcome!r} is not "
            "one. Leave out times=, and give each outcome its own formula, with visit() surrogates."
        )
    visits = [f"visit({each.outcome})" for each in earlier]
    if not visits:
        return formula
    if formula.surrogates != "0":
        has_visits = any(token.text == "visit" for token in tokenise(formula.surrogates))
        visits.insert(0, formula.surrogates if has_visits else f"visit({formula.surrogates})")
    return replace(formula, surrogates=" + ".join(visits))


def refuse_outcomes_as_covariates(
    formulas: Mapping[str, str], name: str, covariates: Sequence[str]
) -> None:
    """Refuse `covariates` that '.' or starts_with() selected from among the other outcomes."""

    def names_in(text: str) -> set[str]:
        return {token.text.strip("`").lower() for token in tokenise(text)}

    of_outcomes = set().union(*(names_in(split_formula(x).outcome) for x in formulas.values()))
    implicit = of_outcomes - names_in(split_formula(formulas[name]).covariates)
    if selected := [term for term in covariates if term.strip("`").lower() in implicit]:
        raise FormulaError(
            f"the covariates of {name!r} would include {listed(selected)}, which another outcome "
            "uses. Adjusting for an outcome would bias the effects, so list the covariates by name."
        )
