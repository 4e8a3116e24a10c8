"""Effects as ratios."""

import numpy as np
import pytest

import surrqte as sq
from tests.support import (
    quick,
)


def test_a_ratio_is_the_arms_ratio_with_the_delta_methods_error(fit):
    for contrast, arms, at in (
        ("qte", "quantile", 0.5),
        ("dte", "cdf", 300),
        ("ate", "mean", None),
    ):
        ratio, values = (
            fit.tidy(contrast, at, scale="ratio").iloc[0],
            fit.tidy(arms, at)["estimate"],
        )
        assert ratio["estimate"] == pytest.approx(values[1] / values[0])
        logs = (fit.influence(arms, at) / values.to_numpy()).diff(axis=1).iloc[:, 1]
        assert ratio["std_error"] == pytest.approx(ratio["estimate"] * np.sqrt((logs**2).sum()))
    pointwise, band = (fit.tidy(scale="ratio", joint=joint) for joint in (False, True))
    assert (band["conf_low"] < pointwise["conf_low"]).all()


def test_there_is_no_ratio_of_values_that_are_not_positive(source):
    fit = quick("I(cd496 - 300) ~ treat", source)
    with pytest.warns(sq.SurrqteWarning, match="not above zero at 0.25"):
        assert fit.tidy(scale="ratio", at=[0.25, 0.9])["estimate"].isna().tolist() == [True, False]
    with pytest.raises(sq.SurrqteError, match="scale='ratio' is not available"):
        fit.tidy("win", scale="ratio")
