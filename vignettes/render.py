"""Rerun the manual's examples and rewrite their outputs: python vignettes/render.py [page ...].

A page's `python` blocks run in order. What a block prints, or warns of, goes in an `output` block
after it. A figure that it draws is saved to the path of the image that follows.
"""

import io
import re
import sys
import textwrap
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

import surrqte as sq

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "vignettes").rglob("*.md"))]
EXAMPLE = re.compile(
    r"(?P<block>```python\n(?P<code>.*?)```\n)"
    r"(?:\n```output\n.*?```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<path>[^)]+)\)\n)?",
    re.DOTALL,
)


def run(code: str, page: Path, namespace: dict) -> str:
    """Run one example and return what it prints. Only the package's own warnings are allowed."""

    def show_warning(message: Warning, *_: object) -> None:
        print(textwrap.fill(f"SurrqteWarning: {message}", 80))

    layout = pd.option_context("display.width", 100, "display.max_columns", 20)
    with redirect_stdout(io.StringIO()) as printed, layout, warnings.catch_warnings(action="error"):
        warnings.simplefilter("always", sq.SurrqteWarning)
        warnings.showwarning = show_warning
        exec(compile(code, page.name, "exec"), namespace)
    return "\n".join(line.rstrip() for line in printed.getvalue().splitlines()).strip("\n")


def render(page: Path, save: Callable[[Figure, Path], None]) -> str:
    """Return the page with its current outputs, and pass each figure and its path to `save`."""
    namespace = {"__name__": "__main__"}

    def with_output(example: re.Match) -> str:
        printed = run(example["code"], page, namespace)
        if len(plt.get_fignums()) != bool(example["image"]):
            raise ValueError(f"each figure needs one image after its example:\n{example['code']}")
        if example["image"]:
            save(plt.gcf(), page.parent / example["path"])
            plt.close()
        output = f"\n```output\n{printed}\n```\n" if printed else ""
        return example["block"] + output + (example["image"] or "")

    return EXAMPLE.sub(with_output, page.read_text(encoding="utf-8"))


def save_figure(figure: Figure, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in map(Path, sys.argv[1:] or PAGES):
        text = render(page, save_figure)
        if text != page.read_text(encoding="utf-8"):
            page.write_text(text, encoding="utf-8")
            print(f"Rewrote {page}. Check that its prose still agrees with its outputs.")
