"""The nightly flow, as `ptaflow serve` runs it."""

import signal
import subprocess
import sys

import pytest
import yaml
from support import PTAFLOW, ROOT, copy_zoo
from support.operations import (
    append,
    background,
    drop_last_toas,
    edit,
    fill_mirror,
    invoke,
    mirror_server,
    small_release,
    wait_for,
)

from ptaflow.pipeline import run
from ptaflow.pipeline.store.hierarchy import Store

pytestmark = pytest.mark.xdist_group("prefect")


def test_a_served_night_refreshes_reprocesses_and_reports(server, tmp_path):
    release, store = copy_zoo(tmp_path / "release", "bt", "isolated-tdb"), tmp_path / "My Array.zarr"
    config = tmp_path / "nightly.toml"
    config.write_text(
        f'source = "release"\n[nightly]\nout = "{store.name}"\ncron = "30 4 29 2 *"\ntimezone = "Australia/Sydney"\n'
        "retries = 1\nretry_seconds = 0\n"
    )
    with mirror_server(fill_mirror(tmp_path / "mirror")) as mirror:
        tonight = drop_last_toas(release / "bt.tim", 4)
        run(config, store, clock_dir=mirror.folder / "clock")
        append(release / "bt.tim", tonight)
        edit(release / "isolated-tdb.par", "F0 ", "F0 <b>x</b> ")
        mirror.faults = {"clock/pks2gps.clk": [404], "iers/Leap_Second.dat": [404, 404]}
        environment = server.environment | {
            "PTAFLOW_MIRROR": mirror.url,
            "PTAFLOW_OFFLINE": "0",
            "PTAFLOW_CACHE": str(tmp_path / "cache"),
            "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        }
        log = tmp_path / "serve.log"
        with background([*PTAFLOW, "serve", config, "--workers", 1], log, env=environment, cwd=release) as serving:

            def deployed():
                assert serving.poll() is None, log.read_text()
                return server.post("/deployments/filter", deployments={"name": {"any_": ["my-array"]}})

            (deployment,) = wait_for(deployed)
            schedule = deployment["schedules"][0]["schedule"]
            assert (schedule["cron"], schedule["timezone"]) == ("30 4 29 2 *", "Australia/Sydney")
            flow_run = server.post(f"/deployments/{deployment['id']}/create_flow_run")
            path = f"/flow_runs/{flow_run['id']}"
            wait_for(lambda: server.get(path)["state_type"] in ("COMPLETED", "FAILED", "CRASHED"))
            serving.send_signal(signal.SIGINT)
            serving.wait(120)

    state = server.get(path)["state"]
    assert (state["type"], "failed: isolated-tdb" in state["message"]) == ("FAILED", True), log.read_text()
    assert mirror.requests.count("clock/pks2gps.clk") == 2
    report = server.get("/artifacts/ptaflow-my-array/latest")["data"]
    assert "| bt | bt.tim changed | 4 | 0 | 0 |" in report
    assert "| isolated-tdb | last good result, stale |" in report
    assert "<b>" not in report
    assert "| clock/pks2gps.clk |" in report
    assert "older tables were used" in report
    assert len(Store.at(store).history()) == 2

    example = yaml.safe_load((ROOT / "configs" / "prefect.yaml").read_text())["deployments"][0]
    assert example["entrypoint"] == deployment["entrypoint"]
    # Deployments made with the first release have this path.
    script = "import ptaflow.flows as f, ptaflow.flows.nightly_flows as old; assert old.nightly_flow is f.nightly_flow"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert example["parameters"].keys() <= deployment["parameter_openapi_schema"]["properties"].keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "no store is named"),
        (["--out", "out", "--cron", "at three"], "'at three' in the time zone 'UTC' is not a schedule"),
        (["--out", "out"], "a schedule needs a Prefect server"),
    ],
)
def test_serve_refuses_bad_usage(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    shown = invoke("serve", small_release(tmp_path / "release", ["bt"]), *options)
    assert shown.exit_code == 2
    assert shown.stderr.startswith(f"error: {message}")
