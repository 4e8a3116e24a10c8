"""Phrases that summaries, plots and the methods paragraph use for the parts of a fit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from surrqte.estimation.crossfit.models import ModelRecord
from surrqte.estimation.fit import Fit
from surrqte.inference.query import Query

METHOD_MEANINGS = {
    "surrogate": "augmented inverse probability weighting, with the surrogates",
    "no_surrogate": "augmented inverse probability weighting, without the surrogates",
    "ipw": "inverse probability weighting of the observed outcomes",
    "plugin": "outcome regression alone, which has no valid standard error",
    "source": "the estimate for the source, with no transport to the target",
}


def joined(names: Sequence[object], most: int | None = None) -> str:
    """Return a list in words, as in "a, b and c"."""
    shown = [str(name) for name in names]
    if most is not None and len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def distinct(texts: Iterable[str]) -> list[str]:
    """Return each text once, in order."""
    return list(dict.fromkeys(texts))


def merged(by_outcome: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Yield each outcome's sentences once, naming the outcomes if a sentence is not true of all."""
    for sentence in distinct(chain(*by_outcome.values())):
        names = [name for name, sentences in by_outcome.items() if sentence in sentences]
        yield sentence if len(names) == len(by_outcome) else f"for {joined(names)}, {sentence}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def has_target(fit: Fit) -> bool:
    """Return whether a target outside the source was given, even if the method ignores it."""
    return fit.study.target is not None or fit.study.description is not None


def population(fit: Fit) -> str:
    """Return whom the estimates are for, as in "in the target population"."""
    where = fit.population.where
    if fit.study.population == "source" or (fit.method == "source" and not has_target(fit)):
        where = "in the study population"
    return f"{where} with {fit.study.group}" if fit.study.group else where


def arms_compared(fit: Fit, query: Query | None = None) -> str:
    """Return which arms are compared, as in "treat = 1 against treat = 0", if any are."""
    study = fit.study
    if not study.has_treatment or (query is not None and not query.is_contrast):
        return ""
    if query is not None and any(reference for _, reference in query.pairs):
        return f"pairwise comparisons of {study.named(joined(study.arms))}"
    treated = study.named(joined(study.arms[1:])) + ", each" * (len(fit.arms) > 2)
    return f"{treated} against {study.arm_name(0)}"


def comparison(fit: Fit) -> str:
    """Return which arms are compared and for whom, or only for whom if there is no treatment."""
    return ", ".join(filter(None, [arms_compared(fit), population(fit)]))


def full_title(subject: str, arms: str, whom: str) -> str:
    """Join what a table estimates, the arms that it compares if any, and its population."""
    return f"{subject}: {arms}, {whom}" if arms else f"{subject}, {whom}"


def title(fit: Fit) -> str:
    """Return the title of a fit's summary."""
    words = fit.study.outcome.words
    return words.title if fit.study.has_treatment else f"Distribution of {words.subject}"


def model_records(fit: Fit) -> dict[str, list[ModelRecord]]:
    """Return the records of all the arms and stages of each model that was used, as in "outcome".

    A chain with a single regression has no baseline model that differs from its outcome model.
    """
    is_single = fit.fitted["baseline_model"][0][0] is fit.fitted["outcome_model"][0][0]
    return {
        argument.removesuffix("_model"): list(chain(*by_arm))
        for argument, by_arm in fit.fitted.items()
        if learner_names(chain(*by_arm)) and not (argument == "baseline_model" and is_single)
    }


def learner_names(records: Iterable[ModelRecord]) -> list[str]:
    return distinct(name for record in records for name in record.learners)


def sampling(fit: Fit) -> str:
    """Return the features of the samples that the standard errors allow for."""
    is_survey = any(sample.strata is not None for sample in fit.samples)
    return "the survey design" if is_survey else "clustering"
