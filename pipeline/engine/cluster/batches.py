"""The pulsars of a flow in batches, and a batch's way through the stages on dask.

A task costs dask a few milliseconds, which is as much as a stage takes for one chunk. So each task is given a
partition: the chunks of a few small pulsars, or some of those of a large one.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Future

from ...plan.jobs import Job
from ..outcomes import Failure, failures_among, lost_among
from ..progress import report_progress
from ..steps import apply_stage, fit_and_store, ingest_pulsar, piece_of
from ..store_update import StoreUpdate
from .dask_workers import Call, DaskWorkers

OVERLAP = 3  # batches under way at once, so that workers are busy while a batch waits for its slowest task
PARTITIONS_A_THREAD = 4  # over the whole run, unless that makes them too large
LARGEST_PARTITION = 400_000  # TOAs in all variants; with OVERLAP it bounds a worker's memory
FEWEST_PARTITIONS = 4  # in a batch, so that a cluster with no workers yet sees work to grow for
_COST_OF_A_PULSAR = 13_000  # TOAs that take as long as a pulsar with none


@dataclass
class _Lot:
    """The pulsars of one partition, or one pulsar that fills several."""

    jobs: dict[str, Job]
    pieces: int
    futures: Sequence[Future] = ()  # of the last stage, one for each piece


class Batch:
    """Each of its steps ends when its work on dask ends, and gives the pulsars that failed in it."""

    def __init__(self, number: int, lots: list[_Lot], workers: DaskWorkers, ended: "SimpleQueue[Batch]") -> None:
        self.number, self._lots, self._workers, self._ended = number, lots, workers, ended
        self.outcomes: dict[str, Any] = {}
        self.error: BaseException | None = None  # what has stopped it, other than its pulsars' failures

    @property
    def pulsars(self) -> list[str]:
        """The names of those that have neither failed nor been stored."""
        return [name for lot in self._lots for name in lot.jobs if name not in self.outcomes]

    def ingest(self) -> dict[str, Failure]:
        failures = self._map("ingest", [(lot, Call(ingest_pulsar, list(lot.jobs), lot.jobs)) for lot in self._lots])
        cuts = [
            (lot, Call(partial(piece_of, number, lot.pieces), list(lot.jobs), earlier=lot.futures))
            for lot in self._lots
            if lot.pieces > 1
            for number in range(lot.pieces)
        ]
        return failures | self._map("split", cuts)

    def apply(self, stage: str) -> dict[str, Failure]:
        step = partial(apply_stage, stage)
        return self._map(
            stage, [(lot, Call(step, list(lot.jobs), earlier=[f])) for lot in self._lots for f in lot.futures]
        )

    def fit_and_store(self) -> dict[str, Failure]:
        calls = [Call(fit_and_store, list(lot.jobs), earlier=lot.futures) for lot in self._lots]
        ended: dict[str, Any] = {}
        for number, future in self._workers.as_completed("fit", calls, -self.number):
            ended |= self._workers.outcomes(calls[number], future)
        self._lots = []
        return self._note(ended)

    def end(self, *_: Any) -> None:
        """Call this, from any thread, once the batch has gone as far as it will."""
        self._ended.put(self)

    def _map(self, label: str, calls: Sequence[tuple[_Lot, Call]]) -> dict[str, Failure]:
        """The results stay on the workers. Earlier batches go first, so that their memory is soon free."""
        futures = dict(self._workers.as_completed(label, [call for _, call in calls], -self.number))
        failures: dict[str, Failure] = {}
        for lot, _ in calls:
            lot.futures = ()
        for number, (lot, call) in enumerate(calls):
            lot.futures = [*lot.futures, futures[number]]
            failures = self._workers.failures(call, futures[number]) | failures
        new = self._note(failures)
        self._lots = [lot for lot in self._lots if lot.jobs.keys() - self.outcomes.keys()]
        return new

    def _note(self, outcomes: Mapping[str, Any]) -> dict[str, Failure]:
        new = {name: outcome for name, outcome in outcomes.items() if name not in self.outcomes}
        self.outcomes |= new
        return failures_among(new)


class Batches:
    """Iterating gives a batch whenever fewer than `OVERLAP` are under way, and ends when all of them have.

    The pulsars that were lost with a worker come again at the end, one at a time, so that only the cause fails.
    """

    def __init__(self, update: StoreUpdate, workers: DaskWorkers) -> None:
        self._jobs, self._workers = {job.name: job for job in update.jobs}, workers
        self._toas, self._variants, self._chunk_size = update.toas, len(update.variants), update.config.chunk_size
        self._sizes = {name: (toas + _COST_OF_A_PULSAR) * self._variants for name, toas in self._toas.items()}
        self._ended, self._begun, self._under_way = SimpleQueue[Batch](), 0, 0
        self.outcomes: dict[str, Any] = {}

    def __iter__(self) -> Iterator[Batch]:
        waiting = deque(self._jobs)
        while waiting:
            count = max(self._workers.threads, FEWEST_PARTITIONS)
            size = min(sum(self._sizes.values()) / (count * PARTITIONS_A_THREAD), LARGEST_PARTITION)
            lots = list[_Lot]()
            while waiting and sum(lot.pieces for lot in lots) < count:
                lots.append(self._next_lot(waiting, size))
            yield self._begin(lots)
            self._wait(OVERLAP - 1)
        self._wait(0)
        for name in lost_among(self.outcomes):
            yield self._begin([_Lot({name: self._jobs[name]}, 1)])
            self._wait(0)

    def _next_lot(self, waiting: deque[str], size: float) -> _Lot:
        names = [waiting.popleft()]
        filled, toas = self._sizes[names[0]], self._toas[names[0]]
        pieces = max(1, min(int(toas * self._variants / size), math.ceil(toas / self._chunk_size)))
        while waiting and filled + self._sizes[waiting[0]] / 2 <= size:
            names.append(waiting.popleft())
            filled += self._sizes[names[-1]]
        return _Lot({name: self._jobs[name] for name in names}, pieces)

    def _begin(self, lots: list[_Lot]) -> Batch:
        self._begun, self._under_way = self._begun + 1, self._under_way + 1
        return Batch(self._begun, lots, self._workers, self._ended)

    def _wait(self, most: int) -> None:
        while self._under_way > most:
            try:
                batch = self._ended.get(timeout=0.25)  # a thread that waits for good cannot be interrupted
            except Empty:
                continue
            if batch.error or batch.pulsars:
                raise batch.error or RuntimeError(f"batch {batch.number} ended without {', '.join(batch.pulsars)}")
            self._under_way -= 1
            self.outcomes |= batch.outcomes
            report_progress("pulsars", len(self.outcomes), len(self._jobs))
