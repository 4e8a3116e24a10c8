"""`Survey`: a data frame with its sampling design, and the subset of it that is analysed."""

import copy
import re
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray
from surrqte._errors import DataError
from surrqte.design.formula.evaluate import Factors
from surrqte.design.formula.parts import Parser
from surrqte.design.formula.transforms import caller_namespace
from surrqte.design.frames.columns import as_numbers, clean
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Dropped, Log, counted, listed, message, terms


class Survey:
    """A sample from a complex survey, for use as the source or the target.

    It corresponds to ``svydesign(nest=TRUE)`` in R's survey package. Standard errors come from the
    variation between first-stage units within strata. A first-stage unit is a cluster or, if there
    are no clusters, an observation. The degrees of freedom are at most units minus strata.

    Parameters
    ----------
    frame : pandas or polars DataFrame, or pyarrow Table
        The whole sample. To analyse a part of it, use `subset` and do not remove rows.
    weights : str, optional
        The column of sampling weights, on any scale. By default the weights are equal or, with
        `fpc`, the reciprocals of the sampling fractions.
    cluster : str, optional
        The column that identifies the primary sampling units. Its codes are nested within strata,
        so cluster 1 of one stratum is not cluster 1 of another.
    strata : str, optional
        The column that identifies the strata. Each needs at least two first-stage units.
    fpc : str, optional
        A column for the finite population correction. It holds either the number of first-stage
        units in each stratum of the population, or the sampling fraction. The correction applies
        to a target's sampling error, and to one population whose outcomes are all observed.
        Otherwise it is ignored, with a note.
    subset : str or Boolean mask, optional
        The subpopulation to analyse, as an expression such as ``"age >= 18"`` or a mask such as
        ``fit.supported``. Other observations are excluded, as are those for which the subset is
        missing, but their first-stage units still count in the variance.

    Examples
    --------
    This example treats the target of `datasets.actg175_split` as a stratified sample.

    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> target["weight"] = target["strat"].map({1: 120, 2: 60, 3: 40})
    >>> adults = sq.Survey(target, weights="weight", strata="strat", subset="age >= 18")
    >>> fit = sq.qte("cd496 ~ treat | cd420 | age + cd40", source, adults)
    >>> int(fit.supported.sum()), len(target)
    (762, 767)
    """

    def __init__(
        self,
        frame: Any,
        *,
        weights: str | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        fpc: str | None = None,
        subset: Any = None,
    ) -> None:
        self.frame = frame
        self.weights = weights
        self.cluster = cluster
        self.strata = strata
        self.fpc = fpc
        self.subset = subset
        # A variable in the subset, as in "age >= cutoff", keeps the value that it has now.
        names = re.findall(r"\w+", subset) if isinstance(subset, str) else []
        variables = caller_namespace()
        self._variables = {name: variables[name] for name in names if name in variables}

    def __repr__(self) -> str:
        arguments = [f"{name}={column!r}" for name, column in design_columns(self).items()]
        if self.subset is not None:
            subset = repr(self.subset) if isinstance(self.subset, str) else "<mask>"
            arguments.append(f"subset={subset}")
        return f"Survey({', '.join([f'<{type(self.frame).__name__}>', *arguments])})"


def design_columns(survey: Survey) -> dict[str, str]:
    """Return the columns that describe a survey's design, by argument."""
    arguments = ("weights", "cluster", "strata", "fpc")
    columns = {argument: getattr(survey, argument) for argument in arguments}
    return {argument: name for argument, name in columns.items() if name is not None}


class SurveyFrame(Frame):
    """The rows of a survey that lie in its subset. `whole` has the other rows too."""

    def __init__(self, survey: Survey, name: str, log: Log) -> None:
        super().__init__(survey.frame, name, log)
        self.survey = survey
        self.whole: Frame = copy.copy(self)
        if survey.subset is not None:
            in_subset = _read_subset(survey, self.whole)
            self.non_empty = self.non_empty.copy()
            self.non_empty[self.whole.non_empty] = in_subset
            self.used = self.used[in_subset]


def _read_subset(survey: Survey, frame: Frame) -> BoolArray:
    """Return which of the frame's rows lie in the survey's subset."""
    if isinstance(survey.subset, str):
        label = message("the subset {expression}", expression=terms(survey.subset))
        parser = Parser(frame, survey._variables, {len(frame.index)})
        factor = parser.expression(survey.subset, "the subset")
        column = Factors(frame, None, parser.functions, frame.log).series(factor, "the subset")
    else:
        label = message("the subset")
        column = clean(_mask_as_column(survey.subset, frame), frame.name, frame.log).values
    flags = as_numbers(column, "the subset")
    is_missing = np.isnan(flags)
    if (invalid := np.setdiff1d(flags[~is_missing], (0, 1))).size:
        raise DataError(
            f"{label} must be true or false in each row, but contains {listed(invalid)}. "
            'Write a comparison, such as subset="age >= 18".'
        )
    if not (flags == 1).any():
        raise DataError(f"{label} is not true in any row of {frame.name}.")
    exclusions = {"outside {subset}": flags == 0, "for which {subset} is missing": is_missing}
    for reason, rows in exclusions.items():
        if rows.any():
            frame.log.note(Dropped(int(rows.sum()), frame.name, message(reason, subset=label)))
    return flags == 1


def _mask_as_column(mask: Any, frame: Frame) -> pd.Series:
    """Return a mask's value for each of the frame's rows. A Series is matched by its index."""
    if isinstance(mask, pd.Series):
        mask = frame.aligned(mask, slice(None), "the subset")
    values = np.asarray(mask)
    if values.shape != frame.non_empty.shape:
        raise DataError(
            'the subset must be an expression, such as "age >= 18", or a Boolean mask for the '
            f"{counted(len(frame.index), 'row')} of {frame.name}, but it has "
            f"{counted(values.size, 'value')}."
        )
    return pd.Series(values[frame.non_empty], name="subset")
