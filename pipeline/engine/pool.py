"""Workers on this machine with no scheduler: this process itself, or a pool of others."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

from .machine import keep_freed_memory
from .outcomes import WORKER_DIED, Failure, computed, placed, too_long
from .store_update import StoreUpdate
from .workers import Task, Workers

# Results gather for this long before one flush serves them all, so a kill can cost about this much finished work.
GATHER_SECONDS = 0.5
_given: list[Any] = []  # in a worker: the reference data and the store, which outlive each task


class ThisProcess(Workers):
    """It has no time limit, since nothing is left to end a task."""

    def __init__(self, update: StoreUpdate) -> None:
        self._given = update.reference, update.store

    def _attempt(self, label: str, tasks: Mapping[str, Task]) -> Iterator[Mapping[str, Any]]:
        ended, since = dict[str, Any](), time.monotonic()
        try:
            for name, task in tasks.items():
                ended[name] = computed(task, *self._given)
                if time.monotonic() - since > GATHER_SECONDS:
                    gathered, ended, since = ended, {}, time.monotonic()
                    yield placed(gathered)
        finally:
            ended = placed(ended)  # an interrupted run keeps them too
        yield ended


class ProcessPool(Workers):
    def __init__(self, update: StoreUpdate, count: int) -> None:
        self._given, self._count = (update.reference.for_workers(), update.store), count
        self._minutes = update.config.timeout_minutes
        self._pool: ProcessPoolExecutor | None = None

    def close(self) -> None:
        """The workers are killed, since a task cannot be cancelled once it has begun."""
        if self._pool:
            while not self._pids.empty():
                with suppress(OSError):
                    os.kill(self._pids.get(), getattr(signal, "SIGKILL", signal.SIGTERM))
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _attempt(self, label: str, tasks: Mapping[str, Task]) -> Iterator[Mapping[str, Any]]:
        waiting = dict(tasks)
        while waiting:
            if loss := (yield from self._until_broken(waiting)):
                self.close()
                # The pool takes tasks in order, so only the first few of those left can have begun.
                names = list(waiting)
                yield dict.fromkeys(names[: self._count], loss)
                waiting = {name: waiting[name] for name in names[self._count :]}

    def _until_broken(self, waiting: dict[str, Task]) -> Generator[Mapping[str, Any], None, Failure | None]:
        """Take each task off `waiting` as it ends, until a worker dies or the time limit passes with none ending."""
        futures: dict[Future[Any], str] = {}

        def ended() -> dict[str, Any]:
            done = [future for future in futures if future.done() and not future.exception()]
            outcomes = {futures.pop(future): future.result() for future in done}
            for name in outcomes:
                del waiting[name]
            return placed(outcomes)

        try:
            self._pool = self._pool or self._new_pool()
            futures |= {self._pool.submit(_perform, task): name for name, task in waiting.items()}
            last_end = time.monotonic()
            while futures:
                done = wait(futures, GATHER_SECONDS).done
                yield ended()
                last_end = time.monotonic() if done else last_end
                if time.monotonic() - last_end > 60 * self._minutes:
                    return too_long(self._minutes)
                for future in done:
                    future.result()
        except BrokenProcessPool:
            return WORKER_DIED
        except KeyboardInterrupt:
            ended()
            raise
        return None

    def _new_pool(self) -> ProcessPoolExecutor:
        # Forking saves each worker its imports, but is safe only on Linux and while no other thread runs.
        forks = sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork" if forks else "spawn")
        self._pids = context.SimpleQueue()
        return ProcessPoolExecutor(self._count, context, _begin, (os.getpid(), self._pids, *self._given))


def _begin(parent: int, pids: Any, *given: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the run, which then ends its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    pids.put(os.getpid())
    keep_freed_memory()
    _given[:] = given


def _die_with(parent: int) -> None:
    """An orphan would go on working for nobody, and a forked one would keep the store's lock."""
    while os.getppid() == parent:
        time.sleep(0.05)
    os._exit(1)


def _perform(task: Task) -> Any:
    return computed(task, *_given)
