"""The null and alternative hypotheses of a test about one parameter."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from surrqte import _arguments
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte.inference.intervals import Uncertainty

ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True)
class Hypothesis:
    """A null value and an alternative, or the two margins of an equivalence test."""

    null: tuple[float, ...]  # on the reported scale
    alternative: str = "two-sided"  # one of ALTERNATIVES, or "equivalence"

    @classmethod
    def read(
        cls, null: Any, alternative: Any, no_effect: float | None, bounds: tuple[float, float]
    ) -> Self | None:
        """Check the arguments. With no null and no value for `no_effect`, there is no test."""
        alternative = _arguments.choice(alternative, "alternative", ALTERNATIVES)
        if null is None:
            if no_effect is None and alternative != "two-sided":
                raise SurrqteError(
                    "alternative= needs null= too, because this estimand is not a comparison of "
                    "arms and so has no default null value."
                )
            return None if no_effect is None else cls((no_effect,), alternative)
        values = _arguments.numbers(null, "null", 2)
        if (outside := (values <= bounds[0]) | (values >= bounds[1])).any():
            raise SurrqteError(
                f"null={values[outside][0]:g} is not inside the range of this estimand, which is "
                f"{bounds[0]:g} to {bounds[1]:g}. Give the margin on the scale of the estimates."
            )
        if len(values) == 1:
            return cls((float(values[0]),), alternative)
        if alternative != "two-sided":
            raise SurrqteError(
                "a pair of null values tests equivalence, whose alternative is that the effect "
                "lies between them. Leave out alternative=, or give one null value."
            )
        if values[0] >= values[1]:
            raise SurrqteError(
                f"the equivalence margins must be (low, high) with low below high, not {null!r}."
            )
        return cls(tuple(values.tolist()), "equivalence")

    @property
    def is_equivalence(self) -> bool:
        return self.alternative == "equivalence"

    @property
    def is_two_sided(self) -> bool:
        return self.alternative == "two-sided"

    def p_values(self, uncertainty: Uncertainty) -> FloatArray:
        """Return the p-values. Equivalence is tested by two one-sided tests."""
        greater, less = uncertainty.one_sided_p_values(self.null[0])
        if self.is_equivalence:
            return np.maximum(greater, uncertainty.one_sided_p_values(self.null[1])[1])
        if self.is_two_sided:
            return np.minimum(2 * np.minimum(greater, less), 1.0)
        return greater if self.alternative == "greater" else less

    def conclusions(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """Return what each confidence interval shows, or NaN where there is no interval.

        It is 0 if the null hypothesis is not rejected, -1 if it is rejected because the interval
        is below the null value, and otherwise 1.
        """
        if self.is_equivalence:
            verdict = ((low > self.null[0]) & (high < self.null[1])) * 1.0
        else:
            above = (low > self.null[0]) & (self.alternative != "less")
            below = (high < self.null[0]) & (self.alternative != "greater")
            verdict = above * 1.0 - below
        return np.where(np.isnan(low), np.nan, verdict)
