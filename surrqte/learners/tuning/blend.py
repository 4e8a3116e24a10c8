"""The shares of a weighted average of models that minimise its out-of-sample Brier score."""

from itertools import combinations

import numpy as np

from surrqte._arrays import FloatArray

SMALLEST_SHARE = 0.25  # a smaller share gains less than it costs in time
LEAST_GAIN = 0.002  # of the score, for each further model
JITTER = 1e-4  # of the worst score: it parts candidates whose errors are all but the same


def best_shares(errors: FloatArray) -> dict[int, float]:
    """From a row of errors for each candidate, the shares of those that are kept."""
    gram = errors @ errors.T
    gram = gram / max(gram.max(), 1e-300) + JITTER * np.eye(len(gram))
    best, least = {}, np.inf
    for size in range(1, len(gram) + 1):
        for kept in combinations(range(len(gram)), size):
            # Among shares that sum to 1, s'Gs is least at G^-1 1, scaled.
            shares = np.linalg.solve(gram[np.ix_(kept, kept)], np.ones(size))
            loss = 1 / shares.sum()
            cost = loss * (1 + LEAST_GAIN * size)
            if shares.min() * loss >= SMALLEST_SHARE and cost < least:
                best, least = dict(zip(kept, (shares * loss).tolist(), strict=True)), cost
    return best
