from functools import partial

import numpy as np
import pytest

import surrqte as sq
from surrqte.simulation import law, monte_carlo
from surrqte.simulation.catalogue import CHANGES
from tests.support import QUARTILES


@pytest.mark.parametrize("name", CHANGES)
def test_a_scenarios_true_cdf_and_density_ratio_match_its_simulated_data(name):
    model = law(name, validation=1)
    source, target = model.draw(200_000, 50_000)
    true = {name: learner.value for name, learner in model.oracle().items()}
    omega, e = true["transport_model"](source), true["treatment_model"](source)
    differences = np.average(source[target.columns], 0, omega) - target.mean()
    assert (differences.abs() < 0.03 * target.std().clip(lower=1)).all()
    omega = omega / np.where(source["treat"], e, 1 - e)
    for arm in (0, 1):
        y = model.quantile(arm, QUARTILES)
        in_arm = source["treat"] == arm
        proportions = np.average(source["y"][in_arm].to_numpy()[:, None] <= y, 0, omega[in_arm])
        np.testing.assert_allclose(proportions, model.cdf(arm, y), atol=0.012)
        assert (model.cdf(arm, y) > np.array(QUARTILES) - 1e-6).all()
        assert (model.cdf(arm, y - 1e-3) < QUARTILES).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heteroskedastic", "lognormal"])
def test_the_efficiency_bound_is_the_oracles_standard_error(name):
    model = law(name, confounded=True)
    fit = sq.qte(model.formula, *model.draw(150_000, 20_000), **model.oracle())
    np.testing.assert_allclose(
        fit.bse, model.efficiency_bound(QUARTILES, 150_000, 20_000), rtol=0.1
    )


@pytest.mark.slow
def test_the_table_summarises_the_replications():
    study = monte_carlo(
        law("linear"), 600, 300, replications=8, quantiles=0.5, level=0.5, repeats=1
    )
    row, draws = study.table.iloc[0], study.draws
    error = draws["estimate"] - law("linear").qte(0.5)
    assert row["bias"] == pytest.approx(error.mean())
    assert row["bias_se"] == pytest.approx(error.std() / 8**0.5)
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert row["coverage"] == np.mean(error.abs() <= 0.6745 * draws["std_error"])


@pytest.mark.slow
def test_failed_fits_are_counted_and_give_a_warning():
    with pytest.warns(sq.SurrqteWarning, match="of 30 fits failed"):
        study = monte_carlo(law("linear", validation=0.3), 36, 50, replications=30, repeats=1)
    row = study.table.iloc[0]
    assert row["failed"] == (study.problems["kind"] == "failed").sum() > 0
    assert row["fits"] == study.draws["replication"].nunique() == 30 - row["failed"]
    assert row["warned"] >= row["fits"]
    with pytest.raises(sq.SurrqteError, match=r"all 2 fits failed.*folds"):
        monte_carlo(law("linear"), 500, 500, replications=2, folds=1)


@pytest.mark.slow
def test_a_formula_may_use_the_callers_functions():
    def squared(x):
        return x**2

    model = sq.simulation.law("linear")
    run = partial(sq.simulation.monte_carlo, model, 400, 400, replications=1)
    ours = run(formula=model.formula + " + squared(x1)")
    assert ours.table.equals(run(formula=model.formula + " + I(x1**2)").table)
