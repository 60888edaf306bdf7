"""Ending what another thread is doing."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from typing import Any

from .outcomes import too_long


class Interrupted(BaseException):
    """Like `KeyboardInterrupt`, it passes through the handlers of ordinary errors."""


def interrupt(thread: threading.Thread) -> None:
    """Raise `Interrupted` in a thread, as soon as it next runs Python code."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(Interrupted))


def within(minutes: float, work: Callable[[], Any]) -> Any:
    """Give the value of the work, or a Failure once the time is up. The worker lives on, with other people's tasks.

    The work has a thread of its own, which can be left behind if it waits on a file system that has gone.
    """
    value = Future[Any]()

    def do() -> None:
        with suppress(Interrupted):
            value.set_result(work())

    thread = threading.Thread(target=copy_context().run, args=(do,), name="ptaflow-task", daemon=True)
    thread.start()
    thread.join(60 * minutes)
    if value.done():
        return value.result()
    interrupt(thread)
    return too_long(minutes)
