"""What every estimand knows about itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte._messages import Diagnostic
from surrqte.estimation.fit import Fit
from surrqte.estimation.questions import Question
from surrqte.inference.estimands.points import Points
from surrqte.inference.estimates import Estimates, Term
from surrqte.inference.precision import follow_up_warnings
from surrqte.inference.sampling import SamplingDesign
from surrqte.inference.scales import DIFFERENCE, RATIO, Scale


class Estimand:
    """A summary of an arm's outcome distribution, and its contrasts between arms.

    A subclass sets the names and `title`, and implements `of_arms`.
    """

    effect_name = ""  # by which `tidy` asks for the contrasts; for one population, for its value
    arm_name = ""  # by which `tidy` asks for each arm's value, if that has a name of its own
    title = ""  # of a table, unless the outcome has its own word
    preposition = "of"  # which joins the title to the outcome's name
    noun = ""  # for one arm's value, in a message
    points = Points()
    bounds = (-np.inf, np.inf)  # of an arm's value
    null = 0.0  # the difference that means no effect
    has_arm_values = True

    def of_arms(self, fit: Fit, design: SamplingDesign, at: FloatArray) -> list[Estimates]:
        """Return each arm's estimates at the points `at`."""
        raise NotImplementedError

    def contrasts(
        self,
        fit: Fit,
        design: SamplingDesign,
        at: FloatArray,
        pairs: list[tuple[int, int]],
        scale: Scale,
    ) -> list[Estimates]:
        """Return the contrast of each pair (arm, reference arm)."""
        arms = self.of_arms(fit, design, at)
        return [arms[a].versus(arms[reference], scale) for a, reference in pairs]

    def read_points(self, fit: Fit, at: Any, name: str) -> FloatArray:
        """Check that the outcome has this estimand, and return the points that `at` asks for."""
        if reason := fit.study.outcome.refusals.get(name):
            raise SurrqteError(reason)
        return self.points.read(fit, at, name)

    def scales(self, fit: Fit) -> tuple[Scale, ...]:
        """Return the scales on which arms can be compared."""
        return DIFFERENCE, RATIO

    def difference_bounds(self) -> tuple[float, float]:
        low, high = self.bounds
        return low - high, high - low

    def label(self, fit: Fit) -> str:
        """Return the estimand's name in a title, in the words that suit the outcome."""
        return fit.study.outcome.words.names.get(self.effect_name or self.arm_name, self.title)

    def full_title(self, fit: Fit) -> str:
        """Return the title of a table, which names the outcome and any cause."""
        words = fit.study.outcome.words
        title = f"{self.label(fit)} {self.preposition} {words.subject}"
        return words.titles.get(self.effect_name or self.arm_name, title)

    def follow_up_needed(self, fit: Fit, at: FloatArray) -> FloatArray:
        """Return the time to which a survival outcome must be followed, for each point."""
        return np.full(len(at), fit.study.outcome.ceiling)

    def warnings(
        self, fit: Fit, at: FloatArray, estimates: list[Estimates]
    ) -> Iterator[Diagnostic]:
        """Yield the diagnostic warnings that concern these estimates."""
        yield from self.points.warnings(fit, at)
        yield from follow_up_warnings(fit, self.follow_up_needed(fit, at))


def linearised(
    fit: Fit, design: SamplingDesign, arm: int, question: Question, values: FloatArray, **more: Any
) -> Estimates:
    """Return an arm's estimates, whose error is that of E Z for the `question` that defines Z."""
    term = Term(arm, question, np.ones(len(values)))
    return Estimates(values, fit.arms[arm].influence(question), design, (term,), **more)


def where_followed(fit: Fit, arm: int, values: FloatArray, times: FloatArray) -> FloatArray:
    """Return `values`, with NaN where no one in the arm was followed to the time needed."""
    return np.where(times > fit.limits[arm].last_time, np.nan, values)
