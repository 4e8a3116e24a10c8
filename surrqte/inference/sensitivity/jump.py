"""Jump to reference: the fit if a treated arm's missing outcomes were those of similar controls.

Each missing outcome moves from its rank in its own arm's distribution, given the baseline
covariates, to the same rank in the control arm's. Tied ranks are spread uniformly. The map is held
fixed, which gives information-anchored standard errors.

A CDF is held here at the edges of the bins that an arm's knots make, and is linear within a bin. A
position counts bins, so 2.5 is the middle of the third bin.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte.estimation.chain import Answers, Predicted, Stage
from surrqte.estimation.curve import step_cdf
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.questions import Mean, Question
from surrqte.inference.sensitivity.shift import with_changed_baseline
from surrqte.learners.knots import Knots


def jump_to_reference(fit: Fit, arms: Collection[int]) -> tuple[Fit, dict[int, float]]:
    """Return the fit under jump to reference, and each arm's mean change in missing outcomes."""
    new_arms = list(fit.arms)
    changes = dict.fromkeys(arms, 0.0)
    for a in arms:
        arm = fit.arms[a]
        missing_share = arm.w @ np.isnan(arm.outcome)
        if a > 0 and missing_share > 0:
            new_arms[a] = _jump(fit, arm, fit.arms[0])
            change = new_arms[a].estimate(Mean()) - arm.estimate(Mean())
            changes[a] = float(change.item() / missing_share)
    return replace(fit, arms=tuple(new_arms)), changes


@dataclass(frozen=True)
class _MappedOutcomes(Predicted):
    """Its `values` are a sparse matrix: each participant's probability of each control outcome."""

    def answers(self, question: Question) -> Answers:
        answers = question.answer(self.known)
        return lambda rows: self.values[rows] @ answers

    def total(self, question: Question, weights: FloatArray) -> FloatArray:
        return question.total(self.known, weights @ self.values)

    @property
    def known(self) -> FloatArray:
        return self.knots.outcomes


def _jump(fit: Fit, arm: Arm, control: Arm) -> Arm:
    """Return a chain that maps every outcome, and whose last stage restores the observed ones."""
    knots = control.knots
    positions = _rank_map(arm, control)
    mapped = [_map_predictions(m, positions, arm.knots, knots) for m in _predictions(arm)]
    later = [*(Predicted(knots, m) for m in mapped[1:]), _map_outcomes(arm, positions, knots)]
    is_missing = np.isnan(arm.outcome)
    stages = (
        Stage.of(Predicted(knots, mapped[0]), arm.w),
        *(replace(stage, m=m) for stage, m in zip(arm.stages, later, strict=True)),
        Stage(arm.stages[-1].m, arm.w * ~is_missing, arm.w),
    )
    last = mapped[-1]
    on_arm_knots = np.hstack([knots.interpolate(last, arm.knots.thresholds), last[:, -2:]])
    change = is_missing[:, None] * (on_arm_knots - arm.m)
    return replace(with_changed_baseline(fit, arm, change), stages=stages)


def _map_predictions(m: FloatArray, positions: FloatArray, old: Knots, new: Knots) -> FloatArray:
    """Return the predictions after the map. A mean moves as far as its bins' means do."""
    before = _edge_cdf(m)
    after = _interpolate(before, positions)
    change = np.diff(after) @ new.bin_means(new.outcomes)
    change -= np.diff(before) @ old.bin_means(old.outcomes)
    return np.column_stack([after[:, 1:], m[:, -1] + change])


def _map_outcomes(arm: Arm, positions: FloatArray, knots: Knots) -> _MappedOutcomes:
    """Return the outcomes after the map. Each keeps its relative rank within a control bin."""
    outcomes = arm.knots.outcomes
    y = np.nan_to_num(arm.outcome, nan=outcomes[0])[:, None]  # a missing one gets no weight
    edges = arm.knots.edges
    first = np.interp(np.searchsorted(outcomes, y, "left"), edges, np.arange(len(edges)))
    last = np.interp(np.searchsorted(outcomes, y, "right"), edges, np.arange(len(edges)))
    # An outcome and its ties cover the positions from first to last. Cut these at the control bins.
    low = first.clip(positions[:, :-1], positions[:, 1:])
    high = last.clip(positions[:, :-1], positions[:, 1:])
    probabilities = (high - low) / (last - first)
    rows, bins = np.nonzero(probabilities)
    fractions = ((low + high) / 2 - positions[:, :-1])[rows, bins] / np.diff(positions)[rows, bins]
    sizes = np.diff(knots.edges)[bins]
    columns = knots.edges[bins] + np.minimum(fractions * sizes, sizes - 1).astype(np.intp)
    entries = probabilities[rows, bins], (rows, columns)
    return _MappedOutcomes(knots, scipy.sparse.csr_array(entries, (len(y), len(knots.outcomes))))


def _rank_map(arm: Arm, control: Arm) -> FloatArray:
    """Return, for each participant, the position in the arm that maps to each control bin edge.

    Noise in the map moves a discrete outcome away from the ends of its scale, and so favours the
    dropouts who were doing worst. So the map starts as the one between the arms' marginal
    distributions. Its variation with the covariates is added as far as the outcomes confirm it.
    """
    marginal_map = _positions(_increasing(_marginal_cdf(arm)), _marginal_cdf(control))
    predicted_map = _positions(
        _increasing(_edge_cdf(arm.average.mean[None])), _edge_cdf(control.average.mean[None])
    )
    cdf = _increasing(_edge_cdf(arm.g))
    variation = _edge_cdf(control.g) - _interpolate(cdf, predicted_map)
    share = _confirmed_share(arm, control, variation, predicted_map)
    levels = _interpolate(cdf[arm.rows], marginal_map) + share * variation[arm.rows]
    positions = _positions(cdf[arm.rows], np.maximum.accumulate(levels, axis=1))
    positions[:, [0, -1]] = 0, cdf.shape[1] - 1
    return positions


def _confirmed_share(arm: Arm, control: Arm, variation: FloatArray, positions: FloatArray) -> float:
    """Return the slope, within [0, 1], of the true difference of the arms' CDFs on `variation`.

    The true difference is estimated by the predicted one plus the arms' weighted residuals.
    """
    in_arm = variation[arm.rows]
    in_control = variation[control.rows]
    mean_square = (arm.w @ in_arm**2 + control.w @ in_control**2).sum() / 2
    covariance = np.sum(in_control * _residuals(control))
    covariance -= np.sum(in_arm * _interpolate(_residuals(arm), positions))
    return float(np.clip(1 + covariance / mean_square, 0, 1)) if mean_square > 0 else 0.0


def _residuals(arm: Arm) -> FloatArray:
    """Return each participant's sum over the stages of W_k (m_k - m_(k-1)), at the bin edges."""
    cdfs = [_edge_cdf(m) for m in (*_predictions(arm), arm.knots.response(arm.outcome))]
    weights = np.array([stage.weights for stage in arm.stages])
    return np.einsum("ki,kij->ij", weights, np.diff(cdfs, axis=0))


def _predictions(arm: Arm) -> list[FloatArray]:
    """Return g and each m before the outcome, for the arm's participants."""
    return [arm.g[arm.rows], *(stage.m.values for stage in arm.stages[:-1])]


def _edge_cdf(predictions: FloatArray) -> FloatArray:
    return np.column_stack([np.zeros(len(predictions)), predictions[:, :-1]])


def _marginal_cdf(arm: Arm) -> FloatArray:
    return np.concatenate([[0.0], step_cdf(arm, arm.knots.thresholds), [1.0]])[None]


def _increasing(cdf: FloatArray) -> FloatArray:
    """Return strictly increasing CDFs, so that every outcome has a rank of its own."""
    return np.maximum.accumulate(cdf.clip(0, 1), axis=1) + 1e-9 * np.arange(cdf.shape[1])


def _interpolate(cdf: FloatArray, positions: FloatArray) -> FloatArray:
    """Return each row's CDF at its positions."""
    bins = np.minimum(positions.astype(np.intp), cdf.shape[1] - 2)
    lower = np.take_along_axis(cdf, bins, axis=1)
    upper = np.take_along_axis(cdf, bins + 1, axis=1)
    return lower + (positions - bins) * (upper - lower)


def _positions(cdf: FloatArray, levels: FloatArray) -> FloatArray:
    """Return the positions at which each row's CDF reaches its levels."""
    positions = np.zeros(levels.shape)
    for lower, mass in zip(cdf.T[:-1], np.diff(cdf).T, strict=True):
        positions += np.clip((levels - lower[:, None]) / mass[:, None], 0.0, 1.0)
    return positions
