"""The table of baseline characteristics, and the table of participant flow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte._errors import SurrqteError
from surrqte.design.description import Covariate, Figure, weighted_quantile
from surrqte.design.log import Dropped
from surrqte.design.study import Study
from surrqte.estimation.fit import Fit
from surrqte.results.document import Paragraph, Summary, Table
from surrqte.results.pages import digits, words


@dataclass(frozen=True)
class Row:
    """A row of the baseline table: n (%) of an indicator, the mean (SD), or a quantile."""

    title: str
    x: FloatArray  # in the source and then in a target that has it, with NaN if missing
    probability: float | None = None  # of the quantile
    is_date: bool = False

    @property
    def is_indicator(self) -> bool:
        return bool(np.isin(self.x[~np.isnan(self.x)].round(9), (0, 1)).all())

    def has_values_of(self, figure: Figure) -> bool:
        """Return whether it is the same variable. Names cannot tell, as labels may replace them."""
        return np.allclose(self.x, figure.x, 1e-9, 1e-9 * np.nanstd(self.x), equal_nan=True)

    def shows(self, figure: Figure) -> bool:
        probability = figure.probability if figure.is_quantile else None
        return probability == self.probability and self.has_values_of(figure)

    def cell(self, group: BoolArray, weights: FloatArray, decimals: int | None) -> str:
        """Return the statistic of a group's recorded values."""
        if group[len(self.x) :].any():
            return "not recorded"
        recorded = np.flatnonzero(group[: len(self.x)] & ~np.isnan(self.x))
        x = self.x[recorded]
        w = weights[recorded]
        if self.is_indicator and self.probability is None and len(x):
            return f"{np.sum(x > 0.5):,} ({np.average(x > 0.5, weights=w):.0%})"
        if len(x) < 2:
            return digits.BLANK
        if decimals is None:
            decimals = max(int(np.ceil(np.log10(30 / (np.nanstd(self.x) or 30)))), 0)
        if self.probability is None:
            mean = np.average(x, weights=w)
            sd = np.sqrt(np.cov(x, aweights=w))
            return f"{mean:,.{decimals}f} ({sd:,.{decimals}f})"
        quantile = weighted_quantile(x, w, self.probability)
        if self.is_date:
            return str(np.datetime64(round(quantile), "D"))
        return f"{quantile:,.{decimals}f}"

    def described_cell(self, figures: Sequence[Figure]) -> str:
        """Return the same statistic of a described target, if it was given."""
        given = {figure.kind: figure.value for figure in figures if self.shows(figure)}
        if (value := given.get("mean", given.get("median"))) is None:
            return digits.BLANK
        if self.is_indicator and self.probability is None:
            return f"{round(100 * value, 1):g}%"
        return f"{value:,g} ({given['sd']:,g})" if "sd" in given else f"{value:,g}"


def baseline(fit: Fit, decimals: int | None) -> Summary:
    """Return the covariates' summary statistics in each arm and in the target."""
    study = fit.study
    if not study.baseline:
        raise SurrqteError("the baseline table needs at least one covariate.")
    weights = np.concatenate([s.weights for s in (study.source, study.target) if s is not None])
    group = np.append(study.arm, np.full(len(weights) - study.source.size, len(study.arms)))
    groups = [group == k for k in range(group.max() + 1)]
    rows = _rows(study)
    cells = [["Participants", *(f"{members.sum():,}" for members in groups)]]
    cells += [[row.title, *(row.cell(g, weights, decimals) for g in groups)] for row in rows]
    if (description := study.description) is not None:
        cells[0].append(digits.BLANK if description.size is None else f"{description.size:,.0f}")
        for line, row in zip(cells[1:], rows, strict=True):
            line.append(row.described_cell(description.figures))
    headers = ["", *map(study.arm_name, range(len(study.arms)))]
    has_target = len(cells[0]) > len(headers)
    if not study.has_treatment:
        headers[1] = "Source" if has_target else "All"
    legend = "Values are the mean (SD) or n (%) of the recorded values, unless stated otherwise."
    if np.ptp(weights):
        legend += " All but the counts use the sampling weights."
    table = Table([*headers, "Target"] if has_target else headers, cells)
    return Summary(f"Baseline characteristics{_subgroup(study)}", [table, Paragraph("", legend)])


def _rows(study: Study) -> list[Row]:
    """Return the rows for the covariates, and for each described statistic that those lack."""
    figures = () if study.description is None else study.description.figures
    categorical = {figure.term for figure in figures if figure.level}
    rows: list[Row] = []
    for covariate in study.baseline:
        x = covariate.recorded(study.pooled_covariates)
        rows += _covariate_rows(covariate, x, covariate.name in categorical)
    for figure in figures:
        if not any(row.shows(figure) for row in rows):
            row = Row(figure.term + f": {figure.level}" * bool(figure.level), figure.x)
            if figure.is_quantile:
                title = f"{figure.term}: {figure.statistic}"
                row = replace(row, title=title, probability=figure.probability)
            same_variable = [k for k, each in enumerate(rows) if each.has_values_of(figure)]
            rows.insert(same_variable[-1] + 1 if same_variable else len(rows), row)
    return rows


def _covariate_rows(covariate: Covariate, x: FloatArray, is_categorical: bool) -> Iterator[Row]:
    name = covariate.name
    is_missing = np.isnan(x)
    values = np.unique(x[~is_missing].round(9))
    levels: dict[float, str] = dict(enumerate(covariate.levels))
    if is_categorical and not levels:
        levels = {value: f"{value:g}" for value in values}
    # A flag that is either "Y" or blank is counted among everyone, or it would always be 100%.
    unrecorded = 0.0 if len(values) == 1 else np.nan
    for value, level in levels.items():
        yield Row(f"{name}: {level}", np.where(is_missing, unrecorded, x.round(9) == value))
    if covariate.is_date:
        yield Row(f"{name}: median", x, probability=0.5, is_date=True)
    elif not levels:
        yield Row(name, np.nan_to_num(x) if values.tolist() == [1] else x)
    if is_missing.any():
        yield Row(f"{name}: missing", is_missing * 1.0)


def flow(fit: Fit) -> Summary:
    """Return the number of participants in each arm at each stage of follow-up."""
    study = fit.study
    stages = {"In the analysis": study.arm >= 0}
    for k, visit in enumerate(study.visits, 1):
        when = f"Reached visit {k}" if np.isnan(visit.at) else f"At risk at {visit.at:g}"
        stages[f"{when} ({words.joined(visit.terms, 3)})"] = visit.reached
    arms = range(len(study.arms) if study.has_treatment else 0)
    rows = [
        [name, *(f"{members[study.arm == a].sum():,}" for a in arms), f"{members.sum():,}"]
        for name, members in [*stages.items(), *study.outcome.flow.items()]
    ]
    table = Table(["", *map(study.arm_name, arms), "All"], rows)
    dropped = "; ".join(note.phrase for note in study.notes if isinstance(note, Dropped))
    notes = [Paragraph("Excluded before the analysis:", f"{dropped}.")] if dropped else []
    return Summary(f"Participant flow{_subgroup(study)}", [table, *notes])


def _subgroup(study: Study) -> str:
    return f" in the subgroup {study.group}" if study.group else ""
