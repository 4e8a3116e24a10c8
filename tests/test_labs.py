"""The labs' solutions run and verify their answers, and each starter is generated from one."""

import re

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from vignettes.labs.build import LABS, SOLUTIONS, execute, starter_of

each_solution = pytest.mark.parametrize("path", SOLUTIONS, ids=lambda path: path.stem)
starts_a_kernel = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def read(path):
    return nbformat.read(path, as_version=4)


def notebook_of(*cells):
    kernel = {"name": "python3", "display_name": "Python 3"}
    return new_notebook(cells=list(cells), metadata={"kernelspec": kernel})


def test_the_index_links_to_five_starters_and_their_solutions():
    links = re.findall(r"\]\((\S+\.ipynb)\)", (LABS / "index.md").read_text(encoding="utf-8"))
    notebooks = {*LABS.glob("*.ipynb"), *SOLUTIONS}
    assert {LABS / link for link in links} == notebooks
    assert len(notebooks) == 10


def test_a_starter_keeps_the_questions_and_drops_the_answers():
    solution = notebook_of(
        new_markdown_cell("# Lab 0 (solution)\n\nWhat is twice 2?"),
        new_code_cell('def twice(x):\n    """Return 2x."""\n    # Solution\n    return 2 * x'),
        new_code_cell("twice(2)", execution_count=2),
        new_markdown_cell("**Answer.** It is 4.\n\nIt is even."),
        new_code_cell("# Verify the answer.\nassert twice(2) == 4"),
    )
    assert [cell.source for cell in starter_of(solution).cells] == [
        "# Lab 0\n\nWhat is twice 2?",
        'def twice(x):\n    """Return 2x."""\n    # Your code here',
        "twice(2)",
        "**Answer.** *Write yours here.*",
    ]


@each_solution
def test_a_starter_is_generated_from_its_solution(path):
    assert read(LABS / path.name) == starter_of(read(path)), "run vignettes/labs/build.py"


@each_solution
def test_every_exercise_leaves_work_for_the_student(path):
    text = "\n".join(cell.source for cell in read(LABS / path.name).cells)
    introduction, *exercises = re.split(r"(?m)^## \d+\. ", text)
    assert "## Learning objectives" in introduction
    assert len(exercises) >= 5
    for exercise in exercises:
        assert "# Your code here" in exercise or "*Write yours here.*" in exercise, exercise
    # A misspelt marker would leave its solution in the starter.
    assert not re.search(r"(?i)# *solution|# *verify|\*\*answer(?!\.\*\* \*Write)", text)


@pytest.mark.slow
@starts_a_kernel
@each_solution
def test_a_solution_is_stored_with_its_outputs_and_its_claims_hold(path):
    solution = read(path)
    assert all(cell.execution_count for cell in solution.cells if cell.cell_type == "code")
    execute(solution)


@pytest.mark.slow
@starts_a_kernel
@pytest.mark.parametrize(
    ("code", "error"),
    [("assert 1 > 2", CellExecutionError), ("import warnings; warnings.warn('')", RuntimeError)],
)
def test_a_false_claim_or_a_warning_fails_a_solution(code, error):
    with pytest.raises(error):
        execute(notebook_of(new_code_cell(code)))
