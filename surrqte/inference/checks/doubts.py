"""When the intervals may not cover. Each doubt gives its figure, its consequence and a remedy."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_FLOOR, Context
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.design.log import counted, listed
from surrqte.estimation.crossfit.sites import unadjustable_sites
from surrqte.estimation.crossfit.weights import RARE
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import RARE_SHARE, effective_sample_size
from surrqte.inference.checks import diagnostics
from surrqte.inference.checks.balance import arm_weights, balance
from surrqte.inference.checks.dominance import dominant_rows
from surrqte.inference.variance import clusters_by_arm, target_clusters

# The manual's page on coverage has the measurements behind these.
FEWEST_TO_TRUST = 25
FEWEST_FINITE = 10
FEWEST_IN_TAIL = 3
LEAST_OVERLAP = 0.1
FEWEST_CLUSTERS = 30


def fit_doubts(fit: Fit, indexes: Sequence[Any]) -> list[str]:
    of_weights = (_overlap, _separation, _imbalance) if fit.has_weights else ()
    checks = *of_weights, _small_arms, _few_finite, _few_clusters
    found = [doubt for check in checks for doubt in check(fit)]
    found += reach_doubts(fit, np.array([fit.study.outcome.ceiling]))
    found += fit.population.doubts(fit.study)
    return [*found, *dominant_rows(fit, indexes), *quantile_doubts(fit, fit.quantiles)]


def overlap_doubts(fit: Fit) -> list[str]:
    checks = (_overlap, _separation, _imbalance, _truncation) if fit.has_weights else ()
    return [doubt for check in checks for doubt in check(fit)]


def shared_doubts(fit: Fit) -> list[str]:
    """Those that are the same for every subgroup."""
    return [doubt for check in (_truncation, _sites, _binary) for doubt in check(fit)]


def _overlap(fit: Fit) -> Iterator[str]:
    s, names = fit.study.source.weights, fit.study.pooled_covariates.names
    size = effective_sample_size(s * fit.omega)
    if fit.population.is_outside and size < LEAST_OVERLAP * effective_sample_size(s):
        where = ""
        if names:
            gaps = np.abs(balance(fit).difference(s))
            where = (
                f" The samples differ most in {names[np.argmax(gaps)]!r} (standardised difference "
                f"{gaps.max():.1f})."
            )
        yield (
            f"overlap is poor: transport weights leave {size:,.0f} effective rows of {len(s):,}, "
            f"so intervals may be too narrow.{where} {fit.population.remedy}."
        )


def _separation(fit: Fit) -> Iterator[str]:
    study = fit.study
    weights, sizes = study.source.weights * fit.omega, np.bincount(study.arm)
    others = 1 - sizes[study.arm] / len(weights)
    rate = (np.bincount(study.arm, study.observed) / sizes)[study.arm]
    rate *= np.isinf(study.outcome.ceiling)  # a time has its own doubt, of how far it is followed
    causes = {
        "any other treatment than their own": (
            (1 - fit.e < RARE * others) & (not fit.population.has_every_arm),
            f"{fit.population.remedy}. Check that no covariate was measured after treatment.",
        ),
        "an observed outcome": (
            fit.rho < RARE * rate,
            "Keep the columns that predict this, since leaving them out only hides the bias. If "
            "surrogates come from several visits, state their order with visit().",
        ),
    }
    for what, (rare, remedy) in causes.items():
        if (share := np.average(rare, weights=weights)) > RARE_SHARE:
            yield (
                f"overlap is poor: {share:.0%} of the population had almost no chance of {what}, "
                "so the answer for them rests on the models alone and may be biased. " + remedy
            )


def _imbalance(fit: Fit) -> Iterator[str]:
    """Weights that fail to do their job show poor overlap even where they are not extreme."""
    if not (names := fit.study.pooled_covariates.names):
        return
    against = balance(fit)
    for a, (_, v) in enumerate(arm_weights(fit, observed=True)):
        gaps = np.abs(against.difference(v))
        if gaps.max() > max(0.5, 4.5 / np.sqrt(effective_sample_size(v))):
            yield (
                f"after weighting, the observed rows of {fit.study.arm_name(a)} still differ from "
                f"the population in {names[np.argmax(gaps)]!r} (standardised difference "
                f"{gaps.max():.1f}), so the answer extrapolates and may be biased. "
                f"{fit.population.remedy}. Or let the weights' models use that column."
            )
            return


def _truncation(fit: Fit) -> Iterator[str]:
    for argument, count in fit.truncated.items():
        if count > max(0.01 * fit.study.source.size, 2):
            yield (
                f"the weights from the {argument} were truncated in {counted(count, 'row')}, which "
                "points to poor overlap or an overfitted model, and may bias the answer. Try a "
                "simpler model, or restrict the population to the rows in fit.supported."
            )


def _small_arms(fit: Fit) -> Iterator[str]:
    sizes = diagnostics.informative_rows(fit)
    if sizes.min() < FEWEST_TO_TRUST:
        a = int(np.argmin(sizes))
        seen = fit.study.observed[fit.arms[a].rows]
        is_censored = len(fit.limits[a].reach.times)
        count = f"{len(seen):,} rows" if is_censored else f"{seen.sum():,} observed outcomes"
        yield (
            f"{fit.study.arm_name(a)} has {count}, worth {sizes[a]:.0f} after weighting. Below "
            f"{FEWEST_TO_TRUST}, intervals may be too narrow. Merge arms, observe more outcomes, "
            "or treat the answer as rough."
        )


def _few_finite(fit: Fit) -> Iterator[str]:
    study, words = fit.study, fit.study.outcome.words
    counts = np.bincount(study.arm, study.outcome.measured).astype(int)
    if any(study.outcome.ends) and counts.min() < FEWEST_FINITE:
        yield (
            f"{study.arm_name(int(counts.argmin()))} has {'only ' * bool(counts.min())}"
            f"{counted(counts.min(), words.measured)}. Below {FEWEST_FINITE}, standard errors and "
            f"the intervals of quantiles may be too small. {words.if_few_measured}."
        )


def reach_doubts(fit: Fit, when: FloatArray) -> list[str]:
    """For estimates that need follow-up to the times `when`."""
    if not (when > fit.sure).any():
        return []
    a, last = int(np.argmin([x.sure for x in fit.limits])), min(x.last for x in fit.limits)
    sure = float(Context(5, ROUND_FLOOR).create_decimal(str(fit.sure)))  # safe to type as printed
    absent = f" Past {last:g} one arm has none, and its answers are left blank."
    return [
        f"follow-up is too short for this population: after time {sure:g}, censoring leaves "
        f"{fit.study.arm_name(a)} with too few rows like it at risk, so later risks and the "
        "restricted mean are unreliable, whatever their intervals say."
        f"{absent if when.max() > last else ''} Keep to a horizon of {sure:g} or less."
    ]


def _few_clusters(fit: Fit) -> Iterator[str]:
    consequence = (
        "so cluster-robust errors are noisy and intervals may be too narrow. Treat them as rough."
    )
    if (clusters := fit.study.source.clusters) is not None:
        count, fewest = clusters.max() + 1, min(clusters_by_arm(fit))
        if count < FEWEST_CLUSTERS or fewest < FEWEST_CLUSTERS / 3:
            yield f"the source has only {count} clusters ({fewest} in one arm), {consequence}"
    if (count := target_clusters(fit)) is not None and count < FEWEST_CLUSTERS:
        yield f"the target has only {count} clusters, {consequence}"


def _sites(fit: Fit) -> Iterator[str]:
    if count := unadjustable_sites(fit.study):
        yield (
            f"the covariates have a term for each of {count} clusters, but treatment does not vary "
            "within those, so the answer cannot be adjusted for them. That is harmless if clusters "
            "were randomised: leave the term out, and keep cluster=."
        )


def _binary(fit: Fit) -> Iterator[str]:
    if fit.study.outcome.bounds and np.isinf(fit.study.outcome.ceiling):
        yield (
            f"the outcome {fit.study.outcome.name!r} takes only two values, so its quantiles are "
            "atoms that say little. For the difference in risk, use tidy('ate')."
        )


def quantile_doubts(fit: Fit, levels: FloatArray) -> list[str]:
    doubts, sizes = [], diagnostics.informative_rows(fit)
    a, least = int(np.argmin(sizes)), FEWEST_IN_TAIL / sizes.min()
    if (extreme := np.minimum(levels, 1 - levels) < least).any():
        unit = 10 ** (np.floor(np.log10(least)) - 1)
        least = np.ceil(least / unit) * unit  # to two digits, on the safe side
        remedy = (
            f"Keep to quantiles from {least:.2g} to {1 - least:.8g}."
            if least < 0.5
            else "Observe more outcomes."
        )
        doubts.append(
            f"the data do not support the quantile {listed(levels[extreme].round(10), 3)}: "
            f"{fit.study.arm_name(a)} has fewer than {FEWEST_IN_TAIL} effective outcomes beyond "
            f"it, so the estimate is unstable and its interval may be too narrow. {remedy}"
        )
    if not isinstance(fit.grid, int):
        values, ends = np.array([curve.quantile(levels) for curve in fit.curves]), fit.grid[[0, -1]]
        if (off := (((values < ends[0]) | (values > ends[1])) & np.isfinite(values)).any(0)).any():
            doubts.append(
                f"the quantile {listed(levels[off].round(10), 3)} lies outside the grid "
                f"({ends[0]:g} to {ends[1]:g}), so its estimate is a crude interpolation. "
                "Widen the grid."
            )
    points = fit.grid if isinstance(fit.grid, int) else len(fit.grid)
    if points < 20 and not all(curve.atom_shares.sum() > 0.999 for curve in fit.curves):
        doubts.append(
            f"a grid of {points} points is coarse, and the intervals do not allow for the error of "
            "interpolating on it. Use grid='growing'."
        )
    return doubts
