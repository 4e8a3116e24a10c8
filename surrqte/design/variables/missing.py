"""The handling of missing values in covariates and surrogates."""

from collections.abc import Iterable, Mapping

import numpy as np

from surrqte import _limits
from surrqte._arrays import BoolArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Factor
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Change, Dropped, counted, listed, message, terms

MissingByFactor = Mapping[Factor, BoolArray]


def handle_missing(
    table: Factors, covariates: MissingByFactor, surrogates: MissingByFactor, policy: str
) -> None:
    """Refuse, exclude or note missing values, as `policy` asks. `build_design` imputes them."""
    missing = _by_name(table, [*covariates.items(), *surrogates.items()])
    n = table.source_rows
    in_source = {name: rows[:n] for name, rows in missing.items() if rows[:n].any()}
    in_target = {name: rows[n:] for name, rows in missing.items() if rows[n:].any()}
    _handle_frame(table.source, in_source, in_source, policy)
    if table.target is not None:
        _handle_frame(table.target, in_target, in_source, policy)
    if policy == "drop":
        _warn_of_selection(table, covariates, surrogates)


def _by_name(table: Factors, missing: Iterable[tuple[Factor, BoolArray]]) -> dict[str, BoolArray]:
    """Return the missing rows of both samples, by column if one explains them, or else by term."""
    by_name: dict[str, BoolArray] = {}
    for factor, rows in missing:
        name = factor.name
        if rows.any() and len(factor.variables) == 1:
            _, variable = factor.variables[0]
            pooled = len(rows) > table.source_rows
            if table.column(variable, pooled, factor.is_column).values.isna()[rows].all():
                name = variable.name
        rows = np.pad(rows, (0, int(table.used(True).sum()) - len(rows)))
        by_name[name] = by_name.get(name, False) | rows
    return by_name


def _handle_frame(
    frame: Frame, missing: Mapping[str, BoolArray], in_source: Mapping[str, BoolArray], policy: str
) -> None:
    """Apply the policy to one frame. `in_source` holds the source's missing values."""
    for name, rows in missing.items():
        if policy == "raise" or rows.all():
            advice = "Impute the values, or use missing='indicator'."
            if rows.all():
                advice = "Remove it from the formula."
                if frame.name == "target":
                    advice = "Put it inside source_only(), or remove it from the formula."
            raise DataError(f"{name!r} is missing in {_count_rows(rows, frame)}. {advice}")
    if policy == "drop" and missing:
        reason = message(
            "with a missing value of {columns} (missing='drop')", columns=terms(missing)
        )
        frame.log.note(Dropped(int(_exclude(frame, missing).sum()), frame.name, reason))
        return
    if target_only := {name: rows for name, rows in missing.items() if name not in in_source}:
        excluded = _exclude(frame, target_only)
        frame.log.warn(
            "missing_only_in_target",
            "excluded {rows} with a missing value of {columns}, which is never missing in the "
            "source. The estimates apply to the rest of the target. To keep those rows, impute "
            "the values.",
            rows=_count_rows(excluded, frame),
            columns=terms(target_only),
        )
        missing = {name: rows & ~excluded for name, rows in missing.items()}
    imputed = tuple(
        message("{column} ({rows})", column=terms(name), rows=_count_rows(rows, frame))
        for name, rows in missing.items()
        if rows.any()
    )
    if len(imputed) > _limits.FEW_COLUMNS:
        imputed = (message("{columns}", columns=terms(k for k in missing if missing[k].any())),)
    if imputed:
        done = message("used the missing-indicator method for {columns}", columns=imputed)
        assumption = (
            "This imputes the mean and adds a missingness indicator. It assumes that a value that "
            "is missing needs no further adjustment."
        )
        frame.log.note(Change(done, assumption))


def _warn_of_selection(
    table: Factors, covariates: MissingByFactor, surrogates: MissingByFactor
) -> None:
    """Warn if participants were excluded for a missing surrogate, which selects on follow-up."""
    incomplete = {factor.name: rows for factor, rows in surrogates.items() if rows.any()}
    if not incomplete:
        return
    excluded = np.any(list(incomplete.values()), axis=0)
    for at_baseline in covariates.values():
        excluded &= ~at_baseline[: len(excluded)]
    if excluded.any():
        table.log.warn(
            "selection_after_baseline",
            "missing='drop' excluded {participants} for a missing value of {columns} after "
            "baseline. Only those still in follow-up can miss a visit, so dropouts and early "
            "events are now overrepresented, which may bias the estimates. Keep these participants "
            "with missing='indicator'.",
            participants=counted(int(excluded.sum()), "participant"),
            columns=terms(incomplete),
        )


def _count_rows(rows: BoolArray, frame: Frame) -> str:
    return f"{counted(int(rows.sum()), 'row')} of {frame.name}"


def _exclude(frame: Frame, missing: Mapping[str, BoolArray]) -> BoolArray:
    """Exclude the rows in which any of these columns is missing, and return those rows."""
    rows = np.any(list(missing.values()), axis=0)
    frame.used[np.flatnonzero(frame.used)[rows]] = False
    if not frame.used.any():
        raise DataError(f"every row of {frame.name} has a missing value of {listed(missing)}.")
    return rows
