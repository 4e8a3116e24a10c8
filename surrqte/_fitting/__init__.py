"""The steps of a fit: read the study, cross-fit the nuisance models, estimate, and diagnose."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from surrqte._errors import SurrqteError, distinct_diagnostics, warn
from surrqte._fitting.options import Options
from surrqte._messages import Diagnostic
from surrqte._parallel import running
from surrqte._threads import collecting_warnings, fit_settings
from surrqte.design.build import Reading, read_study
from surrqte.design.formula.several import refuse_outcomes_as_covariates
from surrqte.design.log import Remark
from surrqte.estimation.assemble import estimate
from surrqte.estimation.crossfit.inputs import Inputs
from surrqte.estimation.crossfit.splits import Splits, automatic_repeats, draw_splits, share_splits
from surrqte.estimation.curve import growing_size
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.estimation.nuisances import CrossFitted
from surrqte.inference.diagnostics.checks import group_warnings, model_warnings
from surrqte.inference.diagnostics.missingness import omitted_surrogate_warnings
from surrqte.results.analysis import situated
from surrqte.results.results import Results, analysis_of
from surrqte.results.several.subgroups import Subgroups, all_warnings

Caller = Mapping[str, Any]  # the names that a formula may use besides columns


def fit_methods(
    formula: str, source: Any, target: Any, options: Options, methods: Sequence[str], caller: Caller
) -> dict[str, Results]:
    """Return the results of each method, and issue their warnings."""
    reading = _read(formula, source, target, options, caller)
    fits, warnings = _estimate(reading, _splits(reading, options), options, methods)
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
    (fit,), warnings = _estimate(reading, _splits(reading, options), options, [method])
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
    """Return the results of each outcome, and issue their warnings.

    Every formula is checked before any model is fitted. Outcomes on the same rows share their
    folds, and any model for the weights that has the same data.
    """
    readings = {}
    separate = []
    for name, formula in formulas.items():
        try:
            readings[name] = _read(formula, source, target, options, caller)
            separate.append(_splits(readings[name], options))
        except SurrqteError as error:
            raise type(error)(f"in the analysis of {name!r}, {error}") from error.__cause__
        refuse_outcomes_as_covariates(formulas, name, readings[name].study.terms[1])
    studies = [reading.study for reading in readings.values()]
    if len({(study.treatment_name, study.arms) for study in studies}) > 1:
        raise SurrqteError(
            "every outcome must have the same treatment and arms. To show unrelated fits side by "
            "side, use sq.Comparison."
        )
    shared = share_splits(studies, separate, options.seed)
    results = {}
    for (name, reading), splits in zip(readings.items(), shared, strict=True):
        (fit,), warnings = _estimate(reading, splits, options, [method])
        results[name] = _diagnosed(fit, reading, options, warnings)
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
    with fit_settings():  # so that the design does not depend on the number of cores
        reading = read_study(formula, source, target, options.request, caller, by)
    study = reading.study
    if 0 < study.blocks < options.folds:
        note = Remark(f"Used {study.blocks} folds, because each block must stay within one fold.")
        return replace(reading, study=replace(study, notes=(*study.notes, note)))
    return reading


def _splits(reading: Reading, options: Options) -> Splits:
    folds = min(options.folds, reading.study.blocks or options.folds)
    repeats = options.repeats or automatic_repeats(reading.study)
    with fit_settings():
        return draw_splits(reading.study, folds, repeats, options.seed)


def _estimate(
    reading: Reading, splits: Splits, options: Options, methods: Sequence[str]
) -> tuple[list[Fit], list[Diagnostic]]:
    """Return each method's fit, and the warnings from reading the study and fitting the models."""
    study = reading.study
    with running(options.n_jobs, options.progress, "model") as runner:
        learners = {**options.learners, **reading.known}
        nuisances = CrossFitted(Inputs(study, learners, options.seed, splits, runner))
        rows = len(study.pooled_covariates.values)
        grid = growing_size(rows) if options.grid is None else options.grid
        with collecting_warnings() as caught:
            fits = [estimate(nuisances, method, grid, options.quantiles) for method in methods]
    warnings = [*study.doubts, *distinct_diagnostics(caught)]
    if not any(METHODS[method].surrogates for method in methods):
        warnings += omitted_surrogate_warnings(nuisances.study)
    return fits, warnings


def _diagnosed(
    fit: Fit, reading: Reading, options: Options, earlier: Sequence[Diagnostic]
) -> Results:
    warnings = [*earlier, *group_warnings(fit, reading.indexes), *model_warnings(fit)]
    return Results(fit, options.level, reading.indexes, situated(warnings, fit.study))


def _issue(warnings: Iterable[Diagnostic]) -> None:
    """Issue each distinct warning once."""
    for warning in {str(warning): warning for warning in warnings}.values():
        warn(warning)
