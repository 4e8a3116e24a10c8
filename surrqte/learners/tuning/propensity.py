"""The propensity score as a covariate of an arm's outcome regression.

The regression must predict for the other arms, whose covariates may lie beyond those of its own.
If treatment was chosen by prognosis, the outcome is partly a function of the propensity score.
Products of the covariates can imitate that function within the arm, but they extrapolate badly,
and cross-validation within the arm cannot detect this. The score itself needs one coefficient.
"""

from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte._records import record
from surrqte.learners.problem import Data
from surrqte.learners.solvers.logistic import LogisticModel
from surrqte.learners.tuning import ridges
from surrqte.learners.tuning.selection import screen

NAME = "propensity_score"


@record("propensity-score")
@dataclass(frozen=True)
class PropensityScore:
    """The original columns, followed by the standardised probability of being in the arm."""

    columns: IntArray
    model: LogisticModel
    centre: float
    scale: float

    def expand(self, X: FloatArray) -> FloatArray:
        score = (self.model.predict(X[:, self.columns]) - self.centre) / self.scale
        return np.vstack([X.T, score.T]).T

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return (*names, NAME)


def fit_propensity_score(assignment: Data) -> PropensityScore | None:
    """Regress the indicator of an arm on the columns that predict it. Return None if none does.

    The score is not cross-fitted. It uses no outcomes and few columns, so it hardly overfits.
    """
    X = assignment.X
    none_given = np.zeros(X.shape[1], dtype=bool)
    in_arm = assignment.response[:, 0]
    selected = screen(X, in_arm, assignment.weights, assignment.clusters, none_given)
    if not selected.any():
        return None
    data = replace(assignment, X=X[:, selected])
    model = ridges.logistic(data, selected[selected], penalty=None, classes=True).fit(data)
    score = model.predict(data.X)
    return PropensityScore(np.flatnonzero(selected), model, float(score.mean()), float(score.std()))
