"""Reading and checking the nuisance functions that the user supplies with `Known`."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, SurrqteError, warn
from surrqte._messages import diagnostic
from surrqte.design.frames.columns import as_numbers
from surrqte.design.frames.frame import Frame
from surrqte.design.log import counted, listed
from surrqte.design.study import Study
from surrqte.design.variables.sampling import read_column
from surrqte.design.variables.treatment import find_arm

# The critical value for counts that contradict a known probability. Its two-sided level is 0.001,
# which is the usual one in tests of sample ratio mismatch.
MISMATCH_Z = 3.29
TREATMENT_MISMATCH = (
    "{observed:.1%} of the participants are in {arm}, but the Known treatment_model implies "
    "{expected:.1%} (p < 0.001). Unless this is chance, that probability is wrong or participants "
    "were removed after assignment, and either can bias the estimates. Check the data, or omit "
    "treatment_model so that the propensity score is estimated."
)
VALIDATION_MISMATCH = (
    "the proportion followed up is {observed:.1%}, but the Known validation_model implies "
    "{expected:.1%} (p < 0.001). Unless this is chance, that probability is wrong or outcomes are "
    "also missing for other reasons, and either can bias the estimates. Check the data, or omit "
    "validation_model so that the probability is estimated."
)


def named_columns(value: Any) -> list[str]:
    """Return the names of the columns that a `Known` value refers to."""
    values = value.values() if isinstance(value, Mapping) else [value]
    return [name for name in values if isinstance(name, str)]


def _required_arguments(function: Any) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


@dataclass
class KnownValues:
    """A `Known` value with the data on which it is evaluated."""

    value: Any
    argument: str
    source: Frame
    target: Frame | None
    study: Study

    def treatment(self) -> FloatArray:
        """Return each participant's probability of each arm."""
        by_arm = isinstance(self.value, Mapping) or (
            callable(self.value) and _required_arguments(self.value) > 1
        )
        count = len(self.study.arms)
        if count == 2 and not by_arm:
            treated = self._probability(1, self.source)
            e = np.array([1 - treated, treated])
        elif by_arm or isinstance(self.value, Real):
            e = np.array([self._probability(a, self.source) for a in range(count)])
        else:
            raise SurrqteError(
                f"with {count} arms, a Known treatment_model needs a probability for each: "
                "a mapping from arm to value, or a function f(frame, arm)."
            )
        self._require(np.abs(e.sum(axis=0) - 1) < 0.011, "add up to 1 over the arms")
        self._require(e.min(axis=0) > 0, "give every arm a probability above 0")
        rows = np.arange(e.shape[1])
        for arm in reversed(range(count)):
            if self._warn_of_mismatch(TREATMENT_MISMATCH, arm, rows, self.study.arm == arm, e[arm]):
                break
        return e.T

    def validation(self, arm: int, rows: IntArray, observed: BoolArray) -> FloatArray:
        """Return the probability of an observed outcome, for some of an arm's participants."""
        rho = self._values(arm, self.source)[rows]
        self._require((rho > 0) & (rho <= 1), "be above 0 and at most 1")
        self._require(observed | (rho < 1), "be below 1 where the outcome is missing")
        template = ("in {arm}, " if self.study.has_treatment else "") + VALIDATION_MISMATCH
        self._warn_of_mismatch(template, arm, rows, observed, rho)
        return rho

    def transport(self) -> FloatArray:
        """Return the density ratio of the target to the source, scaled to mean 1."""
        if isinstance(self.value, Mapping):
            raise SurrqteError("a Known transport_model is the same for all arms, not a mapping.")
        omega = self._values(None, self.source)
        self._require(np.isfinite(omega) & (omega >= 0) & omega.any(), "be a finite positive ratio")
        return omega / omega.mean()

    def distribution(self, arm: int, thresholds: FloatArray, rows: int) -> FloatArray:
        """Return the CDF at `thresholds` for `rows` rows: the source's, then any target's."""
        with_target = self.target is not None and rows > self.source.used.sum()
        frames = [self.source, self.target] if with_target else [self.source]
        cdf = np.empty((rows, len(thresholds)))
        for k, y in enumerate(thresholds):
            cdf[:, k] = np.concatenate([self._probability(arm, f, y) for f in frames if f])
        return cdf

    def _warn_of_mismatch(
        self, template: str, arm: int, rows: IntArray, occurred: BoolArray, probability: FloatArray
    ) -> bool:
        """Warn if a score test rejects the probability, and return whether it did.

        With clusters, the variance is the larger of the binomial and the cluster-robust one, since
        either individuals or whole clusters may have been randomised.
        """
        sample = self.study.source
        weights = sample.weights[rows]
        residuals = weights * (occurred - probability)
        variance = weights**2 @ (probability * (1 - probability))
        if sample.clusters is not None:
            variance = max(variance, np.sum(np.bincount(sample.clusters[rows], residuals) ** 2))
        if abs(residuals.sum()) <= MISMATCH_Z * np.sqrt(variance):
            return False
        observed, expected = np.average([occurred, probability], axis=1, weights=weights)
        kind = f"{self.argument}_mismatch"
        warn(diagnostic(kind, template, arm=arm, observed=observed, expected=expected))
        return True

    @cached_property
    def _rows(self) -> dict[str, pd.DataFrame]:
        return {f.name: f.data[f.kept].copy() for f in (self.source, self.target) if f is not None}

    def _probability(self, arm: int, frame: Frame, *threshold: float) -> FloatArray:
        values = self._values(arm, frame, *threshold)
        self._require((values >= 0) & (values <= 1 + 1e-12), "be a probability")
        return values

    def _require(self, holds: BoolArray, what: str) -> None:
        if not holds.all():
            rows = counted(int((~holds).sum()), "row")
            raise DataError(f"the Known {self.argument} must {what}, but does not in {rows}.")

    def _values(self, arm: int | None, frame: Frame, *threshold: float) -> FloatArray:
        value, role = self.value, f"the Known {self.argument}"
        if isinstance(value, Mapping):
            by_arm = {
                find_arm(key, self.study.arms, f"a key of {role}"): v for key, v in value.items()
            }
            if absent := [label for a, label in enumerate(self.study.arms) if a not in by_arm]:
                raise DataError(f"{role} has no value for the arm {listed(absent)}.")
            value = by_arm[arm or 0]
        if isinstance(value, str):
            return as_numbers(read_column(frame, value, f"{role} column"), role)[frame.used]
        if callable(value):
            value = self._call(
                value, frame, () if arm is None else (self.study.arms[arm], *threshold)
            )
        if isinstance(value, pd.Series):
            value = frame.aligned(value, frame.kept, role)
        try:
            values = np.asarray(value, dtype=float)
            values = values[frame.kept] if values.shape == frame.kept.shape else values
            return np.broadcast_to(values, int(frame.used.sum()))
        except (TypeError, ValueError) as error:
            raise DataError(f"{role} must give a number for each row of {frame.name}.") from error

    def _call(self, function: Any, frame: Frame, extra: tuple[Any, ...]) -> Any:
        required = _required_arguments(function)
        if len(extra) == 2 and required < 3:
            raise SurrqteError(f"a function for a Known {self.argument} takes (frame, arm, y).")
        try:
            return function(self._rows[frame.name], *extra[: max(required - 1, 0)])
        except Exception as error:  # the user's code may raise anything
            raise SurrqteError(
                f"the function of the Known {self.argument} failed on {frame.name}. "
                f"{type(error).__name__}: {error}"
            ) from error
