"""Workers that die, freeze, hang or lack memory, and a scheduler that goes."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import psutil
import pytest
from distributed import Client
from support.clusters import PRELOAD, in_batches, separate_cluster, waiting_worker, with_fault
from support.operations import NAMES, append, assert_same_results, attributes, wait_for

from ptaflow.pipeline import run
from ptaflow.pipeline.engine.cluster import batches, connection, dask_workers, watch
from ptaflow.pipeline.engine.outcomes import WORKER_DIED, too_long
from ptaflow.timing.errors import PtaflowError, UsageError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="signals")


@pytest.fixture
def beside():
    with ThreadPoolExecutor(1) as thread:
        yield thread.submit


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_worker_that_dies_or_freezes_mid_run_changes_nothing(direct, tmp_path, beside, fault):
    """The clock files are gone once the run has begun, so the workers cannot be reading them."""
    release = shutil.copytree(direct.release, tmp_path / "release")
    settings = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "5s", "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
    with separate_cluster(tmp_path, [], [], **with_fault("wait", tmp_path), **settings) as cluster:
        running = beside(in_batches, release, tmp_path / "out", scheduler=cluster.address)
        os.kill(waiting_worker(tmp_path, running), fault)
        shutil.rmtree(release / "clock")
        (tmp_path / "go").touch()
        assert (running.result().failures, list(running.result().processed)) == ({}, NAMES)
    assert_same_results(tmp_path / "out", direct.store)


@pytest.mark.parametrize(("fault", "failure"), [("die", WORKER_DIED), ("spin", too_long(0.1))])
def test_a_pulsar_that_ruins_its_task_fails_alone_on_the_local_cluster(direct, tmp_path, monkeypatch, fault, failure):
    """All three share one task at first. The nanny replaces the only worker each time that it dies."""
    monkeypatch.setattr(batches, "PARTITIONS_A_THREAD", 0.1)
    monkeypatch.setenv("FAULT", fault)
    before = set(psutil.Process().children())
    with dask.config.set({"distributed.worker.preload": [PRELOAD], "distributed.scheduler.allowed-failures": 0}):
        result = in_batches(direct.release, tmp_path / "out", workers=1, timeout_minutes=0.1)
    assert (result.failures, list(result.processed)) == ({"bt": failure.message}, NAMES[1:])
    assert attributes(tmp_path / "out")["complete"]
    assert not [child for child in set(psutil.Process().children()) - before if "spawn_main" in str(child.cmdline())]


def test_work_leaves_a_worker_that_has_paused_for_memory(direct, tmp_path, monkeypatch):
    """dask does not steal a worker's last task, so the pause has to come just as that is assigned."""
    monkeypatch.setattr(watch, "PAUSED_SECONDS", 1.0)
    release = shutil.copytree(direct.release, tmp_path / "release")

    def pause_at_the_next_task(dask_worker):
        from distributed import Status

        compute = dask_worker.stream_handlers["compute-task"]

        def paused(**message):
            dask_worker.status = Status.paused
            compute(**message)

        dask_worker.stream_handlers["compute-task"] = paused

    unlimited = ["--memory-limit", 0]  # or its own monitor would end the pause
    with (
        separate_cluster(tmp_path, unlimited, unlimited) as cluster,
        Client(cluster.address, set_as_default=False) as client,
    ):
        victim = next(iter(client.nthreads()))
        client.run(pause_at_the_next_task, workers=[victim])
        assert in_batches(release, tmp_path / "out", scheduler=cluster.address, exclude=["tim-commands.*"]).ok
        assert client.scheduler_info()["workers"][victim]["status"] == "paused"


@pytest.mark.parametrize(
    ("limit", "pause", "message"),
    [("0.2GB", "False", "each worker has 0.2 GB of memory"), ("1GB", "0.01", "paused for lack of memory")],
)
def test_too_little_memory_is_named_at_once(direct, tmp_path, monkeypatch, limit, pause, message):
    monkeypatch.setattr(watch, "PAUSED_SECONDS", 1.0)
    with (
        separate_cluster(tmp_path, ["--memory-limit", limit], DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=pause) as cluster,
        pytest.raises(PtaflowError, match=message),
    ):
        in_batches(direct.release, tmp_path / "out", scheduler=cluster.address)


def test_more_local_workers_than_the_memory_holds_are_refused(direct, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "usable_memory", lambda: 10**9)
    with pytest.raises(UsageError, match=r"each worker has 0.1 GB of memory.*fewer --workers than 10"):
        in_batches(direct.release, tmp_path / "out", workers=10)


def test_a_cluster_without_workers_is_given_up(direct, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_workers, "WORKERLESS_SECONDS", 0.1)
    with separate_cluster(tmp_path) as cluster, pytest.raises(PtaflowError, match="has had no worker"):
        run(direct.release, tmp_path / "out", scheduler=cluster.address)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_the_loss_of_the_scheduler_is_reported(direct, tmp_path, monkeypatch, beside, fault):
    monkeypatch.setattr(watch, "ANSWER_SECONDS", 4.0)
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 3)
    store = shutil.copytree(direct.store, tmp_path / "out")
    release = shutil.copytree(direct.release, tmp_path / "release")
    append(release / "bt.par", "# edited\n")
    with separate_cluster(tmp_path) as cluster:
        running = beside(run, release, store, scheduler=cluster.address)
        wait_for(lambda: running.done() or not attributes(store)["complete"])
        cluster.scheduler.send_signal(fault)
        with pytest.raises(PtaflowError, match="the dask scheduler has gone"):
            running.result()
    assert run(direct.release, store).unchanged == NAMES


def test_a_script_that_its_workers_would_run_again_is_told_the_remedy(tmp_path):
    script = "from ptaflow.pipeline.engine.cluster.connection import connect\nwith connect(None, 1, None): pass"
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, cwd=tmp_path, check=False)
    assert done.returncode == 1
    assert "In a script, call the flow under" in done.stderr.splitlines()[-1]
