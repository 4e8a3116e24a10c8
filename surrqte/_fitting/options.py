"""The validated options of `qte`."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from surrqte import _arguments, _limits
from surrqte._arrays import FloatArray
from surrqte.design.build import Request
from surrqte.estimation.curve import Grid
from surrqte.learners.specs import Known, check_learner, is_sklearn, terms_of


@dataclass(frozen=True)
class Options:
    request: Request  # how to read the data
    learners: Mapping[str, Any]  # by argument
    quantiles: FloatArray
    grid: Grid | None  # None if it depends on the sample size, and likewise for `repeats`
    repeats: int | None
    folds: int
    level: float
    seed: int
    n_jobs: int
    progress: bool | None


def check_options(
    *,
    quantiles: Any,
    control: Hashable,
    observed: str | None,
    weights: str | None,
    target_weights: str | None,
    cluster: str | None,
    target_cluster: str | None,
    missing: Any,
    folds: Any,
    repeats: Any,
    grid: Any,
    level: Any,
    seed: Any,
    n_jobs: Any,
    progress: bool | None,
    **learners: Any,
) -> Options:
    for argument, learner in learners.items():
        check_learner(learner, argument)
    request = Request(
        control=control,
        observed=observed,
        weights=weights,
        target_weights=target_weights,
        cluster=cluster,
        target_cluster=target_cluster,
        missing=_arguments.choice(missing, "missing", ["indicator", "drop", "raise"]),
        terms={k: terms for k, model in learners.items() if (terms := terms_of(model)) is not None},
        known={k: model.value for k, model in learners.items() if isinstance(model, Known)},
    )
    return Options(
        request=request,
        learners=learners,
        quantiles=_arguments.quantiles(quantiles),
        grid=_arguments.grid(grid),
        repeats=_repeats(repeats, learners),
        folds=_arguments.whole_number(folds, "folds", 2, _limits.FOLDS),
        level=_arguments.probability(level, "level", 0.95),
        seed=_arguments.whole_number(seed, "seed", 0, 2**32 - 1),
        n_jobs=_arguments.jobs(n_jobs),
        progress=progress,
    )


def _repeats(repeats: Any, learners: Mapping[str, Any]) -> int | None:
    if isinstance(repeats, str) and repeats == "auto":
        return 1 if any(map(is_sklearn, learners.values())) else None
    return _arguments.whole_number(repeats, "repeats, if not 'auto',", 1, _limits.REPEATS)
