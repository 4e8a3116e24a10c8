"""Every example in the docstrings, the README, the manual and the notebooks runs."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from functools import cached_property
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

import surrqte as sq
from surrqte.design import build
from surrqte.estimation.populations import POPULATIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "vignettes").rglob("*.md"))]
NOTEBOOKS = sorted(p for p in (ROOT / "vignettes").rglob("*.ipynb") if ".ipynb_" not in str(p))
MODULES = ["surrqte", *(m.name for m in pkgutil.walk_packages(sq.__path__, "surrqte."))]


@pytest.mark.slow
def test_docstring_examples(fit):
    flags, tried = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, 0
    for name in MODULES:
        module = importlib.import_module(name)
        names = {"fit": fit, "np": np} if name.endswith("results.results") else {}
        failed, attempted = doctest.testmod(module, globs=names, optionflags=flags)
        assert failed == 0, name
        tried += attempted
    assert tried > 100


def test_every_public_name_has_a_docstring_with_an_example():
    for module in (sq, sq.datasets, sq.simulation):
        for found in (getattr(module, name) for name in module.__all__):
            assert inspect.ismodule(found) or ">>>" in found.__doc__, found
            members = vars(found).items() if inspect.isclass(found) else ()
            for name, member in members:
                if name[0] != "_" and (
                    inspect.isfunction(member) or isinstance(member, property | cached_property)
                ):
                    assert member.__doc__, (found, name)


def test_the_reference_lists_every_argument_as_its_docstring_does():
    script = runpy.run_path(str(ROOT / "vignettes" / "studies" / "arguments.py"))
    listed = script["PAGE"].read_text(encoding="utf-8").split(script["MARKER"])[1]
    assert listed == script["listing"](), "run vignettes/studies/arguments.py"
    for name, function in script["public"]():
        described = ", ".join(names for names, _ in script["parameters"](function))
        taken = set(inspect.signature(function).parameters) - {"self"}
        assert not described or set(described.replace("*", "").split(", ")) == taken, name


def test_the_population_on_the_page_for_contributors_needs_nothing_more(source, monkeypatch):
    page, found = (ROOT / "vignettes" / "contributing.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], found)
    monkeypatch.setitem(POPULATIONS, "last", found["LastArm"])
    monkeypatch.setattr(build, "PARTS", ["last"])
    fit = sq.qte("cd420 ~ arms | 0 | age + cd40", source, "last", repeats=1)
    own = source.query("arms == 3")["cd420"]
    assert fit.tidy("mean")["estimate"].iloc[-1] == pytest.approx(own.mean(), abs=0.1)
    assert "among those who had the last arm" in " ".join(fit.methods().as_text().split())
    assert fit.plot().has_data()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_prints_what_it_shows_and_links_to_what_exists(
    page, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for language, block in re.findall(r"```(python|output)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        else:
            assert capsys.readouterr().out.split() == block.split()
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_runs_cleanly_and_is_stored_with_its_outputs(path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    printed = "".join(
        out.text for cell in cells for out in cell.outputs if out.get("name") == "stderr"
    )
    assert "Warning" not in printed
