"""One fit's tables of estimates."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.query import Query
from surrqte.results.document import Block, Paragraph, Summary, Table
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.pages import outline, words
from surrqte.results.pages.cells import arranged, cells_of, in_order, number_headings
from surrqte.results.pages.footnotes import footnotes
from surrqte.results.plug_in import Estimated
from surrqte.results.request import Request

PanelOf = Callable[[Query], Panel]


def warning_paragraphs(texts: Iterable[str]) -> list[Paragraph]:
    return [Paragraph("Warning:", text, alert=True) for text in words.distinct(texts)]


def section_table(
    panel_of: PanelOf, section: outline.Section, level: float, decimals: int | None = None
) -> tuple[EstimateTable, pd.DataFrame]:
    """Return the estimates of one section of a summary, and their cells."""
    panels = (panel_of(lines.query) for lines in section.lines)
    table = EstimateTable(dict(enumerate(panels)), Request(level=level))
    cells = cells_of(table, decimals, section.shares_units)
    repeats = len(table.first.uncertainties)
    cells["point"] = [name for lines in section.lines for name in list(lines.names) * repeats]
    is_ratio = np.array([lines.query.scale.is_ratio for lines in section.lines])
    cells.loc[is_ratio[cells["panel"]], ["reference", "treated"]] = ""  # as for the difference
    return table, cells


def layouts(table: EstimateTable, cells: pd.DataFrame, heading: str) -> list[Table]:
    """Return one table in several layouts, with ever shorter names for the arms."""
    study = table.first.analysis.labelled.study
    query = table.first.query
    keys = {"point": heading}
    if len(table.first.uncertainties) > 1:
        is_pairwise = any(reference for _, reference in query.pairs)
        if query.is_contrast and not is_pairwise:
            arms = dict(zip(cells["compared"].unique(), map(str, study.arms[1:]), strict=True))
            cells = cells.assign(compared=cells["compared"].map(arms))
        keys = {"compared": "Contrast" if is_pairwise else study.treatment_name}
        if cells["point"].nunique() > 1 or query.estimand.points.column:
            keys["point"] = heading
        cells = in_order(cells, ["compared"])
    numbers = number_headings(table, cells)
    if not any(
        x.query.is_contrast and x.query.estimand.has_arm_values for x in table.panels.values()
    ):
        return [arranged(cells, keys, numbers)]
    return [arranged(cells, keys, names | numbers) for names in arm_headings(table)]


def arm_headings(table: EstimateTable) -> list[dict[str, str]]:
    """Return headings for the two arms' values, from the longest to the shortest."""
    study = table.first.analysis.labelled.study
    is_pairwise = any(reference for _, reference in table.first.query.pairs)
    names = [("Reference", "Arm") if is_pairwise else ("Control", "Treated")]
    if len(study.arms) == 2:
        control, treated = study.arms
        if isinstance(control, str) and isinstance(treated, str):  # a bare 0 or 1 names nothing
            names.insert(0, (control, treated))
        names.insert(0, (study.arm_name(0), study.arm_name(1)))
    return [{"reference": reference, "treated": treated} for reference, treated in names]


def summary_blocks(table: EstimateTable, cells: pd.DataFrame, heading: str) -> list[Block]:
    """Return one section of a summary. If it is too wide, each contrast gets its own table."""
    options = layouts(table, cells, heading)
    if any(each.fits for each in options) or len(table.first.uncertainties) == 1:
        return [next((each for each in options if each.fits), options[-1])]
    blocks: list[Block] = []
    numbers = arm_headings(table)[-1] | number_headings(table, cells)
    for label, rows in cells.groupby("compared", sort=False):
        blocks += [Paragraph(f"{label}:", ""), arranged(rows, {"point": heading}, numbers)]
    return blocks


def leading_table(
    fit: Fit,
    sections: Sequence[outline.Section],
    panel_of: PanelOf,
    level: float,
    decimals: int | None,
) -> Summary:
    """Return all the estimates of a summary, as one table. `fit` has the user's labels."""
    tables, parts = [], []
    for section in sections:
        lines = [_without_heading(fit, each, section.heading) for each in section.lines]
        table, cells = section_table(panel_of, replace(section, lines=lines), level, decimals)
        tables.append(table)
        parts.append(cells)
    panels = [panel for table in tables for panel in table.panels.values()]
    table = EstimateTable(dict(enumerate(panels)), Request(level=level))
    cells = pd.concat(parts, ignore_index=True)
    analysis = table.first.analysis
    options = layouts(table, cells, "")
    blocks: list[Block] = [
        next((each for each in options if each.fits), options[0]),
        *footnotes(table),
        *warning_paragraphs(analysis.texts(analysis.warnings)),
    ]
    title = words.full_title(summary_title(fit), words.arms_compared(fit), words.population(fit))
    return _for_maketables(title, blocks, table, cells.assign(name=cells["point"]))


def summary_title(fit: Fit) -> str:
    """Return the title of the estimates that a summary leads with."""
    if fit.study.has_treatment and outline.leads_with_mean(fit):
        return f"Treatment effects on {fit.study.outcome.name}"
    return words.title(fit)


def _without_heading(fit: Fit, lines: outline.Lines, heading: str) -> outline.Lines:
    """Return the lines with names that can be read without their section's heading."""
    estimand = lines.query.estimand
    is_named = not estimand.points.column or estimand.effect_name in fit.study.outcome.words.rows
    if is_named or not heading:
        return lines
    separator = " " if estimand is QUANTILE else ": "
    return replace(lines, names=[heading + separator + name for name in lines.names])


def one_table(table: EstimateTable, decimals: int | None) -> Summary:
    """Return a single fit's table, as a paper would print it."""
    panel = table.first
    fit = panel.analysis.labelled
    cells = cells_of(table, decimals)
    options = layouts(table, cells, panel.query.estimand.points.heading(fit))
    blocks: list[Block] = [
        next((each for each in options if each.fits), options[0]),
        *footnotes(table),
        *warning_paragraphs(panel.warning_texts()),
    ]
    if panel.query.scale.is_ratio:
        cells["name"] += f" ({panel.query.scale.heading.lower()})"
    return _for_maketables(table_title(table), blocks, table, cells)


def table_title(table: EstimateTable) -> str:
    """Return a title that names every outcome, any cause, and the contrast."""
    pairs = [(panel.analysis.labelled, panel.query) for panel in table.panels.values()]
    titles = words.distinct(query.estimand.full_title(fit) for fit, query in pairs)
    labels = words.distinct(query.estimand.label(fit) for fit, query in pairs)
    if len(labels) == 1 and not any(fit.study.outcome.words.titles for fit, _ in pairs):
        subjects = words.distinct(fit.study.outcome.words.subject for fit, _ in pairs)
        titles = [f"{labels[0]} {pairs[0][1].estimand.preposition} {words.joined(subjects, 6)}"]
    arms = words.distinct(words.arms_compared(fit, query) for fit, query in pairs)
    whom = words.distinct(words.population(_whole(fit) if table.whole else fit) for fit, _ in pairs)
    where = whom[0] if len(whom) == 1 else "in each fit's population"
    return words.full_title("; ".join(titles), "; or ".join(filter(None, arms)), where)


def _whole(fit: Fit) -> Fit:
    return replace(fit, study=replace(fit.study, group=""))


def _for_maketables(
    title: str, blocks: Sequence[Block], table: EstimateTable, cells: pd.DataFrame
) -> Summary:
    names = cells["name"]
    if cells["compared"].nunique() > 1:
        names = names + ", " + cells["compared"]
    statistics = [
        (each.values - each.scale.linear(panel.query.null))
        / np.where(each.errors > 0, each.errors, np.nan)
        for panel in table.panels.values()
        for each in panel.uncertainties
    ]
    numbers = pd.concat(table.frames.values()).assign(t=np.concatenate(statistics))
    analysis = table.first.analysis
    return Estimated(
        title,
        blocks,
        numbers.set_axis(pd.Index(names)),
        has_95_limits=table.level == 0.95 and not (table.is_band or table.is_simultaneous),
        outcome=analysis.labelled.study.outcome.name,
        size=analysis.fit.study.source.size,
        df=analysis.design.df,
    )
