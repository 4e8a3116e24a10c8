"""Data frames of influence values, efficiency and balance, and the keys of every tidy table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray, blocks
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import side_by_side
from surrqte.inference.diagnostics.balance import arm_weights, population_balance, target_balance
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.estimates import Estimates
from surrqte.inference.gains import quantile_errors, variance_ratios
from surrqte.inference.joint import stack
from surrqte.inference.query import Query


def compared(fit: Fit, query: Query) -> dict[str, list[Any]]:
    """Return the column of the contrasts or of the arms. One population has neither."""
    arms = fit.study.arms
    if query.is_contrast:
        return {"contrast": [f"{arms[a]} vs {arms[reference]}" for a, reference in query.pairs]}
    return {"arm": list(arms)} if fit.study.has_treatment else {}


def keys(fit: Fit, query: Query) -> dict[str, Any]:
    """Return the leading columns of a tidy table, ordered by contrast or arm and then by point."""
    columns = {
        name: [label for label in labels for _ in query.at]
        for name, labels in compared(fit, query).items()
    }
    points = query.estimand.points
    if points.column:
        columns[points.column] = points.values(fit, query.at) * (len(query.pairs) or len(fit.arms))
    return columns


def labels(fit: Fit, query: Query) -> pd.Index:
    """Return one label for each estimate. With a single contrast, the point is enough."""
    columns = keys(fit, query) or {"estimand": [query.estimand.noun]}
    index = pd.MultiIndex.from_frame(pd.DataFrame(columns))
    return index.get_level_values(-1) if index.nlevels == 1 or len(query.pairs) == 1 else index


def covariances(estimates: Sequence[Estimates], index: pd.Index) -> pd.DataFrame:
    """Return the joint covariance. It is NaN for an estimate that has no standard error."""
    stacked = stack(estimates)
    covariance = stacked.design.covariance(stacked.influence)
    is_known = (np.diag(covariance) > 0) & np.isfinite(stacked.values) & stacked.design.has_errors
    covariance = np.where(np.outer(is_known, is_known), covariance, np.nan)
    return pd.DataFrame(covariance, index=index, columns=index)


def influence(fit: Fit, query: Query, indexes: Sequence[pd.Index]) -> pd.DataFrame:
    """Return the influence values of every row of the source and of the target."""
    estimates = query.estimates(fit)
    joined = side_by_side(
        [each.influence * np.where(np.isfinite(each.values), 1.0, np.nan) for each in estimates]
    )
    samples = [each for each in (fit.study.source, fit.study.target) if each is not None]
    source_size = fit.study.source.size
    values = np.zeros((sum(sample.size for sample in samples), joined.size))
    parts = estimates[0].design.samples(joined)
    for start, (sample, of_rows) in zip((0, source_size), parts, strict=False):
        for rows in blocks(sample.size, max(joined.size, len(joined.loadings))):
            values[start:][rows] = of_rows(np.arange(rows.start, rows.stop))
    first, *rest = (i[x.kept].to_flat_index() for i, x in zip(indexes, samples, strict=True))
    if statistics := fit.population.statistic_influences():
        values = np.vstack([values, np.array(list(statistics.values())) @ joined.loadings])
        rest = [pd.Index(list(statistics))]
    is_target = (np.arange(len(values)) >= source_size).astype(np.int8)
    frame = pd.Categorical.from_codes(is_target, ["source", "target"][: 1 + len(rest)])
    index = pd.MultiIndex.from_arrays([frame, first.append(rest)], names=["sample", "row"])
    return pd.DataFrame(values, index=index, columns=labels(fit, query), copy=False)


def efficiency(fit: Fit, at: FloatArray, level: float | None = None) -> pd.DataFrame:
    """Return the gain from the surrogates, with confidence limits if a `level` is given."""
    query = Query.of(fit, QUANTILE, at)
    errors = quantile_errors(fit, at).ravel()
    ratio, low, high = np.where(errors > 0, variance_ratios(fit, at, level).reshape(3, -1), np.nan)
    observed = np.bincount(fit.study.arm[fit.study.observed])
    outcomes = [observed[a] + observed[reference] for a, reference in query.pairs] or observed
    columns = {
        "std_error": errors,
        "std_error_no_surrogate": errors * np.sqrt(ratio),
        "variance_ratio": ratio,
        "equivalent_outcomes": ratio * np.repeat(outcomes, len(at)),
        "conf_low": low,
        "conf_high": high,
    }
    return pd.DataFrame(keys(fit, query) | columns)


def sample_balance(fit: Fit) -> pd.DataFrame:
    """Return the balance of the source against the target, before and after weighting."""
    before = fit.study.source.weights
    after = before * fit.omega
    if (columns := fit.population.balance(fit.study, after)) is not None:
        return pd.DataFrame(columns)
    balance = target_balance(fit)
    design = balance.design
    return pd.DataFrame(
        {
            "term": list(design.names),
            "source_mean": design.centre + design.scale * balance.means(before),
            "target_mean": design.centre + design.scale * balance.population,
            "weighted_mean": design.centre + design.scale * balance.means(after),
            "smd_before": balance.difference(before),
            "smd_after": balance.difference(after),
        }
    )


def arm_balance(fit: Fit, observed: bool) -> pd.DataFrame:
    """Return the balance of each arm, or of its observed outcomes, against the population."""
    balance = population_balance(fit)
    names = balance.design.names
    before, after = zip(*arm_weights(fit, observed), strict=True)
    table = pd.DataFrame(
        {
            "arm": [arm for arm in fit.study.arms for _ in names],
            "term": list(names) * len(fit.arms),
            "smd_before": np.concatenate([balance.difference(weights) for weights in before]),
            "smd_after": np.concatenate([balance.difference(weights) for weights in after]),
        }
    )
    return table if fit.study.has_treatment else table.drop(columns="arm")
