"""What a dask task does on its worker: one step, for each pulsar of a partition."""

import pickle
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from distributed import get_worker
from distributed.utils import sync

from ...plan.reference_data import Reference
from ...plan.software import software
from ...store.hierarchy import Store
from ..interruption import within
from ..machine import keep_freed_memory
from ..outcomes import Failure, computed, failures_among, placed
from ..workers import Task

_FETCHING = threading.Lock()


@dataclass(frozen=True)
class Run:
    """What every task needs. A worker fetches it once from the scheduler's metadata, and so needs no files for it."""

    reference: Reference
    store: Store
    minutes: float  # the time limit of one pulsar's step
    owns_workers: bool


class Troubled(dict[str, Any]):
    """A partition in which some pulsars have failed. A client learns a result's class without fetching it."""


def perform(
    expected: str,
    run: tuple[str, ...],
    step: Callable[..., Any],
    values: Mapping[str, Any] | None,
    earlier: Sequence[Mapping[str, Any]],
) -> dict[str, Any]:
    """Call `step` for each name, with the reference data, the store, and its value here or in each earlier result."""
    partitions = [values] if values else earlier
    if software() != expected:
        mismatch = Failure(f"a worker has ptaflow {software()}, and this run {expected}. Install the same on all.")
        return Troubled.fromkeys(partitions[0], mismatch)
    with _FETCHING:
        given = _fetch(run)
    if given.owns_workers:
        keep_freed_memory()
    call = partial(computed, step, given.reference, given.store)
    outcomes = placed(
        {name: within(given.minutes, partial(call, *(each[name] for each in partitions))) for name in partitions[0]}
    )
    return Troubled(outcomes) if failures_among(outcomes) else outcomes


def call_task(reference: Reference, store: Store, task: Task) -> Any:
    return task(reference, store)


@lru_cache(maxsize=2)
def _fetch(keys: tuple[str, ...]) -> Run:
    worker = get_worker()
    run: Run = pickle.loads(sync(worker.loop, worker.scheduler.get_metadata, keys=list(keys)))
    return run
