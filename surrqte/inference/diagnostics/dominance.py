"""The warning that a few influential observations decide an estimate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray, IntArray, blocks
from surrqte._messages import Diagnostic, counted, diagnostic, listed
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence, Values, side_by_side
from surrqte.inference.estimands import MEAN, QUANTILE
from surrqte.inference.query import Query
from surrqte.inference.sampling import SamplingDesign, sampling_design

# The proportion of a variance that one, two and three observations may contribute.
MOST = np.array([0.5, 0.7, 0.8])
FEW = len(MOST)
HEAVY = 0.02  # one observation's proportion of the sum of squared weights


def dominance_warnings(fit: Fit, indexes: Sequence[Any]) -> Iterator[Diagnostic]:
    """Check the mean and up to three quantiles, and warn about the worst of them."""
    if not fit.has_errors:
        return
    design = sampling_design(fit)
    estimates = []
    names: list[str] = []
    if fit.study.outcome.has_mean:
        estimates += Query.of(fit, MEAN).estimates(fit, design)
        names += ["the mean"] * len(estimates)
    if _has_heavy_weight(fit):
        levels = np.unique(np.quantile(fit.quantiles, [0, 0.5, 1], method="nearest"))
        levels = levels.clip(0.25, 0.75)  # an extreme quantile has a warning of its own
        quantiles = Query.of(fit, QUANTILE, levels).estimates(fit, design)
        estimates += quantiles
        names += [f"the quantile {level:.4g}" for level in levels] * len(quantiles)
    if not estimates:
        return
    influence = side_by_side([each.influence for each in estimates])
    proportions, rows, frame = _largest_contributions(design, influence)
    # Near a point mass, or with few events, a few outcomes always contribute most of the variance.
    # Those intervals do not rely on the variance alone.
    exempt = (x.near_point_mass | x.needs_arm_limits | np.isnan(x.values) for x in estimates)
    proportions[:, np.concatenate(list(exempt))] = 0.0
    worst = int(np.argmax(_excess(proportions)))
    cumulative = np.cumsum(proportions[:, worst])
    if (cumulative > MOST).any():
        count = int(np.argmax(cumulative > MOST)) + 1
        positions = np.flatnonzero(fit.samples[frame].kept)[rows[:count, worst]]
        yield diagnostic(
            "influential_rows",
            "{rows} of {frame} (index {labels}) {verb} {proportion:.0%} of the variance of "
            "{estimate}, so that estimate and its confidence interval are unreliable. Check for "
            "an extreme outcome or covariate there, or for a large weight in "
            "fit.nuisances.values. Quantiles are robust to extreme outcomes.",
            rows=counted(count, "row"),
            frame=("source", "target")[frame],
            labels=listed(indexes[frame][positions]),
            verb="supplies" if count == 1 else "supply",
            proportion=cumulative[count - 1],
            estimate="the effect on " * fit.study.has_treatment + names[worst],
        )


def _has_heavy_weight(fit: Fit) -> bool:
    """Return whether any weight is large enough for one observation to decide a quantile."""
    weights = [stage.weights for arm in fit.arms for stage in arm.stages]
    weights += [sample.weights for sample in fit.samples]
    return any(w.max() ** 2 > HEAVY * (w @ w) for w in weights)


def _excess(proportions: FloatArray) -> FloatArray:
    return (proportions.cumsum(axis=0) - MOST[:, None]).max(axis=0)


def _largest_contributions(
    design: SamplingDesign, influence: Influence
) -> tuple[FloatArray, IntArray, int]:
    """Return the FEW largest proportions of each variance, their rows, and the rows' frame."""
    (source, values), *target = design.samples(influence)
    squares, rows, total = _largest_squares(values, source.size, influence.size)
    outside = design.outside_variances(influence)
    total = np.maximum(total + outside, 1e-300)
    if target and (outside > MOST[0] * total).any():  # otherwise no target row can dominate
        sample, values = target[0]
        in_target, target_rows, _ = _largest_squares(values, sample.size, len(influence.loadings))
        if (_excess(in_target / total) > 0).any():
            return in_target / total, target_rows, 1
    return squares / total, rows, 0


def _largest_squares(
    values: Values, size: int, columns: int
) -> tuple[FloatArray, IntArray, FloatArray]:
    """Return the FEW largest squares in each column, their rows, and the sum of all the squares."""
    squares, rows, totals = [], [], []
    for block in blocks(size, columns):
        squared = values(np.arange(block.start, block.stop)) ** 2
        top = np.argpartition(-squared, min(FEW, len(squared)) - 1, axis=0)[:FEW]
        squares.append(np.take_along_axis(squared, top, 0))
        rows.append(top + block.start)
        totals.append(squared.sum(axis=0))
    order = np.argsort(-np.vstack(squares), axis=0)[:FEW]
    largest, positions = (np.take_along_axis(np.vstack(x), order, 0) for x in (squares, rows))
    return largest, positions, np.sum(totals, axis=0)
