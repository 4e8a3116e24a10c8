"""Coverage, error rates and power: python vignettes/studies/inference.py."""

import sys
import warnings

import numpy as np
import pandas as pd
from manual import VIGNETTES, covers, percent, publish, replicate

import surrqte as sq

sys.path.insert(0, str(VIGNETTES.parent))
from tests import scenarios
from tests.inference import test_tails

TAILS = [
    ("lower_tail", 0.1, -1),
    ("lower_tail", 0.25, -1),
    ("upper_tail", 0.75, 1),
    ("upper_tail", 0.9, 1),
]


def tails(seed: int) -> dict[str, np.ndarray]:
    data = test_tails.poor_overlap_at_low_outcomes(1500, [700, seed])
    fit = sq.qte(test_tails.F, data)
    results = {}
    for tail, level, sign in TAILS:
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = fit.tidy(tail, level)
        name = f"confounded: {tail.replace('_', ' ')} at {level}"
        results[name] = covers(table, test_tails.oracle_and_true_tail_effects(data, level, sign)[1])
        results[f"{name}, covered or warned"] = results[name] | bool(caught)
    return results


# Each scenario, with its nominal rate in percent and its replications.
STUDIES = [
    (scenarios.survey_as_source, "95", 500),
    (scenarios.survey_as_target, "95", 500),
    (scenarios.shared_clusters, "95", 500),
    (scenarios.finite_population, "95", 500),
    (scenarios.one_population, "95", 500),
    (scenarios.gini_effect, "95", 1000),
    (scenarios.skewed_means, "95", 1000),
    (scenarios.empty_range, "95", 500),
    (scenarios.edges_of_point_masses, "95", 2000),
    (scenarios.tail_beside_zeros, "95", 500),
    (tails, "95", 1600),
    (scenarios.pooling, "95", 500),
    (scenarios.indirect_comparisons, "95", 500),
    (scenarios.family_of_means, "5", 4000),
    (scenarios.family_of_quartiles, "5", 1000),
    (scenarios.margins, "2.5", 1000),
    (scenarios.power, "80", 300),
]

if __name__ == "__main__":
    rows = []
    for scenario, nominal, replications in STUDIES:
        results = replicate(scenario, replications)
        for name in results[0]:
            rate = percent(np.mean([each[name] for each in results]))
            rows.append((name, nominal, rate, str(replications)))
            print(*rows[-1], flush=True)
    columns = ["analysis", "nominal (%)", "measured (%)", "replications"]
    publish("coverage.md", "inference", pd.DataFrame(rows, columns=columns))
