"""A censored time as a chain of stages: short spans, each of which a row passes uncensored or not.

At any one time the events come first, then a visit, and then the censoring. So a span from a to b
holds the events in (a, b] and the censored times in [a, b). Models give each row a hazard for each
span. Within a span the hazard has the shape of the arm's Kaplan-Meier curve, which makes the
estimate exactly Kaplan and Meier's when there are no covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray, blocks
from surrqte.design.outcomes import Timed
from surrqte.design.study import Study
from surrqte.learners.knots import Knots, bin_masses, complete

PIECES = 12  # into which each of the two cumulative hazards is cut


@dataclass(frozen=True)
class Exits:
    """One way to leave the rows at risk: by the event, or by censoring."""

    hazards: FloatArray  # Kaplan and Meier's, for each span
    last: IntArray  # the span in which each row leaves, for whichever reason
    share: FloatArray  # of that span's hazard that the row was exposed to
    left: BoolArray  # by this way

    def trials(self, spans: IntArray) -> tuple[IntArray, IntArray, BoolArray]:
        """Each row in each of `spans`, by its place among them, and whether it left there.

        A row that left by the other way counts if it was there for half of the span.
        """
        through = self.last + (self.left | (self.share >= 0.5))
        rows, k = np.nonzero(spans < through[:, None])
        return rows, k, self.left[rows] & (self.last[rows] == spans[k])

    def exposure(self) -> FloatArray:
        """Spans by rows: how much of each span's hazard a row came through."""
        part = np.where(self.left, 0.0, self.share)
        return np.clip(self.last + part - np.arange(len(self.hazards))[:, None], 0.0, 1.0)


@dataclass(frozen=True)
class Spans:
    knots: Knots  # at the ends of the spans
    ends: FloatArray
    ranks: IntArray  # the number of events by the end of each span
    period: IntArray  # how many visits come before each span
    events: Exits
    censoring: Exits
    lateness: FloatArray  # the share of each span's event hazard that its censoring comes after

    @property
    def bin_means(self) -> FloatArray:
        return self.knots.bin_means(self.knots.finite(self.knots.outcomes))

    def fold(self, w: FloatArray, W: FloatArray, predictions: Sequence[FloatArray]) -> FloatArray:
        """The one m with which a single stage gives the sum over all the spans.

        That sum is v Z + sum (W_(k-1) - W_k) m_k - w g, so m is the average of the m_k by the
        weight that each span gives up. Here m_k is the latest prediction, given that no event has
        come by the time of the span's censoring.
        """
        period = np.minimum(self.period, len(predictions) - 1)
        ended = (self.ranks[:, None] <= self.knots.ranks) * 1.0  # spans by knots
        start, end = (
            np.searchsorted(self.knots.edges, r)
            for r in (np.append(0, self.ranks[:-1]), self.ranks)
        )
        cdf = predictions[0][:, :-2].copy()
        for rows in blocks(len(w), 4 * len(period)):
            given_up = -np.diff(W[:, rows], axis=0, prepend=w[None, rows]).T
            total = given_up @ ended
            for p, prediction in enumerate(predictions):
                own, S = period == p, np.maximum(1 - prediction[rows, :-1], 1e-9)
                S = np.hstack([np.ones((len(S), 1)), S])
                then = S[:, start[own]] * (S[:, end[own]] / S[:, start[own]]) ** self.lateness[own]
                total -= S[:, 1:-1] * ((given_up[:, own] / then) @ ended[own])
            weight = given_up.sum(axis=1, keepdims=True)
            np.divide(total, weight, out=cdf[rows], where=np.abs(weight) > 1e-12 * w[rows, None])
        return complete(cdf, bin_masses(cdf) @ self.bin_means[:, None])


def cut_spans(study: Study, arm: int) -> Spans:
    own, times = study.arm == arm, study.outcome
    assert isinstance(times, Timed)
    outcome, weights = study.outcome.values[own], study.source.weights[own]
    event, censored = np.isfinite(outcome), np.isnan(outcome)
    t = np.minimum(times.followed[own], times.horizon)
    distinct, position = np.unique(t, return_inverse=True)
    events, lost, leaving = (np.bincount(position, weights * x) for x in (event, censored, 1))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    H, C = _cumulative(events, at_risk), _cumulative(lost, at_risk - events)

    def of_event(u: FloatArray) -> FloatArray:
        return H[np.searchsorted(distinct, u, side="right")]

    def of_censoring(u: FloatArray) -> FloatArray:
        return C[np.searchsorted(distinct, u)]

    visits = np.array([visit.at for visit in study.visits])
    cuts = [_cuts(distinct, events, at_risk), _cuts(distinct, lost, at_risk)]
    ends = np.unique(np.concatenate([*cuts, visits, [times.horizon]]))
    edges, by_event = np.append(-np.inf, ends), np.searchsorted(ends, t)
    by_censoring = np.where(censored, np.searchsorted(ends, t, side="right"), by_event)
    late = _share(of_event(t), of_event(edges), by_censoring) * weights * censored
    counts = np.bincount(by_censoring, weights * censored, len(ends))
    observed = np.sort(outcome[~censored])
    ranks = np.searchsorted(observed, ends, side="right")
    return Spans(
        Knots(observed, np.unique(ranks[(ranks > 0) & (ranks < len(observed))]), times.horizon),
        ends,
        ranks,
        np.searchsorted(visits, edges[:-1], side="right"),
        _exits(of_event(t), of_event(edges), by_event, event),
        _exits(of_censoring(t), of_censoring(edges), by_censoring, censored),
        np.bincount(by_censoring, late, len(ends)) / np.maximum(counts, 1e-300),
    )


def _cumulative(leaving: FloatArray, at_risk: FloatArray) -> FloatArray:
    """Minus the log of the product-limit curve: before the first time, and after each."""
    hazards = np.minimum(leaving / np.maximum(at_risk, 1e-300), 1 - 1e-13)
    return np.append(0.0, -np.cumsum(np.log1p(-hazards)))


def _cuts(times: FloatArray, leaving: FloatArray, at_risk: FloatArray) -> FloatArray:
    """Times that share out the exits, halfway between by their number and by their hazard."""
    if not leaving.any():
        return times[:0]
    progress = sum(np.cumsum(x) / x.sum() for x in (leaving, leaving / at_risk)) / 2
    return times[np.searchsorted(progress, np.arange(1, PIECES) / PIECES)]


def _share(own: FloatArray, at_edges: FloatArray, span: IntArray) -> FloatArray:
    rise = np.diff(at_edges)[span]
    return np.divide(own - at_edges[span], rise, out=np.ones(len(own)), where=rise > 0).clip(0, 1)


def _exits(own: FloatArray, at_edges: FloatArray, span: IntArray, left: BoolArray) -> Exits:
    return Exits(-np.expm1(-np.diff(at_edges)), span, _share(own, at_edges, span), left)
