import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PolyCollection

import surrqte as sq
from tests.support import FORMULA, quick

KINDS = ["qte", "quantile", "cdf", "dte", "efficiency", "balance", "overlap", "sensitivity"]


@pytest.fixture(autouse=True)
def style_is_left_alone():
    plt.figure()
    before = dict(matplotlib.rcParams)
    yield
    plt.close("all")
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_draws_on_its_own_or_the_given_axes(fit, several_arms, kind):
    own, given = fit.plot(kind), plt.subplots()[1]
    assert several_arms.plot(kind, ax=given) is given
    for ax in (own, given):
        ax.figure.canvas.draw()
        assert ax.has_data()
        assert kind in ("balance", "overlap") or "cd496" in ax.get_xlabel() + ax.get_ylabel()


def test_the_qte_plot_shows_the_tidy_numbers(fit):
    ax, levels = fit.plot(), np.arange(10, 91) / 100
    np.testing.assert_allclose(ax.lines[0].get_ydata(), fit.tidy(at=levels)["estimate"])
    assert ax.lines[-1].get_ydata()[0] == fit.tidy("ate")["estimate"].item()
    for shading, joint in zip(ax.collections, (False, True), strict=True):
        highest = shading.get_paths()[0].vertices[:, 1].max()
        assert highest == pytest.approx(fit.tidy(at=levels, joint=joint)["conf_high"].max())


@pytest.mark.parametrize("treatment", ["treat", "arms"])
def test_a_comparison_draws_every_method(source, target, treatment):
    fits = sq.compare(
        FORMULA.replace("treat", treatment), source, target, quantiles=[0.3, 0.6], repeats=1
    )
    assert set(fits) <= {text.get_text() for text in fits.plot().get_legend().get_texts()}
    assert fits["plugin"].plot().has_data()


def test_awkward_names_and_no_target(source):
    source = source.rename(columns={"cd496": r"$\frac$", "treat": "_t"})
    fit = quick(r"`$\frac$` ~ _t | cd420 | age", source)
    for kind in ("qte", "overlap", "balance"):
        ax = fit.plot(kind)
        ax.figure.canvas.draw()
        assert any("_t = " in text.get_text() for text in ax.get_legend().get_texts())


def shared_area(ax):
    first, second = (patch.get_data().values for patch in ax.patches[::2])
    return np.minimum(first, second).sum()


def test_the_overlap_plot_shows_overlap_where_there_is_some_and_only_there(source, target):
    assert shared_area(quick(FORMULA, source).plot("overlap")) > 0.8  # a randomised trial
    assert shared_area(quick(FORMULA, source, target).plot("overlap")) > 0.6
    far = target.assign(age=target["age"] + 60 * (target.index % 2))
    with pytest.warns(sq.SurrqteWarning):
        assert shared_area(quick(FORMULA, source, far).plot("overlap")) < 0.5


def test_an_arm_has_one_colour_in_every_plot_and_no_ribbons_among_several(several_arms):
    colours = set()
    for kind in ("qte", "quantile", "cdf", "dte", "efficiency", "sensitivity"):
        ax = several_arms.plot(kind)
        (own,) = (line for line in ax.lines if line.get_label().startswith("arms = 2"))
        colours.add(own.get_color())
        assert kind == "sensitivity" or not any(
            isinstance(c, PolyCollection) for c in ax.collections
        )
    assert len(colours) == 1


def test_the_sensitivity_plot_marks_the_tipping_points(fit):
    dots = [line for line in fit.plot("sensitivity").lines if line.get_marker() == "o"]
    np.testing.assert_allclose(
        np.hstack([d.get_xdata() for d in dots]), fit.tipping_point()["shift"]
    )
