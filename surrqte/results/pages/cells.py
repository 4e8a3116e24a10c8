"""A table of estimates as text cells, which pages and forest plots arrange."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte.results import frames
from surrqte.results.document import Table
from surrqte.results.estimates import EstimateTable, Panel
from surrqte.results.pages import digits, outline

# The columns that may follow the confidence interval, with their headings and formats.
TRAILING = {
    "p_value": ("p", digits.p_value),
    "p_adjusted": ("Adjusted p", digits.p_value),
    "length_ratio": ("Length ratio", digits.ratio),
    "fmi": ("FMI", digits.ratio),
}


def cells_of(
    table: EstimateTable,
    decimals: int | None = None,
    shares_units: bool = True,
    tidy: Mapping[Hashable, pd.DataFrame] | None = None,
) -> pd.DataFrame:
    """Return a row of text for each estimate. `tidy` replaces the table's own frames.

    The columns are `panel` (its position), `compared` (the contrast or arm), `point`, `name` (the
    point with its heading), `reference` and `treated` (the arms' values), `estimate`, `std_error`,
    `interval`, and those of TRAILING that the table has. If the panels share their units, they
    are shown to the same number of digits.
    """
    tidy = table.frames if tidy is None else tidy
    panels = list(table.panels.values())
    numbers = [_with_arms(panel, frame) for panel, frame in zip(panels, tidy.values(), strict=True)]
    pooled = pd.concat(numbers) if shares_units else None
    parts = [
        _cells(panel, frame, frame if pooled is None else pooled, decimals).assign(panel=k)
        for k, (panel, frame) in enumerate(zip(panels, numbers, strict=True))
    ]
    return pd.concat(parts, ignore_index=True).fillna(digits.BLANK)


def _with_arms(panel: Panel, frame: pd.DataFrame) -> pd.DataFrame:
    """Add the two arms' values, and a standard error on their scale that sets their digits."""
    treated, reference = panel.arm_values
    errors: FloatArray = np.concatenate([each.errors for each in panel.uncertainties])
    errors = errors / panel.query.scale.slope(reference)
    return frame.assign(treated=treated, reference=reference, arm_error=errors)


def _cells(
    panel: Panel, frame: pd.DataFrame, scope: pd.DataFrame, decimals: int | None
) -> pd.DataFrame:
    """Format one panel. The number of digits follows the standard errors in `scope`."""
    fit = panel.analysis.labelled
    query = panel.query
    ends = fit.study.outcome.ends
    show = digits.formatter(scope["estimate"], scope["std_error"], decimals)
    of_arms = show
    if query.scale.is_ratio:
        of_arms = digits.formatter(scope["reference"], scope["arm_error"], decimals)
    of_arms = digits.with_infinities(of_arms, *ends)
    # Where one arm's quantile is an event, only the direction of the effect is known.
    show = digits.with_infinities(show, *(("lower", "higher") if query.is_contrast else ends))
    repeats = len(panel.uncertainties)
    compared = next(iter(frames.compared(fit, query).values()), [""])
    limits = zip(frame["conf_low"], frame["conf_high"], strict=True)
    columns = {
        "compared": [str(label) for label in compared for _ in query.at],
        "point": outline.point_names(fit, query) * repeats,
        "name": outline.full_names(fit, query) * repeats,
        "reference": list(map(of_arms, frame["reference"])),
        "treated": list(map(of_arms, frame["treated"])),
        "estimate": list(map(show, frame["estimate"])),
        "std_error": list(map(show, frame["std_error"])),
        "interval": [digits.interval(low, high, show) for low, high in limits],
    }
    for column, (_, formatted) in TRAILING.items():
        if column in frame:
            columns[column] = list(map(formatted, frame[column]))
    return pd.DataFrame(columns)


def number_headings(table: EstimateTable, cells: pd.DataFrame) -> dict[str, str]:
    """Return the headings of the estimate's column, and of all those that follow it."""
    queries = [panel.query for panel in table.panels.values()]
    kinds = {x.scale.heading for x in queries if x.is_contrast and x.estimand.has_arm_values}
    estimate = "Estimate" if not kinds else kinds.pop() if len(kinds) == 1 else "Effect"
    headings = {"estimate": estimate, "std_error": "SE", "interval": interval_heading(table)}
    return headings | {column: TRAILING[column][0] for column in TRAILING if column in cells}


def interval_heading(table: EstimateTable) -> str:
    kind = "band" if table.is_band else "simultaneous" if table.is_simultaneous else "interval"
    return f"{digits.percent(table.level)} {kind}"


def in_order(cells: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Sort by some columns, each in the order in which its values first appear."""
    ranks = [pd.factorize(cells[key])[0] for key in reversed(keys)]
    return cells.iloc[np.lexsort(ranks)] if ranks else cells


def arranged(cells: pd.DataFrame, keys: Mapping[str, str], numbers: Mapping[str, str]) -> Table:
    """Return a table with these columns and headings. A key is shown only where it changes."""
    labels = cells[list(keys)]
    is_new = (labels != labels.shift()).cummax(axis=1)
    is_new.iloc[:, -1:] = True
    rows = np.hstack([labels.where(is_new, ""), cells[list(numbers)]]).tolist()
    return Table([*keys.values(), *numbers.values()], rows, len(keys))
