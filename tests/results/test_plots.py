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


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_sensitivity_plot_marks_the_tipping_points(fit):
    dots = [line for line in fit.plot("sensitivity").lines if line.get_marker() == "o"]
    np.testing.assert_allclose(
        np.hstack([d.get_xdata() for d in dots]), fit.tipping_point()["shift"]
    )


def test_a_described_targets_overlap_is_that_of_its_weights(source):
    near, far = (sq.Described(mean={"age": age}, sd={"age": 9}) for age in (36, 43))
    areas = [shared_area(quick(FORMULA, source, each).plot("overlap")) for each in (near, far)]
    assert areas[0] > 0.9 > 0.7 > areas[1]


@pytest.mark.parametrize("kind", ["qte", "cdf", "survival", "balance"])
def test_long_names_of_many_arms_fit_the_figure_and_cover_nothing(source, kind):
    names = {k: f"Zidovudine with {k} further doses of didanosine, daily" for k in range(4)}
    fit = quick("Surv(days, cens, horizon=900) ~ arms | 0 | age + cd40", source)
    ax = fit.with_labels(arms=names).plot(kind)
    ax.figure.draw_without_rendering()
    page, legend, title = (
        x.get_window_extent() for x in (ax.figure, ax.get_legend(), ax._left_title)
    )
    assert page.x0 <= legend.x0 < legend.x1 <= page.x1
    assert ax.bbox.y1 <= legend.y0 + 1 < legend.y1 <= title.y0 < title.y1 <= page.y1
    assert ax.bbox.width > page.width / 2


def test_an_infinite_limit_runs_off_the_axes(source):
    fit = quick("Surv(days, cens, horizon=900) ~ treat", source)
    at = np.arange(5, 18) / 100
    limits, ax = fit.tidy(at=at)["conf_high"], fit.plot(at=at)
    assert np.isinf(limits).any()
    drawn = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert limits[np.isfinite(limits)].max() < ax.get_ylim()[1] < drawn.max()


def test_a_plot_takes_its_tables_options_and_refuses_others(fit):
    ax = fit.plot(at=[0.3, 0.6], scale="ratio")
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), fit.tidy(at=[0.3, 0.6], scale="ratio")["estimate"]
    )
    with pytest.raises(sq.SurrqteError, match="no option 'scale'"):
        fit.plot("balance", scale="ratio")


def test_the_survival_plot_has_the_numbers_at_risk(source):
    ax = quick("Surv(days, cens, horizon=900) ~ treat", source).plot("survival")
    controls = source.query("treat == 0")["days"]
    counts = [text.get_text() for text in ax.texts[2 : 2 + len(ax.get_xticks())]]
    assert counts == [f"{(controls >= t).sum():,}" for t in ax.get_xticks()]
