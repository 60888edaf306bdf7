"""The workers of a direct run: how many there are, their time limit, and whose malloc is changed."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import dask.system
import pytest

from ptaflow.pipeline.engine import machine
from ptaflow.pipeline.engine.interruption import within
from ptaflow.pipeline.engine.outcomes import WORKER_DIED, too_long
from ptaflow.pipeline.engine.pool import ProcessPool

MINUTES = 0.1


def work(log, fault, reference, store):
    with log.open("a") as file:
        file.write("begun\n")
    return os.kill(os.getpid(), fault) if fault else "done"


@pytest.mark.skipif(sys.platform != "linux", reason="signals")
@pytest.mark.parametrize(("fault", "failure"), [(signal.SIGKILL, WORKER_DIED), (signal.SIGSTOP, too_long(MINUTES))])
def test_a_task_that_ruins_its_worker_is_tried_twice_and_fails_alone(tmp_path, fault, failure):
    update = SimpleNamespace(
        reference=SimpleNamespace(for_workers=tuple), store=None, config=SimpleNamespace(timeout_minutes=MINUTES)
    )
    tasks = {name: partial(work, tmp_path / name, fault if name == "c" else 0) for name in "abcdefgh"}
    with closing(ProcessPool(update, 2)) as pool:
        assert pool.map("step", tasks) == dict.fromkeys(tasks, "done") | {"c": failure}
    assert (tmp_path / "c").read_text() == "begun\n" * 2


def test_work_past_its_time_limit_is_ended():
    ended = threading.Event()

    def for_ever():
        try:
            while True:
                time.sleep(0.01)
        finally:
            ended.set()

    assert within(0.002, for_ever) == too_long(0.002)
    assert ended.wait(60)
    assert within(1, lambda: "done") == "done"


@pytest.mark.parametrize(("cores", "gigabytes", "workers"), [(1, 3, 1), (64, 2.5, 2), (64, 0.5, 1)])
@pytest.mark.parametrize("file", ["job/memory.max", "memory/job/memory.limit_in_bytes"])
def test_the_default_workers_respect_the_cgroup(tmp_path, monkeypatch, file, cores, gigabytes, workers):
    """The limit is on the parent of the process's own group, as under SLURM. dask reads the CPU quota."""
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "memory" / "job").mkdir(parents=True)
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / file).write_text(f"{int(gigabytes * 1e9)}\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_CGROUP", tmp_path / "own")
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=10**12))
    monkeypatch.setattr(dask.system, "_try_extract_cgroup_cpu_quota", lambda: (cores * 1000, 1000))
    monkeypatch.setattr(dask.system, "LINUX", True)
    monkeypatch.setattr(dask.system, "psutil", None)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setattr(os, "process_cpu_count", lambda: 128, raising=False)
    assert machine.default_workers() == workers


def test_malloc_is_left_alone_in_a_users_process(direct, tmp_path):
    script = (
        "import sys; from ptaflow.pipeline import run; from ptaflow.pipeline.engine.machine import keep_freed_memory; "
        "assert run(sys.argv[1], 'out').ok; sys.exit(keep_freed_memory.cache_info().misses)"
    )
    assert subprocess.run([sys.executable, "-c", script, direct.release], cwd=tmp_path, check=False).returncode == 0
