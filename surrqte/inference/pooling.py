"""Rubin's rules, for estimates from several imputed data sets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.inference.estimates import Estimates
from surrqte.inference.intervals import Uncertainty
from surrqte.inference.intervals.studentised import Student
from surrqte.inference.testing.heterogeneity import added_variance


@dataclass(frozen=True)
class PooledEstimates:
    uncertainty: Uncertainty
    df: FloatArray
    fmi: FloatArray  # the fraction of missing information


def rubins_rules(imputations: Sequence[Estimates], complete_df: float) -> PooledEstimates:
    """Pool linear contrasts, with the degrees of freedom of Barnard and Rubin (1999).

    `complete_df` is what the degrees of freedom would be with no missing data.
    """
    m = len(imputations)
    values = np.array([each.values for each in imputations])
    values = np.where(np.isfinite(values), values, np.nan)
    within = np.mean([each.errors**2 + added_variance(each) for each in imputations], axis=0)
    between = (1 + 1 / m) * values.var(axis=0, ddof=1)
    total = within + between
    missing = between / np.where(total > 0, total, np.nan)  # the variance due to missing data
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing)
    df = 1 / (missing**2 / (m - 1) + 1 / np.maximum(observed_df, 1e-6))
    fmi = missing + (1 - missing) * 2 / (df + 3)
    estimate = values.mean(axis=0)
    errors = np.sqrt(total)
    method = Student(estimate, errors, np.nan_to_num(df, nan=complete_df))
    return PooledEstimates(
        Uncertainty(estimate, errors, imputations[0].scale, np.inf, [method]), df, fmi
    )
