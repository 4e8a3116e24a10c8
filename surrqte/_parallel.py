"""Tasks spread through joblib, with a progress bar for long work."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from surrqte._threads import Heard, borrowed, listening

T = TypeVar("T")
PATIENCE = 2.5  # seconds of work before a bar appears unasked


def _call(function: Callable[..., T], arguments: tuple[Any, ...]) -> tuple[T, Heard]:
    """Run one task. Its warnings come back with it, since a worker's would be lost."""
    with listening() as heard:
        return function(*arguments), heard


@dataclass
class Runner:
    n_jobs: int
    bar: Any

    def map(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """The results in the order of `tasks`, as they arrive."""
        if self.bar is not None:
            self.bar.total += len(tasks)
        for result, heard in self._run(function, tasks):
            for category, message in heard:
                warnings.warn(message, category, stacklevel=2)
            if self.bar is not None:
                self.bar.update()
            yield result

    def _run(
        self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterable[tuple[T, Heard]]:
        if self.n_jobs == 1:
            return ((function(*task), []) for task in tasks)
        from joblib import Parallel, delayed

        try:
            parallel = Parallel(n_jobs=self.n_jobs, return_as="generator")
        except ValueError:  # a backend that cannot stream gives the same results, all at the end
            parallel = Parallel(n_jobs=self.n_jobs)
        return parallel(delayed(_call)(function, task) for task in tasks)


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
    bar = _bar(progress, unit)
    try:
        with borrowed():
            yield Runner(n_jobs, bar)
    finally:
        if bar is not None:
            bar.close()
