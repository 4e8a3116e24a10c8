"""Tables of estimates, as text."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import CONTRASTS, DIFFERENCES, POINTS, estimates
from surrqte.results import frames
from surrqte.results.document import Block, Paragraph, Summary, Table
from surrqte.results.pages import digits, words
from surrqte.results.pages.outline import Lines, few_points, heading, lines, sections
from surrqte.results.plug_in import Estimated


def estimate_cells(table: pd.DataFrame, show: digits.Show) -> list[list[str]]:
    """The estimate, its error and its interval, for each row of a tidy table."""
    return [
        [
            show(row.estimate),
            show(row.std_error),
            digits.interval(row.conf_low, row.conf_high, show),
        ]
        for row in table.itertuples()
    ]


def of_contrasts(show: digits.Show) -> digits.Show:
    """Where one arm's quantile is an event, only the direction of the effect is known."""
    return digits.named(show, "lower", "higher")


def once(labels: Sequence[object]) -> list[str]:
    """Each label only on the first of its rows."""
    return [str(x) if k == 0 or x != labels[k - 1] else "" for k, x in enumerate(labels)]


def _beside_the_arms(fit: Fit, shown: Lines, table: pd.DataFrame) -> pd.DataFrame:
    values = np.full((len(fit.arms), len(shown.names)), np.nan)
    if shown.estimand == "qte" and shown.at is not None:
        values[:] = [curve.quantile(shown.at) for curve in fit.curves]
    elif shown.estimand in DIFFERENCES:
        values[:] = [arm.values for arm in estimates(fit, DIFFERENCES[shown.estimand], shown.at)]
    count = len(fit.arms) - 1
    return table.assign(
        arm=np.repeat(np.arange(count) + 1, len(shown.names)),
        name=list(shown.names) * count,
        control=np.tile(values[0], count),
        treated=values[1:].ravel(),
    )


def _contrast_cells(
    fit: Fit, table: pd.DataFrame, show: digits.Show, of_arms: digits.Show
) -> list[list[str]]:
    of_arms = digits.named(of_arms, *fit.study.outcome.ends)
    return [
        [row.name, of_arms(row.control), of_arms(row.treated), *cells, digits.p_value(row.p_value)]
        for row, cells in zip(
            table.itertuples(), estimate_cells(table, of_contrasts(show)), strict=True
        )
    ]


def _layouts(
    fit: Fit, table: pd.DataFrame, rows: list[list[str]], headers: list[str]
) -> list[Table]:
    """One table, with ever shorter names for the arms."""
    study, (first, *rest) = fit.study, headers
    if len(fit.arms) == 2:
        names = [study.arm_name(0), study.arm_name(1)], map(str, study.arms), ["Control", "Treated"]
        return [Table([first, *arms, *rest], rows) for arms in names]
    labels = once([study.arms[a] for a in table["arm"]])
    named = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    return [Table([study.treatment_name, first, "Control", "Treated", *rest], named, 2)]


def _section(
    fit: Fit, level: float, shown: Sequence[Lines], decimals: int | None = None
) -> tuple[pd.DataFrame, list[list[str]]]:
    """Some lines that share their units, by contrast: their numbers, and their cells."""
    found = [_beside_the_arms(fit, s, frames.tidy(fit, s.estimand, s.at, level)) for s in shown]
    table = pd.concat(found).sort_values("arm", kind="stable")
    show = digits.formatter(found[0] if found[0]["std_error"].notna().any() else table, decimals)
    return table, _contrast_cells(fit, table, show, show)


def leading_table(fit: Fit, level: float, decimals: int | None) -> Summary:
    """All the summary's effects, as one table."""
    tables, rows = [], []
    for first, shown in sections(fit):
        table, cells = _section(fit, level, [_in_full(fit, s, first) for s in shown], decimals)
        tables.append(table)
        rows += cells
    table = pd.concat(tables, ignore_index=True).sort_values("arm", kind="stable")
    headers = ["", "Effect", "SE", f"{digits.percent(level)} interval", "p"]
    page = _layouts(fit, table, [rows[k] for k in table.index], headers)[0]
    title = f"{fit.study.outcome.words.title}, {words.contrast(fit)}"
    return Estimated(title, page, fit, table, table["name"].tolist())


def _in_full(fit: Fit, shown: Lines, first: str) -> Lines:
    """With names that need no heading."""
    if shown.at is None or shown.estimand in fit.study.outcome.words.rows:
        return shown
    joint = ": " if shown.estimand == "event" else " "
    return replace(shown, names=[first + joint + name for name in shown.names])


def effect_tables(fit: Fit, level: float, first: str, shown: Sequence[Lines]) -> list[Block]:
    """For each contrast, the two arms' values beside their difference."""
    table, rows = _section(fit, level, shown)
    rest = ["SE", f"{digits.percent(level)} interval", "p"]
    layouts = _layouts(fit, table, rows, [first, "Effect", *rest])
    if any(each.fits for each in layouts) or len(fit.arms) == 2:
        return [next((each for each in layouts if each.fits), layouts[-1])]
    blocks: list[Block] = []
    for a, label in enumerate(frames.contrast_labels(fit), 1):
        own = [row for row, arm in zip(rows, table["arm"], strict=True) if arm == a]
        blocks += [
            Paragraph(f"{label}:", ""),
            Table([first, "Control", "Treated", "Effect", *rest], own),
        ]
    return blocks


def one_table(
    fit: Fit, estimand: str, table: pd.DataFrame, decimals: int | None, limits: str, ratio: bool
) -> Summary:
    """A tidy table as a paper would print it. `limits` is the heading of its intervals."""
    study, kind, what = fit.study, POINTS.get(estimand), words.estimand(fit, estimand)
    show, first = digits.formatter(table, decimals), heading(fit, estimand)
    at = None if kind is None else table[kind][table.iloc[:, 0] == table.iloc[0, 0]].to_numpy()
    at = few_points(fit, estimand) if kind == "event" else at
    shown = Lines(estimand, None, [what]) if at is None else lines(fit, estimand, at)
    whom = words.contrast(fit) if estimand in CONTRASTS else words.population(fit)
    if estimand in DIFFERENCES:
        as_difference = frames.tidy(fit, estimand, at, 0.95) if ratio else table
        of_arms = digits.formatter(as_difference, decimals)
        table = _beside_the_arms(fit, shown, table)
        headers = [first, "Ratio" if ratio else "Effect", "SE", limits, "p"]
        layouts = _layouts(fit, table, _contrast_cells(fit, table, show, of_arms), headers)
        page = next((each for each in layouts if each.fits), layouts[0])
    else:
        cells = estimate_cells(table, digits.named(show, *study.outcome.ends))
        columns = [(study.treatment_name, once(table.iloc[:, 0].tolist()))]
        columns += [(first, list(shown.names) * len(fit.arms))] * (at is not None)
        columns += zip(["Estimate", "SE", limits], map(list, zip(*cells, strict=True)), strict=True)
        if "p_value" in table:
            columns.append(("p", [digits.p_value(p) for p in table["p_value"]]))
        names, values = zip(*columns, strict=True)
        page = Table(names, list(zip(*values, strict=True)))
    rows = list(_in_full(fit, shown, first).names) * (len(table) // len(shown.names))
    return Estimated(f"{what} of {study.outcome.name}, {whom}", page, fit, table, rows)


def with_doubts(page: Summary, doubts: Iterable[str]) -> Summary:
    """A table takes its warnings with it."""
    page = copy(page)
    page._blocks += tuple(Paragraph("Warning:", each, alert=True) for each in dict.fromkeys(doubts))
    return page
