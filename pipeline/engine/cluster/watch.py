"""Noticing a cluster that cannot do the work, where dask would wait for ever."""

import threading
import time
from collections.abc import Mapping
from typing import Any

from distributed import Client

from ....timing.errors import PtaflowError
from ..machine import check_memory
from .batch_jobs import JobKeeper

SCHEDULER_GONE = "the dask scheduler has gone. Start it and run again: finished pulsars are kept."
LOOK_SECONDS = 1.0
# How long the scheduler may take to answer, and how long workers may stay paused with nothing running.
ANSWER_SECONDS, PAUSED_SECONDS = 60.0, 10.0


class Watch:
    """It asks the scheduler from a thread of its own, so that one which has frozen holds nothing else up."""

    def __init__(self, client: Client, patience: float, keeper: JobKeeper | None) -> None:
        """The cluster may be without workers for `patience` seconds."""
        self._client, self._patience, self._keeper = client, patience, keeper
        self._trouble: Exception | None = None
        self._answered = self._staffed = time.monotonic()
        self._paused_since: dict[str, float] = {}
        self.threads = 0
        self.stranded: set[Any] = (
            set()
        )  # the keys of tasks that wait on a paused worker, from which dask steals not all
        self._closed = threading.Event()
        self._look()
        threading.Thread(target=self._keep_looking, name="ptaflow-watch", daemon=True).start()

    def expect_workers(self) -> None:
        """Call this with new tasks. While there were none, an adaptive cluster was right to have no worker."""
        self._staffed, self._trouble = time.monotonic(), None

    def check(self) -> None:
        """Raise if there is no point in waiting for a task."""
        if self._client.status != "running" or time.monotonic() - self._answered > ANSWER_SECONDS:
            raise PtaflowError(SCHEDULER_GONE)
        if self._trouble:
            raise self._trouble

    def close(self) -> None:
        self._closed.set()

    def _keep_looking(self) -> None:
        while not self._closed.wait(LOOK_SECONDS):
            try:
                self._look()
            except PtaflowError as problem:
                self._trouble = problem
            except Exception:  # `check` notices a scheduler that goes on not answering
                continue

    def _look(self) -> None:
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        self._answered = now = time.monotonic()
        self.threads = sum(worker["nthreads"] for worker in workers.values())
        if self._keeper:
            self._keeper.look([str(worker["name"]) for worker in workers.values()])
        if workers:
            self._staffed = now
            self._look_at_memory(workers, now)
        elif now - self._staffed > self._patience:
            raise PtaflowError(
                f"the cluster has had no worker for {self._patience:.0f} s. Start some, or see the batch jobs' output, "
                "and run again: finished pulsars are kept."
            )

    def _look_at_memory(self, workers: Mapping[str, Any], now: float) -> None:
        most = max(worker["memory_limit"] or float("inf") for worker in workers.values())
        check_memory(most, "Start the workers with a higher --memory-limit.")
        self._paused_since = {
            address: self._paused_since.get(address, now)
            for address, worker in workers.items()
            if worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")
        }
        stuck = [address for address, since in self._paused_since.items() if now - since > PAUSED_SECONDS]
        if len(stuck) == len(workers):
            raise PtaflowError(
                f"every worker has paused for lack of memory, with a limit of {most / 1e9:.2g} GB. Give each more, or "
                "use fewer workers, and run again: finished pulsars are kept."
            )
        self.stranded = {key for keys in self._client.processing(stuck).values() for key in keys} if stuck else set()
