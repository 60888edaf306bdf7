"""dask clusters on loopback, stand-ins for a batch system, and a flow's steps without Prefect."""

import os
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

from ptaflow.pipeline.config import load_config
from ptaflow.pipeline.engine.analysis_update import AnalysisUpdate
from ptaflow.pipeline.engine.cluster.batches import Batches
from ptaflow.pipeline.engine.cluster.dask_workers import DaskWorkers
from ptaflow.pipeline.engine.store_update import StoreUpdate
from ptaflow.pipeline.plan.variants import compared_variants, single_variant
from ptaflow.pipeline.stages import CHUNK_STAGES
from support.operations import background, free_port, wait_for

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PRELOAD = str(Path(__file__).with_name("faulty_worker.py"))
# In the scheduler's process, importing ptaflow fails.
_WITHOUT_PTAFLOW = "import sys; sys.modules['ptaflow'] = None; from dask.__main__ import main; main()"


def with_fault(fault, folder):
    """Give the environment under which workers have a fault of `faulty_worker.py`."""
    return {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([PRELOAD]), "FAULT": fault, "FAULT_FOLDER": str(folder)}


def waiting_worker(folder, running=None):
    """Give the process id of the worker that waits. `running` is the run's future, whose error is then raised."""
    wait_for(lambda: (folder / "waiting").exists() or (running and running.done() and running.result()))
    return int((folder / "waiting").read_text())


@contextmanager
def separate_cluster(folder, *workers, **environment):
    """Start a scheduler that cannot import ptaflow, and a worker for each list of options.

    The workers have no nanny, no home folder and no cache.
    """
    port, nowhere = free_port(), folder / "nowhere"
    address = f"tcp://127.0.0.1:{port}"
    bare = {**os.environ, "HOME": str(nowhere), "PTAFLOW_CACHE": str(nowhere / "cache"), **environment}
    with ExitStack() as stack:
        start = [sys.executable, "-c", _WITHOUT_PTAFLOW, "scheduler", "--port", port, *LOOPBACK]
        scheduler = stack.enter_context(background(start, folder / "scheduler.log", env=bare))
        worker = [*DASK, "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1, "--local-directory", folder]
        logs = [folder / f"worker-{number}.log" for number in range(len(workers))]
        for options, log in zip(workers, logs, strict=True):
            stack.enter_context(background([*worker, *options], log, env=bare, cwd=folder))
        wait_for(lambda: "Scheduler at" in (folder / "scheduler.log").read_text())
        wait_for(lambda: all("Registered to" in log.read_text() for log in logs))
        yield SimpleNamespace(address=address, scheduler=scheduler, home=nowhere)


def in_batches(source, out, workers=None, scheduler=None, **options):
    """Take the steps of `run_flow`, one batch after another."""
    config = load_config(source, **options)
    variants = compared_variants(config) if "compare" in options else single_variant(config)
    with (
        closing(StoreUpdate(config, variants, out)) as update,
        closing(DaskWorkers(update, workers, scheduler)) as cluster,
    ):
        update.begin()
        for batch in (batches := Batches(update, cluster)):
            batch.ingest()
            for stage in CHUNK_STAGES:
                batch.apply(stage)
            batch.fit_and_store()
            batch.end()
        update.settle(batches.outcomes)
        for analysis in update.analyses:
            work = AnalysisUpdate(analysis, update)
            work.map_parts(cluster)
            work.collect()
        return update.finish()


@contextmanager
def stand_in_slurm(folder):
    """Put `sbatch` and `scancel` in a folder, for the PATH. The files `jobs` and `cancelled` list process ids."""
    write_commands(
        folder,
        sbatch='cp "$1" job.sh; cp "$1" job$$.sh; setsid bash job$$.sh >job.log 2>&1 </dev/null & echo $! >>jobs; '
        "echo Submitted job $!",
        scancel='echo "$1" >>cancelled; kill -9 -"$1"; true',
    )
    try:
        yield {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    finally:
        for job in set(listed(folder / "jobs")) - set(listed(folder / "cancelled")):
            subprocess.run(["sh", "-c", f"kill -9 -{job}"], check=False, capture_output=True)


def write_commands(folder, **scripts):
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\ncd {folder}\n{script}\n")
        (folder / name).chmod(0o755)


def listed(path):
    return list(map(int, path.read_text().split())) if path.exists() else []
