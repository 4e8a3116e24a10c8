"""The steps of a fit: read the study, cross-fit the nuisance models, estimate, and diagnose."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from surrqte._errors import SurrqteError, distinct_diagnostics, warn
from surrqte._messages import Diagnostic
from surrqte._options import Options
from surrqte._parallel import running
from surrqte._threads import collecting_warnings, fit_settings
from surrqte.design.build import Reading, read_study
from surrqte.design.formula.several import refuse_outcomes_as_covariates
from surrqte.estimation.assemble import estimate
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.splits import automatic_repeats, draw_splits
from surrqte.estimation.curve import growing_size
from surrqte.estimation.fit import Fit
from surrqte.estimation.nuisances import CrossFitted
from surrqte.inference.diagnostics.checks import group_warnings, model_warnings
from surrqte.results.analysis import situated
from surrqte.results.results import Results, analysis_of
from surrqte.results.several.subgroups import Subgroups, all_warnings

Caller = Mapping[str, Any]  # the names that a formula may use besides columns


def fit_methods(
    formula: str, source: Any, target: Any, options: Options, methods: Sequence[str], caller: Caller
) -> dict[str, Results]:
    """Return the results of each method, and issue their warnings."""
    reading = _read(formula, source, target, options, caller)
    fits, warnings = _estimate(reading, options, methods)
    results = {x.method: _diagnosed(x, reading, options, warnings) for x in fits}
    _issue(warning for each in results.values() for warning in analysis_of(each).warnings)
    return results


def fit_subgroups(
    formula: str,
    source: Any,
    target: Any,
    options: Options,
    method: str,
    caller: Caller,
    by: str | Sequence[str],
) -> Subgroups:
    """Return the results within the groups of one term or several, and issue their warnings."""
    terms = [by] if isinstance(by, str) else by
    reading = _read(formula, source, target, options, caller, terms)
    (fit,), warnings = _estimate(reading, options, [method])
    warnings = [*warnings, *model_warnings(fit)]
    whole = Results(fit, options.level, reading.indexes, situated(warnings, fit.study))
    definitions = [
        (groups.name, pd.Index(groups.labels, tupleize_cols=False), groups.codes)
        for groups in reading.groups
    ]
    definition = definitions[0] if isinstance(by, str) else zip(*definitions, strict=True)
    subgroups = Subgroups(whole, *definition)
    _issue(all_warnings(subgroups))
    return subgroups


def fit_outcomes(
    formulas: Mapping[str, str],
    source: Any,
    target: Any,
    options: Options,
    method: str,
    caller: Caller,
) -> dict[str, Results]:
    """Return the results of each outcome, and issue their warnings."""
    results = {}
    for name, formula in formulas.items():
        reading = _read(formula, source, target, options, caller)
        refuse_outcomes_as_covariates(formulas, name, reading.study.terms[1])
        (fit,), warnings = _estimate(reading, options, [method])
        results[name] = _diagnosed(fit, reading, options, warnings)
    studies = [analysis_of(each).fit.study for each in results.values()]
    if len({(study.treatment_name, study.arms) for study in studies}) > 1:
        raise SurrqteError(
            "every outcome must have the same treatment and arms. To show unrelated fits side by "
            "side, use sq.Comparison."
        )
    by_outcome = {name: analysis_of(each).warnings for name, each in results.items()}
    _issue(
        warning
        if all(warning in x for x in by_outcome.values())
        else replace(warning, outcome=name)
        for name, warnings in by_outcome.items()
        for warning in warnings
    )
    return results


def _read(
    formula: str, source: Any, target: Any, options: Options, caller: Caller, by: Sequence[str] = ()
) -> Reading:
    with (
        fit_settings()
    ):  # one BLAS thread, so that the design does not depend on the number of cores
        return read_study(formula, source, target, options.request, caller, by)


def _estimate(
    reading: Reading, options: Options, methods: Sequence[str]
) -> tuple[list[Fit], list[Diagnostic]]:
    """Return each method's fit, and the warnings from reading the study and fitting the models."""
    study = reading.study
    with running(options.n_jobs, options.progress, "model") as runner:
        repeats = options.repeats or automatic_repeats(study)
        splits = draw_splits(study, options.folds, repeats, options.seed)
        learners = {**options.learners, **reading.known}
        nuisances = CrossFitted(Inputs(study, learners, options.seed, splits, runner))
        rows = len(study.pooled_covariates.values)
        grid = growing_size(rows) if options.grid is None else options.grid
        with collecting_warnings() as caught:
            fits = [estimate(nuisances, method, grid, options.quantiles) for method in methods]
    return fits, [*study.doubts, *distinct_diagnostics(caught)]


def _diagnosed(
    fit: Fit, reading: Reading, options: Options, earlier: Sequence[Diagnostic]
) -> Results:
    warnings = [*earlier, *group_warnings(fit, reading.indexes), *model_warnings(fit)]
    return Results(fit, options.level, reading.indexes, situated(warnings, fit.study))


def _issue(warnings: Iterable[Diagnostic]) -> None:
    """Issue each distinct warning once."""
    for warning in {str(warning): warning for warning in warnings}.values():
        warn(warning)
