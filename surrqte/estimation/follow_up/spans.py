"""A censored time as a chain whose stages are short spans of time.

At any one time the events come first, then a visit, and then the censoring. So a span from a to b
holds the events in (a, b] and the censored times in [a, b). The models give each participant a
hazard for each span. Within a span the hazard has the shape of the arm's Kaplan-Meier curve, so
that with no covariates the estimate is exactly the Kaplan-Meier estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray, blocks
from surrqte.design.outcomes import Status, Timed
from surrqte.design.study import Study
from surrqte.learners.knots import Knots, bin_masses, complete

PIECES = 12  # the number of pieces into which each of the two cumulative hazards is cut


@dataclass(frozen=True)
class Exits:
    """One way of leaving the risk set: the event, a competing event, or censoring."""

    hazards: FloatArray  # the Kaplan-Meier hazard of each span
    last: IntArray  # the span in which each participant leaves, for any reason
    share: FloatArray  # the fraction of that span's hazard to which the participant was exposed
    left: BoolArray  # whether the participant left in this way

    def trials(self, spans: IntArray) -> tuple[IntArray, IntArray, BoolArray]:
        """Return person-period data: the row, the position in `spans`, and the exit indicator.

        Someone who left in another way is included if exposed to half of the span's hazard.
        """
        through = self.last + (self.left | (self.share >= 0.5))
        rows, k = np.nonzero(spans < through[:, None])
        return rows, k, self.left[rows] & (self.last[rows] == spans[k])

    def exposure(self) -> FloatArray:
        """Return the fraction of each span's hazard that each participant survived, by span."""
        part = np.where(self.left, 0.0, self.share)
        return np.clip(self.last + part - np.arange(len(self.hazards))[:, None], 0.0, 1.0)


@dataclass(frozen=True)
class Spans:
    """One arm's follow-up, divided into spans of time."""

    knots: Knots  # which cut the outcomes into a bin for each kind of event in each span
    ends: FloatArray
    period: IntArray  # the number of visits before each span
    causes: tuple[Exits, ...]  # the event, and then any competing events
    censoring: Exits
    lateness: FloatArray  # the fraction of each span's event hazard that precedes its censoring
    bins: IntArray  # two rows: each bin's cause, and its span (one past the last, for no event)

    @property
    def bin_means(self) -> FloatArray:
        return self.knots.bin_means(self.knots.finite(self.knots.outcomes))

    def collapse(
        self, w: FloatArray, W: FloatArray, predictions: Sequence[FloatArray]
    ) -> FloatArray:
        """Return the prediction m with which a single stage gives the sum over all the spans.

        That sum is v Z + sum (W_(k-1) - W_k) m_k - w g, so m is the average of the m_k with the
        weights W_(k-1) - W_k. Here m_k is the latest prediction, conditional on having had no event
        by the time of the span's censoring.
        """
        period = np.minimum(self.period, len(predictions) - 1)
        bin_span = self.bins[1]
        spans = np.arange(len(period))
        is_by_end = (bin_span[:, None] <= spans) * 1.0  # bins by spans
        is_later = (spans[:, None] < bin_span) * 1.0  # spans by bins, as is the next
        is_during = (spans[:, None] == bin_span) * 1.0
        masses = np.empty((len(w), len(bin_span)))
        for rows in blocks(len(w), 4 * len(period)):
            span_weights = -np.diff(W[:, rows], axis=0, prepend=w[None, rows]).T
            total = np.zeros((len(span_weights), len(bin_span)))
            for p, prediction in enumerate(predictions):
                in_period = period == p
                mass = bin_masses(prediction[rows, :-2])
                # The probability of no event at each span's end, its start and its censoring.
                end = np.maximum(1 - mass @ is_by_end[:, in_period], 1e-9)
                start = end + np.maximum(mass @ is_during[in_period].T, 1e-12)
                at_censoring = start * (end / start) ** self.lateness[in_period]
                scaled = span_weights[:, in_period] / at_censoring
                remaining = scaled * ((at_censoring - end) / (start - end))
                total += mass * (scaled @ is_later[in_period] + remaining @ is_during[in_period])
            weight = span_weights.sum(axis=1, keepdims=True)
            masses[rows] = bin_masses(predictions[0][rows, :-2])
            np.divide(total, weight, out=masses[rows], where=np.abs(weight) > 1e-12 * w[rows, None])
        return complete(masses.cumsum(axis=1)[:, :-1], masses @ self.bin_means[:, None])


def cut_spans(study: Study, arm: int) -> Spans:
    """Divide an arm's follow-up into spans that end at the visits and share out the exits."""
    times = study.outcome
    assert isinstance(times, Timed)
    in_arm = study.arm == arm
    status = times.status[in_arm]
    weights = study.source.weights[in_arm]
    t = np.minimum(times.followed[in_arm], times.horizon)
    censored = status == Status.UNSEEN
    distinct, position = np.unique(t, return_inverse=True)
    kinds = [Status.MEASURED, Status.COMPETING][: len(times.placed(t[:0]))]

    # H holds each cause's cumulative hazard, and C that of censoring. At a tied time, the risk set
    # of each kind of exit excludes the earlier kinds.
    leaving = [np.bincount(position, weights * (status == k)) for k in (*kinds, Status.UNSEEN)]
    at_risk = np.cumsum(np.bincount(position, weights)[::-1])[::-1]
    risk_sets = at_risk - np.cumsum([0 * at_risk, *leaving[:-1]], axis=0)
    *H, C = map(_cumulative_hazard, leaving, risk_sets)

    visits = np.array([visit.at for visit in study.visits])
    events = np.sum(leaving[:-1], axis=0)
    cuts = [_cuts(distinct, exits, at_risk) for exits in (events, leaving[-1])]
    ends = np.unique(np.concatenate([*cuts, visits, [times.horizon]]))
    edges = np.append(-np.inf, ends)
    event_span = np.searchsorted(ends, t)
    censoring_span = np.where(censored, np.searchsorted(ends, t, side="right"), event_span)

    def at_exits_and_edges(cumulative: FloatArray) -> tuple[FloatArray, FloatArray]:
        return cumulative[position + 1], cumulative[np.searchsorted(distinct, edges, side="right")]

    fractions = _fraction(*at_exits_and_edges(np.sum(H, axis=0)), censoring_span)
    n_censored = np.bincount(censoring_span, weights * censored, len(ends)).clip(1e-300)
    lateness = np.bincount(censoring_span, fractions * weights * censored, len(ends)) / n_censored

    observed = np.sort(times.values[in_arm][~censored])
    ranks = np.append(np.searchsorted(observed, times.placed(ends), side="right"), len(observed))
    cause, span = np.divmod(np.flatnonzero(np.diff(ranks, prepend=0)), len(ends))
    inner_ranks = np.unique(ranks[(ranks > 0) & (ranks < len(observed))])
    return Spans(
        knots=Knots(observed, inner_ranks, times.horizon),
        ends=ends,
        period=np.searchsorted(visits, edges[:-1], side="right"),
        causes=tuple(
            _exits(*at_exits_and_edges(cumulative), event_span, status == kind)
            for cumulative, kind in zip(H, kinds, strict=True)
        ),
        censoring=_exits(
            C[position], C[np.searchsorted(distinct, edges)], censoring_span, censored
        ),
        lateness=lateness,
        bins=np.array([cause, np.where(cause < len(kinds), span, len(ends))]),
    )


def _cumulative_hazard(leaving: FloatArray, at_risk: FloatArray) -> FloatArray:
    """Return minus the log of the product-limit curve, before the first time and after each."""
    hazards = np.minimum(leaving / np.maximum(at_risk, 1e-300), 1 - 1e-13)
    return np.append(0.0, -np.cumsum(np.log1p(-hazards)))


def _cuts(times: FloatArray, leaving: FloatArray, at_risk: FloatArray) -> FloatArray:
    """Return times that divide the exits evenly, half by their number and half by their hazard."""
    if not leaving.any():
        return times[:0]
    progress = sum(np.cumsum(x) / x.sum() for x in (leaving, leaving / at_risk)) / 2
    return times[np.searchsorted(progress, np.arange(1, PIECES) / PIECES)]


def _fraction(at_exit: FloatArray, at_edges: FloatArray, span: IntArray) -> FloatArray:
    """Return the fraction of its span's cumulative hazard that had accrued by each exit."""
    rise = np.diff(at_edges)[span]
    accrued = at_exit - at_edges[span]
    return np.divide(accrued, rise, out=np.ones(len(span)), where=rise > 0).clip(0, 1)


def _exits(at_exit: FloatArray, at_edges: FloatArray, span: IntArray, left: BoolArray) -> Exits:
    """Return the exits, given the cumulative hazard at each one and at the spans' edges."""
    return Exits(-np.expm1(-np.diff(at_edges)), span, _fraction(at_exit, at_edges, span), left)
