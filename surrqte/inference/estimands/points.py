"""The points at which an estimand is evaluated: quantile levels, thresholds, events, or none."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrqte import _arguments, _limits
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte._messages import Diagnostic, diagnostic, listed
from surrqte.estimation.fit import Fit
from surrqte.inference.precision import quantile_warnings

MOST_QUANTILES = 9  # that a summary shows


class Points:
    """No points: the estimand is one number, such as the mean."""

    column = ""  # of a tidy table

    def read(self, fit: Fit, at: Any, name: str) -> FloatArray:
        """Check the argument `at` for the estimand `name`, or return the default points."""
        if at is not None:
            raise SurrqteError(f"the estimand {name!r} has no points, so leave out at=.")
        return self.few(fit)

    def few(self, fit: Fit) -> FloatArray:
        """Return the default points for a table or a plot that has room for only a few."""
        return np.full(1, np.nan)

    def values(self, fit: Fit, at: FloatArray) -> list[Any]:
        """Return the points as a tidy table shows them."""
        return at.tolist()

    def heading(self, fit: Fit) -> str:
        return self.column.capitalize()

    def warnings(self, fit: Fit, at: FloatArray) -> Iterator[Diagnostic]:
        yield from ()


@dataclass(frozen=True)
class Levels(Points):
    """Quantile levels. By default they are `usual` or, without that, the fit's."""

    usual: float | None = None

    column = "quantile"

    def read(self, fit: Fit, at: Any, name: str) -> FloatArray:
        at = self.usual if at is None else at
        return fit.quantiles if at is None else _arguments.quantiles(at, "at")

    def few(self, fit: Fit) -> FloatArray:
        if self.usual is not None:
            return np.array([self.usual])
        count = len(fit.quantiles)
        spread_evenly = np.linspace(0, count - 1, min(count, MOST_QUANTILES))
        return fit.quantiles[spread_evenly.round().astype(int)]

    def warnings(self, fit: Fit, at: FloatArray) -> Iterator[Diagnostic]:
        return quantile_warnings(fit, at)


class Thresholds(Points):
    """Values of the outcome, which are times for a survival outcome."""

    column = "threshold"

    def read(self, fit: Fit, at: Any, name: str) -> FloatArray:
        outcome = fit.study.outcome
        horizon = outcome.ceiling
        if at is None:
            if isinstance(fit.grid, int) or len(fit.grid) > _limits.QUANTILES:
                return outcome.thresholds(np.arange(1, 20) / 20)
            return fit.grid[fit.grid <= horizon]
        typed = _arguments.numbers(at, "at", _limits.QUANTILES)
        times = np.array([_arguments.as_printed(t, horizon) if t > horizon else t for t in typed])
        if (late := times > horizon).any():
            raise SurrqteError(
                f"the time {listed(times[late], 3)} is beyond the horizon {horizon:g}, and risks "
                "are never extrapolated. Fit again with a later horizon=, if follow-up allows."
            )
        return times

    def few(self, fit: Fit) -> FloatArray:
        return fit.study.outcome.landmarks()

    def heading(self, fit: Fit) -> str:
        return fit.study.outcome.words.threshold

    def warnings(self, fit: Fit, at: FloatArray) -> Iterator[Diagnostic]:
        outcome = fit.study.outcome
        if not outcome.measured.any():
            return
        least, most = np.nanmin(outcome.values), np.nanmax(outcome.values)
        if np.isfinite(outcome.ceiling):
            # Every time within follow-up has a risk, but 0.5 was probably meant as a quantile.
            least, most = 1.0 if least > 1 else 0.0, outcome.ceiling
        is_default = np.isin(at, self.read(fit, None, "")) | np.isin(at, self.few(fit))
        if (outside := ((at < least) | (at > most)) & ~is_default).any():
            measured = outcome.values[outcome.measured]
            yield diagnostic(
                "threshold_out_of_range",
                "the threshold {points} lies beyond the observed outcomes ({low:g} to {high:g}), "
                "where the data give little information. For this estimand, at= takes values of "
                "the outcome, not quantiles.",
                points=at[outside],
                low=measured.min(),
                high=measured.max(),
            )


class Times(Thresholds):
    """The times of a survival curve."""

    def heading(self, fit: Fit) -> str:
        return "Time"


class Events(Points):
    """The events of a ranked outcome or of competing risks, held as their status codes."""

    column = "event"

    def few(self, fit: Fit) -> FloatArray:
        return np.array(list(fit.study.outcome.events.values()), dtype=float)

    def values(self, fit: Fit, at: FloatArray) -> list[Any]:
        names = {int(status): name for name, status in fit.study.outcome.events.items()}
        return [names[int(status)] for status in at]
