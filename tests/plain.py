"""A slow, direct implementation of the estimator. It imports nothing from the package."""

import numpy as np
from scipy.stats import norm


def one_step(response, m, g, g_target, w, v):
    """Return the estimate, and the influence values of the source and then the target rows."""
    w, v, n = w / w.sum(), v / v.sum(), len(w)
    population = sum(g_target) / len(g_target)
    surrogate = sum(w[i] * (m[i] - g[i]) for i in range(n) if w[i])
    outcome = sum(v[i] * (response[i] - m[i]) for i in range(n) if v[i])
    values = np.zeros(n + len(g_target))
    for i in range(n):
        if w[i]:
            values[i] += w[i] * (m[i] - g[i] - surrogate)
        if v[i]:
            values[i] += v[i] * (response[i] - m[i] - outcome)
    values[n:] = (g_target - population) / len(g_target)
    return population + surrogate + outcome, values


def at_threshold(table, knots, outcomes, y):
    """Interpolate predictions linearly in the number of observed outcomes up to y."""
    ranks = [0] + [np.sum(outcomes <= knot) for knot in knots] + [len(outcomes)]
    return np.array([np.interp(np.sum(outcomes <= y), ranks, [0, *row, 1]) for row in table])


def pool_adjacent_violators(values):
    pools = []
    for value in values:
        pools.append([value])
        while len(pools) > 1 and np.mean(pools[-2]) > np.mean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return np.clip([np.mean(pool) for pool in pools for _ in pool], 0, 1)


def inverse(grid, cdf, level):
    j = next(j for j in range(len(grid)) if cdf[j] >= level)
    return grid[j - 1] + (grid[j] - grid[j - 1]) * (level - cdf[j - 1]) / (cdf[j] - cdf[j - 1])


def quantile(cdf_and_influence, outcomes, level):
    """Return a quantile and its influence values, given a function that returns those of F(y)."""
    y = np.sort(outcomes)
    grid = [y[0] - 1e-12, y[0], *(y[:-1] + y[1:]) / 2, y[-1] - 1e-12, y[-1]]
    cdf = [*pool_adjacent_violators([cdf_and_influence(point)[0] for point in grid[:-1]]), 1]
    q = inverse(grid, cdf, level)
    values = cdf_and_influence(q)[1]
    error, centre = np.sqrt(np.sum(values**2)), norm.ppf(level)
    furthest = min(2.2, norm.isf(1.5 * error**2 / (level * (1 - level))))
    reach = min(5 * error / norm.pdf(centre), max(furthest - abs(centre), 0.5))
    scores = np.linspace(centre - reach, centre + reach, 25)
    per_score = np.polyfit(scores, [inverse(grid, cdf, p) for p in norm.cdf(scores)], 1)[0]
    low, high = (inverse(grid, cdf, level + z * error) for z in (-2, 2))
    return q, -values * max(per_score / norm.pdf(centre), 0.95 * (high - low) / (4 * error))
