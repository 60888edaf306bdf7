"""Where a dask cluster comes from: a scheduler that is already up, a batch system, or this machine."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, LocalCluster

from ....timing.errors import PtaflowError, UsageError
from ...config import ClusterConfig
from ..machine import check_memory, default_workers, usable_memory
from .batch_jobs import batch_cluster
from .dask_settings import is_configured

CONNECT_SECONDS = 15
# A cluster of the run's own gives up a silent worker after this long, unless the user's dask configuration has a time.
_TTL_KEY, _TTL = "distributed.scheduler.worker-ttl", "60s"
# The dashboard stays on loopback, and off a port that another run may have.
_DASHBOARD = "127.0.0.1:0"


@contextmanager
def connect(scheduler: str | None, workers: int | None, batch: ClusterConfig | None) -> Iterator[Client]:
    """Give a client of the scheduler at that address, or of a cluster that lasts as long as the client."""
    with ExitStack() as stack:
        if scheduler:
            yield stack.enter_context(_client_of(scheduler))
            return
        stack.enter_context(dask.config.set({} if is_configured(_TTL_KEY) else {_TTL_KEY: _TTL}))
        cluster = batch_cluster(batch, _DASHBOARD) if batch else _local_cluster(workers or default_workers())
        client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        if not batch:  # Ctrl-C reaches every process of the terminal, but it is for the run, which then ends them
            client.run(_ignore_interrupts)
        yield client


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _local_cluster(count: int) -> Any:
    memory = usable_memory() // count
    check_memory(memory, f"Give fewer --workers than {count}, or give --direct.")
    try:
        return LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            memory_limit=memory,
            host="127.0.0.1",
            dashboard_address=_DASHBOARD,
            silence_logs=logging.CRITICAL,
        )
    except RuntimeError as problem:
        raise PtaflowError(
            f'dask\'s workers did not start ({problem}). In a script, call the flow under `if __name__ == "__main__":`.'
        ) from None


def _client_of(scheduler: str) -> Client:
    if scheduler.startswith(("tls://", "wss://")) and not dask.config.get("distributed.comm.tls.ca-file"):
        raise UsageError(
            f"the dask scheduler at {scheduler} needs TLS certificates, and none are configured. Set "
            "distributed.comm.tls.ca-file, client.cert and client.key in dask's configuration."
        )
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as problem:
        remedy = "Check the TLS certificates." if scheduler.startswith("tls://") else "Start one with `dask scheduler`."
        raise UsageError(f"no dask scheduler answers at {scheduler} ({problem}). {remedy}") from None
