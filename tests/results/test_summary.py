import re
from html.parser import HTMLParser

import numpy as np
import pytest

import surrqte as sq
from tests.support import FORMULA, quick

HOSTILE = "<b>a_1 & 5% | $x$"


@pytest.fixture(scope="module")
def hostile(_split):
    source, target = _split
    source = source.rename(columns={"cd496": HOSTILE}).assign(
        treat=source["treat"].map({0: "0.10", 1: "<i>|_%&"})
    )
    return sq.compare(
        FORMULA.replace("cd496", f"`{HOSTILE}`"), source, target, control="0.10", repeats=1
    )


def test_the_summary_fits_a_screen_and_shows_the_fits_numbers(fit):
    text = fit.summary().as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert len(text.splitlines()) <= 40
    median = fit.tidy(at=0.5).iloc[0]
    line = next(line for line in text.splitlines() if line.startswith("0.5 "))
    assert (
        line.split()[3:8]
        == "{estimate:.1f} {std_error:.1f} {conf_low:.1f} to {conf_high:.1f}".format(
            **median
        ).split()
    )
    assert f"{fit.efficiency(0.5)['variance_ratio'].item():.2f}" in text
    assert f"sample size of {fit.diagnostics.effective_sample_size:.0f}" in " ".join(text.split())
    assert repr(fit) == str(fit.summary()) == text


def test_digits_follow_the_standard_error_and_long_curves_are_thinned(source, target):
    source["cd496"] /= 1e4
    text = quick(FORMULA, source, target, quantiles=np.arange(10, 91) / 100).summary().as_text()
    line = next(line for line in text.splitlines() if line.startswith("0.5 "))
    assert len(line.split()[4].strip("0.")) in (2, 3)
    assert "9 of the 81 quantiles" in text
    assert max(map(len, text.splitlines())) <= 80


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("method", [None, "surrogate"])
def test_names_and_labels_stay_text(hostile, method):
    shown = hostile if method is None else hostile[method]
    page = Page(shown._repr_html_())
    assert HOSTILE in page.text
    assert "treat = 0.10" in page.text
    assert "table" in page.tags
    assert not {"b", "i"} & page.tags
    latex = shown.summary().as_latex()
    assert r"\textless{}b\textgreater{}a\_1 \& 5\% \textbar{} \$x\$" in latex
    assert (
        latex.count(r"\toprule") == latex.count(r"\bottomrule") == latex.count(r"\begin{tabular}")
    )
    markdown = shown.summary().as_markdown()
    assert r"&lt;b&gt;a\_1 &amp; 5% \| \$x\$" in markdown
    for table in (block for block in markdown.split("\n\n") if block.startswith("|")):
        assert len({row.replace(r"\|", "").count("|") for row in table.splitlines()}) == 1


def test_the_summary_names_its_columns_and_each_contrast(fit, several_arms):
    assert "age, wtkg, cd40 and cd80. Surrogates: cd420 and cd820." in repr(fit)
    text = repr(several_arms)
    assert "arms = 1, 2 and 3, each against arms = 0" in text
    assert max(map(len, text.splitlines())) <= 80
    assert len(text.splitlines()) <= 55


def test_warnings_come_first_and_stand_apart(source):
    with pytest.warns(sq.SurrqteWarning):
        fit = quick(FORMULA, source, quantiles=0.999)
    assert repr(fit).splitlines()[2].startswith("Warning:")
    assert '</h4>\n<p role="alert"><strong>Warning:' in fit._repr_html_()


def test_an_outcome_with_few_values_gets_the_win_probability(source, fit):
    assert "Win probability" in repr(quick("I(cd496 // 200) ~ treat", source))
    assert "Win probability" not in repr(fit)


@pytest.mark.parametrize("estimand", ["qte", "quantile", "dte", "cdf", "ate", "mean", "win"])
def test_table_holds_one_table_of_tidys_numbers(fit, several_arms, estimand):
    for each in (fit, several_arms):
        page = each.table(estimand, digits=3, level=0.9, joint=True)
        rows = page.as_text().split("---\n")[-1].split("\n\n")[0].splitlines()
        table = each.tidy(estimand, level=0.9, joint=True)
        for line, row in zip(rows, table.itertuples(), strict=True):
            numbers = (
                f"{round(x, 3) + 0.0:.3f}" for x in (row.estimate, row.std_error, row.conf_low)
            )
            assert " ".join(numbers) in " ".join(line.split())
        assert page.as_latex().count(r"\begin{tabular}") == 1
        assert ("90% band" in page.as_markdown()) == (estimand not in ("ate", "mean", "win"))


def test_methods_says_what_this_fit_did_and_nothing_else(source, fit):
    source["site"] = np.arange(len(source)) % 50
    other = quick(
        "cd420 ~ treat | 0 | age", source, "treated", method="ipw", cluster="site", folds=3
    )
    first, second = (" ".join(each.methods().as_text().split()) for each in (fit, other))
    for words in ("doubly robust", "767 people", "missing at random", "cd420 and cd820", "5 folds"):
        assert words in first
        assert words not in second
    for words in ("inverse probability", "among the treated", "clustering", "3 folds"):
        assert words in second
        assert words not in first


def test_the_parts_of_a_fit_print_as_pages(fit):
    for part in (fit.diagnostics, fit.nuisances, fit.plan_validation(0.4)):
        text = repr(part)
        assert not re.search(r"[{}]|0x|\.\d{6}", text)
        assert max(map(len, text.splitlines())) <= 80
        assert text.splitlines()[0] in Page(part._repr_html_()).text


def test_a_bare_fit_reaches_word_and_pdf_as_its_summary(fit):
    assert fit._repr_markdown_() == fit.summary().as_markdown()
    assert fit.diagnostics._repr_markdown_().startswith("### Diagnostics")


def test_methods_reports_what_was_done_to_the_data(source):
    source.loc[source.index[:30], "age"] = np.nan
    text = " ".join(quick("Surv(days, cens) ~ treat | 0 | age", source).methods().as_text().split())
    assert "We used the missing-indicator method for 'age' (30 rows of source)." in text
    assert "horizon=" not in text
