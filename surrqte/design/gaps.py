"""What happens to rows with a gap in a covariate or a surrogate."""

import numpy as np

from surrqte._arrays import BoolArray
from surrqte._errors import DataError
from surrqte.design.frames import Frame
from surrqte.design.log import counted, listed
from surrqte.design.parts import Variable
from surrqte.design.table import Table


def settle_gaps(table: Table, variables: list[Variable], missing: str) -> None:
    """Refuse, drop or note them, as `missing` asks. The design does the filling."""
    source, target = table.source, table.target
    n = len(source.used)
    gaps = {variable.name: table.columns[variable].isna().to_numpy() for variable in variables}
    in_source = {name: rows[:n] & source.used for name, rows in gaps.items()}
    found = [(source, in_source)]
    if target is not None:
        in_target = {name: rows[n:] & target.used for name, rows in gaps.items() if len(rows) > n}
        found.append((target, in_target))
    for frame, columns in found:
        columns = {name: rows for name, rows in columns.items() if rows.any()}
        for name, rows in columns.items():
            if missing == "raise" or rows.sum() == frame.used.sum():
                advice = (
                    "Leave it out."
                    if missing != "raise"
                    else "Fill it, or use missing='indicator'."
                )
                raise DataError(f"{name!r} is missing in {_rows(rows, frame)}. {advice}")
        if missing == "drop" and columns:
            table.log.note(f"Dropped {_drop(frame, columns)}, as missing='drop' asks.")
        elif unmatched := {k: rows for k, rows in columns.items() if not in_source[k].any()}:
            table.log.doubt(
                f"dropped {_drop(frame, unmatched)}, because no source row has such a gap to "
                "learn from. The answer is for the rest of the target. Fill the gaps to keep them."
            )
        if filled := [
            f"{k!r} ({_rows(r & frame.used, frame)})"
            for k, r in columns.items()
            if (r & frame.used).any()
        ]:
            table.log.note(
                f"Filled and flagged the gaps in {', '.join(filled)}. This assumes that, where a "
                "value is missing, the fact of the gap is all that needs adjusting for."
            )


def _rows(rows: BoolArray, frame: Frame) -> str:
    return f"{counted(int(rows.sum()), 'row')} of {frame.name}"


def _drop(frame: Frame, columns: dict[str, BoolArray]) -> str:
    rows = np.any(list(columns.values()), axis=0)
    frame.used &= ~rows
    if not frame.used.any():
        raise DataError(f"every row of {frame.name} has a gap in {listed(columns)}.")
    return f"{_rows(rows, frame)} with a gap in {listed(columns)}"
