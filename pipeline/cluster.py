"""Running a campaign's stages on a dask.distributed cluster: a task for each chunk, and one for each fit."""

import logging
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed

from ..timing.errors import UsageError
from .campaign import Campaign
from .datasets import Pulsar
from .ingest import Ingested, ingest
from .local import WORKER_DIED, Progress
from .stages import STAGES, clock_key
from .steps import Failure, Outcome, fit_and_store, guarded

CONNECT_SECONDS = 15
_QUIET = {
    "distributed.admin.large-graph-warning-threshold": "1GB",  # the reference data, sent once
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "logging.distributed": "critical",
}


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Client]:
    """A client of the scheduler at that address, or of a local cluster that lasts as long."""
    with dask.config.set(_QUIET), tempfile.TemporaryDirectory(prefix="ptaflow-") as scratch:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        if scheduler:
            try:
                client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as problem:
                raise UsageError(
                    f"no dask scheduler answers at {scheduler} ({problem}). Start one with `dask scheduler`."
                ) from None
            with client:
                yield client
            return
        with (
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                local_directory=scratch,
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


@dataclass(frozen=True)
class _Outline:
    """What the driver needs to know of a pulsar in order to map over it."""

    chunks: int
    clock_keys: list[tuple[str, str]]  # for each variant


class ClusterRun:
    """Call `ingest`, `map` for each stage in order, then `fit`. The TOAs stay on the workers throughout."""

    def __init__(self, client: Client, campaign: Campaign, progress: Progress) -> None:
        self._client, self._campaign, self._progress = client, campaign, progress
        self._outcomes: dict[str, Outcome] = {}
        self._ingested: dict[str, Future] = {}
        self._pulsars: dict[str, list[Future]] = {}  # by variant
        self._chunks: dict[str, list[list[Future]]] = {}  # by variant, then along the TOAs
        self._clock_keys: dict[str, list[tuple[str, str]]] = {}
        # As a task and not scattered, so that the scheduler can make it again if a worker dies.
        self._reference = self._submit("reference", _same, campaign.reference) if campaign.jobs else None

    def ingest(self) -> None:
        self._ingested = {job.name: self._submit("ingest", ingest, job) for job in self._campaign.jobs}
        outlines = {name: self._submit("outline", _outline, future) for name, future in self._ingested.items()}
        for name, outline in self._gather("ingest", outlines).items():
            if isinstance(outline, Failure):
                self._outcomes[name] = outline
                del self._ingested[name]
                continue
            ingested, keys = self._ingested[name], outline.clock_keys
            split = {key: self._submit("split", Ingested.chunks, ingested, keys.index(key)) for key in set(keys)}
            chunks = {
                key: [self._submit("chunk", list.__getitem__, whole, k) for k in range(outline.chunks)]
                for key, whole in split.items()
            }
            self._clock_keys[name], self._chunks[name] = keys, [chunks[key] for key in keys]
            self._pulsars[name] = [self._submit("model", _pulsar, ingested, variant) for variant in range(len(keys))]

    def map(self, stage: str) -> None:
        for name, variants in self._chunks.items():
            done: dict[Any, list[Future]] = {}
            for variant, (chunks, pulsar) in enumerate(zip(variants, self._pulsars[name], strict=True)):
                key = self._clock_keys[name][variant] if stage == "clock" else variant
                if key not in done:
                    done[key] = [self._submit(stage, STAGES[stage], chunk, pulsar, self._reference) for chunk in chunks]
                variants[variant] = done[key]
        futures = {future.key: future for variants in self._chunks.values() for chunks in variants for future in chunks}
        self._wait(stage, list(futures.values()))

    def fit(self) -> dict[str, Outcome]:
        fits = {}
        for name in list(self._chunks):
            chunks = [future for variant in self._chunks.pop(name) for future in variant]
            fits[name] = self._submit(
                "fit", fit_and_store, self._ingested.pop(name), self._reference, self._campaign.store, *chunks
            )
            del chunks  # so that each pulsar's TOAs are freed as its fit ends
        self._pulsars.clear()
        return self._outcomes | self._gather("fit", fits)

    def _submit(self, label: str, step: Callable[..., Any], *arguments: Any) -> Future:
        return self._client.submit(guarded, step, *arguments, key=f"{label}-{uuid.uuid4().hex}")

    def _wait(self, stage: str, futures: Sequence[Future]) -> None:
        self._progress(stage, 0, len(futures))
        for done, _ in enumerate(as_completed(futures, raise_errors=False, loop=self._client.loop), start=1):
            self._progress(stage, done, len(futures))

    def _gather(self, stage: str, futures: Mapping[str, Future]) -> dict[str, Any]:
        self._wait(stage, list(futures.values()))
        return {name: _result(future) for name, future in futures.items()}


def _result(future: Future) -> Any:
    try:
        return future.result()
    except KilledWorker:
        return Failure(WORKER_DIED)
    except Exception as problem:
        return Failure(
            f"the cluster could not run it ({problem!r}). Check that every worker has this version of ptaflow."
        )


def _same(value: Any) -> Any:
    return value


def _outline(ingested: Ingested) -> _Outline:
    count = -(-len(ingested.readings[0].toas) // ingested.job.config.chunk_size)
    return _Outline(count, [clock_key(reading.pulsar) for reading in ingested.readings])


def _pulsar(ingested: Ingested, variant: int) -> Pulsar:
    return ingested.readings[variant].pulsar


def run_on_cluster(client: Client, campaign: Campaign, progress: Progress) -> dict[str, Outcome]:
    run = ClusterRun(client, campaign, progress)
    run.ingest()
    for stage in STAGES:
        run.map(stage)
    return run.fit()
