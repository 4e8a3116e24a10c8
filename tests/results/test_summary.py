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
    assert f"{fit.diagnostics.effective_sample_size:.0f} rows" in " ".join(text.split())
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
