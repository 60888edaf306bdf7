"""What Prefect records of a run, and what it can do to one."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import pairwise

import httpx
import pytest
from support import PTAFLOW, ZOO, ZOO_CLOCK, command
from support.clusters import DASK, LOOPBACK, listed, separate_cluster, stand_in_slurm, waiting_worker, with_fault
from support.operations import (
    NAMES,
    append,
    assert_same_results,
    attributes,
    background,
    edit,
    free_port,
    is_running,
    small_release,
    wait_for,
)
from support.prefect_server import finished_task_runs, flow_run_into, prefect_server, task_runs

from ptaflow.pipeline import run
from ptaflow.pipeline.stages import STAGES

pytestmark = pytest.mark.xdist_group("prefect")


def states_of(tasks):
    return {name: (task["state_name"], task["state"]["message"]) for name, task in tasks.items()}


def test_each_stage_is_a_task_that_names_the_pulsars_that_failed_in_it(server, direct, tmp_path):
    release, out = shutil.copytree(direct.release, tmp_path / "release"), tmp_path / "out"
    append(release / "bt.tim", "obs.ar 1400 not-a-date 1.0 pks\n")
    edit(release / "isolated-tdb.par", "DE440", "DE999")
    done = command("run", release, "--out", out, "--workers", 1, env=server.environment)
    assert done.returncode == 1
    assert "1 processed, 0 unchanged, 2 failed" in done.stdout
    assert done.stderr == "".join(f"{name} failed: {why}\n" for name, why in attributes(out)["failures"].items())
    assert re.match(r"dask's dashboard: http://127.0.0.1:\d+/status", done.stdout)

    flow_run = flow_run_into(server, out)
    assert server.get(f"/flows/{flow_run['flow_id']}")["name"] == "ptaflow-run"
    assert (flow_run["state_type"], flow_run["state"]["message"][-24:]) == ("FAILED", "Failed: bt, isolated-tdb")
    tasks = finished_task_runs(server, flow_run)
    states = states_of(tasks)
    assert states["ingest-1"] == ("PartlyFailed", "1 of 3 failed: bt")
    assert states["clock-1"][0] == "Completed"
    assert states["barycentre-1"] == ("PartlyFailed", "1 of 2 failed: isolated-tdb")
    assert states["fit-1"] == ("Completed", "Done: tim-commands")
    assert states["array-parts"][0] == states["array-collect"][0] == "Completed"
    for earlier, later in pairwise(STAGES):
        assert [given["id"] for given in tasks[f"{later}-1"]["task_inputs"]["wait_for"]] == [
            tasks[f"{earlier}-1"]["id"]
        ]
        assert tasks[f"{earlier}-1"]["end_time"] <= tasks[f"{later}-1"]["start_time"]
    logs = server.post("/logs/filter", logs={"flow_run_id": {"any_": [flow_run["id"]]}})
    assert any(log["message"].startswith("bt: bt.tim:") and log["level"] == 40 for log in logs)
    assert any(log["message"].startswith("dask's dashboard") for log in logs)


def test_inferred_noise_is_fed_back_by_a_task_of_its_own(server, tmp_path):
    release, out = small_release(tmp_path / "release", ["bt"]), tmp_path / "out"
    append(release / "ptaflow.toml", "[noise]\neffective_draws = 10\nmost_draws = 30\n")
    done = command("run", release, "--out", out, "--workers", 1, "--noise", "posterior", env=server.environment)
    assert done.returncode == 0, done.stderr
    tasks = finished_task_runs(server, flow_run_into(server, out))
    (refit,) = (name for name in tasks if name.startswith("refit"))
    assert states_of(tasks)["noise-parts"] == states_of(tasks)[refit] == ("Completed", "Done: bt")
    assert tasks["noise-collect"]["end_time"] <= tasks[refit]["start_time"] <= tasks["alerts-parts"]["start_time"]
    found = attributes(out, "noise_pulsars/bt")["inferred"]["dictionary"]
    assert attributes(out, "pulsars/bt")["inferred_noise"] == found


SCRIPT = """
from ptaflow.flows import compare_flow, run_flow

if __name__ == "__main__":
    print(list(run_flow.with_options(flow_run_name="mine")("broken", "{0}/failed", workers=1).failures))
    print(compare_flow("release", "{0}/compared", clocks=["TT(ZOO)", "TT(TAI)"], workers=1).ok)
"""


def test_python_gets_the_result_of_a_run_in_which_every_pulsar_failed(server, tmp_path):
    small_release(tmp_path / "release", ["bt"])
    append(small_release(tmp_path / "broken", ["bt"]) / "bt.tim", "nonsense\n")
    (tmp_path / "script.py").write_text(SCRIPT.format(tmp_path))
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, cwd=tmp_path, env=server.environment, check=False
    )
    assert done.stdout == "['bt']\nTrue\n", done.stderr
    failed, compared = (flow_run_into(server, tmp_path / name) for name in ("failed", "compared"))
    states = states_of(finished_task_runs(server, failed))
    assert (failed["state_type"], states["ingest-1"]) == ("FAILED", ("Failed", "1 of 1 failed: bt"))
    later = [state for name, (state, _) in states.items() if name.startswith(STAGES[1:])]
    assert later == ["NotReady"] * 5
    assert (server.get(f"/flows/{compared['flow_id']}")["name"], compared["state_type"]) == (
        "ptaflow-compare",
        "COMPLETED",
    )


@contextmanager
def held_run(environment, source, folder, *options):
    """Start a run, and wait until a worker is held in the barycentre stage of `bt`."""
    arguments = [*PTAFLOW, "run", source, "--out", folder / "out", *options]
    with background(arguments, folder / "run.log", env=environment | with_fault("wait", folder)) as running:
        wait_for(lambda: (folder / "waiting").exists() or running.poll() is not None)
        assert running.poll() is None, (folder / "run.log").read_text()
        yield running


@pytest.mark.skipif(sys.platform != "linux", reason="needs the interface lo")
def test_cancelling_stops_the_work_and_the_batch_jobs_and_keeps_what_is_finished(server, direct, tmp_path):
    release = shutil.copytree(direct.release, tmp_path / "release")
    run(release, tmp_path / "out", exclude=["bt.*"])
    append(release / "ptaflow.toml", '[cluster]\nkind = "slurm"\ncores = 1\ninterface = "lo"\n')
    with stand_in_slurm(tmp_path) as path, held_run(server.environment | path, release, tmp_path) as running:
        flow_run = flow_run_into(server, tmp_path / "out")
        wait_for(lambda: task_runs(server, flow_run).get("barycentre-1", {}).get("state_type") == "RUNNING")
        server.post(f"/flow_runs/{flow_run['id']}/set_state", state={"type": "CANCELLING"})
        assert running.wait(120) == 1
    assert (tmp_path / "run.log").read_text().splitlines()[1:] == [
        "error: the run was cancelled in Prefect. Run again: finished pulsars are kept."
    ]
    assert listed(tmp_path / "cancelled") == listed(tmp_path / "jobs") != []
    assert flow_run_into(server, tmp_path / "out")["state_type"] == "CANCELLED"
    wait_for(lambda: task_runs(server, flow_run)["barycentre-1"]["state_type"] == "CANCELLED")
    assert run(direct.release, tmp_path / "out").unchanged == NAMES[1:]


@pytest.mark.skipif(sys.platform != "linux", reason="signals")
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ends_the_run_and_its_workers_and_prefect_is_told(server, direct, tmp_path, number, status):
    with held_run(server.environment, direct.release, tmp_path, "--workers", 1) as running:
        dashboard = (tmp_path / "run.log").read_text().split()[-1]
        assert "bokeh" in httpx.get(dashboard, trust_env=False, timeout=120).text
        if number == signal.SIGINT:  # as from a terminal
            os.kill(waiting_worker(tmp_path), number)
        running.send_signal(number)
        assert running.wait(120) == status
    assert "Traceback" not in (tmp_path / "run.log").read_text()
    assert not is_running(waiting_worker(tmp_path))
    assert flow_run_into(server, tmp_path / "out")["state_type"] == "CRASHED"


@pytest.mark.skipif(sys.platform != "linux", reason="signals")
def test_the_next_run_clears_the_temporary_files_of_a_killed_one(server, direct, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    environment = server.environment | {"TMPDIR": str(scratch)}
    with held_run(environment, direct.release, tmp_path, "--workers", 1) as running:
        running.kill()
        wait_for(lambda: not is_running(waiting_worker(tmp_path)))
    left = {path for path in scratch.glob("*/*") if path.is_dir()}
    assert left
    assert command("run", direct.release, "--out", tmp_path / "out", "--workers", 1, env=environment).returncode == 0
    assert not any(path.exists() for path in left)
    assert [path.name for path in scratch.iterdir() if not path.name.startswith("dask-scratch-space")] == []


def test_the_loss_of_the_server_is_reported_and_loses_no_result(zoo_store, tmp_path):
    """The cluster gets its worker only once the server has gone, so most batches begin without it."""
    log, out = tmp_path / "run.log", tmp_path / "out"
    with prefect_server(tmp_path) as server, separate_cluster(tmp_path) as cluster:
        arguments = [*PTAFLOW, "run", ZOO, "--clock-dir", ZOO_CLOCK, "--out", out, "--scheduler", cluster.address]
        with background(arguments, log, env=server.environment | {"PREFECT_CLIENT_MAX_RETRIES": "0"}) as running:
            wait_for((out / "pulsars").exists)
            server.process.kill()
            with background([*DASK, "worker", cluster.address, *LOOPBACK], tmp_path / "worker.log", cwd=tmp_path):
                assert running.wait(200) == 1
    assert "error: the Prefect server at" in log.read_text()
    assert "Traceback" not in log.read_text()
    assert attributes(out)["complete"]
    assert_same_results(out, zoo_store)


def test_a_server_that_is_not_there_or_wants_an_auth_string_leaves_the_store_alone(server, direct, tmp_path):
    without_auth = {name: value for name, value in server.environment.items() if name != "PREFECT_API_AUTH_STRING"}
    nowhere = server.environment | {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    for environment, message in ((without_auth, "Set PREFECT_API_AUTH_STRING"), (nowhere, "no Prefect server answers")):
        done = command("run", direct.release, "--out", tmp_path / "out", env=environment)
        assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out").exists()


def test_a_users_profile_is_not_overridden(server, direct, tmp_path):
    (tmp_path / "profiles.toml").write_text(
        f'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "{server.environment["PREFECT_API_URL"]}"\n'
        'PREFECT_LOGGING_LEVEL = "INFO"\n[profiles.strict]\nPREFECT_SERVER_ALLOW_EPHEMERAL_MODE = "false"\n'
    )
    environment = {name: value for name, value in server.environment.items() if name != "PREFECT_API_URL"}
    environment["PREFECT_HOME"] = str(tmp_path)
    out = shutil.copytree(direct.store, tmp_path / "out")
    done = command("run", direct.release, "--out", out, env=environment)
    assert (done.returncode, "Beginning flow run" in done.stderr) == (0, True)
    assert "dashboard" not in done.stdout  # with nothing to do, no cluster is started
    assert flow_run_into(server, out)["state"]["message"] == "0 processed, 3 unchanged, 0 failed"
    done = command("run", direct.release, "--out", out, env=environment | {"PREFECT_PROFILE": "strict"})
    assert (done.returncode, "allow no temporary one" in done.stderr) == (2, True)
