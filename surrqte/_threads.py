"""The process-wide settings that a fit changes: BLAS threads and the handling of warnings.

If each fit saved and restored these settings, two fits in different threads would interfere. So
the first fit to start installs the warning handler, the last to finish removes it, and each thread
collects only its own warnings. One thread at a time limits BLAS, because only the thread that set
the limit can remove it.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from surrqte._errors import CaughtWarning, SurrqteWarning


class _Collector(threading.local):
    """The warnings that this thread has collected. It is also the pattern of a warnings filter."""

    caught: list[CaughtWarning] | None = None
    # scikit-learn copies the filters to its worker processes, where this one must match nothing.
    pattern = "(?!)"

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)

    def match(self, text: str) -> bool:
        """Return whether the filter applies, which it does while this thread is collecting."""
        return self.caught is not None


class _Shared:
    """The state that all threads share."""

    lock = threading.Lock()
    blas_lock = threading.Lock()
    active_fits = 0
    restore = ExitStack()


_collector = _Collector()


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (SciPy loads a second BLAS, which must be limited too)

    return ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, so that the order of sums does not depend on `n_jobs`."""
    with ExitStack() as restore:
        if _Shared.blas_lock.acquire(blocking=False):
            restore.callback(_Shared.blas_lock.release)
            restore.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield


def _is_ignored(text: str, category: type[Warning]) -> bool:
    """Return whether the user has silenced another library's warning by naming its class."""
    for action, pattern, filtered, module, _ in warnings.filters:
        applies = issubclass(category, filtered) and module is None and pattern is not _collector
        if applies and (pattern is None or pattern.match(text)):
            is_specific = filtered.__module__ != "builtins"
            return action == "ignore" and is_specific and not issubclass(category, SurrqteWarning)
    return False


def _install_handler(restore: ExitStack) -> None:
    """Send each warning to its thread's collector, or show it as usual if there is none."""
    restore.enter_context(warnings.catch_warnings())
    show_as_usual = warnings.showwarning

    def show(warning: Any, category: type[Warning], filename: str, line: int, *rest: Any) -> None:
        if _collector.caught is None:
            show_as_usual(warning, category, filename, line, *rest)
        elif not _is_ignored(str(warning), category):
            _collector.caught.append(CaughtWarning.of(warning, filename, line))

    warnings.showwarning = show  # type: ignore[assignment]
    warnings.filters.insert(0, ("always", _collector, Warning, None, 0))  # type: ignore[attr-defined]


@contextmanager
def fit_settings() -> Iterator[None]:
    """Use one BLAS thread and the package's warning handler, and restore both afterwards."""
    with _Shared.lock:
        if not _Shared.active_fits:
            _install_handler(_Shared.restore)
        _Shared.active_fits += 1
    try:
        with _one_blas_thread():
            yield
    finally:
        with _Shared.lock:
            _Shared.active_fits -= 1
            if not _Shared.active_fits:
                _Shared.restore.close()


@contextmanager
def collecting_warnings() -> Iterator[list[CaughtWarning]]:
    """Collect this thread's warnings in a list instead of showing them."""
    outer = _collector.caught
    with fit_settings():
        _collector.caught = []
        try:
            yield _collector.caught
        finally:
            _collector.caught = outer
