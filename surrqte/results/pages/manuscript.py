"""The methods paragraph of a paper, written from what the fits did."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from surrqte._messages import counted
from surrqte.design.log import Change, Dropped
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.inference.estimands.mean import is_binary
from surrqte.inference.estimates import Estimates
from surrqte.inference.intervals import uncertainty
from surrqte.inference.sampling import fpc_applies
from surrqte.results.analysis import Analysis
from surrqte.results.document import Paragraph, Summary
from surrqte.results.pages import digits, outline, words
from surrqte.results.pages.footnotes import testing_sentences
from surrqte.results.request import Request

PAPER = (
    'Wang, "Efficient Transported Distributional and Quantile Treatment Effects with '
    'Surrogate-Assisted Missing Primary Outcomes"'
)
MOST_TERMS = 40  # that are named in one list
# For each method other than Wald's, the end of a sentence about confidence intervals.
INTERVAL_METHODS = {
    "inversion": "for quantiles without a smooth density were obtained by inverting the "
    "distribution functions",
    "skewness": "for means were corrected for skewness by Hall's transformation",
    "score": "for risks based on few events were Wilson score intervals, combined by Newcombe's "
    "method",
}


def methods(
    analyses: Mapping[str, Analysis],
    request: Request,
    warnings: Sequence[str],
    extra: Sequence[str] = (),
    is_pooled: bool = False,
) -> Summary:
    """Return the paragraph for one analysis, or for several outcomes by name.

    Each step yields sentences with a lower-case first letter. A sentence that holds for only some
    of the outcomes is prefixed with their names. The `extra` sentences follow the estimator's.
    """
    first = next(iter(analyses.values()))
    fits = {name: analysis.labelled for name, analysis in analyses.items()}
    aims = words.joined(words.distinct(map(_aim, fits.values())))
    if len(fits) > 1:
        kind = "treatment effects on " * first.fit.study.has_treatment
        aims = f"{kind}the distributions of {words.joined(list(fits))}"
    link = ", comparing " if first.fit.study.has_treatment else " "
    sentences = [f"We estimated {aims.rstrip(',')}{link}{words.comparison(first.labelled)}."]
    for step in (_data, _assumptions, _estimator):
        sentences += _merged({name: list(step(fit)) for name, fit in fits.items()})
    sentences += extra
    sentences += _merged({k: list(_inference(x, is_pooled)) for k, x in analyses.items()})
    sentences += testing_sentences(request, first.level, "were")
    sentences.append(f"We used the Python package surrqte, version {first.fit.version}.")
    alerts = [Paragraph("Warning, to resolve or report:", text, alert=True) for text in warnings]
    return Summary("Methods", [*alerts, Paragraph("", " ".join(sentences))])


def _merged(by_outcome: Mapping[str, Sequence[str]]) -> Iterator[str]:
    return map(words.capitalised, words.merged(by_outcome))


def _aim(fit: Fit) -> str:
    outcome = fit.study.outcome
    if not fit.study.has_treatment:
        return f"the distribution of {outcome.words.subject}"
    if is_binary(fit):
        return f"the risk difference, risk ratio and marginal odds ratio for {outcome.name}"
    if outline.dominant_value(fit) is not None:
        return f"effects on the mean and distribution of {outcome.name}"
    return outcome.words.aim


def _data(fit: Fit) -> Iterator[str]:
    study = fit.study
    if rule := study.outcome.words.rule:
        yield rule
    if study.group:
        yield (
            f"the models were fitted to all {study.whole:,} participants, of whom "
            f"{study.source.size:,} had {study.group}."
        )
    else:
        yield f"the study had {counted(study.source.size, 'participant')}."
    yield f"{study.outcome.fate}."
    for target in fit.samples[1:]:
        yield f"the target population was represented by the covariates of {target.size:,} people."
    if population := fit.population.meaning(study):
        yield population
    if study.terms[1]:
        covariates = words.joined(study.terms[1], MOST_TERMS)
        yield f"the baseline {_were('covariate', study.terms[1])} {covariates}."
    if _used_surrogates(fit):
        is_timed = not np.isnan(study.visits[0].at)
        visits = [
            words.joined(v.terms, MOST_TERMS) + f" (from time {v.at:g})" * is_timed
            for v in study.visits
        ]
        order = ", in the order of their visits" * (len(visits) > 1)
        yield f"the {_were('surrogate', study.terms[0])} {'; '.join(visits)}{order}."
    if any(np.ptp(sample.weights) for sample in fit.samples):
        yield "sampling weights were applied."
    for note in study.notes:
        match note:
            case Dropped():
                yield f"we excluded {note.phrase}."
            case Change(done):
                yield f"we {done}."


def _were(noun: str, names: Sequence[str]) -> str:
    return f"{noun} was" if len(names) == 1 else f"{noun}s were"


def _used_surrogates(fit: Fit) -> bool:
    study = fit.study
    return METHODS[fit.method].surrogates and bool(study.visits) and not study.observed.all()


def _assumptions(fit: Fit) -> Iterator[str]:
    study = fit.study
    has_covariates = bool(study.terms[1])
    given = " given the covariates" * has_covariates
    if fit.fitted["treatment_model"][0][0].is_known:
        yield "the probability of each treatment was known by design."
    elif study.has_treatment:
        yield f"we assumed no unmeasured confounding of treatment{given}."
    if not study.observed.all():
        known = ["treatment"] * study.has_treatment + ["covariates"] * has_covariates
        is_sequential = len(study.visits) > 1 or np.isfinite(study.outcome.ceiling)
        known += ["surrogates" + " recorded so far" * bool(is_sequential)] * _used_surrogates(fit)
        how = f"at random given {words.joined(known)}" if known else "completely at random"
        yield f"we assumed that {study.outcome.words.unseen} {how}."
    if fit.population.is_outside:
        yield f"we assumed that outcomes had the same distribution in both populations{given}."
    if study.source_only and fit.population.is_outside:
        yield (
            f"the target sample did not record {words.joined(study.source_only)}, whose "
            "distribution we assumed to be the same in both populations given the other covariates."
        )


def _estimator(fit: Fit) -> Iterator[str]:
    method = METHODS[fit.method]
    estimator = f"a doubly robust estimator based on the efficient influence function ({PAPER})"
    if not method.is_robust:
        estimator = "inverse probability weighting" if method.weights else "outcome regression"
    whose = "each arm's" if fit.study.has_treatment else "the"
    derived = "risks" if is_binary(fit) else fit.study.outcome.words.derived
    yield f"{whose} distribution function was estimated by {estimator}."
    yield f"the {derived} were computed from the estimated distribution."
    records = {
        model: [record for record in every if not record.is_known]
        for model, every in words.model_records(fit).items()
    }
    roles = {
        "outcome": fit.study.outcome.words.outcome_model[0],
        "baseline": fit.study.outcome.words.outcome_model[0],
        "treatment": "the propensity score",
        "validation": fit.study.outcome.words.validation_model[0],
        "transport": "membership of the target population",
    }
    if fitted := [record for every in records.values() for record in every]:
        modelled = words.distinct(roles[model] for model, every in records.items() if every)
        splits = f", averaged over {fit.repeats} random splits" * (fit.repeats > 1)
        yield (
            f"models for {words.joined(modelled)} were cross-fitted in {fit.folds} folds{splits} "
            f"(seed {fit.seed})."
        )
    if any(record.terms for record in fitted):
        yield "nonlinear terms were selected from the data."
    if any(record.rescaled for record in fitted):
        yield "long-tailed predictors entered some models through their ranks."
    if most := max(fit.truncated.values()):
        yield f"extreme weights were truncated for at least {counted(most, 'participant')}."


def _inference(analysis: Analysis, is_pooled: bool) -> Iterator[str]:
    fit = analysis.fit
    if not fit.has_errors:
        yield "this estimator has no valid standard errors."
        return
    shown = list(_shown(analysis))
    has_outside_error = any(
        (x.design.outside_variances(x.influence) > 1e-12 * x.errors**2).any() for x in shown
    )
    included = ", and included the target's sampling error" * has_outside_error
    if not METHODS[fit.method].regressions and not has_outside_error:
        included = ", and treated the weights as known"
    yield f"standard errors were computed from the influence function{included}."
    if np.isfinite(df := analysis.design.df):
        strata = fit.study.source.strata
        has_fpc = strata is not None and strata.fractions.any() and fpc_applies(fit)
        yield (
            f"they allowed for {words.sampling(fit)}"
            f"{', including a finite population correction' * bool(has_fpc)}, with a t reference "
            f"on {df:,.0f} degrees of freedom."
        )
    yield f"we report {digits.percent(analysis.level)} confidence intervals."
    used = {name for each in shown for name in uncertainty(each).method_names}
    clauses = [text for name, text in INTERVAL_METHODS.items() if name in used]
    if clauses and not is_pooled:
        yield f"intervals {'; those '.join(clauses)}."


def _shown(analysis: Analysis) -> Iterator[Estimates]:
    """Yield the estimates that the summary shows."""
    for section in outline.sections(analysis.fit):
        for lines in section.lines:
            yield from lines.query.estimates(analysis.fit, analysis.design)
