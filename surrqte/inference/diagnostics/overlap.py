"""Warnings about positivity: poor overlap between arms, or between source and target."""

from collections.abc import Iterator

import numpy as np

from surrqte._messages import Diagnostic, counted, diagnostic, message, terms
from surrqte.estimation.crossfit.weights import RARE
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import RARE_SHARE, effective_sample_size
from surrqte.inference.diagnostics.balance import arm_weights, population_balance, target_balance

LEAST_OVERLAP = 0.1  # the effective sample size after transport, relative to that before it


def overlap_warnings(fit: Fit) -> Iterator[Diagnostic]:
    """Yield the warnings about overlap in this fit's population."""
    if fit.has_weights:
        yield from _transport(fit)
        yield from _positivity(fit)
        yield from _imbalance(fit)


def _transport(fit: Fit) -> Iterator[Diagnostic]:
    weights = fit.study.source.weights
    size = effective_sample_size(weights * fit.omega)
    if not fit.population.is_outside or size >= LEAST_OVERLAP * effective_sample_size(weights):
        return
    where = message("")
    if fit.study.pooled_covariates.names:
        name, difference = target_balance(fit).largest(weights)
        where = message(
            " The samples differ most in {term} (standardised mean difference {difference:.1f}).",
            term=terms(name),
            difference=difference,
        )
    yield diagnostic(
        "poor_overlap",
        "overlap is poor between source and target. The effective sample size after weighting is "
        "{size:,.0f} of {total:,}, so confidence intervals may be too narrow.{where} {remedy}.",
        size=size,
        total=len(weights),
        where=where,
        remedy=fit.population.remedy,
    )


def _positivity(fit: Fit) -> Iterator[Diagnostic]:
    study = fit.study
    sizes = np.bincount(study.arm)
    in_other_arms = 1 - sizes[study.arm] / study.source.size
    observed_rate = (np.bincount(study.arm, study.observed) / sizes)[study.arm]
    observed_rate *= np.isinf(study.outcome.ceiling)  # censoring has a warning of its own
    violations = {
        "treatment_positivity": (
            (1 - fit.e < RARE * in_other_arms) & (not fit.population.has_every_arm),
            "receiving any other treatment",
            f"{fit.population.remedy}. Check that no covariate was measured after treatment.",
        ),
        "outcome_positivity": (
            fit.rho < RARE * observed_rate,
            "having an observed outcome",
            "Keep the variables that predict missingness, because omitting them only hides the "
            "bias. If surrogates come from several visits, state their order with visit().",
        ),
    }
    for kind, (is_rare, event, remedy) in violations.items():
        proportion = np.average(is_rare, weights=study.source.weights * fit.omega)
        if proportion > RARE_SHARE:
            yield diagnostic(
                kind,
                "overlap is poor: {proportion:.0%} of the population had a probability near zero "
                "of {event}, so positivity may not hold. Their outcomes are extrapolated by the "
                "models, and the estimates may be biased. {remedy}",
                proportion=proportion,
                event=event,
                remedy=remedy,
            )


def _imbalance(fit: Fit) -> Iterator[Diagnostic]:
    """Warn if the weights leave an imbalance, which can happen even when none is extreme."""
    if not fit.study.columns.covariates.names:
        return
    balance = population_balance(fit)
    for a, (_, weights) in enumerate(arm_weights(fit, observed=True)):
        name, difference = balance.largest(weights)
        if difference > max(0.5, 4.5 / np.sqrt(effective_sample_size(weights))):
            yield diagnostic(
                "imbalance",
                "after weighting, the participants with observed outcomes in {arm} still differ "
                "from the population in {term} (standardised mean difference {difference:.1f}), "
                "so the estimates extrapolate and may be biased. {remedy}. Or include that "
                "covariate in the models for the weights.",
                arm=a,
                term=terms(name),
                difference=difference,
                remedy=fit.population.remedy,
            )
            return


def truncation_warnings(fit: Fit) -> Iterator[Diagnostic]:
    """Warn if more than a few weights were truncated."""
    for argument, count in fit.truncated.items():
        if count > max(0.01 * fit.study.source.size, 2):
            yield diagnostic(
                f"truncated_{argument}",
                "the weights from the {argument} were truncated for {count}. This suggests poor "
                "overlap or an overfitted model, and may bias the estimates. Try a simpler model, "
                "or restrict the population to the rows in fit.supported.",
                argument=argument,
                count=counted(count, "participant"),
            )
