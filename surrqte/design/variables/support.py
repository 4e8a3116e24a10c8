"""Target rows that no source row resembles."""

from collections.abc import Mapping

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors, Labels, Numbers, typed
from surrqte.design.formula.parts import Factor
from surrqte.design.log import Log, listed

REMEDY = "Restrict the target to what the source covers"
SUBSET = f"{REMEDY}, which is target[fit.supported]"


def check_support(found: Mapping[Factor, Numbers | Labels], table: Factors) -> None:
    n = table.source_rows
    for factor, value in found.items():
        if isinstance(value, Labels):
            _check_levels(value, factor.name, n, table.log)
        elif value.values.shape[1] == 1:
            _check_range(value.values[:, 0], factor.name, n, table.log)
        else:  # a basis says nothing of the range, so look at what it was made from
            for _, variable in factor.variables:
                raw = typed(table.column(variable, pooled=True, strict=False).values)
                if isinstance(raw, Numbers):
                    _check_range(raw.values[:, 0], variable.name, n, table.log)


def _check_levels(value: Labels, name: str, n: int, log: Log) -> None:
    unseen = np.setdiff1d(value.codes[n:], value.codes[:n])
    share = (outside := np.isin(value.codes[n:], unseen)).mean()
    fact = (
        f"{share:.1%} of the target has {name!r} at a level that the source lacks "
        f"({listed(value.levels[code] for code in unseen)})."
    )
    if share > 0.5:
        raise DataError(f"{fact} Most of the target lies outside the source. {REMEDY}.")
    if share > 0:
        log.doubt(
            f"{fact} The answer for those rows is a guess. {SUBSET}, or merge levels.", outside
        )


def _check_range(x: FloatArray, name: str, n: int, log: Log) -> None:
    low, high = np.nanmin(x[:n]), np.nanmax(x[:n])
    share = (outside := (x[n:] < low) | (x[n:] > high)).mean()
    if share > (0 if low == high else 0.05 + 8 / n):
        log.doubt(
            f"{share:.1%} of the target has {name!r} outside the source's range "
            f"({low:.4g} to {high:.4g}). With no overlap there, the answer for those rows "
            f"is an extrapolation that the intervals do not allow for. {SUBSET}.",
            outside,
        )
