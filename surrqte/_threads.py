"""The process-wide settings that a fit borrows: BLAS threads and the handling of warnings.

Saving and restoring them in each fit would fail as soon as two fits overlap in threads. So the
first to arrive changes the warnings, the last to leave puts them back, and each thread hears only
its own. BLAS is limited by one thread at a time, since only that thread can lift the limit.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from surrqte._errors import SurrqteWarning

Heard = list[tuple[type[Warning], str]]


class _Listener(threading.local):
    heard: Heard | None = None
    pattern = "(?!)"  # scikit-learn hands the filters on to its own workers, where none listens

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)

    def match(self, text: str) -> bool:
        """As the pattern of a warnings filter, it matches only in a thread that is listening."""
        return self.heard is not None


class _Shared:
    lock, blas, users, undo = threading.Lock(), threading.Lock(), 0, ExitStack()


_listener = _Listener()


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it loads a BLAS of its own, which must be among them)

    return ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Threads change the order of a sum, and the numbers must not depend on `n_jobs`."""
    with ExitStack() as undo:
        if _Shared.blas.acquire(blocking=False):
            undo.callback(_Shared.blas.release)
            undo.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield


def _is_ignored(message: str, category: type[Warning]) -> bool:
    """Whether the user has asked, by its own class, not to hear another library's warning."""
    for action, pattern, kind, module, _ in warnings.filters:
        applies = issubclass(category, kind) and module is None and pattern is not _listener
        if applies and (pattern is None or pattern.match(message)):
            is_named = kind.__module__ != "builtins" and not issubclass(category, SurrqteWarning)
            return action == "ignore" and is_named
    return False


def _borrow(undo: ExitStack) -> None:
    undo.enter_context(warnings.catch_warnings())
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        if _listener.heard is None:
            usual(message, category, *where)
        elif not _is_ignored(str(message), category):
            _listener.heard.append((category, str(message)))

    warnings.showwarning = show  # type: ignore[assignment]
    warnings.filters.insert(0, ("always", _listener, Warning, None, 0))  # type: ignore[attr-defined]


@contextmanager
def borrowed() -> Iterator[None]:
    """One BLAS thread; and afterwards, the warning filters that there were before."""
    with _Shared.lock:
        if not _Shared.users:
            _borrow(_Shared.undo)
        _Shared.users += 1
    try:
        with _one_blas_thread():
            yield
    finally:
        with _Shared.lock:
            _Shared.users -= 1
            if not _Shared.users:
                _Shared.undo.close()


@contextmanager
def listening() -> Iterator[Heard]:
    """Collects this thread's warnings, in place of showing them."""
    before = _listener.heard
    with borrowed():
        _listener.heard = []
        try:
            yield _listener.heard
        finally:
            _listener.heard = before
