"""What happens to rows with a gap in a covariate or a surrogate."""

from collections.abc import Iterable, Mapping

import numpy as np

from surrqte._arrays import BoolArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Factor
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Change, Dropped, counted, listed


def by_name(table: Factors, gaps: Iterable[tuple[Factor, BoolArray]]) -> dict[str, BoolArray]:
    """Each factor's gaps, under the name of its column if they are all that column's own."""
    found: dict[str, BoolArray] = {}
    for factor, rows in gaps:
        name, (_, first), pooled = factor.name, factor.variables[0], len(rows) > table.source_rows
        alone = rows.any() and len(factor.variables) == 1
        if alone and table.column(first, pooled, factor.is_column).values.isna()[rows].all():
            name = first.name
        rows = np.append(rows, np.zeros(int(table.used(True).sum()) - len(rows), dtype=bool))
        found[name] = found.get(name, False) | rows
    return found


def settle_gaps(table: Factors, gaps: Mapping[str, BoolArray], missing: str) -> None:
    """Refuse, drop or note them, as `missing` asks. The design does the filling."""
    n = table.source_rows
    for frame, part in ((table.source, slice(n)), (table.target, slice(n, None))):
        if frame is None:
            continue
        columns = {name: rows[part] for name, rows in gaps.items() if rows[part].any()}
        for name, rows in columns.items():
            if missing == "raise" or rows.all():
                advice = "Leave it out." if rows.all() else "Fill it, or use missing='indicator'."
                raise DataError(f"{name!r} is missing in {_rows(rows, frame)}. {advice}")
        unmatched = {name: rows for name, rows in columns.items() if not gaps[name][:n].any()}
        if missing == "drop" and columns:
            which = f"with a gap in {listed(columns)}, as missing='drop' asks"
            table.log.note(Dropped(_drop(frame, columns), frame.name, which))
            continue
        if unmatched:
            table.log.doubt(
                f"dropped {counted(_drop(frame, unmatched), 'row')} of {frame.name} with a gap in "
                f"{listed(unmatched)}, because no source row has such a gap to learn from. The "
                "answer is for the rest of the target. Fill the gaps to keep them."
            )
            columns = {k: rows & ~np.any([*unmatched.values()], 0) for k, rows in columns.items()}
        if filled := [f"{k!r} ({_rows(rows, frame)})" for k, rows in columns.items() if rows.any()]:
            table.log.note(
                Change(
                    f"filled and flagged the gaps in {', '.join(filled)}",
                    "This assumes that, where a value is missing, the fact of the gap is all that "
                    "needs adjusting for.",
                )
            )


def doubt_selection(
    table: Factors, baseline: Iterable[tuple[Factor, BoolArray]], later: Mapping[Factor, BoolArray]
) -> None:
    """Only those who stayed can have a gap after baseline, so dropping them is not at random."""
    if not (gaps := {factor.name: rows for factor, rows in later.items() if rows.any()}):
        return
    rows = np.any(list(gaps.values()), axis=0)
    for _, earlier in baseline:
        rows &= ~earlier[: len(rows)]
    if rows.any():
        table.log.doubt(
            f"missing='drop' dropped {counted(int(rows.sum()), 'row')} for a gap in "
            f"{listed(gaps)}, after baseline. Only rows that were still followed can have such a "
            "gap, so those who left or had an event early are now overrepresented, which may "
            "bias the answer. Keep the rows, with missing='indicator'."
        )


def _rows(rows: BoolArray, frame: Frame) -> str:
    return f"{counted(int(rows.sum()), 'row')} of {frame.name}"


def _drop(frame: Frame, columns: dict[str, BoolArray]) -> int:
    rows = np.any(list(columns.values()), axis=0)
    frame.used[np.flatnonzero(frame.used)[rows]] = False
    if not frame.used.any():
        raise DataError(f"every row of {frame.name} has a gap in {listed(columns)}.")
    return int(rows.sum())
