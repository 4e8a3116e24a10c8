"""Assemble one method's fit from the cross-fitted nuisance models.

Cross-fitting is repeated over several random splits. Each observation's predictions and
probabilities are averaged over the repeats, and the estimator is formed once from these averages.
"""

from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.chain import Predicted, Stage
from surrqte.estimation.crossfit.regressions import Predictions, Regressions
from surrqte.estimation.crossfit.sites import with_fixed_sites
from surrqte.estimation.crossfit.weights import FollowUp, Weight, limit_product
from surrqte.estimation.curve import Grid, trace
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.follow_up import ByVisits
from surrqte.estimation.methods import METHODS, Method
from surrqte.estimation.nuisances import CrossFitted
from surrqte.estimation.populations import Population
from surrqte.learners.knots import Knots


def estimate(nuisances: CrossFitted, name: str, grid: Grid, quantiles: FloatArray) -> Fit:
    """Return the fit of the method with that name."""
    study = nuisances.study
    splits = nuisances.inputs.splits
    method = METHODS[name]
    models = _models_by_arm(nuisances, method)
    e = models[0].e
    omega = models[0].omega
    # These are fitted before any predictions are held, which lowers the peak memory.
    has_gain = models[0].chain.surrogates and method.is_robust and not study.observed.all()
    unaided_models = [_without_surrogates(nuisances, each) for each in models if has_gain]

    arms = []
    unaided_arms = []
    quantiles_by_arm = []
    for arm_models in models:
        predictions, quantiles_by_repeat = arm_models.average_over_repeats(grid, quantiles)
        arms.append(arm_models.estimator(predictions))
        quantiles_by_arm.append(quantiles_by_repeat)
        if has_gain:
            unaided = unaided_models[arm_models.chain.arm]
            m = unaided.chain.implied_predictions(unaided.regressions.knots, predictions.g)
            unaided_arms.append(unaided.estimator(replace(predictions, m=m)))

    by_repeat = np.stack(quantiles_by_arm, axis=1)  # repeats by arms by quantiles
    if study.has_treatment:
        by_repeat = by_repeat[:, 1:] - by_repeat[:, :1]

    rho = np.empty(study.source.size)
    until = np.empty(study.source.size)
    for arm_models in models:
        rho[arm_models.chain.rows] = arm_models.follow_up.pi[:, -1].mean(axis=0)
        until[arm_models.chain.rows] = arm_models.follow_up.until

    has_target_sample = nuisances.population(method).sample is not None
    return Fit(
        study=with_fixed_sites(study, splits.units) if has_target_sample else study,
        method=name,
        arms=tuple(arms),
        unaided=tuple(unaided_arms),
        grid=grid,
        folds=splits.folds,
        repeats=splits.repeats,
        seed=nuisances.inputs.seed,
        e=e.values.mean(axis=0),
        rho=rho,
        until=until if np.isfinite(until).any() else None,
        omega=omega.values.mean(axis=0),
        truncated={
            "treatment_model": int(e.truncated.sum()),
            "validation_model": sum(int(arm.follow_up.truncated.sum()) for arm in models),
            "transport_model": int(omega.truncated.sum()),
        },
        fitted={
            "outcome_model": tuple(arm.regressions.outcome_records for arm in models),
            "baseline_model": tuple(arm.regressions.baseline_records for arm in models),
            "treatment_model": ((e.fitted,),),
            "validation_model": tuple(arm.follow_up.fitted for arm in models),
            "transport_model": ((omega.fitted,),),
        },
        unused=nuisances.unused(method),
        quantiles=quantiles,
        effects_by_repeat=by_repeat,
    )


@dataclass(frozen=True)
class _ArmModels:
    """The nuisance models of one arm, for every repeat of the cross-fitting."""

    method: Method
    chain: ByVisits
    regressions: Regressions
    e: Weight  # the propensity score of the treatment received
    omega: Weight  # the transport weight
    follow_up: FollowUp
    population: Population
    first_column: int  # the position of this arm's predictions among those of all the arms

    def average_over_repeats(
        self, grid: Grid, quantiles: FloatArray
    ) -> tuple[Predictions, FloatArray]:
        """Return the average predictions, and the quantiles that each repeat gives on its own.

        Those quantiles show how much the answer depends on the split. One repeat gives none.
        """
        repeats = len(self.e.values)
        if repeats == 1:
            return self.regressions.predict(0, self.chain.rows), np.zeros((0, len(quantiles)))
        total = None
        quantiles_by_repeat = []
        for repeat in range(repeats):
            predictions = self.regressions.predict(repeat, self.chain.rows)
            arm = self.estimator(predictions, slice(repeat, repeat + 1))
            curve = trace(arm, grid, arm.knots.ceiling)
            quantiles_by_repeat.append(curve.finite_quantile(quantiles))
            total = predictions if total is None else total + predictions
        assert total is not None
        return total / repeats, np.array(quantiles_by_repeat)

    def estimator(self, predictions: Predictions, repeats: slice = slice(None)) -> Arm:
        """Return the arm's estimator, with the probabilities averaged over some of the repeats."""
        rows = self.chain.rows
        knots = self._knots(predictions)
        e = self.e.values[repeats].mean(axis=0)
        omega = self.omega.values[repeats].mean(axis=0)
        pi = self.follow_up.pi[repeats].mean(axis=0)

        # omega weights the source to the population, w the arm, and W those who reached each stage.
        omega = self.chain.inputs.study.source.weights * omega
        w = (omega / e)[rows]
        w /= w.sum()
        omega /= omega.sum()
        if not self.method.weights:
            omega = np.zeros_like(omega)
            w = np.zeros_like(w)
        W = self.follow_up.reached * w / pi

        if self.method.is_robust:
            stages = self.chain.stages(knots, w, W, predictions.g, predictions.m)
        else:  # without the regressions, or without the weights, no earlier stage contributes
            earlier = (Stage.of(Predicted(knots, m), np.zeros_like(w)) for m in predictions.m)
            stages = (*earlier, Stage.of(self.chain.outcome, W[-1]))
        averaged = predictions.g if predictions.h is None else predictions.h
        average = self.population.average(averaged, self.first_column, repeats)
        return Arm(knots, rows, w, stages, predictions.g, average, omega, predictions.h)

    def _knots(self, predictions: Predictions) -> Knots:
        """Return the knots, extrapolating in the tails unless the chain needs linear answers."""
        knots = self.regressions.knots
        if not self.chain.predicts_outcome:
            return knots
        observed = np.flatnonzero(np.isfinite(self.chain.outcome.values))
        if predictions.m:
            return knots.with_tail_scales(predictions.m[-1], observed)
        return knots.with_tail_scales(predictions.g, self.chain.rows[observed])


def _models_by_arm(nuisances: CrossFitted, method: Method) -> list[_ArmModels]:
    e, omega = nuisances.entry_weights(method)
    population = nuisances.population(method)
    models = []
    first_column = 0
    for chain, regressions in zip(
        nuisances.chains(method), nuisances.regressions(method), strict=True
    ):
        follow_up = _follow_up(method, chain, e, omega)
        models.append(
            _ArmModels(method, chain, regressions, e, omega, follow_up, population, first_column)
        )
        first_column += regressions.knots.columns
    return models


def _follow_up(method: Method, chain: ByVisits, e: Weight, omega: Weight) -> FollowUp:
    """Return the probabilities of follow-up, raised where the whole weight would be too large."""
    follow_up = chain.follow_up if method.weights else chain.unweighted_follow_up
    return limit_product((omega.values / e.values)[:, chain.rows], follow_up)


def _without_surrogates(nuisances: CrossFitted, models: _ArmModels) -> _ArmModels:
    """Return the models against which the gain from the surrogates is measured.

    They keep the baseline prediction g, and their models of follow-up ignore the surrogates.
    """
    chain = nuisances.chains(replace(models.method, surrogates=False))[models.chain.arm]
    follow_up = _follow_up(models.method, chain, models.e, models.omega)
    return replace(models, chain=chain, follow_up=follow_up)
