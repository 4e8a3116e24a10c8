"""The classes that a stored fit may hold, each under a tag that never changes."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

RECORDS: dict[str, Any] = {}
TAGS: dict[type, str] = {}


def record(tag: str) -> Callable[[type[T]], type[T]]:
    """Marks a dataclass that is stored as its tag and its fields, and so is free to move."""

    def register(cls: type[T]) -> type[T]:
        if RECORDS.setdefault(tag, cls).__qualname__ != cls.__qualname__:
            raise TypeError(f"the tag {tag!r} is taken by {RECORDS[tag].__qualname__}")
        TAGS[cls] = tag
        return cls

    return register
