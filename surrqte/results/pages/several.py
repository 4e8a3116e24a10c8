"""Several fits' estimates in one table: of methods, of subgroups, or of the user's own fits."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import POINTS
from surrqte.results.document import Table
from surrqte.results.pages import digits, effects, outline


def stacked(tables: Mapping[str, pd.DataFrame], estimand: str) -> pd.DataFrame:
    """Tidy tables, with each row's fit as `name`, its arms as `whom`, and its `point` as text."""
    table = pd.concat([t.assign(name=name) for name, t in tables.items()], ignore_index=True)
    points = table[POINTS[estimand]] if estimand in POINTS else [""] * len(table)
    return table.assign(
        whom=table["contrast" if "contrast" in table else "arm"].astype(str),
        point=[x if isinstance(x, str) else digits.point(x) for x in points],
    )


def gathered(
    fits: Mapping[Any, Any], estimand: str, at: Any, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """`stacked`, from `Results` by name, at the points that a summary shows unless `at` has others.

    With it come the warnings that bear on it.
    """
    tables, doubts = {}, []
    for name, fit in fits.items():
        is_long = at is None and POINTS.get(estimand) == "threshold"
        points = outline.few_points(fit._fit, estimand) if is_long else at
        tables[str(name)], own = fit._told(estimand, points, options)
        doubts += own
    return stacked(tables, estimand), doubts


def in_order(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Sorted by those columns, each in the order in which its values first appear."""
    return table.sort_values(list(keys), key=lambda x: pd.Series(pd.factorize(x)[0]), kind="stable")


def table_of(
    fit: Fit,
    table: pd.DataFrame,
    estimand: str,
    leading: Mapping[str, str],
    limits: str,
    ratio: bool = False,
    decimals: int | None = None,
) -> Table:
    """`leading` gives the heading of each column of `table` that is to come before the numbers."""
    heads = (
        {"whom": "Contrast" if "contrast" in table else "Arm"}
        if table["whom"].nunique() > 1
        else {}
    )
    heads |= {k: x or outline.heading(fit, estimand) for k, x in leading.items() if table[k].any()}
    table = in_order(table, *heads) if heads else table
    show = digits.formatter(table, decimals)
    show = (
        effects.of_contrasts(show)
        if "contrast" in table
        else digits.named(show, *fit.study.outcome.ends)
    )
    is_new = (table[list(heads)] != table[list(heads)].shift()).cummax(axis=1)
    keys = table[list(heads)].where(is_new, "").to_numpy().tolist()
    rows = [
        [*key, *cells] for key, cells in zip(keys, effects.estimate_cells(table, show), strict=True)
    ]
    headers = [
        *heads.values(),
        "Ratio" if ratio else "Effect" if "contrast" in table else "Estimate",
    ]
    headers += ["SE", limits]
    last = {"length_ratio": ("Length ratio", digits.ratio), "p_value": ("p", digits.p_value)}
    for column in [name for name in last if name in table][:1]:
        headers.append(last[column][0])
        rows = [[*row, last[column][1](x)] for row, x in zip(rows, table[column], strict=True)]
    return Table(headers, rows, 1 if "rows" in heads and "whom" not in heads else len(heads))
