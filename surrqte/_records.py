"""The classes that a stored fit may hold, each under a tag that never changes."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

RECORDS: dict[str, Any] = {}
TAGS: dict[type, str] = {}


def record(tag: str) -> Callable[[type[T]], type[T]]:
    """Register a dataclass to be stored as its tag and fields, so that it can be renamed."""

    def register(cls: type[T]) -> type[T]:
        owner = RECORDS.setdefault(tag, cls)
        if (owner.__module__, owner.__qualname__) != (cls.__module__, cls.__qualname__):
            raise TypeError(f"the tag {tag!r} is taken by {owner.__module__}.{owner.__qualname__}")
        TAGS[cls] = tag
        return cls

    return register
