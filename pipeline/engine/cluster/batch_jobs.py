"""Workers in the jobs of SLURM or PBS, through dask-jobqueue."""

import logging
import signal
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import dask
from dask.utils import parse_bytes, parse_timedelta
from distributed import Status

from ....timing.errors import UsageError
from ...config import ClusterConfig
from ..machine import check_memory
from .dask_settings import is_configured

# The name in `jobqueue.yaml` of each setting of the table [cluster].
_KEYS = {
    "cores": "cores",
    "memory_gb": "memory",
    "walltime": "walltime",
    "queue": "queue",
    "account": "account",
    "interface": "interface",
    "directives": "job-extra-directives",
    "prologue": "job-script-prologue",
    "log_dir": "log-directory",
}


@contextmanager
def batch_cluster(batch: ClusterConfig, dashboard: str) -> Iterator[Any]:
    """Submit the jobs, and cancel them on the way out."""
    kind = _cluster_kinds()[batch.kind]
    try:
        options = _options(batch, dashboard)
        check_memory(parse_bytes(options["memory"]) / options["processes"], "Raise cluster.memory_gb, or lower cores.")
        cluster = kind(**options, silence_logs=logging.CRITICAL)
    except (ValueError, OSError) as problem:
        raise UsageError(f"the table [cluster] cannot be used: {problem}") from None
    with cluster:
        _submit(cluster, batch.jobs)
        yield cluster


def _cluster_kinds() -> dict[str, Any]:
    """Importing dask-jobqueue makes Ctrl-C exit with the status 0, so the handler is put back."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        from dask_jobqueue import PBSCluster, SLURMCluster
    except ImportError:
        raise UsageError("the table [cluster] needs dask-jobqueue. Install the extra ptaflow[cluster].") from None
    except ValueError:
        raise UsageError("dask-jobqueue can be imported only in the main thread. Import it there first.") from None
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return {"slurm": SLURMCluster, "pbs": PBSCluster}


def _options(batch: ClusterConfig, dashboard: str) -> dict[str, Any]:
    """A setting of the table comes first, then the site's `jobqueue.yaml`, and then the table's default."""

    def site(key: str, otherwise: Any) -> Any:
        return dask.config.get(path) if is_configured(path := f"jobqueue.{batch.kind}.{key}") else otherwise

    ours = batch.model_dump(mode="json") | {"memory_gb": f"{batch.memory_gb}GB"}
    options = {
        key.replace("-", "_"): ours[name] if name in batch.model_fields_set else site(key, ours[name])
        for name, key in _KEYS.items()
    }
    return options | {
        "processes": batch.cores if "cores" in batch.model_fields_set else site("processes", options["cores"]),
        "job_name": site("name", "ptaflow"),
        "scheduler_options": {"dashboard_address": dashboard, **site("scheduler-options", {})},
    }


def _submit(cluster: Any, jobs: int, ended: Collection[str] = ()) -> None:
    """Bring the cluster to this many jobs. Those that replace the `ended` ones get new names."""

    async def scale() -> None:
        """`scale` alone submits in the background, where a refusal is only logged."""
        cluster.scale(jobs=jobs + len(ended))
        await cluster.scale_down(ended)

    try:
        cluster.sync(scale)
    except (RuntimeError, OSError, ValueError) as problem:
        for job in cluster.workers.values():
            if job.status == Status.created:  # never submitted, which would trip the cluster as it closes
                job.status = Status.closed
        raise UsageError(
            "the batch system did not take the workers' jobs. Check the table [cluster], or give --workers to run on "
            f"this machine.\n{str(problem).strip()}"
        ) from None


class JobKeeper:
    """It replaces a job whose workers have all gone, as at its wall time. dask-jobqueue leaves such a job missing."""

    def __init__(self, cluster: Any) -> None:
        self._cluster, self._last_seen = cluster, dict[str, float]()

    def look(self, workers: Collection[str]) -> None:
        """`workers` are the names of those that are there now. Each is its job's name, perhaps with a number."""
        now, jobs = time.monotonic(), list(self._cluster.worker_spec)
        self._last_seen |= {job: now for job in jobs if any(f"{name}-".startswith(f"{job}-") for name in workers)}
        patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        if ended := [job for job, seen in self._last_seen.items() if now - seen > patience]:
            self._last_seen = {job: seen for job, seen in self._last_seen.items() if job not in ended}
            _submit(self._cluster, len(jobs), ended)
