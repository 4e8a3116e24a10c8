"""What the reader of a fit should know, a sentence each."""

import numpy as np

from surrqte.design.log import counted, listed
from surrqte.estimation.fit import Fit
from surrqte.inference.diagnostics import Diagnostics
from surrqte.inference.estimands import estimates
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
    if (p := diagnostics.missingness_p_value) < DEPENDENCE:
        does = (
            "may also bias this answer"
            if fit.method == "no_surrogate"
            else "would also bias the answer"
        )
        evidence = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
        notes.append(
            f"Which outcomes are missing depends on the surrogates ({evidence}), "
            f"so dropping the surrogates {does}, beyond its cost in precision."
        )
    if fit.has_errors and any(len(curve.atoms) for curve in fit.curves):
        near = np.any([each.near_atom() for each in estimates(fit, "qte", fit.quantiles)], axis=0)
        if near.any():
            notes.append(
                f"The outcome has atoms (values that many rows share) at or near the quantile "
                f"{listed(fit.quantiles[near].round(10))}. Intervals there come from inverting the "
                "CDFs' bands and can be a single value; standard errors are rough, or absent. "
                "Shares at or below a value, from tidy('dte'), may tell more."
            )
    if np.isfinite(df := degrees_of_freedom(fit)):
        notes.append(
            f"Errors allow for clusters, with a t reference on {df:,.0f} degrees of freedom."
        )
    return tuple(notes)
