"""How summaries, plots and the methods paragraph name the parts of a fit."""

import re
from collections.abc import Sequence

from surrqte.design.log import counted
from surrqte.estimation.fit import Fit
from surrqte.inference.checks.diagnostics import uses_surrogates
from surrqte.inference.estimands import DIFFERENCES

METHOD_MEANINGS = {
    "surrogate": "regression and weighting, with the surrogates",
    "no_surrogate": "regression and weighting, without the surrogates",
    "ipw": "weighting of the observed outcomes alone",
    "plugin": "regression alone, which has no valid standard error",
    "source": "the effect in the source population, with no transport",
}


def joined(names: Sequence[object], most: int | None = None) -> str:
    """As in "a, b and c"."""
    shown = [str(name) for name in names]
    if most is not None and len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def population(fit: Fit) -> str:
    """As in "in the target population"."""
    where = fit.population.where
    return f"{where} with {fit.study.group}" if fit.study.group else where


def contrast(fit: Fit) -> str:
    study, each = fit.study, ", each" * (len(fit.arms) > 2)
    treated = f"{study.treatment_name} = {joined(study.arms[1:])}"
    return f"{treated}{each} against {study.arm_name(0)}, {population(fit)}"


def estimand(fit: Fit, name: str) -> str:
    """What a table of it holds for each arm."""
    contrasts = {of_arm: contrast for contrast, of_arm in DIFFERENCES.items()}
    return fit.study.outcome.words.names[contrasts.get(name, name)]


def learners(fit: Fit) -> dict[str, list[str]]:
    """The models, as in "outcome", under the learners that any arm's model blends."""
    by_name: dict[str, list[str]] = {}
    for argument, by_arm in fit.fitted.items():
        fitted = [each for stages in by_arm for each in stages]
        parts = (re.sub(r"^\d+% ", "", part) for f in fitted for part in f.name.split(" + "))
        names = [name for name in dict.fromkeys(parts) if name not in ("not needed", "not used")]
        added = len({term for f in fitted for term in f.added})
        if names and not (argument == "baseline_model" and not uses_surrogates(fit)):
            terms = f", with {counted(added, 'nonlinear term')}" if added else ""
            arguments = by_name.setdefault(" + ".join(names) + terms, [])
            arguments.append(argument.removesuffix("_model"))
    return by_name
