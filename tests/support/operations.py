"""What the tests of reruns, crashes, clusters and servers share."""

import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import psutil
from typer.testing import CliRunner

from ptaflow.flows.cli import app
from ptaflow.pipeline.store.hierarchy import Store
from support import ZOO_CLOCK, copy_zoo

NAMES = ["bt", "isolated-tdb", "tim-commands"]


def small_release(folder, names=NAMES):
    """Zoo pulsars with their own clock files and configuration, all for a test to edit."""
    copy_zoo(folder, *names)
    shutil.copytree(ZOO_CLOCK, folder / "clock")
    (folder / "ptaflow.toml").write_text('source = "."\nclock_dir = "clock"\n')
    return folder


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def drop_last_toas(tim, count):
    """Gives the lines that were taken off."""
    lines = tim.read_text().splitlines(keepends=True)
    tim.write_text("".join(lines[:-count]))
    return "".join(lines[-count:])


def append(path, text):
    path.write_text(path.read_text() + text)


def group_files(folder):
    """A group's files byte for byte. Of its attributes, those that a rerun may rightly leave as they were are out."""
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    metadata = json.loads(files["zarr.json"])
    inputs = metadata["attributes"].pop("inputs")
    if isinstance(inputs, dict):
        metadata["attributes"]["inputs"] = {key: value for key, value in inputs.items() if key != "clock folder"}
    return files | {"zarr.json": json.dumps(metadata, sort_keys=True)}


def contents(store):
    """Every result in a store, by group."""
    groups = [path for path in (store / "array", *(store / "pulsars").iterdir()) if path.is_dir()]
    return {path.relative_to(store).as_posix(): group_files(path) for path in groups}


def assert_same_results(store, other):
    ours, theirs = contents(store), contents(other)
    assert sorted(ours) == sorted(theirs)
    for group, files in ours.items():
        assert [name for name in files | theirs[group] if files.get(name) != theirs[group].get(name)] == [], group


def attributes(store, group=""):
    return Store.at(store).group(group).attributes


def invoke(*arguments):
    """The command line, in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=240):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE


@contextmanager
def background(arguments, log, **options):
    """A process that is ended, with its children, on the way out."""
    with log.open("w") as output:
        process = subprocess.Popen(list(map(str, arguments)), stdout=output, stderr=subprocess.STDOUT, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


class _MirrorHandler(SimpleHTTPRequestHandler):
    def do_GET(self):
        key = self.path.lstrip("/")
        self.server.requests.append(key)
        fault = (self.server.faults.get(key) or [None]).pop(0)
        if fault == "cut":
            content = (self.server.folder / key).read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[: len(content) // 2])
        elif fault == "drop":
            self.close_connection = True
        elif isinstance(fault, tuple):
            self.send_response(fault[0])
            self.send_header("Retry-After", fault[1])
            self.end_headers()
        elif fault:
            self.send_error(fault)
        else:
            super().do_GET()

    def log_message(self, *_):
        pass


@contextmanager
def mirror_server(folder, tls=None):
    """Serves `folder` on loopback, through the context `tls` if there is one.

    `faults[key]` lists what its next requests meet: "cut", "drop", an HTTP status, or a status with its Retry-After.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_MirrorHandler, directory=folder)) as server:
        server.folder, server.requests, server.faults = folder, [], {}
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def fill_mirror(folder):
    """The IERS's packaged tables, and the zoo's clock files as if they were the IPTA's."""
    from ptaflow.data_catalog.catalog import entries
    from ptaflow.data_catalog.iers import PACKAGED

    shutil.copytree(ZOO_CLOCK, folder / "clock")
    rows = [f"T2runtime/clock/{path.name}  {'inf' if 'tai' in path.name else 1.0}  ---" for path in ZOO_CLOCK.iterdir()]
    (folder / "clock" / "index.txt").write_text("\n".join(["# File", *rows, "tempo/clock/ut1.dat  0.0  ---", ""]))
    for number, key in enumerate(entries("clock")):
        if not (folder / key).exists():
            (folder / key).write_text(f"# UTC(UNUSED{number}) UTC\n50000 0\n50001 0\n")
    (folder / "iers").mkdir()
    for name, path in PACKAGED.items():
        shutil.copy(path, folder / "iers" / name)
    (folder / "ephemerides").mkdir()
    return folder


def use_mirror(patch, url, cache):
    """The only way in which a test goes online: with every download sent to a server of its own."""
    patch.setenv("PTAFLOW_MIRROR", url)
    patch.setenv("PTAFLOW_CACHE", str(cache))
    patch.setenv("no_proxy", "127.0.0.1")
    patch.delenv("PTAFLOW_OFFLINE")
    patch.setattr("ptaflow.data_catalog.download.RETRY_SECONDS", (0.0, 0.0, 0.0))


def revise_pole(c04, mjd):
    """Move the pole by 0.1 arcsec on one day of a C04 table."""
    line = next(line for line in c04.read_text().splitlines() if f" {mjd}.00 " in line)
    x = line.split()[5]
    edit(c04, line, line.replace(x, f"{float(x) + 0.1:.6f}", 1))
