"""How far a run has got, for whoever watches it. A flow's parameters cannot carry a callback, but its context can."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# It is told a step's name, how much of it is done, and how much there is.
Watcher = Callable[[str, int, int], None]
_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def report_progress(step: str, done: int, total: int) -> None:
    if total and (watcher := _WATCHER.get()):
        watcher(step, done, total)
