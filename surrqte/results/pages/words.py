"""How summaries, plots and the methods paragraph name the parts of a fit."""

from collections.abc import Iterable, Sequence
from itertools import chain

from surrqte.estimation.crossfit.models import ModelRecord
from surrqte.estimation.fit import Fit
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
    treated = study.named(joined(study.arms[1:]))
    return f"{treated}{each} against {study.arm_name(0)}, {population(fit)}"


def estimand(fit: Fit, name: str) -> str:
    """What a table of it holds for each arm."""
    contrasts = {of_arm: contrast for contrast, of_arm in DIFFERENCES.items()}
    return fit.study.outcome.words.names[contrasts.get(name, name)]


def _learner(records: Iterable[ModelRecord]) -> str:
    """What some stages' models were, together."""
    return " + ".join(dict.fromkeys(name for record in records for name in record.learners))


def _used(fit: Fit) -> dict[str, tuple[tuple[ModelRecord, ...], ...]]:
    """By model, as in "outcome". A chain of one regression has no baseline model apart from it."""
    alone = fit.fitted["baseline_model"][0][0] is fit.fitted["outcome_model"][0][0]
    return {
        argument.removesuffix("_model"): by_arm
        for argument, by_arm in fit.fitted.items()
        if any(map(_learner, by_arm)) and not (argument == "baseline_model" and alone)
    }


def records(fit: Fit) -> dict[str, list[ModelRecord]]:
    """By model, those of all its arms and stages."""
    return {model: [*chain(*by_arm)] for model, by_arm in _used(fit).items()}


def learners(fit: Fit) -> dict[str, list[str]]:
    """The models, under the learners that any arm's model blends."""
    by_name: dict[str, list[str]] = {}
    for model, own in records(fit).items():
        terms = ", with nonlinear terms" * any(record.terms for record in own)
        by_name.setdefault(_learner(own) + terms, []).append(model)
    return by_name


def models_by_arm(fit: Fit) -> dict[str, str]:
    """Each fitted model's learners, arm by arm where they differ."""
    found = {}
    for model, by_arm in _used(fit).items():
        if all(record.is_known for own in by_arm for record in own):
            continue
        names = [_learner(own) for own in by_arm]
        each = [f"{name} ({fit.study.arm_name(a)})" for a, name in enumerate(names) if name]
        found[model] = names[0] if len(set(names)) == 1 else joined(each)
    return found
