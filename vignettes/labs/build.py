"""Execute the labs' solutions, store their outputs, and generate the starters from them.

Run `python vignettes/labs/build.py` for every lab, or add the numbers of some labs.
"""

import os
import re
import sys
from pathlib import Path

import nbclient
import nbformat
from nbformat import NotebookNode

LABS = Path(__file__).resolve().parent
SOLUTIONS = sorted((LABS / "solutions").glob("*.ipynb"))


def execute(solution: NotebookNode) -> None:
    """Run a notebook in place on this checkout. Raise an error if a cell fails or warns."""
    environment = os.environ | {"PYTHONPATH": str(LABS.parents[1])}
    environment.pop("MPLBACKEND", None)  # The kernel's own backend stores the figures.
    nbclient.NotebookClient(solution, timeout=300, record_timing=False).execute(env=environment)
    for cell in solution.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":
                if "Warning" in output.text:
                    raise RuntimeError(f"this cell gave a warning:\n{cell.source}\n{output.text}")
                cell.outputs.remove(output)  # A progress bar, which depends on the machine's speed.


def starter_of(solution: NotebookNode) -> NotebookNode:
    """Return the notebook without its outputs, its solution code and its answers."""
    cells = []
    for cell in solution.cells:
        if cell.cell_type == "markdown":
            text = re.sub(r"(?s)\A(\*\*Answer\.\*\*).*", r"\1 *Write yours here.*", cell.source)
            cells.append(nbformat.v4.new_markdown_cell(text.replace(" (solution)", ""), id=cell.id))
        elif not cell.source.startswith("# Verify the answer"):
            code = re.sub(r"(?ms)^( *)# Solution$.*", r"\1# Your code here", cell.source)
            cells.append(nbformat.v4.new_code_cell(code, id=cell.id))
    kernel = solution.metadata.kernelspec
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def main(numbers: list[str]) -> None:
    by_number = {path.name.partition("-")[0]: path for path in SOLUTIONS}
    if not set(numbers) <= set(by_number):
        sys.exit(f"The labs are numbered {', '.join(by_number)}.")
    for number in numbers or by_number:
        path = by_number[number]
        print(path.name, flush=True)
        solution = nbformat.read(path, as_version=4)
        execute(solution)
        nbformat.write(solution, path)
        nbformat.write(starter_of(solution), LABS / path.name)


if __name__ == "__main__":
    main(sys.argv[1:])
