"""Tasks spread through joblib, with one BLAS thread each and a progress bar for long work."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
PATIENCE = 2.5  # seconds of work before a bar appears unasked


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads change the order of a sum, and the numbers must not depend on `n_jobs`."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def _call(function: Callable[..., T], arguments: tuple[Any, ...]) -> tuple[T, list[str]]:
    """Run one task. Its warnings come back as text, since a worker's would be lost."""
    with one_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments)
    return result, [f"{w.category.__name__}: {w.message}" for w in caught]


@dataclass
class Runner:
    parallel: Parallel
    bar: Any
    messages: dict[str, str] = field(default_factory=dict)  # each warning, and whose it was

    def map(
        self, label: str, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[T]:
        """The results in the order of `tasks`, as they arrive."""
        if self.bar is not None:
            self.bar.total += len(tasks)
        for result, messages in self.parallel(delayed(_call)(function, task) for task in tasks):
            self.messages.update(dict.fromkeys(messages, label))
            if self.bar is not None:
                self.bar.update()
            yield result


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _bar(progress: bool | None, unit: str) -> Any:
    if not (_watched() if progress is None else progress):
        return None
    # The plain bar also draws in notebooks, where tqdm.auto warns if ipywidgets is absent.
    from tqdm import tqdm

    return tqdm(total=0, unit=unit, leave=False, delay=0 if progress else PATIENCE)


@contextmanager
def running(n_jobs: int, progress: bool | None, unit: str) -> Iterator[Runner]:
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # a backend that cannot stream gives the same results, all at the end
        parallel = Parallel(n_jobs=n_jobs)
    bar = _bar(progress, unit)
    try:
        with one_thread():
            yield Runner(parallel, bar)
    finally:
        if bar is not None:
            bar.close()
