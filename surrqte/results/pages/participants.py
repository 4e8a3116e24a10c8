"""The tables of who took part, and of what became of them."""

from collections.abc import Iterator

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte._errors import SurrqteError
from surrqte.design.description import Covariate
from surrqte.design.log import Dropped
from surrqte.design.study import Study
from surrqte.estimation.fit import Fit
from surrqte.results.document import Paragraph, Summary, Table
from surrqte.results.pages import digits, words


def baseline(fit: Fit, decimals: int | None) -> Summary:
    study, n = fit.study, fit.study.source.size
    if not study.baseline:
        raise SurrqteError("the baseline table needs at least one covariate.")
    weights = np.concatenate([s.weights for s in (study.source, study.target) if s is not None])
    group = np.append(study.arm, np.full(len(weights) - n, len(study.arms)))
    groups = [group == k for k in range(group.max() + 1)]
    headers = ["", *map(study.arm_name, range(len(study.arms))), "Target"][: 1 + len(groups)]
    rows: list[list] = [["Rows", *(f"{own.sum():,}" for own in groups)]]
    for each in study.baseline:
        rows += _described(each, _values(study, each), groups, weights, decimals)
    if study.description is not None:
        figures = {(f.term, f.kind): f.value for f in study.description.figures}
        size = study.description.size
        headers.append("Target")
        rows[0].append(digits.BLANK if size is None else f"{size:,.0f}")
        for row in rows[1:]:
            row.append(_published(row[0], "%" in row[1], figures))
    legend = "Mean (SD), or n (%) of the recorded values."
    legend += " Means and percentages use the sampling weights." * bool(np.ptp(weights))
    whom = f" with {study.group}" * bool(study.group)
    table = Table(headers, [[_title(row[0]), *row[1:]] for row in rows])
    return Summary(f"Baseline characteristics{whom}", [table, Paragraph("", legend)])


Key = tuple[str, str]  # a covariate, and its level if the row is for one


def _title(key: str | Key) -> str:
    return key if isinstance(key, str) else ": ".join(filter(None, key))


def _published(key: Key, is_share: bool, figures: dict[tuple[str, str], float]) -> str:
    term = f"{key[0]}[{key[1]}]" if key[1] else key[0]
    mean, sd, median = (figures.get((term, kind)) for kind in ("mean", "sd", "median"))
    if mean is None:
        return digits.BLANK if median is None else f"median {median:g}"
    return f"{mean:.0%}" if is_share else f"{mean:g}" + ("" if sd is None else f" ({sd:g})")


def _values(study: Study, covariate: Covariate) -> FloatArray:
    if covariate.values is not None:
        return (
            np.where(covariate.values < 0, np.nan, covariate.values)
            if covariate.levels
            else covariate.values
        )
    X = study.columns.covariates
    j = X.names.index(covariate.name)
    return X.centre[j] + X.scale[j] * X.values[:, j]


def _described(
    covariate: Covariate,
    x: FloatArray,
    groups: list[BoolArray],
    weights: FloatArray,
    decimals: int | None,
) -> Iterator[list]:
    name, seen = covariate.name, ~np.isnan(x)

    def shares(rows: BoolArray, among: BoolArray) -> Iterator[str]:
        for own in (group & among for group in groups):
            share = weights[own] @ rows[own] / (weights[own].sum() or np.nan)
            yield f"{rows[own].sum():,} ({share:.0%})" if own.any() else digits.BLANK

    def moments(own: BoolArray) -> str:
        if own.sum() < 2:
            return digits.BLANK
        mean, variance = (
            np.average(x[own], weights=weights[own]),
            np.cov(x[own], aweights=weights[own]),
        )
        return f"{mean:,.{places}f} ({np.sqrt(variance):,.{places}f})"

    if covariate.levels:
        yield from (
            [(name, level), *shares(x == k, seen)] for k, level in enumerate(covariate.levels)
        )
    elif np.isin(x[seen].round(9), (0, 1)).all():
        yield [(name, ""), *shares(x > 0.5, seen)]
    else:
        places = (
            max(int(np.ceil(np.log10(30 / (x[seen].std() or 30)))), 0)
            if decimals is None
            else decimals
        )
        yield [(name, ""), *(moments(group & seen) for group in groups)]
    if not seen.all():
        yield [(name, "missing"), *shares(~seen, seen | True)]


def flow(fit: Fit) -> Summary:
    study = fit.study
    steps = {"In the analysis": study.arm >= 0}
    for k, visit in enumerate(study.visits, 1):
        when = f"Reached visit {k}" if np.isnan(visit.at) else f"At risk at {visit.at:g}"
        steps[f"{when} ({words.joined(visit.terms, 3)})"] = visit.reached
    rows = [
        [
            name,
            *(f"{n:,}" for n in np.bincount(study.arm[own], minlength=len(study.arms))),
            f"{own.sum():,}",
        ]
        for name, own in [*steps.items(), *study.outcome.flow.items()]
    ]
    headers = ["", *map(study.arm_name, range(len(study.arms))), "All"]
    dropped = [note.phrase for note in study.notes if isinstance(note, Dropped)]
    notes = [Paragraph("Dropped before the analysis:", f"{'; '.join(dropped)}.")] * bool(dropped)
    whom = f" with {study.group}" * bool(study.group)
    return Summary(f"What became of each arm's rows{whom}", [Table(headers, rows), *notes])
