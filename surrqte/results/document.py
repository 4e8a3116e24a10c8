"""A page of paragraphs and tables, as text, HTML, LaTeX or Markdown."""

import html
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tabulate import tabulate

WIDTH = 80
LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}"},  # which a line break before them would swallow
}
# No colour is named, so the page takes the notebook's own, light or dark.
STYLE = (
    "<style>.surrqte{max-width:52em;font-variant-numeric:tabular-nums}"
    ".surrqte.surrqte p{margin:.5em 0}"
    ".surrqte.surrqte table{border-collapse:collapse;margin:.6em 0;table-layout:auto;color:inherit;"
    "font-size:inherit;border-top:2px solid;border-bottom:2px solid}"
    ".surrqte.surrqte th,.surrqte.surrqte td{padding:.2em .7em;text-align:left}"
    ".surrqte.surrqte thead{border-bottom:1px solid}</style>"
)


@dataclass(frozen=True)
class Paragraph:
    lead: str  # set in bold
    text: str


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # at the left; the rest are numbers, aligned right

    def render(self, style: str, escape: Callable[[str], str]) -> str:
        def cells(row: Sequence[str]) -> list[str]:
            return [escape(" ".join(cell.split())) for cell in row]

        align = ["left" if k < self.text_columns else "right" for k in range(len(self.rows[0]))]
        rows = [cells(row) for row in self.rows]
        return tabulate(rows, cells(self.headers), style, disable_numparse=True, colalign=align)

    def as_text(self) -> str:
        """With the headers set as a row, since tabulate would pad each by two columns."""
        body = Table((), [self.headers, *self.rows], self.text_columns).render("plain", str)
        first, *rest = body.splitlines()
        return "\n".join([first, "-" * max(map(len, body.splitlines())), *rest])


def _latex(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in text)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", html.escape(text, quote=False))


def _wrap(text: str) -> str:
    # A figure stays on one line with its label, as in "treat = 1".
    lines = textwrap.fill(text.replace(" = ", "\0=\0"), WIDTH, break_on_hyphens=False)
    return lines.replace("\0", " ")


class Summary:
    """A report that shows as text in a terminal and as HTML in a notebook.

    Get one from `Results.summary` or `Comparison.summary`.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target)
    >>> print(fit.summary().as_text().splitlines()[0])
    Quantile treatment effects on cd496
    """

    def __init__(self, title: str, blocks: Sequence[Paragraph | Table]) -> None:
        self._title, self._blocks = " ".join(title.split()), tuple(blocks)

    def as_text(self) -> str:
        """Plain text, 80 columns wide unless the names in a table are very long."""
        page, after_table = [_wrap(self._title), "=" * WIDTH], False
        for block in self._blocks:
            is_table = isinstance(block, Table)
            if is_table or after_table:
                page.append("")
            if isinstance(block, Table):
                page.append(block.as_text())
            else:
                page.append(_wrap(f"{block.lead} {block.text}".strip()))
            after_table = is_table
        return "\n".join(page)

    def as_html(self) -> str:
        """An HTML fragment that takes its colours from the page around it."""
        parts = self._parts(
            html.escape,
            "<p><strong>{}</strong> {}</p>",
            lambda t: t.render("unsafehtml", html.escape),
        )
        opening = f'<div class="surrqte tex2jax_ignore mathjax_ignore">{STYLE}'
        return "\n".join([opening, f"<h4>{html.escape(self._title)}</h4>", *parts, "</div>"])

    def as_latex(self) -> str:
        """A LaTeX fragment. It needs the booktabs package."""

        def table(block: Table) -> str:
            body = block.render("latex_raw", _latex)
            for rule in (r"\toprule", r"\midrule", r"\bottomrule"):
                body = body.replace(r"\hline", rule, 1)
            return f"\\begin{{center}}\\small\n{body}\n\\end{{center}}"

        parts = self._parts(_latex, r"\noindent\textbf{{{}}} {}", table)
        return "\n\n".join([rf"\noindent\textbf{{{_latex(self._title)}}}", *parts]) + "\n"

    def as_markdown(self) -> str:
        """Markdown, with pipe tables."""
        parts = self._parts(_markdown, "**{}** {}", lambda t: t.render("pipe", _markdown))
        return "\n\n".join([f"### {_markdown(self._title)}", *parts]) + "\n"

    def _parts(
        self, escape: Callable[[str], str], paragraph: str, table: Callable[[Table], str]
    ) -> list[str]:
        return [
            table(block)
            if isinstance(block, Table)
            else paragraph.format(escape(block.lead), escape(" ".join(block.text.split())))
            for block in self._blocks
        ]

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
