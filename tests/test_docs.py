"""Every example in the docstrings, the README and the manual runs and shows its output."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

import surrqte as sq
from surrqte.design import build
from surrqte.estimation.populations import POPULATIONS
from surrqte.inference.estimands import ESTIMANDS

ROOT = Path(__file__).parents[1]
RENDER = runpy.run_path(str(ROOT / "vignettes" / "render.py"))
MODULES = ["surrqte", *(m.name for m in pkgutil.walk_packages(sq.__path__, "surrqte."))]


@pytest.mark.slow
def test_docstring_examples_run(fit):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    tried = 0
    for name in MODULES:
        module = importlib.import_module(name)
        failed, attempted = doctest.testmod(module, globs={"fit": fit, "np": np}, optionflags=flags)
        assert failed == 0, name
        tried += attempted
    assert tried > 100


def public_objects():
    """Yield the public functions and classes, each with its name in the reference."""
    for prefix, module in (("", sq), ("datasets.", sq.datasets), ("simulation.", sq.simulation)):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield prefix + name, value


def public_members(value):
    """Return a class's methods and properties, including those inherited within the package."""
    classes = value.__mro__ if inspect.isclass(value) else ()
    names = {name for cls in classes if "surrqte" in cls.__module__ for name in vars(cls)}
    members = [getattr(value, name) for name in sorted(names) if name[0] != "_"]
    return [
        x for x in members if inspect.isfunction(x) or isinstance(x, property | cached_property)
    ]


def test_every_public_name_has_a_docstring_with_an_example():
    for name, value in public_objects():
        assert ">>>" in value.__doc__, name
        for member in public_members(value):
            assert member.__doc__, (name, member)


def test_a_docstring_that_lists_parameters_lists_them_all():
    checked = 0
    for _, value in public_objects():
        for each in (value, *public_members(value)):
            if section := re.search(r"(?s)Parameters\n-+\n(.*?)(\n\n\S|\Z)", inspect.getdoc(each)):
                listed = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S[^:\n]*", section[1])))
                assert set(listed) == set(inspect.signature(each).parameters) - {"self"}, each
                checked += 1
    assert checked > 20


def test_the_reference_lists_every_public_name():
    page = (ROOT / "vignettes" / "reference" / "index.md").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^   ([\w.]+)$", page)
    assert sorted(listed) == sorted(name for name, _ in public_objects())


@pytest.fixture
def contributed():
    """The names that the examples on the page for contributors define."""
    page = (ROOT / "vignettes" / "contributing.md").read_text(encoding="utf-8")
    namespace = {}
    for example in RENDER["EXAMPLE"].finditer(page):
        exec(example["code"], namespace)
    return namespace


def test_the_estimand_on_the_page_for_contributors_needs_nothing_more(
    contributed, source, monkeypatch
):
    monkeypatch.setitem(ESTIMANDS, "positive", contributed["Positive"]())
    fit = sq.qte("I(cd420 - cd40) ~ arms | 0 | age", source, repeats=1)
    positive = fit.tidy("positive", adjust="max-t")
    not_positive = fit.tidy("dte", at=0, adjust="max-t")
    np.testing.assert_allclose(positive["estimate"], -not_positive["estimate"], atol=1e-9)
    np.testing.assert_allclose(positive["conf_low"], -not_positive["conf_high"], atol=1e-9)
    assert "Positive values" in fit.table("positive", scale="ratio").as_text()


def test_the_population_on_the_page_for_contributors_needs_nothing_more(
    contributed, source, monkeypatch
):
    monkeypatch.setitem(POPULATIONS, "last", contributed["LastArm"])
    monkeypatch.setattr(build, "PARTS", ["last"])
    fit = sq.qte("cd420 ~ arms | 0 | age + cd40", source, "last", repeats=1)
    last_arm = source.query("arms == 3")["cd420"]
    assert fit.tidy("mean")["estimate"].iloc[-1] == pytest.approx(last_arm.mean(), abs=0.1)
    assert "among those who had the last arm" in " ".join(fit.methods().as_text().split())
    assert fit.plot().has_data()


each_page = pytest.mark.parametrize(
    "page", RENDER["PAGES"], ids=lambda page: page.relative_to(ROOT).as_posix()
)


@pytest.mark.slow
@each_page
def test_a_page_shows_what_its_examples_print_and_draw(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figures = []
    rendered = RENDER["render"](page, lambda _, path: figures.append(path))
    assert rendered.split() == page.read_text(encoding="utf-8").split(), "run vignettes/render.py"
    assert all(path.exists() for path in figures)


@each_page
def test_a_page_links_to_what_exists(page):
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
