"""A page of paragraphs and tables, rendered as text, HTML, LaTeX or Markdown."""

import html
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import pandas as pd

from surrqte._errors import SurrqteError

WIDTH = 80
MATHEMATICS = r"\geq", r"\leq", r"\pm", r"\times", "-", r"\mu", r"\neq", r"\approx"
LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}"},  # a preceding line break would absorb these
    **{sign: f"${name}$" for sign, name in zip("≥≤±\u00d7\u2212µ≠≈", MATHEMATICS, strict=True)},
}
# No colour is named, so the page takes the notebook's own, light or dark.
STYLE = (
    "<style>.surrqte{max-width:52em;font-variant-numeric:tabular-nums}"
    ".surrqte.surrqte p{margin:.5em 0}"
    ".surrqte.surrqte table{border-collapse:collapse;margin:.6em 0;table-layout:auto;color:inherit;"
    "font-size:inherit;border-top:2px solid;border-bottom:2px solid}"
    ".surrqte.surrqte th,.surrqte.surrqte td{padding:.2em .7em;text-align:left}"
    ".surrqte.surrqte thead{border-bottom:1px solid}"
    ".surrqte.surrqte [role=alert]{border:1px solid;border-left-width:.5em;padding:.4em .8em}"
    "</style>"
)


@dataclass(frozen=True)
class Paragraph:
    lead: str  # set in bold
    text: str
    alert: bool = False  # whether it is set apart


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # at the left; the rest are numbers, aligned right

    def render(self, style: str, escape: Callable[[str], str]) -> str:
        from tabulate import tabulate

        def cells(row: Sequence[str]) -> list[str]:
            return [escape(" ".join(cell.split())) for cell in row]

        align = ["left" if k < self.text_columns else "right" for k in range(len(self.rows[0]))]
        rows = [cells(row) for row in self.rows]
        return tabulate(rows, cells(self.headers), style, disable_numparse=True, colalign=align)

    @property
    def fits(self) -> bool:
        return max(map(len, self.as_text().splitlines())) <= WIDTH

    def as_text(self) -> str:
        """Return plain text. The headers are set as a row, because tabulate would pad them."""
        body = Table((), [self.headers, *self.rows], self.text_columns).render("plain", str)
        first, *rest = body.splitlines()
        return "\n".join([first, "-" * max(map(len, body.splitlines())), *rest])


Block = Paragraph | Table


def _latex(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in text)


def _markdown(text: str) -> str:
    """Escape Markdown, and the @, ^ and braces to which pandoc and Quarto give a meaning."""
    return re.sub(r"([\\`*_\[\]|~$@^#{}])", r"\\\1", html.escape(text, quote=False))


def _wrap(text: str) -> str:
    # A value stays on one line with its name, as in "treat = 1".
    lines = textwrap.fill(text.replace(" = ", "\0=\0"), WIDTH, break_on_hyphens=False)
    return lines.replace("\0", " ")


class Shown(ABC):
    """An object that displays as a page at a prompt, in a notebook, or through Quarto."""

    @abstractmethod
    def _page(self) -> "Summary": ...

    def __repr__(self) -> str:
        return self._page().as_text()

    def _repr_html_(self) -> str:
        return self._page().as_html()

    def _repr_markdown_(self) -> str:
        """Return Markdown, which Quarto needs to keep the title and warnings in Word and PDF."""
        return self._page().as_markdown()


class Summary(Shown):
    """A report that shows as text in a terminal and as HTML in a notebook.

    Get one from ``summary()``, ``table()`` or ``methods()``.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target)
    >>> print(fit.summary().as_text().splitlines()[0])
    Quantile treatment effects on cd496
    """

    _is_captioned = False
    _label = ""

    def __init__(self, title: str, blocks: Sequence[Block]) -> None:
        self._title = " ".join(title.split())
        self._blocks = tuple(blocks)

    def to_frame(self) -> pd.DataFrame:
        """Return the cells of the page's one table, as they are printed."""
        tables = [block for block in self._blocks if isinstance(block, Table)]
        if len(tables) != 1:
            raise SurrqteError(
                f"to_frame() is for a page with one table, and this has {len(tables)}. Get one "
                "from table(), or the numbers from tidy()."
            )
        return pd.DataFrame(list(map(list, tables[0].rows)), columns=list(tables[0].headers))

    def as_text(self) -> str:
        """Return plain text, 80 columns wide unless the names in a table are very long."""
        page = [_wrap(self._title), "=" * WIDTH]
        needs_blank_line = False
        for block in self._blocks:
            if len(page) > 2 and (needs_blank_line or isinstance(block, Table)):
                page.append("")
            if isinstance(block, Table):
                page.append(block.as_text())
            else:
                page.append(_wrap(f"{block.lead} {block.text}".strip()))
            needs_blank_line = isinstance(block, Table) or block.alert
        return "\n".join(page)

    def as_html(self) -> str:
        """Return an HTML fragment that takes its colours from the page around it."""
        title = html.escape(self._title)
        start = "<table>" + f"<caption>{title}</caption>" * self._is_captioned
        parts = self._parts(
            html.escape,
            "<strong>{}</strong>",
            lambda t: t.render("unsafehtml", html.escape).replace("<table>", start, 1),
            ("<p>{}</p>", '<p role="alert">{}</p>'),
        )
        opening = f'<div class="surrqte tex2jax_ignore mathjax_ignore">{STYLE}'
        return "\n".join(
            [opening, *[f"<h4>{title}</h4>"] * (not self._is_captioned), *parts, "</div>"]
        )

    def as_latex(self) -> str:
        """Return a LaTeX fragment. It needs the booktabs package."""

        def table(block: Table) -> str:
            body = block.render("latex_raw", _latex)
            for rule in (r"\toprule", r"\midrule", r"\bottomrule"):
                body = body.replace(r"\hline", rule, 1)
            return f"\\begin{{center}}\\small\n{body}\n\\end{{center}}"

        parts = self._parts(_latex, r"\textbf{{{}}}", table, (r"\noindent {}",) * 2)
        if self._is_captioned:
            label = rf"\label{{{self._label}}}" * bool(self._label)
            caption = rf"\caption{{{_latex(self._title)}}}{label}"
            return "\n".join([r"\begin{table}", caption, "\n\n".join(parts), r"\end{table}", ""])
        return "\n\n".join([rf"\noindent\textbf{{{_latex(self._title)}}}", *parts]) + "\n"

    def as_markdown(self) -> str:
        """Return Markdown, with pipe tables. A caption is written as pandoc and Quarto read one."""
        parts = self._parts(
            _markdown, "**{}**", lambda t: t.render("pipe", _markdown), ("{}", "> {}")
        )
        if self._is_captioned:
            label = f" {{#{self._label}}}" * self._label.startswith("tbl-")  # as Quarto's keys do
            caption = f"Table: {_markdown(self._title)}{label}"
            return "\n\n".join([parts[0], caption, *parts[1:]]) + "\n"
        return "\n\n".join([f"### {_markdown(self._title)}", *parts]) + "\n"

    def _parts(
        self,
        escape: Callable[[str], str],
        bold: str,
        table: Callable[[Table], str],
        paragraphs: Sequence[str],
    ) -> list[str]:
        """Render each block. `paragraphs` has templates for a plain paragraph and an alert."""

        def paragraph(block: Paragraph) -> str:
            lead = bold.format(escape(" ".join(block.lead.split()))) if block.lead else ""
            text = f"{lead} {escape(' '.join(block.text.split()))}".strip()
            return paragraphs[block.alert].format(text)

        return [table(b) if isinstance(b, Table) else paragraph(b) for b in self._blocks]

    def _page(self) -> "Summary":
        return self


def captioned(original: Summary, caption: str | None, label: str | None) -> Summary:
    """Return a page of one table, with a caption in place of its title."""
    if caption is None and label is None:
        return original
    if not isinstance(caption, str | None):
        raise SurrqteError(f"caption must be text, not {caption!r:.60}.")
    if label is not None and not re.fullmatch(r"[A-Za-z0-9:._-]+", str(label)):
        raise SurrqteError(f"label must be a key such as 'tab:effects', not {label!r:.60}.")
    page = copy(original)
    page._title = " ".join((caption or original._title).split())
    page._is_captioned = True
    page._label = label or ""
    return page


class NotedFrame(pd.DataFrame):
    """A data frame that displays its ``attrs["notes"]`` below it. It pickles as a plain one."""

    def round(self, *arguments: Any, **keywords: Any) -> "NotedFrame":
        """Round the numbers, and keep showing the notes. Other methods return plain frames."""
        rounded = NotedFrame(super().round(*arguments, **keywords))
        rounded.attrs = dict(self.attrs)
        return rounded

    def __repr__(self) -> str:
        notes = (_wrap(f"Note: {note}") for note in self.attrs.get("notes", ()))
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> str:
        notes = (f"<p>Note: {html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return "\n".join([self.to_html(), *notes])

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame.copy, (pd.DataFrame(self).__finalize__(self),)
