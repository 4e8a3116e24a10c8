"""A fit's numbers as data frames."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray, blocks
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import side_by_side
from surrqte.inference.checks.balance import arm_weights, balance
from surrqte.inference.estimands import CONTRASTS, POINTS, estimates
from surrqte.inference.gains import surrogate_gain
from surrqte.inference.intervals import intervals
from surrqte.inference.sensitivity.robustness import robustness_values
from surrqte.inference.variance import covariance, parts

RANGES = dict.fromkeys(["cdf", "survival", "win"], (0.0, 1.0)) | dict.fromkeys(
    ["dte", "event"], (-1.0, 1.0)
)


def contrast_labels(fit: Fit) -> list[Hashable]:
    control, *treated = fit.study.arms
    return [f"{arm} vs {control}" for arm in treated]


def keys(fit: Fit, estimand: str, at: FloatArray | None) -> dict[str, Any]:
    """The leading columns: by arm or contrast, then in the order of `at`."""
    name, labels = (
        ("contrast", contrast_labels(fit)) if estimand in CONTRASTS else ("arm", fit.study.arms)
    )
    if at is None:
        return {name: list(labels)}
    return {
        name: [label for label in labels for _ in at],
        POINTS[estimand]: np.tile(
            _event_names(fit, at) if POINTS[estimand] == "event" else at, len(labels)
        ),
    }


def _event_names(fit: Fit, at: FloatArray) -> list[str]:
    names = {int(status): name for name, status in fit.study.outcome.events.items()}
    return [names[int(status)] for status in at]


def labels(fit: Fit, estimand: str, at: FloatArray | None) -> pd.Index:
    """One label for each estimate. With a single contrast, its quantile or threshold is enough."""
    index = pd.MultiIndex.from_frame(pd.DataFrame(keys(fit, estimand, at)))
    if index.nlevels == 1 or (estimand in CONTRASTS and len(fit.arms) == 2):
        return index.get_level_values(-1)
    return index


def tidy(
    fit: Fit,
    estimand: str,
    at: FloatArray | None,
    level: float,
    joint: bool = False,
    route: str = "auto",
    ratio: bool = False,
) -> pd.DataFrame:
    found = [intervals(fit, e, level, joint, route) for e in estimates(fit, estimand, at, ratio)]
    least, most = (0.0, np.inf) if ratio else RANGES.get(estimand, (-np.inf, np.inf))
    columns = {
        "estimate": np.concatenate([each.estimate for each in found]),
        "std_error": np.concatenate([each.std_error for each in found]),
        "conf_low": np.concatenate([each.low for each in found]).clip(least, most),
        "conf_high": np.concatenate([each.high for each in found]).clip(least, most),
    }
    if estimand in CONTRASTS:
        columns["p_value"] = np.concatenate([each.p_value for each in found])
    return pd.DataFrame(keys(fit, estimand, at) | columns)


def covariances(fit: Fit) -> pd.DataFrame:
    index = labels(fit, "qte", fit.quantiles)
    found = estimates(fit, "qte", fit.quantiles)
    V = covariance(fit, side_by_side([each.influence for each in found]))
    finite = np.isfinite(np.concatenate([each.values for each in found]))
    known = np.where((np.diag(V) > 0) & finite & fit.has_errors, 1.0, np.nan)
    return pd.DataFrame(V * np.outer(known, known), index=index, columns=index)


def influence(
    fit: Fit, estimand: str, at: FloatArray | None, indexes: Sequence[pd.Index]
) -> pd.DataFrame:
    study, each = fit.study, estimates(fit, estimand, at)
    found = side_by_side([e.influence * np.where(np.isfinite(e.values), 1.0, np.nan) for e in each])
    samples = {
        k: s for k, s in (("source", study.source), ("target", study.target)) if s is not None
    }
    values, n = np.zeros((sum(s.size for s in samples.values()), found.size)), study.source.size
    for start, (sample, made) in zip((0, n), parts(fit, found), strict=False):
        for rows in blocks(sample.size, max(found.size, len(found.loadings))):
            values[start:][rows] = made(np.arange(rows.start, rows.stop))
    first, *rest = (
        i[s.kept].to_flat_index() for i, s in zip(indexes, samples.values(), strict=True)
    )
    if spare := fit.population.spare_rows():
        values = np.vstack([values, np.array(list(spare.values())) @ found.loadings])
        rest = [pd.Index(list(spare))]
    names = ["source", "target"][: 1 + len(rest)]
    which = pd.Categorical.from_codes((np.arange(len(values)) >= n).astype(np.int8), names)
    index = pd.MultiIndex.from_arrays([which, first.append(rest)], names=["sample", "row"])
    return pd.DataFrame(values, index=index, columns=labels(fit, estimand, at), copy=False)


def efficiency(fit: Fit, at: FloatArray) -> pd.DataFrame:
    errors, without = (values.ravel() for values in surrogate_gain(fit, at))
    observed = np.bincount(fit.study.arm[fit.study.observed])
    ratio = (without / errors) ** 2
    columns = {
        "std_error": errors,
        "std_error_no_surrogate": without,
        "variance_ratio": ratio,
        "equivalent_outcomes": ratio * np.repeat(observed[0] + observed[1:], len(at)),
    }
    return pd.DataFrame(keys(fit, "qte", at) | columns)


def robustness(fit: Fit, estimand: str, at: FloatArray | None, level: float) -> pd.DataFrame:
    values = np.hstack([robustness_values(fit, e, level) for e in estimates(fit, estimand, at)])
    columns = {"robustness_value": values[0], "robustness_value_interval": values[1]}
    return pd.DataFrame(keys(fit, estimand, at) | columns)


def sample_balance(fit: Fit) -> pd.DataFrame:
    found, design = balance(fit, with_target=True), fit.study.pooled_covariates
    before, after = fit.study.source.weights, fit.study.source.weights * fit.omega
    if (own := fit.population.balance(fit.study, after)) is not None:
        return pd.DataFrame(own)
    return pd.DataFrame(
        {
            "term": list(design.names),
            "source_mean": design.centre + design.scale * found.means(before),
            "target_mean": design.centre + design.scale * found.population,
            "weighted_mean": design.centre + design.scale * found.means(after),
            "smd_before": found.difference(before),
            "smd_after": found.difference(after),
        }
    )


def arm_balance(fit: Fit, observed: bool) -> pd.DataFrame:
    found, names = balance(fit), fit.study.pooled_covariates.names
    before, after = zip(*arm_weights(fit, observed), strict=True)
    return pd.DataFrame(
        {
            "arm": [arm for arm in fit.study.arms for _ in names],
            "term": list(names) * len(fit.arms),
            "smd_before": np.concatenate([found.difference(weights) for weights in before]),
            "smd_after": np.concatenate([found.difference(weights) for weights in after]),
        }
    )
