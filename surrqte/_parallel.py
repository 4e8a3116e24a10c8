"""Parallel tasks through joblib, with a progress bar for long computations."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from surrqte._errors import CaughtWarning
from surrqte._threads import collecting_warnings, fit_settings

T = TypeVar("T")
PROGRESS_DELAY = 2.5  # seconds before a progress bar appears by default


def _call(function: Callable[..., T], arguments: tuple[Any, ...]) -> tuple[T, list[CaughtWarning]]:
    """Return a task's result and its warnings, which would otherwise be lost in a worker."""
    with collecting_warnings() as caught:
        return function(*arguments), caught


@dataclass
class Runner:
    """Runs tasks in `n_jobs` workers, and advances the progress bar if there is one."""

    n_jobs: int
    bar: Any

    def map(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """Yield the result of each task, in the order of `tasks`."""
        if self.bar is not None:
            self.bar.total += len(tasks)
        for result, caught in self._run(function, tasks):
            for warning in caught:
                warning.reissue()
            if self.bar is not None:
                self.bar.update()
            yield result

    def _run(
        self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterable[tuple[T, list[CaughtWarning]]]:
        if self.n_jobs == 1:
            return ((function(*task), []) for task in tasks)
        from joblib import Parallel, delayed

        try:
            parallel = Parallel(n_jobs=self.n_jobs, return_as="generator")
        except ValueError:  # a backend that cannot stream gives the same results, all at the end
            parallel = Parallel(n_jobs=self.n_jobs)
        return parallel(delayed(_call)(function, task) for task in tasks)


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _progress_bar(progress: bool | None, unit: str) -> Any:
    if not (_is_interactive() if progress is None else progress):
        return None
    # The plain bar also draws in notebooks, where tqdm.auto warns if ipywidgets is absent.
    from tqdm import tqdm

    return tqdm(total=0, unit=unit, leave=False, delay=0 if progress else PROGRESS_DELAY)


@contextmanager
def running(n_jobs: int, progress: bool | None, unit: str) -> Iterator[Runner]:
    """Provide a `Runner` whose progress bar counts tasks in the given unit."""
    bar = _progress_bar(progress, unit)
    try:
        with fit_settings():
            yield Runner(n_jobs, bar)
    finally:
        if bar is not None:
            bar.close()
