"""Labels, tables and the methods paragraph: what goes from a fit into a paper."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import surrqte as sq
from tests import trials
from tests.support import FORMULA, assert_same, quick

COLUMNS = {"cd496": "CD4 <count> at 96_weeks", "age": "Age (years)"}
ARMS = {0: "Zidovudine", 1: "Newer & $dearer$"}


def said(page):
    return " ".join(page.as_text().split())


def cells(page):
    table = page.to_frame()
    return table.set_index(table.columns[0])


def test_labels_reach_pages_and_plots_but_not_frames(fit):
    named = fit.with_labels(COLUMNS, ARMS)
    for page in (named.summary(), named.methods(), named.table()):
        assert all(label in said(page) for label in (COLUMNS["cd496"], *ARMS.values()))
        assert "cd496" not in said(page)
    assert "Age (years)" in cells(named.table("baseline")).index
    assert "CD4 <count>" in named.plot().get_xlabel()
    assert named.tidy().equals(fit.tidy())
    assert named.balance().equals(fit.balance())
    assert "Zidovudine" not in repr(fit)
    assert repr(pickle.loads(pickle.dumps(named))) == repr(named)


@pytest.mark.parametrize("labels", [{"columns": {"agee": "Age"}}, {"arms": {2: "None"}}])
def test_a_label_for_nothing_is_refused(fit, labels):
    with pytest.raises(sq.SurrqteError, match=r"agee|2"):
        fit.with_labels(**labels)


def test_quarto_gets_markdown_and_a_key_to_refer_to(fit):
    page = fit.table(caption="Effects", label="tbl-main")
    assert "|\n\nTable: Effects {#tbl-main}\n" in page._repr_markdown_()
    assert "{#" not in fit.table(caption="Effects", label="tab:main").as_markdown()


def test_a_caption_and_labels_stay_text_in_every_format(fit):
    page = fit.with_labels(arms=ARMS).table(caption="5% of <all> @a_b", label="tab:main")
    assert r"\caption{5\% of \textless{}all\textgreater{} @a\_b}\label{tab:main}" in page.as_latex()
    assert r"Newer \& \$dearer\$" in page.as_latex()
    assert "<caption>5% of &lt;all&gt; @a_b</caption>" in page.as_html()
    assert r"Table: 5% of &lt;all&gt; \@a\_b" in page.as_markdown()
    assert page.as_text().startswith("5% of <all> @a_b")
    with pytest.raises(sq.SurrqteError, match="label"):
        fit.table(label=r"x}\input{y")


def test_the_baseline_table_describes_the_recorded_values(source, target):
    source.loc[source.index[:100], "age"] = np.nan
    fit = quick("cd496 ~ treat | 0 | age + gender + C(strat)", source, target)
    table, controls = cells(fit.table("baseline")), source.query("treat == 0")
    assert table.loc["age", "treat = 0"] == "{:.1f} ({:.1f})".format(
        *controls["age"].agg(["mean", "std"])
    )
    for row, rows in (("gender", target["gender"] == 1), ("strat: 1", target["strat"] == 1)):
        assert table.loc[row, "Target"] == f"{rows.sum()} ({rows.mean():.0%})"


def test_the_flow_table_gives_each_row_one_fate():
    data = trials.dropouts(800, 0)
    table = cells(quick(trials.DROPOUTS, data).table("flow"))["All"].astype(int)
    assert table["Reached visit 2 (s2)"] == data["s2"].count()
    fates = [data["y"].count(), data["died"].sum(), (data["y"].isna() & (data["died"] == 0)).sum()]
    assert table.iloc[-4:].tolist() == [*fates, data["died"].isna().sum()]
    assert table.iloc[-4:].sum() == table.iloc[0] == len(data)


def test_the_weights_give_the_weighting_estimate(source, target):
    fit = quick(FORMULA, source, target, method="ipw")
    w = fit.weights
    assert (w == 0).equals(source["cd496"].isna())
    np.testing.assert_allclose(w.groupby(source["treat"]).mean(), 1)
    means = (w * source["cd496"]).groupby(source["treat"]).sum() / source["treat"].value_counts()
    np.testing.assert_allclose(means, fit.tidy("mean")["estimate"])


def test_a_table_keeps_the_warnings_that_bear_on_it_and_no_others(source):
    with pytest.warns(sq.SurrqteWarning, match="do not support"):
        fit = quick(FORMULA, source, quantiles=[0.002, 0.5])
    assert "do not support" in said(fit.table())
    assert "Warning" not in said(fit.table(at=0.5)) + said(fit.table("ate"))


def test_a_censored_fits_table_holds_what_its_summary_leads_with(source):
    fit = quick("Surv(days, cens, horizon=900) ~ treat", source)
    table = cells(fit.table(digits=3))
    assert table.loc["Risk by 900", "Effect"] == f"{fit.tidy('dte', 900)['estimate'].item():.3f}"
    assert table.loc["Restricted mean", "Effect"] == f"{fit.tidy('ate')['estimate'].item():.3f}"


def test_any_fits_stand_side_by_side(source, fit):
    plain = sq.qte("cd496 ~ treat", source)
    both = sq.Comparison({"Unadjusted": plain, "Adjusted": fit})
    table = both.table("ate", digits=2).to_frame().set_index("Fit")
    for name, each in both.items():
        assert table.loc[name, "Effect"] == f"{each.tidy('ate')['estimate'].item():.2f}"
    assert "Unadjusted: cd496 ~ treat," in said(both.summary())
    assert repr(pickle.loads(pickle.dumps(both))) == repr(both)


def test_a_forest_plot_has_the_groups_sizes_estimates_and_test(source):
    groups = sq.subgroups(FORMULA, source, by="gender", repeats=1)
    ax = groups.with_labels({"gender": "Male"}).plot(estimand="ate")
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert f"Male = 0 (n = {(source['gender'] == 0).sum()})" in names
    assert ax.texts[0].get_text().startswith(f"{groups.tidy('ate')['estimate'][0]:.1f} (")
    test = f"p = {groups.test('ate')['p_value'].item():.3f}"
    assert test in ax.get_xlabel()
    assert test in said(groups.table("ate"))


def test_the_attributes_for_maketables_hold_the_fits_numbers(fit):
    table = fit.__maketables_coef_table__
    np.testing.assert_allclose(table["b"][:3], fit.params)
    np.testing.assert_allclose(table[["ci95l", "ci95u"]][:3], fit.conf_int())
    assert (fit.__maketables_depvar__, fit.__maketables_stat__("N")) == ("cd496", fit.nobs)


def test_a_table_has_them_for_any_estimand_and_cannot_be_taken_for_statsmodels(several_arms):
    page = pickle.loads(pickle.dumps(several_arms.table("dte", [200, 350], caption="Shares")))
    table, expected = page.__maketables_coef_table__, several_arms.tidy("dte", [200, 350])
    np.testing.assert_array_equal(table[["b", "ci95u"]], expected[["estimate", "conf_high"]])
    assert table.index.is_unique
    assert "350" in table.index[-1] and "3 vs 0" in table.index[-1]
    assert not hasattr(page, "params")
    for options in ({"level": 0.9}, {"joint": True}):
        assert "ci95l" not in several_arms.table(**options).__maketables_coef_table__


def test_methods_gives_the_version_and_a_groups_whole_study(source):
    group = sq.subgroups(FORMULA, source, by="gender", repeats=1)[0]
    text = said(group.methods())
    assert f"{len(source):,} participants" in text
    assert f"{group.nobs} had gender = 0" in text
    assert f"version {sq.__version__}" in text


def test_methods_does_not_count_the_dead_as_measured():
    data = trials.deaths(600, 0)
    text = said(quick(trials.DEATHS, data).methods())
    assert f"measured in {data['y'].count()}, {data['died'].sum()} had the event 'died'" in text


def test_methods_claims_only_what_was_assumed_and_allowed_for(source, target, fit):
    known = quick(FORMULA, source, target, method="ipw", treatment_model=sq.Known(0.75))
    for claim in ("no unmeasured confounding", "the target's sampling error"):
        assert claim in said(fit.methods())
        assert claim not in said(known.methods())


def test_methods_tells_a_rescaled_column_from_a_term_and_lists_no_learners():
    rng, treat = np.random.default_rng(0), np.arange(2000) % 2
    z, noise = rng.normal(size=(2, 2000))
    data = pd.DataFrame({"y": z + noise, "treat": treat, "No. of days": np.exp(2 * z)})
    text = said(quick("y ~ treat | 0 | `No. of days`", data).methods())
    assert "through their ranks" in text
    assert "nonlinear" not in text
    assert "covariate was No. of days." in text.replace("`", "")
    assert "location-scale" not in text


def test_a_copy_keeps_its_estimators_and_a_stored_fit_its_overlap(source):
    fit = quick(FORMULA, source, treatment_model=LogisticRegression())
    for each in (copy.copy(fit), copy.deepcopy(fit)):
        assert len(each.nuisances.models["treatment_model"]) == 5
        assert_same(each, fit, rtol=0)
    ours, stored = (
        [patch.get_data().values for patch in each.plot("overlap").patches]
        for each in (fit, pickle.loads(pickle.dumps(fit)))
    )
    np.testing.assert_allclose(ours, stored)
