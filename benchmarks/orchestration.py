"""A Prefect server and a dask cluster to measure against."""

import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def prefect_server():
    """On loopback, with a database of its own. Gives the environment that uses it."""
    port = free_port()
    with tempfile.TemporaryDirectory() as home:
        url = f"http://127.0.0.1:{port}/api"
        quiet = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
        environment = {**os.environ, **quiet, "PREFECT_HOME": home, "PREFECT_API_URL": url}
        command = [
            Path(sys.executable).with_name("prefect"),
            "server",
            "start",
            "--host",
            "127.0.0.1",
            "--port",
            str(port),
            "--no-ui",
        ]
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
            try:
                for _ in range(360):
                    with suppress(OSError), urllib.request.urlopen(f"{url}/health", timeout=2):
                        break
                    time.sleep(0.5)
                yield environment
            finally:
                server.terminate()


@contextmanager
def dask_cluster(count=2, options=(), environment=None):
    """Start a scheduler and workers, with nannies unless `options` say not. Give the address and the processes."""
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--death-timeout", "300", *options]
    with ExitStack() as stack:
        folder, processes = stack.enter_context(tempfile.TemporaryDirectory()), []
        for command in (["scheduler", "--port", str(port)], *[worker] * count):
            process = subprocess.Popen(
                [*dask, *command, *loopback], cwd=folder, env=environment, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.terminate)
            processes.append(psutil.Process(process.pid))
        yield address, processes[0], processes[1:]
