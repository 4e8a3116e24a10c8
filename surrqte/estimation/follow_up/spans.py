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
from surrqte.design.outcomes import Status, Timed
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
    knots: Knots  # they cut the outcomes into bins: one for each kind of event in each span
    ends: FloatArray
    period: IntArray  # how many visits come before each span
    causes: tuple[Exits, ...]  # the event, and then its competitors if it has any
    censoring: Exits
    lateness: FloatArray  # the share of each span's hazard of events that its censoring comes after
    bins: IntArray  # a row of the bins' causes, and one of their spans: past the last, for no event

    @property
    def bin_means(self) -> FloatArray:
        return self.knots.bin_means(self.knots.finite(self.knots.outcomes))

    def fold(self, w: FloatArray, W: FloatArray, predictions: Sequence[FloatArray]) -> FloatArray:
        """The one m with which a single stage gives the sum over all the spans.

        That sum is v Z + sum (W_(k-1) - W_k) m_k - w g, so m is the average of the m_k by the
        weight that each span gives up. Here m_k is the latest prediction, given that no event has
        come by the time of the span's censoring: the later bins' masses, over the share left then.
        """
        period, span = np.minimum(self.period, len(predictions) - 1), self.bins[1]
        spans = np.arange(len(period))
        by_end = (span[:, None] <= spans) * 1.0  # bins by spans
        before, during = (spans[:, None] < span) * 1.0, (spans[:, None] == span) * 1.0
        masses = np.empty((len(w), len(span)))
        for rows in blocks(len(w), 4 * len(period)):
            given_up = -np.diff(W[:, rows], axis=0, prepend=w[None, rows]).T
            total = np.zeros((len(given_up), len(span)))
            for p, prediction in enumerate(predictions):
                own, mass = period == p, bin_masses(prediction[rows, :-2])
                end = np.maximum(1 - mass @ by_end[:, own], 1e-9)
                start = end + np.maximum(mass @ during[own].T, 1e-12)
                then = start * (end / start) ** self.lateness[own]
                scaled, left = given_up[:, own] / then, (then - end) / (start - end)
                total += mass * (scaled @ before[own] + (scaled * left) @ during[own])
            weight = given_up.sum(axis=1, keepdims=True)
            masses[rows] = bin_masses(predictions[0][rows, :-2])
            np.divide(total, weight, out=masses[rows], where=np.abs(weight) > 1e-12 * w[rows, None])
        return complete(masses.cumsum(axis=1)[:, :-1], masses @ self.bin_means[:, None])


def cut_spans(study: Study, arm: int) -> Spans:
    own, times = study.arm == arm, study.outcome
    assert isinstance(times, Timed)
    outcome, status, weights = times.values[own], times.status[own], study.source.weights[own]
    t, censored = np.minimum(times.followed[own], times.horizon), status == Status.UNSEEN
    distinct, position = np.unique(t, return_inverse=True)
    kinds = [Status.MEASURED, Status.COMPETING][: len(times.placed(t[:0]))]
    # Each way to leave meets the rows that the earlier ways left at risk.
    leaving = [np.bincount(position, weights * (status == k)) for k in (*kinds, Status.UNSEEN)]
    at_risk = np.cumsum(np.bincount(position, weights)[::-1])[::-1]
    *H, C = map(_cumulative, leaving, at_risk - np.cumsum([0 * at_risk, *leaving[:-1]], axis=0))

    def of_event(cumulative: FloatArray) -> tuple[FloatArray, FloatArray]:
        return cumulative[position + 1], cumulative[np.searchsorted(distinct, edges, side="right")]

    visits = np.array([visit.at for visit in study.visits])
    cuts = [_cuts(distinct, each, at_risk) for each in (np.sum(leaving[:-1], axis=0), leaving[-1])]
    ends = np.unique(np.concatenate([*cuts, visits, [times.horizon]]))
    edges, by_event = np.append(-np.inf, ends), np.searchsorted(ends, t)
    by_censoring = np.where(censored, np.searchsorted(ends, t, side="right"), by_event)
    late = _share(*of_event(np.sum(H, axis=0)), by_censoring) * weights * censored
    counts = np.bincount(by_censoring, weights * censored, len(ends))

    observed = np.sort(outcome[~censored])
    ranks = np.append(np.searchsorted(observed, times.placed(ends), side="right"), len(observed))
    cause, span = np.divmod(np.flatnonzero(np.diff(ranks, prepend=0)), len(ends))
    return Spans(
        Knots(observed, np.unique(ranks[(ranks > 0) & (ranks < len(observed))]), times.horizon),
        ends,
        np.searchsorted(visits, edges[:-1], side="right"),
        tuple(_exits(*of_event(h), by_event, status == k) for h, k in zip(H, kinds, strict=True)),
        _exits(C[position], C[np.searchsorted(distinct, edges)], by_censoring, censored),
        np.bincount(by_censoring, late, len(ends)) / np.maximum(counts, 1e-300),
        np.array([cause, np.where(cause < len(kinds), span, len(ends))]),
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
