"""The notes of a fit: what was done to the data, and what else a reader should know."""

from collections.abc import Iterator

import numpy as np

from surrqte._messages import counted, listed
from surrqte.design.log import Change, Dropped, Note
from surrqte.estimation.fit import Fit
from surrqte.inference.diagnostics.missingness import DEPENDENCE
from surrqte.inference.estimands.mean import is_binary
from surrqte.inference.gains import variance_ratios
from surrqte.inference.quantiles import arm_quantiles
from surrqte.inference.sampling import SamplingDesign, fpc_applies
from surrqte.results.analysis import Analysis
from surrqte.results.pages import outline, words
from surrqte.results.pages.digits import p_in_words


def fit_notes(analysis: Analysis, fit: Fit) -> tuple[str, ...]:
    """Return the notes. `fit` is the analysis's own, or its labelled copy."""
    notes = list(map(_sentence, fit.study.notes))
    notes += [
        f"The {argument} that was given plays no part in this fit." for argument in fit.unused
    ]
    notes += [
        f"Truncated the weight from the {argument} for {counted(count, 'participant')}."
        for argument, count in fit.truncated.items()
        if count
    ]
    designs = fit.study.own_columns.values()
    shares_none = not fit.study.pooled_covariates.names
    if len(fit.samples) > 1 and shares_none and not any(x.covariates.names for x in designs):
        notes.append(
            "With no covariates the target plays no part, so the estimates are for the source "
            "population."
        )
    has_warned = any(warning.kind == "omitted_surrogates" for warning in analysis.warnings)
    if not has_warned and (p := analysis.diagnostics.missingness_p_value) < DEPENDENCE:
        notes.append(_dependence(analysis.fit, p))
    if fit.has_errors and any(len(curve.point_masses) for curve in analysis.fit.curves):
        notes += _point_masses(fit, analysis.design)
    steps = [each for stages in fit.fitted["validation_model"] for each in stages]
    if any(step.is_known for step in steps) and any(step.data is not None for step in steps):
        notes.append(
            "The Known validation_model is the probability of the last step of follow-up at which "
            "anyone drops out. The probabilities of the earlier steps were estimated."
        )
    return (*notes, *_sampling(fit, analysis.design))


def _sentence(note: Note) -> str:
    match note:
        case Dropped():
            return f"Dropped {note.phrase}."
        case Change(done, advice):
            return f"{words.capitalised(str(done))}. {advice}".strip()
    return str(note.sentence)


def _sampling(fit: Fit, design: SamplingDesign) -> Iterator[str]:
    if np.isfinite(design.df):
        yield (
            f"Standard errors allow for {words.sampling(fit)}, with a t reference on "
            f"{design.df:,.0f} degrees of freedom."
        )
    strata = fit.study.source.strata
    if strata is not None and strata.fractions.any() and not fpc_applies(fit):
        yield (
            "The finite population correction is not applied to the source, because even a census "
            "would not reveal counterfactual outcomes, missing outcomes or another population's."
        )


def _point_masses(fit: Fit, design: SamplingDesign) -> Iterator[str]:
    if is_binary(fit):
        yield (
            "The outcome takes only two values, so its quantiles, which params and tidy() give by "
            f"default, say little. For the risk, use tidy({outline.leading_estimand(fit)!r})."
        )
        return
    arms = arm_quantiles(fit, design, fit.quantiles)
    if (is_tied := np.any([q.near_point_mass & ~q.near_infinity for q in arms], axis=0)).any():
        noun = "quantile" if is_tied.sum() == 1 else "quantiles"
        yield (
            f"The outcome has point masses (tied values) at or near the {noun} "
            f"{listed(fit.quantiles[is_tied].round(10))}. There, a confidence interval can be a "
            "single value, and the standard error is approximate or missing. Cumulative "
            f"probabilities, from tidy({'dte' if fit.study.has_treatment else 'cdf'!r}), may be "
            "more informative."
        )
    is_ranked = np.isinf(fit.study.outcome.ceiling) and np.any([np.isinf(q.values) for q in arms])
    if is_ranked and fit.study.has_treatment:
        yield (
            f"Where one arm's quantile is {fit.study.outcome.ends_in_words!r}, the effect has a "
            "direction but no size, and tidy() shows an infinity. Where both arms' quantiles are, "
            "it shows NaN."
        )


def _dependence(fit: Fit, p: float) -> str:
    subject = fit.study.outcome.words.who_is_unseen
    finding = f"{subject} depends on the surrogates ({p_in_words(p)}), so omitting them"
    if fit.method == "no_surrogate":
        return f"{finding} may also bias these estimates."
    at = outline.finite_quantiles(fit)
    if len(at) and (variance_ratios(fit, at)[0] < 0.995).any():
        return (
            f"{finding} would also bias the estimates. Where a variance ratio is below 1, the "
            "smaller standard error without them belongs to a biased estimate."
        )
    return f"{finding} would also bias the estimates."
