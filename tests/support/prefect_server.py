"""A Prefect server on loopback, and what it has recorded."""

import os
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import httpx

from support.operations import background, free_port, wait_for

USER = "timer", "test-only"


@contextmanager
def prefect_server(folder):
    port, auth = free_port(), ":".join(USER)
    url = f"http://127.0.0.1:{port}/api"
    settings = {"PREFECT_HOME": str(folder), "PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": auth}
    environment = os.environ | settings | {"no_proxy": "127.0.0.1"}
    start = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"]
    guarded = environment | {"PREFECT_SERVER_API_AUTH_STRING": auth}
    with (
        background([*start, "--analytics-off"], folder / "server.log", env=guarded) as process,
        httpx.Client(base_url=url, trust_env=False, timeout=120, auth=USER) as client,
    ):

        def is_up():
            assert process.poll() is None, (folder / "server.log").read_text()
            try:
                return client.get("/health").is_success
            except httpx.TransportError:
                return False

        wait_for(is_up)
        yield SimpleNamespace(
            environment=environment,
            process=process,
            get=lambda path: client.get(path).raise_for_status().json(),
            post=lambda path, **body: client.post(path, json=body).raise_for_status().json(),
        )


def flow_run_into(server, out):
    """Find the latest flow run that was given this store."""
    runs = server.post("/flow_runs/filter", sort="EXPECTED_START_TIME_DESC")
    return next((run for run in runs if run["parameters"].get("out") == str(out)), None)


def task_runs(server, flow_run):
    found = server.post("/task_runs/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})
    return {"finish" if task["name"].startswith("finish") else task["name"]: task for task in found}


def finished_task_runs(server, flow_run):
    """They reach the database a little after the run."""
    wait_for(lambda: task_runs(server, flow_run).get("finish", {}).get("end_time"))
    return task_runs(server, flow_run)
