"""The reference's list of arguments, from the docstrings: python vignettes/studies/arguments.py."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import surrqte as sq

PAGE, MARKER = Path(__file__).parents[1] / "reference.md", "<!-- arguments -->"
MODULES, FITS = (
    ("datasets", "simulation"),
    ("Results", "Comparison", "Subgroups", "Outcomes", "Pooled"),
)


def public() -> Iterator[tuple[str, Any]]:
    """Functions, the classes that a user constructs, and the methods that take arguments."""
    for prefix, module in (("sq", sq), *((f"sq.{m}", getattr(sq, m)) for m in MODULES)):
        found = {name: getattr(module, name) for name in module.__all__}
        for name in sorted(found, key=lambda name: (name != "qte", name in FITS, name < "a")):
            if inspect.isfunction(each := found[name]) or parameters(each):
                yield f"{prefix}.{name}", each
            for member, method in members(each):
                if member[0] != "_" and inspect.isfunction(method) and call(method):
                    yield f"{name}.{member}", method


def members(each: Any) -> list[tuple[str, Any]]:
    """Return a class's members, including those that it inherits within the package."""
    classes = each.__mro__ if inspect.isclass(each) else ()
    names = (name for cls in classes if "surrqte" in cls.__module__ for name in vars(cls))
    return [(name, getattr(each, name)) for name in dict.fromkeys(names)]


def call(function: Any) -> str:
    """Its arguments and their defaults."""
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature([p for p in plain if p.name != "self"]))[1:-1]


def parameters(function: Any) -> list[tuple[str, str]]:
    """The names and the description of each entry in its docstring's section on them."""
    text = inspect.getdoc(function) or ""
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n\S|\Z)", text, re.DOTALL)
    entries = re.findall(r"^(\S.*)\n((?: .*\n?)+)", section[1], re.MULTILINE) if section else []
    return [(head.split(" : ")[0], in_a_line(body)) for head, body in entries]


def in_a_line(text: str) -> str:
    return " ".join(text.split()).replace("``", "`").replace("|", r"\|")


def listing() -> str:
    parts = []
    for name, function in public():
        purpose = in_a_line(re.split(r"\n\n(?=\w+\n---)", inspect.getdoc(function))[0])
        rows = [f"| `{'`, `'.join(n.split(', '))}` | {text} |" for n, text in parameters(function)]
        parts += [f"### {name}", f"`{name.split('.')[-1]}({call(function)})`", purpose]
        parts += ["\n".join(["| argument | meaning |", "|---|---|", *rows])] * bool(rows)
    return "\n" + "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    before, _, after = PAGE.read_text(encoding="utf-8").split(MARKER)
    PAGE.write_text(MARKER.join([before, listing(), after]), encoding="utf-8")
