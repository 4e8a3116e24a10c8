"""Which estimates a reader is shown first, and tables of estimates as text."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import CONTRASTS, DIFFERENCES, estimates
from surrqte.results import digits, tables, words
from surrqte.results.document import Block, Paragraph, Summary, Table

MOST_QUANTILES = 9
FEW_VALUES = 12  # an outcome with no more has quantiles that say little
LOW_LEVELS = np.array([0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])


@dataclass(frozen=True)
class Lines:
    """Some rows of a table: one estimand at some points, with the name of each."""

    estimand: str
    at: FloatArray | None
    names: Sequence[str]


def lines(estimand: str, at: FloatArray, pattern: str = "{}") -> Lines:
    return Lines(estimand, at, [pattern.format(digits.point(x)) for x in at])


def shown_quantiles(fit: Fit) -> FloatArray:
    count = len(fit.quantiles)
    return fit.quantiles[np.linspace(0, count - 1, min(count, MOST_QUANTILES)).round().astype(int)]


def three(points: FloatArray) -> FloatArray:
    points = np.unique(points)
    return points[np.unique([0, len(points) // 2, len(points) - 1])]


def existing_quantiles(fit: Fit) -> FloatArray:
    """Of a time: the fit's that some arm reaches and, if need be, lower ones that all reach."""
    at = shown_quantiles(fit)
    if fit.study.times is None:
        return at
    reached = [curve.cdf[-1] for curve in fit.curves]
    at = at[at <= max(reached)]
    return (
        at
        if (at <= min(reached)).any()
        else np.append(LOW_LEVELS[min(reached) >= LOW_LEVELS][-2:], at)
    )


def round_times(horizon: float, most: int = 4) -> FloatArray:
    """Evenly spaced round times, and then the horizon."""
    steps = np.outer(
        10.0 ** (np.floor(np.log10(horizon)) + np.array([-1, 0])), [1, 2, 3, 5]
    ).ravel()
    step = steps[steps * most >= horizon][0]
    times = np.round(step * np.arange(1, most), 12)
    return np.append(times[times < horizon - step / 3], horizon)


def few_points(fit: Fit, estimand: str) -> FloatArray:
    """The quantiles or thresholds to show, where there is room for only a few."""
    if tables.POINTS[estimand] == "quantile":
        return shown_quantiles(fit)
    if fit.study.times is None:
        return tables.default_thresholds(fit.study, np.array([0.25, 0.5, 0.75]))
    return round_times(fit.study.times.horizon)


def leading(fit: Fit) -> Lines:
    """What stands for the whole effect where there is room for one estimand."""
    estimand = "qte" if fit.study.times is None else "dte"
    return lines(estimand, few_points(fit, estimand))


def heading(fit: Fit, estimand: str) -> str:
    if tables.POINTS.get(estimand) == "threshold":
        return "At or below" if fit.study.times is None else "Risk by"
    return "Quantile" if estimand in tables.POINTS else ""


def sections(fit: Fit) -> list[tuple[str, list[Lines]]]:
    """The summary's tables, each under its heading. Lines in one table share their units."""
    study, at = fit.study, existing_quantiles(fit)
    y, win = study.outcome[np.isfinite(study.outcome)], Lines("win", None, ["Win probability"])
    if study.times is not None:
        risks = lines("dte", round_times(study.times.horizon), "Risk by {}")
        times = [Lines("ate", None, ["Restricted mean"]), lines("qte", at, "Quantile {}")]
        return [("Chance", [risks]), ("Time", times if len(at) else times[:1])]
    if study.ranking is not None:
        lowest = Lines("dte", np.array([-np.inf]), study.ends[:1])
        return [("Quantile", [lines("qte", at)]), ("Chance", [lowest, win][not study.ends[0] :])]
    main = "Quantile", [lines("qte", at), Lines("ate", None, ["Mean"])]
    return [main, ("Chance", [win])] if len(np.unique(y)) <= FEW_VALUES else [main]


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
    of_arms = digits.named(of_arms, *fit.study.ends)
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


def effect_tables(fit: Fit, level: float, first: str, shown: Sequence[Lines]) -> list[Block]:
    """For each contrast, the two arms' values beside their difference."""
    found = [_beside_the_arms(fit, s, tables.tidy(fit, s.estimand, s.at, level)) for s in shown]
    table = pd.concat(found).sort_values("arm", kind="stable")
    show = digits.formatter(found[0] if found[0]["std_error"].notna().any() else table)
    rows, rest = (
        _contrast_cells(fit, table, show, show),
        ["SE", f"{digits.percent(level)} interval", "p"],
    )
    layouts = _layouts(fit, table, rows, [first, "Effect", *rest])
    if any(each.fits for each in layouts) or len(fit.arms) == 2:
        return [next((each for each in layouts if each.fits), layouts[-1])]
    blocks: list[Block] = []
    for a, label in enumerate(tables.contrast_labels(fit), 1):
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
    study, kind, what = fit.study, tables.POINTS.get(estimand), words.estimand(fit, estimand)
    show, first = digits.formatter(table, decimals), heading(fit, estimand)
    at = None if kind is None else table[kind][table.iloc[:, 0] == table.iloc[0, 0]].to_numpy()
    shown = Lines(estimand, None, [what]) if at is None else lines(estimand, at)
    whom = words.contrast(fit) if estimand in CONTRASTS else words.population(fit)
    if estimand in DIFFERENCES:
        as_difference = tables.tidy(fit, estimand, at, 0.95) if ratio else table
        table, of_arms = (
            _beside_the_arms(fit, shown, table),
            digits.formatter(as_difference, decimals),
        )
        headers = [first, "Ratio" if ratio else "Effect", "SE", limits, "p"]
        layouts = _layouts(fit, table, _contrast_cells(fit, table, show, of_arms), headers)
        page = next((each for each in layouts if each.fits), layouts[0])
    else:
        cells = estimate_cells(table, digits.named(show, *study.ends))
        columns = [(study.treatment_name, once(table.iloc[:, 0].tolist()))]
        columns += [(first, list(shown.names) * len(fit.arms))] * (at is not None)
        columns += zip(["Estimate", "SE", limits], map(list, zip(*cells, strict=True)), strict=True)
        if "p_value" in table:
            columns.append(("p", [digits.p_value(p) for p in table["p_value"]]))
        names, values = zip(*columns, strict=True)
        page = Table(names, list(zip(*values, strict=True)))
    return Summary(f"{what} of {study.outcome_name}, {whom}", [page])
