"""The methods paragraph of a paper, from what a fit really did."""

from collections.abc import Iterator, Sequence

import numpy as np

from surrqte.design.log import Change, Dropped, counted
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.inference.estimands import estimates
from surrqte.inference.variance import degrees_of_freedom
from surrqte.results.document import Paragraph, Summary
from surrqte.results.pages import digits, outline, words

PAPER = (
    'Wang, "Efficient Transported Distributional and Quantile Treatment Effects with '
    'Surrogate-Assisted Missing Primary Outcomes"'
)


def methods(fit: Fit, level: float, doubts: Sequence[str], groups: str = "") -> Summary:
    steps = (
        _aim(fit),
        _data(fit),
        _assumptions(fit),
        _estimator(fit),
        [groups],
        _inference(fit, level),
    )
    text = " ".join(sentence for step in steps for sentence in step if sentence)
    warnings = [Paragraph("Warning, to resolve or report:", doubt, alert=True) for doubt in doubts]
    return Summary("Methods", [*warnings, Paragraph("", text)])


def _aim(fit: Fit) -> Iterator[str]:
    said = fit.study.outcome.words
    yield f"We estimated {said.aim} of {words.contrast(fit)}. {said.rule}".strip()


def _data(fit: Fit) -> Iterator[str]:
    study = fit.study
    size = counted(study.source.size, "participant")
    if study.group:
        size = f"{study.whole:,} participants, to all of whom the models were fitted. Of them, "
        size += f"{study.source.size:,} had {study.group}"
    yield f"The study had {size}; {study.outcome.fate}."
    for target in fit.samples[1:]:
        yield f"The target population was represented by the covariates of {target.size:,} people."
    if who := fit.population.meaning(study):
        yield who
    if study.terms[1]:
        yield f"The baseline covariates were {words.joined(study.terms[1])}."
    if _used_surrogates(fit):
        timed = not np.isnan(study.visits[0].at)
        visits = [words.joined(v.terms) + f" (from time {v.at:g})" * timed for v in study.visits]
        order = ", in the order of their visits," * (len(visits) > 1)
        yield f"The surrogates{order} were {'; '.join(visits)}."
    if any(np.ptp(sample.weights) for sample in fit.samples):
        yield "Sampling weights were applied."
    for note in study.notes:
        match note:
            case Dropped():
                yield f"We dropped {note.phrase}."
            case Change(done):
                yield f"We {done}."


def _used_surrogates(fit: Fit) -> bool:
    study = fit.study
    return METHODS[fit.method].surrogates and bool(study.visits) and not study.observed.all()


def _assumptions(fit: Fit) -> Iterator[str]:
    study, given = fit.study, " given the covariates" * bool(fit.study.terms[1])
    assumed = [f"that treatment was as good as random{given}"]
    if fit.fitted["treatment_model"][0][0].is_known:
        yield "The chance of each treatment was known by design."
        assumed = []
    if not study.observed.all():
        known = ["treatment", *["covariates"] * bool(given)]
        known += ["the surrogates recorded so far"] * _used_surrogates(fit)
        what = study.outcome.words.unseen
        assumed.append(f"that {what} at random given {words.joined(known)}")
    if fit.population.is_outside:
        assumed.append(f"that outcomes had the same distribution in both populations{given}")
    if assumed:
        assumed[-1] = "and " * (len(assumed) > 1) + assumed[-1]
        yield f"We assumed {'; '.join(assumed)}."


def _estimator(fit: Fit) -> Iterator[str]:
    method, study = METHODS[fit.method], fit.study
    how = f"a doubly robust estimator that combines regression and weighting (after {PAPER})"
    if not (method.regressions and method.weights):
        how = "inverse probability weighting" if method.weights else "outcome regression alone"
    said = study.outcome.words
    yield f"Each arm's distribution function was estimated by {how}. It gave the {said.derived}."
    roles = {
        "outcome": study.outcome.words.outcome_model[0],
        "baseline": "the outcome given the covariates alone",
        "treatment": "treatment",
        "validation": study.outcome.words.validation_model[0],
        "transport": "membership of the target",
    }
    chosen = [f"for {roles[model]}, {text}" for model, text in words.models_by_arm(fit).items()]
    if chosen:
        splits = f", averaged over {fit.repeats} random splits" * (fit.repeats > 1)
        yield (
            f"Models were cross-fitted in {fit.folds} folds{splits} (seed {fit.seed}). They were, "
            f"{'; '.join(chosen)}."
        )
    records = words.records(fit)
    if searched := [roles[model] for model, own in records.items() if any(r.terms for r in own)]:
        yield f"A search added nonlinear terms to the models for {words.joined(searched)}."
    if any(record.rescaled for own in records.values() for record in own):
        yield "Long-tailed columns entered some models through their ranks."
    if most := max(fit.truncated.values()):
        yield f"Extreme weights were truncated for at least {counted(most, 'participant')}."


def _inference(fit: Fit, level: float) -> Iterator[str]:
    if not fit.has_errors:
        yield "This estimator has no valid standard errors."
    else:
        df = degrees_of_freedom(fit)
        sampled = ", with the target's sampling error" * _has_outside_error(fit)
        sampled += ", and took the weights as known" * (not METHODS[fit.method].regressions)
        yield f"Standard errors came from the estimated influence function{sampled}."
        if np.isfinite(df):
            yield (
                f"They allowed for clustering, with a t reference on {df:,.0f} degrees of freedom."
            )
        at = outline.existing_quantiles(fit)
        tied = len(at) and any(each.stepwise_share.any() for each in estimates(fit, "qte", at))
        route = ", and near tied values came from inverting the distribution functions" * bool(tied)
        shown = [x for _, lines in outline.sections(fit) for x in lines]
        if any(e.is_sparse.any() for x in shown for e in estimates(fit, x.estimand, x.at)):
            route += ". Those that rested on few events were score intervals"
        yield f"Confidence intervals were at the {digits.percent(level)} level{route}."
    yield f"We used the Python package surrqte, version {fit.version}."


def _has_outside_error(fit: Fit) -> bool:
    """That comes in through g, so only if g depends on the covariates."""
    varies = METHODS[fit.method].regressions and bool(fit.study.columns.covariates.names)
    return varies and bool(fit.population.covariance.any())
