"""The folds of a design whose blocks are treated as clusters."""

import numpy as np
import pytest

import surrqte as sq
from tests.estimation.test_blocks import BY_SCHOOL, blocked_trial
from tests.support import noted, numbers, quick


@pytest.mark.parametrize(("cluster", "class_size"), [("room", 10), (None, 1)])
@pytest.mark.filterwarnings("ignore::surrqte.SurrqteWarning")
def test_more_folds_than_blocks_give_one_fold_for_each_block(cluster, class_size):
    allocation = [0, 1] if cluster else [0, 0, 0, 1]
    trial = blocked_trial(0, allocation, schools=12, class_size=class_size)
    fit, expected = (quick(BY_SCHOOL, trial, cluster=cluster, folds=k) for k in (20, 12))
    np.testing.assert_array_equal(numbers(fit), numbers(expected))
    assert noted(fit, "Used 12 folds") and not noted(expected, "folds")


def test_more_folds_than_stated_clusters_are_refused():
    with pytest.raises(sq.DataError, match="too few clusters"):
        quick("y ~ a", blocked_trial(0, [0, 1], schools=12), cluster="school", folds=20)
