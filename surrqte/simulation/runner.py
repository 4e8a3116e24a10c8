"""Monte Carlo studies: fits to many simulated data sets, compared with the true effects."""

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
    """The results of `monte_carlo`. A column ending in ``_se`` is a Monte Carlo standard error.

    Attributes
    ----------
    table : DataFrame
        For each ``method`` and ``quantile``: ``truth``, ``bias``, ``mse``, ``rmse``, and the
        ``coverage`` and mean ``length`` of the confidence intervals. The counts are ``fits`` for
        the replications that succeeded, ``failed`` for the rest, and ``warned`` for warnings.
    bands : DataFrame
        For each ``method``: the ``coverage`` and mean ``length`` of the simultaneous confidence
        band, and ``sup_error``, the mean of the largest absolute error. It needs ``band=True``.
    draws : DataFrame
        Every estimate and confidence interval, by ``replication``, with the values of ``measure``.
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
    """Estimate the bias, mean squared error and coverage of the QTEs in a simulation scenario.

    A fit that fails is excluded from these statistics, with a warning.

    Parameters
    ----------
    law : Law
        The scenario, from `law`.
    n_source, n_target : int
        The sample sizes. The true effects are those in the target population, so use
        ``n_target=0`` only for a scenario with ``shift=0``.
    replications : int
        The number of simulated data sets.
    quantiles : float or sequence of float
        The quantiles at which the effects are estimated.
    methods : sequence of str
        As for `sq.compare`.
    band : bool
        Whether to also evaluate the simultaneous confidence band over `quantiles`.
    measure : function, optional
        It takes each `Results` and its source data, and returns a dict of further numbers to keep.
    seed : int
        With the same seed and sample sizes, each replication has the same data in every run.
    n_jobs, progress
        As for `sq.qte`, but applied to the replications. They do not change the results.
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
        raise SurrqteError(f"law must come from sq.simulation.law(), but is {law!r}.")
    sizes = (
        _arguments.whole_number(n_source, "n_source", 1),
        _arguments.whole_number(n_target, "n_target", 0),
    )
    count = _arguments.whole_number(replications, "replications", 1)
    seed = _arguments.whole_number(seed, "seed", 0)
    levels = np.unique(_arguments.quantiles(quantiles))
    formula = options.pop("formula", law.formula)
    options |= {"quantiles": levels, "progress": False}
    # Only the caller's variables that the terms may name are sent to the workers.
    words = set(re.findall(r"\w+", f"{formula} {options}"))
    caller = {name: value for name, value in caller_namespace().items() if name in words}
    fit = partial(compare_for, caller, formula, methods=methods)
    tasks = [(law, sizes, seed, k, fit, options, band, measure) for k in range(count)]
    with running(_arguments.jobs(n_jobs), progress, "fit") as runner:
        tables, by_replication = zip(*runner.map(_replicate, tasks), strict=True)
    rows = [row for rows in by_replication for row in rows]
    problems = pd.DataFrame(rows, columns=["replication", "kind", "message"])
    failures = problems["message"][problems["kind"] == "failed"]
    if len(failures) == count:
        raise SurrqteError(f"all {count} fits failed. The first error was: {failures.iloc[0]}")
    if len(failures):
        warn(
            f"{len(failures)} of {count} fits failed, so the results describe only the others and "
            f"may be optimistic. See .problems. The first error was: {failures.iloc[0]}"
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
    table = None
    problems = []
    with collecting_warnings() as caught:
        try:
            fits = fit(source, target, options=options | {"seed": k})
            tables = {(k, method): _record(fits[method], source, band, measure) for method in fits}
            table = pd.concat(tables, names=["replication", "method"]).reset_index([0, 1])
        except (SurrqteError, np.linalg.LinAlgError) as error:
            problems.append((k, "failed", str(error)))
    return table, problems + [(k, "warned", warning.text) for warning in caught]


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
    """Return the mean of each column, followed by its Monte Carlo standard error."""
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
