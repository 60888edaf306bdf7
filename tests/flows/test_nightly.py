"""The nightly flow, as `ptaflow serve` runs it."""

import json
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import yaml
from support import PTAFLOW, ROOT, copy_zoo
from support.operations import (
    append,
    attributes,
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
HALVED = ["dd", "ell1"]


@pytest.fixture
def webhook(server):
    """The bodies that reach a webhook on loopback, through the example's automation."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as hook:
        threading.Thread(target=hook.serve_forever, args=(0.01,), daemon=True).start()
        example = [sys.executable, ROOT / "configs" / "alert_webhook.py", f"http://127.0.0.1:{hook.server_port}/"]
        subprocess.run(example, env=server.environment, check=True)
        yield bodies
        hook.shutdown()


def test_a_served_night_refreshes_reprocesses_and_reports(server, webhook, tmp_path):
    release, store = copy_zoo(tmp_path / "release", "bt", "isolated-tdb", *HALVED), tmp_path / "My Array.zarr"
    config = tmp_path / "nightly.toml"
    config.write_text(
        f'source = "release"\n[nightly]\nout = "{store.name}"\ncron = "30 4 29 2 *"\ntimezone = "Australia/Sydney"\n'
        "retries = 1\nretry_seconds = 0\n"
    )
    with mirror_server(fill_mirror(tmp_path / "mirror")) as mirror:
        tonight = drop_last_toas(release / "bt.tim", 4)
        run(config, store, clock_dir=mirror.folder / "clock")
        append(release / "bt.tim", tonight)
        for name in HALVED:
            drop_last_toas(release / f"{name}.tim", 80)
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

            def night():
                flow_run = server.post(f"/deployments/{deployment['id']}/create_flow_run")
                path = f"/flow_runs/{flow_run['id']}"
                wait_for(lambda: server.get(path)["state_type"] in ("COMPLETED", "FAILED", "CRASHED"))
                state = server.get(path)["state"]
                assert state["type"] == "FAILED", log.read_text()
                assert "dd, ell1, isolated-tdb" in state["message"], log.read_text()
                return server.get("/artifacts/ptaflow-my-array/latest")["data"]

            report = night()
            assert mirror.requests.count("clock/pks2gps.clk") == 2
            wait_for(lambda: len(webhook) >= len(HALVED), 60)
            # The second night has one more alert, whose event comes after any that were sent again.
            drop_last_toas(release / "bt.tim", 100)
            second = night()
            wait_for(lambda: any(body["alert"]["pulsars"] == ["bt"] for body in webhook), 60)
            serving.send_signal(signal.SIGINT)
            serving.wait(120)

    assert "| bt | bt.tim changed | 4 | 0 | 0 |" in report
    assert "| error | isolated-tdb | failed (its last good result is kept, marked stale) |" in report
    assert "<b>" not in report
    assert "| clock/pks2gps.clk |" in report
    assert report.index("| error | isolated") < report.index("| alert | dd |") < report.index("older tables were used")
    new, standing = second.split("## Still standing")
    assert ("| alert | bt |" in new, "| alert | dd |" in new, "| alert | dd |" in standing) == (True, False, True)
    assert attributes(store, "pulsars/dd")["toas"] == 160
    assert len(Store.at(store).history()) == 3

    events = server.post("/events/filter", filter={"event": {"prefix": ["ptaflow."]}})["events"]
    assert {event["event"] for event in events} == {"ptaflow.alerts.lost-toas"}
    assert sorted(body["alert"]["pulsars"] for body in webhook) == [["bt"], ["dd"], ["ell1"]]
    assert any("dd.tim: has lost 80 of its 160 TOAs" in body["text"] for body in webhook)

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
