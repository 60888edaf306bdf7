"""Batch systems whose commands are stand-ins."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from support import command
from support.clusters import in_batches, listed, stand_in_slurm, waiting_worker, with_fault, write_commands
from support.operations import assert_same_results, invoke

from ptaflow.pipeline.engine.cluster import batch_jobs, watch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs the interface lo")
TABLE = 'walltime = "00:10:00"\nqueue = "short"\naccount = "pta"\ninterface = "lo"\nmemory_gb = 2\n'


def configuration(direct, folder, table):
    (folder / "batch.toml").write_text(
        f'source = "{direct.release}"\nclock_dir = "{direct.release}/clock"\nchunk_size = 50\n[cluster]\n{table}'
    )
    return folder / "batch.toml"


def test_slurm_jobs_follow_the_table_and_the_sites_file_and_are_cancelled(direct, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "jobqueue.yaml").write_text(
        "jobqueue:\n  slurm:\n    cores: 1\n    memory: 3GB\n    queue: long\n    walltime: '02:00:00'\n"
        "    interface: lo\n    job-script-prologue: [touch prologue-ran]\n    job-extra-directives: [--qos=site]\n"
    )
    config = configuration(direct, tmp_path, 'kind = "slurm"\nqueue = "short"\naccount = "pta"\n')
    with stand_in_slurm(tmp_path) as path:
        environment = os.environ | path | {"DASK_CONFIG": str(tmp_path / "site")}
        done = command("run", config, "--out", tmp_path / "out", "--direct", env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    assert_same_results(tmp_path / "out", direct.store)
    assert listed(tmp_path / "cancelled") == listed(tmp_path / "jobs") != []
    assert (tmp_path / "prologue-ran").exists()
    options = ("-p short", "-A pta", "-t 02:00:00", "--mem=3G", "--qos=site", "--cpus-per-task=1", "-J ptaflow")
    assert {f"#SBATCH {option}" for option in options} <= set((tmp_path / "job.sh").read_text().splitlines())


@pytest.mark.parametrize("cores", [1, 2])
def test_a_job_that_ends_at_its_wall_time_is_replaced(direct, tmp_path, monkeypatch, cores):
    batch_jobs._cluster_kinds()  # in the main thread
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    monkeypatch.setattr(watch, "LOOK_SECONDS", 0.05)  # these jobs live for only a second
    config = configuration(direct, tmp_path, f'kind = "slurm"\ncores = {cores}\n{TABLE}')
    with (
        stand_in_slurm(tmp_path) as path,
        dask.config.set({"distributed.deploy.lost-worker-timeout": "2s"}),
        ThreadPoolExecutor(1) as thread,
    ):
        for name, value in (path | with_fault("wait", tmp_path)).items():
            monkeypatch.setenv(name, value)
        running = thread.submit(in_batches, config, tmp_path / "out")
        waiting_worker(tmp_path, running)
        os.killpg(listed(tmp_path / "jobs")[0], signal.SIGKILL)
        (tmp_path / "go").touch()
        assert running.result().ok
    assert len(listed(tmp_path / "jobs")) == 2
    assert listed(tmp_path / "jobs")[1] in listed(tmp_path / "cancelled")
    assert_same_results(tmp_path / "out", direct.store)


def test_a_refusal_by_pbs_is_shown(direct, tmp_path, monkeypatch):
    write_commands(tmp_path, qsub='cp "$1" job.sh; echo "qsub: Unknown queue" >&2; exit 1', qdel="true")
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    shown = invoke(
        "run", configuration(direct, tmp_path, f'kind = "pbs"\n{TABLE}'), "--out", tmp_path / "out", "--direct"
    )
    assert shown.exit_code == 2
    assert "qsub: Unknown queue" in shown.stderr
    lines = set((tmp_path / "job.sh").read_text().splitlines())
    assert {"#PBS -q short", "#PBS -A pta", "#PBS -l walltime=00:10:00"} <= lines


def test_jobs_with_too_little_memory_are_not_submitted(direct, tmp_path):
    config = configuration(direct, tmp_path, f'kind = "slurm"\ncores = 20\n{TABLE}')
    shown = invoke("run", config, "--out", tmp_path / "out", "--direct")
    assert (shown.exit_code, "each worker has 0.1 GB of memory" in shown.stderr) == (2, True)
