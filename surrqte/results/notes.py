"""What the reader of a fit should know, a sentence each."""

import numpy as np

from surrqte.design.log import counted, listed
from surrqte.design.study import Columns
from surrqte.estimation.fit import Fit
from surrqte.inference.diagnostics import Diagnostics
from surrqte.inference.estimands import estimates
from surrqte.inference.gains import surrogate_gain
from surrqte.inference.variance import degrees_of_freedom

DEPENDENCE = 0.01  # the p-value below which missingness is said to depend on the surrogates


def fit_notes(fit: Fit, diagnostics: Diagnostics) -> tuple[str, ...]:
    notes = list(fit.study.notes)
    notes += [
        f"The {argument} that was given plays no part in this fit." for argument in fit.unused
    ]
    notes += [
        f"Truncated the weight from the {argument} in {counted(count, 'row')}."
        for argument, count in fit.truncated.items()
        if count
    ]
    if fit.target is not None and not any(c.covariates.names for c in _every_design(fit)):
        notes.append(
            "With no covariates the target plays no part: the answer is for the source population."
        )
    if (p := diagnostics.missingness_p_value) < DEPENDENCE:
        notes.append(_dependence(fit, p))
    if fit.has_errors and any(len(curve.atoms) for curve in fit.curves):
        near = np.any([each.near_atom() for each in estimates(fit, "qte", fit.quantiles)], axis=0)
        if near.any():
            notes.append(
                f"The outcome has atoms (values that many rows share) at or near the quantile "
                f"{listed(fit.quantiles[near].round(10))}. Intervals there come from inverting the "
                "CDFs and can be a single value; standard errors are rough, or absent. "
                "Shares at or below a value, from tidy('dte'), may tell more."
            )
    if np.isfinite(df := degrees_of_freedom(fit)):
        notes.append(
            f"Errors allow for clusters, with a t reference on {df:,.0f} degrees of freedom."
        )
    return tuple(notes)


def _every_design(fit: Fit) -> list[Columns]:
    return [fit.study.columns, *fit.study.own_columns.values()]


def _dependence(fit: Fit, p: float) -> str:
    evidence = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
    fact = f"Which outcomes are missing depends on the surrogates ({evidence}), so dropping them"
    if fit.method == "no_surrogate":
        return f"{fact} may also bias this answer."
    errors, without = surrogate_gain(fit, fit.quantiles) if fit.bare else (np.ones(1), np.ones(1))
    if np.nansum(without) < 0.97 * np.nansum(errors):
        return (
            f"{fact} would also bias the answer. Here they buy validity at a cost in precision: "
            "the errors without them are smaller, but belong to a biased estimate."
        )
    return f"{fact} would also bias the answer, beyond its cost in precision."
