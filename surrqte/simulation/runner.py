"""Many fits to draws from a law, scored against its truth."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surrqte import _arguments
from surrqte._errors import SurrqteError, warn
from surrqte._parallel import running
from surrqte._threads import collecting_warnings
from surrqte.api import compare_for
from surrqte.design.formula.transforms import caller_namespace
from surrqte.results.results import Results
from surrqte.simulation.laws import Law

Measure = Callable[[Results, pd.DataFrame], Mapping[str, float]]


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarlo:
    """What `monte_carlo` found. A column that ends in ``_se`` is a Monte Carlo standard error.

    Attributes
    ----------
    table : DataFrame
        For each ``method`` and ``quantile``: ``truth``, ``bias``, ``mse``, ``rmse``, and the
        pointwise intervals' ``coverage`` and ``length``, over the ``fits`` that succeeded;
        ``failed`` counts the others, and ``warned`` the replications that gave a warning.
    bands : DataFrame
        For each ``method``: the simultaneous band's ``coverage`` and mean ``length``, and
        ``sup_error``, the mean of the largest absolute error. Empty unless ``band=True``.
    draws : DataFrame
        Every estimate and interval, by ``replication``, with whatever ``measure`` gave.
    problems : DataFrame
        Each ``replication`` that failed or warned, with the ``kind`` and the ``message``.

    Examples
    --------
    >>> import surrqte as sq
    >>> study = sq.simulation.monte_carlo(sq.simulation.law("linear"), 600, 600, replications=2)
    >>> len(study.draws), len(study.problems)
    (6, 0)
    """

    table: pd.DataFrame
    bands: pd.DataFrame
    draws: pd.DataFrame
    problems: pd.DataFrame

    def __repr__(self) -> str:
        shown = [self.table, self.bands] if len(self.bands) else [self.table]
        return "\n\n".join(t.to_string(index=False, float_format="{:.3f}".format) for t in shown)

    def _repr_html_(self) -> str:
        shown = [self.table, self.bands] if len(self.bands) else [self.table]
        return "".join(t.to_html(index=False, float_format="{:.3f}".format) for t in shown)


def monte_carlo(
    law: Law,
    n_source: int,
    n_target: int,
    *,
    replications: int = 500,
    quantiles: ArrayLike = (0.25, 0.5, 0.75),
    methods: Sequence[str] = ("surrogate",),
    band: bool = False,
    measure: Measure | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> MonteCarlo:
    """Fit many draws from a law, and score the QTEs against its truth.

    A fit that fails is counted, listed and warned of; it is never silently left out.

    Parameters
    ----------
    law : Law
        From `law`.
    n_source, n_target : int
        The sizes of each draw. The truth is the target's, so ``n_target=0`` suits a law with
        ``shift=0``.
    replications : int
        The number of draws.
    quantiles : float or sequence of float
        At which the QTEs are scored.
    methods : sequence of str
        As for `sq.compare`.
    band : bool
        Also score the simultaneous band over `quantiles`.
    measure : function, optional
        Takes each `Results` and its source frame, and returns a dict of further numbers to keep.
    seed : int
        Replication k draws the same data in every run with this seed and these sizes.
    n_jobs, progress
        As for `sq.qte`, over the replications. The numbers do not depend on them.
    **options
        Other arguments for `sq.qte`, such as ``repeats=1``, ``formula=`` or ``**law.oracle()``.

    Returns
    -------
    MonteCarlo

    Examples
    --------
    >>> import surrqte as sq
    >>> law = sq.simulation.law("skewed", validation=0.3)
    >>> oracle = sq.simulation.monte_carlo(law, 1000, 1000, replications=3, **law.oracle())
    >>> oracle.table["failed"].tolist()
    [0, 0, 0]
    """
    if not isinstance(law, Law):
        raise SurrqteError(f"law must come from sq.simulation.law(), not be {law!r}.")
    sizes = (
        _arguments.whole_number(n_source, "n_source", 1),
        _arguments.whole_number(n_target, "n_target", 0),
    )
    count = _arguments.whole_number(replications, "replications", 1)
    seed = _arguments.whole_number(seed, "seed", 0)
    levels = np.unique(_arguments.quantiles(quantiles))
    formula = options.pop("formula", law.formula)
    options |= {"quantiles": levels, "progress": False}
    # Only the caller's variables that the terms may name travel to the workers.
    words = set(re.findall(r"\w+", f"{formula} {options}"))
    caller = {name: value for name, value in caller_namespace().items() if name in words}
    fit = partial(compare_for, caller, formula, methods=methods)
    tasks = [(law, sizes, seed, k, fit, options, band, measure) for k in range(count)]
    with running(_arguments.jobs(n_jobs), progress, "fit") as runner:
        tables, found = zip(*runner.map(_replicate, tasks), strict=True)
    problems = pd.DataFrame(
        [row for rows in found for row in rows], columns=["replication", "kind", "message"]
    )
    failures = problems["message"][problems["kind"] == "failed"]
    if len(failures) == count:
        raise SurrqteError(f"all {count} fits failed. The first said: {failures.iloc[0]}")
    if len(failures):
        warn(
            f"{len(failures)} of {count} fits failed, so the figures describe only the others and "
            f"may flatter the method. See .problems; the first said: {failures.iloc[0]}"
        )
    draws = pd.concat([table for table in tables if table is not None], ignore_index=True)
    draws.insert(3, "truth", draws["quantile"].map(dict(zip(levels, law.qte(levels), strict=True))))
    warned = problems["replication"][problems["kind"] == "warned"].nunique()
    table = _pointwise(draws).assign(
        fits=count - len(failures), failed=len(failures), warned=warned
    )
    return MonteCarlo(table, _bands(draws) if band else pd.DataFrame(), draws, problems)


def _replicate(
    law: Law,
    sizes: tuple[int, int],
    seed: int,
    k: int,
    fit: Callable[..., Mapping[str, Results]],
    options: dict[str, Any],
    band: bool,
    measure: Measure | None,
) -> tuple[pd.DataFrame | None, list[tuple[int, str, str]]]:
    source, target = law.draw(*sizes, seed=[seed, k])
    table, problems = None, []
    with collecting_warnings() as heard:
        try:
            fits = fit(source, target, options=options | {"seed": k})
            table = pd.concat(
                [
                    _record(fits[method], source, band, measure).assign(method=method)
                    for method in fits
                ]
            )
            table.insert(0, "method", table.pop("method"))
            table.insert(0, "replication", k)
        except (SurrqteError, np.linalg.LinAlgError) as error:
            problems.append((k, "failed", str(error)))
    return table, problems + [(k, "warned", warning.text) for warning in heard]


def _record(
    fit: Results, source: pd.DataFrame, band: bool, measure: Measure | None
) -> pd.DataFrame:
    table = fit.tidy().drop(columns=["contrast", "p_value"])
    if band:
        table[["band_low", "band_high"]] = fit.tidy(joint=True)[["conf_low", "conf_high"]]
    return table if measure is None else table.assign(**measure(fit, source))


def _covers(draws: pd.DataFrame, low: str, high: str) -> pd.Series:
    return draws["truth"].between(draws[low], draws[high]).astype(float).where(draws[low].notna())


def _means(scores: pd.DataFrame, by: Any) -> pd.DataFrame:
    """The mean of each score, and beside it its Monte Carlo standard error."""
    table = scores.groupby(by, sort=False).agg(["mean", "sem"])
    table.columns = [name + ("_se" if kind == "sem" else "") for name, kind in table.columns]
    return table.reset_index()


def _pointwise(draws: pd.DataFrame) -> pd.DataFrame:
    error = draws["estimate"] - draws["truth"]
    scores = draws[["method", "quantile", "truth"]].assign(
        bias=error,
        mse=error**2,
        coverage=_covers(draws, "conf_low", "conf_high"),
        length=draws["conf_high"] - draws["conf_low"],
    )
    table = _means(scores, ["method", "quantile", "truth"])
    table.insert(table.columns.get_loc("coverage"), "rmse", np.sqrt(table["mse"]))
    return table


def _bands(draws: pd.DataFrame) -> pd.DataFrame:
    scores = draws[["method", "replication"]].assign(
        coverage=_covers(draws, "band_low", "band_high"),
        length=draws["band_high"] - draws["band_low"],
        sup_error=(draws["estimate"] - draws["truth"]).abs(),
    )
    each = scores.groupby(["method", "replication"], sort=False)
    return _means(each.agg({"coverage": "min", "length": "mean", "sup_error": "max"}), "method")
