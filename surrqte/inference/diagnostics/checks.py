"""The diagnostic warnings of a fit. Each gives its finding, the consequence and a remedy."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from surrqte._messages import Diagnostic, counted, diagnostic, message
from surrqte.estimation.crossfit.sites import unadjustable_sites
from surrqte.estimation.fit import Fit
from surrqte.inference.diagnostics.dominance import dominance_warnings
from surrqte.inference.diagnostics.overlap import overlap_warnings, truncation_warnings
from surrqte.inference.diagnostics.shape import shape_warnings
from surrqte.inference.estimands.mean import is_binary
from surrqte.inference.precision import (
    FEWEST_TO_TRUST,
    effective_sizes,
    follow_up_warnings,
    quantile_warnings,
)
from surrqte.inference.sampling import clusters_by_arm, count_units

# The manual's page on coverage has the measurements behind these.
FEWEST_MEASURED = 10
FEWEST_CLUSTERS = 30


def group_warnings(fit: Fit, indexes: Sequence[Any]) -> list[Diagnostic]:
    """Return the warnings that can differ between subgroups. `indexes` label the frames' rows."""
    return [
        *overlap_warnings(fit),
        *_small_arms(fit),
        *_few_measured(fit),
        *_few_clusters(fit),
        *follow_up_warnings(fit, np.array([fit.study.outcome.ceiling])),
        *fit.population.diagnostics(fit.study),
        *shape_warnings(fit),
        *dominance_warnings(fit, indexes),
        *([] if is_binary(fit) else quantile_warnings(fit, fit.quantiles)),
    ]


def model_warnings(fit: Fit) -> list[Diagnostic]:
    """Return the warnings that concern the models, and so are the same for every subgroup."""
    return [*truncation_warnings(fit), *_cluster_terms(fit)]


def _small_arms(fit: Fit) -> Iterator[Diagnostic]:
    sizes = effective_sizes(fit)
    if sizes.min() >= FEWEST_TO_TRUST:
        return
    a = int(np.argmin(sizes))
    observed = fit.study.observed[fit.arms[a].rows]
    is_censored = len(fit.limits[a].reach.times) > 0
    count = len(observed) if is_censored else int(observed.sum())
    weighted = message(", and an effective sample size of {size:.0f}", size=np.floor(sizes[a]))
    yield diagnostic(
        "small_arm",
        "{arm} has only {count}{weighted}. Below {fewest}, confidence intervals may be too "
        "narrow. {remedy}, or treat the results as approximate.",
        arm=a,
        count=counted(count, "participant" if is_censored else "observed outcome"),
        weighted="" if round(sizes[a]) == count else weighted,
        fewest=FEWEST_TO_TRUST,
        remedy="Merge arms, observe more outcomes"
        if len(fit.arms) > 2
        else "Observe more outcomes",
    )


def _few_measured(fit: Fit) -> Iterator[Diagnostic]:
    outcome = fit.study.outcome
    counts = np.bincount(fit.study.arm, outcome.measured).astype(int)
    if any(outcome.ends) and counts.min() < FEWEST_MEASURED:
        yield diagnostic(
            "few_measured",
            "{arm} has {count}. Below {fewest}, standard errors may be too small and the "
            "confidence intervals of quantiles too narrow. {remedy}.",
            arm=int(counts.argmin()),
            count="only " * bool(counts.min()) + counted(counts.min(), outcome.words.measured),
            fewest=FEWEST_MEASURED,
            remedy=outcome.words.if_few_measured,
        )


def _few_clusters(fit: Fit) -> Iterator[Diagnostic]:
    for k, sample in enumerate(fit.samples):
        if sample.clusters is None:
            continue
        count = count_units(sample)
        fewest = count if k else min(clusters_by_arm(fit))
        if count < FEWEST_CLUSTERS or fewest < FEWEST_CLUSTERS / 3:
            frame = ("source", "target")[k]
            yield diagnostic(
                f"few_{frame}_clusters",
                "the {frame} has only {count} clusters{in_arm}, so cluster-robust standard errors "
                "are imprecise and confidence intervals may be too narrow. Treat them as "
                "approximate.",
                frame=frame if fit.population.is_outside else "study",
                count=count,
                in_arm=f" ({fewest} in one arm)" if not k and fit.study.has_treatment else "",
            )


def _cluster_terms(fit: Fit) -> Iterator[Diagnostic]:
    if fit.study.has_treatment and (count := unadjustable_sites(fit.study)):
        yield diagnostic(
            "cluster_terms",
            "the covariates have a term for each of {count} clusters, but treatment does not vary "
            "within those clusters, so the estimates cannot be adjusted for them. If clusters were "
            "randomised, this is harmless: leave the term out, and keep cluster=.",
            count=count,
        )
