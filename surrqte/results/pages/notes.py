"""What the reader of a fit should know, a sentence each."""

from collections.abc import Iterator

import numpy as np

from surrqte.design.log import Change, Dropped, Note, counted, listed
from surrqte.design.matrices import Columns
from surrqte.estimation.fit import Fit
from surrqte.inference.checks.diagnostics import Diagnostics
from surrqte.inference.gains import surrogate_gain
from surrqte.inference.quantiles import arm_quantiles
from surrqte.inference.variance import degrees_of_freedom
from surrqte.results.pages import outline
from surrqte.results.pages.digits import p_in_words

DEPENDENCE = 0.01  # the p-value below which missingness is said to depend on the surrogates


def fit_notes(fit: Fit, diagnostics: Diagnostics) -> tuple[str, ...]:
    notes = list(map(_worded, fit.study.notes))
    notes += [
        f"The {argument} that was given plays no part in this fit." for argument in fit.unused
    ]
    notes += [
        f"Truncated the weight from the {argument} in {counted(count, 'row')}."
        for argument, count in fit.truncated.items()
        if count
    ]
    if fit.population.is_outside and not any(c.covariates.names for c in _every_design(fit)):
        notes.append(
            "With no covariates the target plays no part: the answer is for the source population."
        )
    if (p := diagnostics.missingness_p_value) < DEPENDENCE:
        notes.append(_dependence(fit, p))
    if fit.has_errors and any(len(curve.atoms) for curve in fit.curves):
        notes += _atoms(fit)
    steps = [each for stages in fit.fitted["validation_model"] for each in stages]
    if any(f.is_known for f in steps) and any(f.data is not None for f in steps):
        notes.append(
            "The Known validation_model is the chance of the last step of follow-up at which "
            "anyone leaves. The chances of the earlier steps were estimated."
        )
    if np.isfinite(df := degrees_of_freedom(fit)):
        notes.append(
            f"Errors allow for clusters, with a t reference on {df:,.0f} degrees of freedom."
        )
    return tuple(notes)


def _worded(note: Note) -> str:
    match note:
        case Dropped():
            return f"Dropped {note.phrase}."
        case Change(done, advice):
            return f"{str(done)[0].upper()}{str(done)[1:]}. {advice}".strip()
    return str(note.sentence)


def _atoms(fit: Fit) -> Iterator[str]:
    arms = arm_quantiles(fit, fit.quantiles)
    tied = np.any([q.near_atom & ~q.near_end for q in arms], axis=0)
    if tied.any():
        yield (
            f"The outcome has atoms (values that many rows share) at or near the quantile "
            f"{listed(fit.quantiles[tied].round(10))}. Intervals there come from inverting the "
            "CDFs and can be a single value; standard errors are rough, or absent. "
            "Shares at or below a value, from tidy('dte'), may tell more."
        )
    if np.isinf(fit.study.outcome.ceiling) and np.any([np.isinf(q.values) for q in arms]):
        yield (
            f"Where an arm's quantile is {fit.study.outcome.ends_in_words!r}, the effect has a "
            "direction but no size, and tidy() shows an infinity. Where both arms' are, it shows "
            "NaN."
        )


def _every_design(fit: Fit) -> list[Columns]:
    return [fit.study.columns, *fit.study.own_columns.values()]


def _dependence(fit: Fit, p: float) -> str:
    what = fit.study.outcome.words.who_is_unseen
    fact = f"{what} depends on the surrogates ({p_in_words(p)}), so dropping them"
    if fit.method == "no_surrogate":
        return f"{fact} may also bias this answer."
    at = outline.finite_quantiles(fit)
    errors, without = surrogate_gain(fit, at) if fit.unaided and len(at) else np.ones((2, 1))
    if ((without / errors) ** 2 < 0.995).any():
        return (
            f"{fact} would also bias the answer. Where a variance ratio is below 1 they buy "
            "validity at a cost in precision: the smaller error without them belongs to a biased "
            "estimate."
        )
    return f"{fact} would also bias the answer, beyond its cost in precision."
