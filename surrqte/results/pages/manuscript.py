"""The methods paragraph of a paper, from what a fit really did."""

from collections.abc import Iterator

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


def methods(fit: Fit, level: float, doubts: tuple[str, ...]) -> Summary:
    steps = _aim(fit), _data(fit), _assumptions(fit), _estimator(fit), _inference(fit, level)
    text = " ".join(sentence for step in steps for sentence in step)
    warnings = [Paragraph("Warning, to resolve or report:", doubt, alert=True) for doubt in doubts]
    return Summary("Methods", [*warnings, Paragraph("", text)])


def _aim(fit: Fit) -> Iterator[str]:
    said = fit.study.outcome.words
    yield f"We estimated {said.aim} of {words.contrast(fit)}. {said.rule}".strip()


def _data(fit: Fit) -> Iterator[str]:
    study = fit.study
    yield f"The study had {counted(study.source.size, 'participant')}; {study.outcome.fate}."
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
    if not study.observed.all():
        known = ["treatment", *["covariates"] * bool(given)]
        known += ["the surrogates recorded so far"] * _used_surrogates(fit)
        what = study.outcome.words.unseen
        assumed.append(f"that {what} at random given {words.joined(known)}")
    if fit.population.is_outside:
        assumed.append(f"that outcomes had the same distribution in both populations{given}")
    yield f"We assumed {'; '.join(assumed[:-1]) + '; and ' if assumed[1:] else ''}{assumed[-1]}."


def _estimator(fit: Fit) -> Iterator[str]:
    method, study = METHODS[fit.method], fit.study
    how = f"a doubly robust estimator that combines regression and weighting (after {PAPER})"
    if not (method.regressions and method.weights):
        how = "inverse probability weighting" if method.weights else "outcome regression alone"
    yield (
        f"Each arm's distribution function was estimated by {how}, and inverted for its quantiles."
    )
    roles = {
        "outcome": study.outcome.words.outcome_model[0],
        "baseline": "the outcome given the covariates alone",
        "treatment": "treatment",
        "validation": study.outcome.words.validation_model[0],
        "transport": "membership of the target",
    }
    chosen = [
        f"{words.joined([roles[model] for model in models])} ({name})"
        for name, models in words.learners(fit).items()
    ]
    splits = f", averaged over {fit.repeats} random splits" * (fit.repeats > 1)
    yield (
        f"Models were cross-fitted in {fit.folds} folds{splits} (seed {fit.seed}), for "
        f"{'; '.join(chosen)}."
    )
    if most := max(fit.truncated.values()):
        yield f"Extreme weights were truncated for at least {counted(most, 'participant')}."


def _inference(fit: Fit, level: float) -> Iterator[str]:
    if not fit.has_errors:
        yield "This estimator has no valid standard errors."
    else:
        df = degrees_of_freedom(fit)
        sampled = ", with the target's sampling error" * fit.population.is_outside
        yield f"Standard errors came from the estimated influence function{sampled}."
        if np.isfinite(df):
            yield (
                f"They allowed for clustering, with a t reference on {df:,.0f} degrees of freedom."
            )
        at = outline.existing_quantiles(fit)
        tied = len(at) and any(each.stepwise_share.any() for each in estimates(fit, "qte", at))
        route = ", and near tied values came from inverting the distribution functions" * bool(tied)
        yield f"Confidence intervals were at the {digits.percent(level)} level{route}."
    yield "We used the Python package surrqte."
