"""A run's workers on a dask cluster. dask places the tasks, steals them, and repeats those of a worker that dies."""

import logging
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker
from distributed.protocol import to_serialize

from ....timing.errors import PtaflowError
from ...plan.software import software
from ..outcomes import WORKER_DIED, Failure, failures_among
from ..store_update import StoreUpdate
from ..workers import Task, Workers
from .batch_jobs import JobKeeper
from .connection import connect
from .task_body import Run, Troubled, call_task, perform
from .watch import SCHEDULER_GONE, Watch

# How long a scheduler that is not a batch system's may be without workers.
WORKERLESS_SECONDS = 300.0
_FETCH_SECONDS = 10.0
_FAILURES = pickle.dumps(failures_among)


@dataclass(frozen=True)
class Call:
    """One dask task: a step for each of `names`, on values that are `given` or that earlier tasks have made."""

    step: Callable[..., Any]
    names: Sequence[str]
    given: Mapping[str, Any] | None = None
    earlier: Sequence[Future] = ()


class DaskWorkers(Workers):
    """They are those of `scheduler`; else `count` local ones; else those of the table [cluster]; else one a core."""

    def __init__(self, update: StoreUpdate, count: int | None, scheduler: str | None) -> None:
        self._update, self._count, self._scheduler = update, count, scheduler
        self._stack, self._closed = ExitStack(), threading.Event()
        self._client: Client | None = None
        # A store has one run at a time, so each run's entry on the scheduler replaces any that a killed one left.
        self._keys = "ptaflow", update.store.folder.location, uuid.uuid4().hex
        if update.jobs:
            self.start()

    def start(self) -> Client:
        if self._client:
            return self._client
        update = self._update
        batch = None if self._count or self._scheduler else update.config.cluster
        with ExitStack() as stack:
            client = stack.enter_context(connect(self._scheduler, self._count, batch))
            run = Run(update.reference.for_workers(), update.store, update.config.timeout_minutes, not self._scheduler)
            # Marked like this, the bytes pass through the scheduler without being copied for each worker.
            client.set_metadata(list(self._keys[:2]), {self._keys[2]: to_serialize(pickle.dumps(run))})
            stack.callback(self._withdraw, client)
            patience = batch.wait_minutes * 60 if batch else WORKERLESS_SECONDS
            self._watch = Watch(client, patience, JobKeeper(client.cluster) if batch else None)
            stack.callback(self._watch.close)
            if "dashboard" in client.scheduler_info()["services"]:
                logging.getLogger("ptaflow.cluster").info("dask's dashboard: %s", client.dashboard_link)
            self._client, self._stack = client, stack.pop_all()
        return client

    @property
    def threads(self) -> int:
        return self._watch.threads

    def close(self) -> None:
        """Any thread that waits for a task then raises `CancelledError`."""
        self._closed.set()
        self._stack.close()

    def _withdraw(self, client: Client) -> None:
        with suppress(Exception):  # a scheduler that has gone has lost the entry too
            client.sync(client.scheduler.set_metadata, keys=self._keys[:2], value={}, callback_timeout=2)

    def _attempt(self, label: str, tasks: Mapping[str, Task]) -> Iterator[Mapping[str, Any]]:
        calls = [Call(call_task, [name], {name: task}) for name, task in tasks.items()]
        return (self.outcomes(calls[number], future) for number, future in self.as_completed(label, calls))

    def as_completed(self, label: str, calls: Sequence[Call], priority: int = 0) -> Iterator[tuple[int, Future]]:
        """Map the calls on the cluster, and yield the number and the future of each as it ends."""
        pending, ended = dict[Future, int](), SimpleQueue[Future]()

        def submit(numbers: Sequence[int]) -> None:
            for number, future in zip(numbers, self._submit(label, [calls[n] for n in numbers], priority), strict=True):
                pending[future] = number
                future.add_done_callback(ended.put)

        submit(range(len(calls)))
        self._watch.expect_workers()
        while pending:
            self._check()
            for stranded in [future for future in pending if future.key in self._watch.stranded]:
                submit([pending.pop(stranded)])
                stranded.release()
            with suppress(Empty):
                if (future := ended.get(timeout=0.25)) in pending:
                    yield pending.pop(future), future

    def _submit(self, label: str, calls: Sequence[Call], priority: int) -> list[Future]:
        """The scheduler need not have ptaflow: it gets a function that is pickled by value, and plain bytes."""
        self._check_open()
        sealed = [pickle.dumps(partial(perform, software(), self._keys, call.step, call.given)) for call in calls]
        return self.start().map(
            lambda task, earlier: pickle.loads(task)(earlier),
            sealed,
            [list(call.earlier) for call in calls],
            key=[f"{label}-{uuid.uuid4().hex}" for _ in calls],
            priority=priority,
        )

    def failures(self, call: Call, future: Future) -> dict[str, Failure]:
        """Give the failures of a call that has ended, and leave its results on the workers."""
        if future.status == "finished" and future.type is not Troubled:
            return {}
        if future.status == "finished":
            future = self.start().submit(lambda task, found: pickle.loads(task)(found), _FAILURES, future, pure=False)
        return failures_among(self.outcomes(call, future))

    def outcomes(self, call: Call, future: Future) -> Mapping[str, Any]:
        while True:
            self._check()
            try:
                return dict(future.result(timeout=_FETCH_SECONDS))
            except TimeoutError:  # its worker has died or frozen since, and dask is repeating it
                continue
            except KilledWorker:
                return dict.fromkeys(call.names, WORKER_DIED)
            except Exception as problem:
                self._check()
                if isinstance(problem, CancelledError):
                    raise PtaflowError(SCHEDULER_GONE) from None
                remedy = "Check that every worker has this version of ptaflow."
                return dict.fromkeys(call.names, Failure(f"the cluster could not run it ({problem!r}). {remedy}", True))

    def _check_open(self) -> None:
        if self._closed.is_set():
            raise CancelledError

    def _check(self) -> None:
        self._check_open()
        self._watch.check()
