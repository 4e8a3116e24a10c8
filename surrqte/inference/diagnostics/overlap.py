"""Warnings about positivity: poor overlap between arms, or between source and target."""

from collections.abc import Iterator

import numpy as np
import scipy

from surrqte._messages import Diagnostic, counted, diagnostic, message, terms
from surrqte.design.study import RARE_SHARE
from surrqte.estimation.crossfit.weights import RARE
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import effective_sample_size
from surrqte.inference.diagnostics.balance import arm_weights, population_balance, target_balance

LEAST_OVERLAP = 0.1  # the effective sample size after transport, relative to that before it


def overlap_warnings(fit: Fit) -> Iterator[Diagnostic]:
    """Yield the warnings about overlap in this fit's population."""
    if fit.has_weights:
        yield from _transport(fit)
        yield from list(_positivity(fit)) or _outside_an_arm(fit)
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


def _outside_an_arm(fit: Fit) -> Iterator[Diagnostic]:
    """Warn if part of the population lies beyond one arm's range of a covariate.

    A smooth propensity score can miss this. If the arm's n units were a random sample, the
    proportion outside their range would have a Beta(2, n - 1) distribution.
    """
    study = fit.study
    design = study.columns.covariates
    if not study.has_treatment or fit.population.has_every_arm:
        return
    weights = study.source.weights * fit.omega
    if not fit.population.is_outside:
        weights = fit.population.shares
    clusters = study.source.clusters
    level = 0.001 / max(len(fit.arms) * len(design.names), 1)
    for a, arm in enumerate(fit.arms):
        units = len(arm.rows) if clusters is None else len(np.unique(clusters[arm.rows]))
        by_chance = scipy.special.betaincinv(2, max(units - 1, 1), 1 - level)
        for j, x in enumerate(design.values[: study.source.size].T):
            in_arm = x[arm.rows]
            ends = np.array([in_arm.min(), in_arm.max()])
            outside = (x < ends[0]) | (x > ends[1])
            proportion = weights[outside].sum() / weights.sum()
            if outside.mean() > by_chance and proportion > RARE_SHARE:
                low, high = (design.centre[j] + design.scale[j] * ends).round(10) + 0.0
                yield diagnostic(
                    "outside_an_arm",
                    "overlap is poor: {proportion:.0%} of the population has {term} outside its "
                    "range in {arm} ({low:.4g} to {high:.4g}). Their outcomes in that arm are "
                    "extrapolated, so the estimates may be biased and the confidence intervals "
                    "too narrow. Restrict the population to that range.",
                    arm=a,
                    proportion=proportion,
                    term=terms(design.names[j]),
                    low=low,
                    high=high,
                )
                return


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
