"""The nuisance models of a fit, for inspection."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surrqte.estimation.crossfit.models import ModelRecord
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.results.document import Paragraph, Shown, Summary


class Nuisances(Shown):
    """The five nuisance models of a fit.

    `learners` and `models` are keyed by the model's argument, such as ``"transport_model"``. For
    the outcome, baseline and validation models, each entry is again a mapping, by arm.

    Attributes
    ----------
    learners : dict
        What was fitted, in words, with any nonlinear terms that the default search added.
    models : dict
        A list with one entry for each fold of the first split: a statsmodels results object on
        standardised columns, or a fitted scikit-learn estimator. For the outcome and baseline
        models these are the regressions for the mean. With censored times, the outcome and
        validation models are discrete-time hazard models for the event and for censoring. With
        several visits, the lists of the stages follow one another. The list is empty
        where there is no such model. A pickled fit keeps a scikit-learn estimator's predictions,
        but not the estimator.
    values : DataFrame
        For each source row used, its out-of-fold ``treatment_probability`` (of the treatment
        received), ``validation_probability`` and ``transport_weight``, and its predicted outcome,
        ``outcome_mean`` with the surrogates and ``baseline_mean`` without. What the method does not
        fit is NaN, as are the means of a ranked outcome.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target)
    >>> first_fold = fit.nuisances.models["transport_model"][0]
    >>> first_fold.model.exog_names[:3]
    ['Intercept', 'age', 'wtkg']
    """

    def __init__(self, fit: Fit, index: pd.Index) -> None:
        self._fit = fit
        self.learners = self._by_argument(_description)
        means = np.full((2, fit.study.source.size), np.nan)
        for arm in (
            fit.arms if METHODS[fit.method].regressions and fit.study.outcome.has_mean else ()
        ):
            means[:, arm.rows] = arm.m[:, -1], arm.g[arm.rows, -1]
        means[0] *= 1.0 if fit.predicts_outcome else np.nan
        weights = np.array([fit.e, fit.rho, fit.omega]) * (1 if fit.has_weights else np.nan)
        columns = {
            "treatment_probability": weights[0],
            "validation_probability": weights[1],
            "transport_weight": weights[2],
            "outcome_mean": means[0],
            "baseline_mean": means[1],
        }
        self.values = pd.DataFrame(columns, index=index[fit.study.source.kept], copy=True)

    @cached_property
    def models(self) -> dict[str, Any]:
        return self._by_argument(self._results)

    def _results(self, argument: str, stages: Sequence[ModelRecord]) -> list[Any]:
        study = self._fit.study
        words = study.outcome.words
        models = []
        for fitted in stages:
            # Only the last regression of a chain is fitted to the outcome itself.
            nested = fitted.data is not None and fitted.data.outcome is None and fitted.responses
            response = {
                "treatment_model": study.treatment_name,
                "validation_model": words.validation_model[1],
                "transport_model": "in target",
            }.get(argument, f"predicted {study.outcome.name}" if nested else study.outcome.name)
            response = words.outcome_model[1] * (argument == "outcome_model") or response
            models += fitted.results(fitted.predicts or response, [str(arm) for arm in study.arms])
        return models

    def _by_argument(self, read: Callable[[str, Sequence[ModelRecord]], Any]) -> dict[str, Any]:
        arms = self._fit.study.arms
        return {
            argument: read(argument, fitted[0])
            if len(fitted) == 1
            else {arm: read(argument, stages) for arm, stages in zip(arms, fitted, strict=True)}
            for argument, fitted in self._fit.fitted.items()
        }

    def _page(self) -> Summary:
        study = self._fit.study
        blocks = []
        for argument, learner in self.learners.items():
            each = list(learner.values()) if isinstance(learner, dict) else [learner]
            if len(set(each)) == 1:
                blocks.append(Paragraph(f"{argument}:", f"{each[0]}."))
            else:
                blocks += [
                    Paragraph(f"{argument}, {study.arm_name(a)}:", f"{name}.")
                    for a, name in enumerate(each)
                ]
        return Summary("Nuisance models", [*blocks, Paragraph("", "See also .models and .values.")])


def _description(argument: str, stages: Sequence[ModelRecord]) -> str:
    return "; ".join(f.name + (f", with {', '.join(f.added)}" if f.added else "") for f in stages)
