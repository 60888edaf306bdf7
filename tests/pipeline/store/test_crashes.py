"""Kills, full disks and rival writers lose nothing. Each victim is forked from this process, to spare its imports."""

import errno
import json
import multiprocessing
import os
import random
import shutil
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from support import copy_zoo, open_tree
from support.operations import (
    assert_same_results,
    attributes,
    contents,
    drop_last_toas,
    group_files,
    invoke,
    is_running,
    small_release,
    wait_for,
)

from ptaflow.pipeline import run
from ptaflow.pipeline.engine import outcomes, pool, steps, store_update
from ptaflow.pipeline.engine.outcomes import WORKER_DIED
from ptaflow.pipeline.store import folders
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.errors import PtaflowError, UsageError

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks"),
    pytest.mark.xdist_group("crashes"),
    pytest.mark.filterwarnings("ignore:Object at .ptaflow", "ignore:Failed to open Zarr store with consolidated"),
]
FORK = multiprocessing.get_context("fork")


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Last night's store and tonight's. In between, one pulsar was edited, one removed and one added."""
    folder = tmp_path_factory.mktemp("nights")
    release, old, new = small_release(folder / "release", ["bt", "isolated-tdb"]), folder / "old", folder / "new"
    load, loaded = store_update.load_reference, []

    def load_once(*arguments):
        loaded[:] = loaded or [load(*arguments)]
        return loaded[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(store_update, "load_reference", load_once)
        run(release, old)
        drop_last_toas(release / "bt.tim", 5)
        for suffix in ("par", "tim"):
            (release / f"isolated-tdb.{suffix}").unlink()
        run(copy_zoo(release, "isolated-tcb"), new)
        yield SimpleNamespace(release=release, old=old, new=new)


@pytest.fixture
def store(nights, tmp_path):
    return Path(shutil.copytree(nights.old, tmp_path / "store.zarr"))


def forked(work):
    process = FORK.Process(target=work)
    process.start()
    process.join()
    return process.exitcode


def on_each_change(store, act):
    """From now on, call `act(event, path)` before this process makes any change under `store`."""

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        changes = writes or event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir", "shutil.rmtree")
        if changes and str(arguments[0]).startswith(str(store)):
            act(event, str(arguments[0]))

    sys.addaudithook(hook)


def kill_self():
    os.kill(os.getpid(), signal.SIGKILL)


def assert_nothing_lost(store, nights):
    tree, old, new = open_tree(store), contents(nights.old), contents(nights.new)
    present = {f"pulsars/{name}" for name in tree["pulsars"].children}
    assert "pulsars/bt" in present
    for group in present:
        files = group_files(store / group)
        if tree[group].attrs["stale"]:
            files["zarr.json"] = old[group]["zarr.json"]
        assert files in (old.get(group), new.get(group)), group
        assert len(tree[group]["residual"].values) == tree[group].attrs["toas"]
    if not tree["array"].attrs["stale"]:
        fresh = [name for name in tree["pulsars"].children if not tree["pulsars"][name].attrs["stale"]]
        summary = tree["array"].to_dataset()
        assert sorted(summary.pulsar.values) == sorted(tree["pulsars"].children)
        assert all(summary.toas.sel(pulsar=name) == tree["pulsars"][name].attrs["toas"] for name in fresh)


def assert_next_run_finishes(store, nights):
    assert run(nights.release, store).ok
    assert_same_results(store, nights.new)
    assert attributes(store)["complete"] is True
    assert {path.name for path in (store / ".ptaflow").rglob("*") if path.is_file()} <= {"lock"}


@pytest.fixture(scope="module")
def changes(nights, tmp_path_factory):
    """For each change that tonight's run makes to the store, in order, whether it does more than add to a draft."""
    folder = tmp_path_factory.mktemp("changes")
    store, events = shutil.copytree(nights.old, folder / "store.zarr"), []

    def work():
        on_each_change(
            store, lambda event, path: events.append(event in ("os.rename", "shutil.rmtree") or ".ptaflow" not in path)
        )
        run(nights.release, store)
        (folder / "events").write_text(json.dumps(events))

    assert forked(work) == 0
    return json.loads((folder / "events").read_text())


@pytest.mark.parametrize("seed", range(20))
def test_a_kill_at_a_random_moment_loses_nothing(nights, changes, store, seed):
    """Most changes only add to a draft, so three kills in four come just before or after one of the others."""
    commits = [number for number, visible in enumerate(changes) if visible]
    near = random.Random(0).sample(sorted({*commits, *(n + 1 for n in commits if n + 1 < len(changes))}), 15)
    moment = near[seed] if seed < 15 else random.Random(seed).randrange(len(changes))
    count = iter(range(10**6))

    def work():
        on_each_change(store, lambda *_: next(count) == moment and kill_self())
        run(nights.release, store)

    assert forked(work) == -signal.SIGKILL
    assert_nothing_lost(store, nights)
    assert_next_run_finishes(store, nights)


def test_without_an_atomic_exchange_a_pulsar_moved_aside_is_put_back(nights, store, monkeypatch):
    """As on NFS, Lustre or macOS."""
    monkeypatch.setattr(folders, "_exchange", lambda *_: False)

    def work():
        on_each_change(store, lambda *_: not (store / "pulsars" / "bt").exists() and kill_self())
        run(nights.release, store)

    assert forked(work) == -signal.SIGKILL
    assert "bt" not in open_tree(store)["pulsars"].children
    with Store.at(store).folder.locked():
        assert group_files(store / "pulsars" / "bt") == group_files(nights.old / "pulsars" / "bt")
    assert_next_run_finishes(store, nights)


@pytest.mark.parametrize("room", [0, 3, 40, 130])
def test_a_full_disk_loses_nothing(nights, store, monkeypatch, room):
    """After `room` files, each write stops half way."""
    write, count = folders._write_file, iter(range(10**6))

    def write_to_full_disk(path, content):
        if next(count) >= room:
            write(path, content[: len(content) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(folders, "_write_file", write_to_full_disk)
        shown = invoke("run", nights.release, "--out", store, "--direct", "--workers", 1)
    assert shown.exit_code == 1
    assert "No space left on device" in shown.stderr
    assert not list((store / ".ptaflow").glob("draft-*"))
    assert_nothing_lost(store, nights)
    assert_next_run_finishes(store, nights)


def test_nothing_gets_its_name_before_it_is_on_the_disk(nights, store, monkeypatch):
    flushed, rename, replace, exchange = set(), Path.rename, Path.replace, folders._exchange
    monkeypatch.setattr(folders, "flush", flushed.add)
    monkeypatch.setattr(folders, "flush_trees", flushed.update)
    named = {}

    def watched(move):
        def call(source, target):
            if ".ptaflow" not in target.parts:
                named[target.relative_to(store).as_posix()] = source in flushed
            return move(source, target)

        return call

    monkeypatch.setattr(Path, "rename", watched(rename))
    monkeypatch.setattr(Path, "replace", watched(replace))
    monkeypatch.setattr(folders, "_exchange", watched(exchange))
    run(nights.release, store)
    assert {"pulsars/bt", "pulsars/isolated-tcb", "array", "zarr.json"} <= named.keys()
    assert all(named.values())


def test_one_flush_serves_all_the_pulsars_that_wait_for_it(nights, store, monkeypatch):
    flushes = []
    monkeypatch.setattr(pool, "GATHER_SECONDS", 600)
    monkeypatch.setattr(outcomes, "flush_drafts", lambda drafts: flushes.append({draft.key for draft in drafts}))
    assert_next_run_finishes(store, nights)
    assert flushes == [{f"{group}/bt", f"{group}/isolated-tcb"} for group in ("pulsars", "alert_scans")]


def test_a_flush_that_fails_keeps_the_old_results(nights, store, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    with monkeypatch.context() as patch:
        patch.setattr(outcomes, "flush_drafts", fail)
        result = run(nights.release, store, workers=2)
    assert (list(result.failures), result.processed) == (["bt", "isolated-tcb"], {})
    assert "Input/output error" in result.failures["bt"]
    assert not list((store / ".ptaflow").glob("draft-*"))
    assert_nothing_lost(store, nights)
    assert_next_run_finishes(store, nights)


def test_an_interrupted_run_keeps_the_pulsars_that_had_ended(nights, store, monkeypatch):
    ingest, begun = steps.ingest, []

    def interrupt_the_second(job, *rest):
        begun.append(job.name)
        if len(begun) == 2:
            raise KeyboardInterrupt
        return ingest(job, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(pool, "GATHER_SECONDS", 600)
        patch.setattr(steps, "ingest", interrupt_the_second)
        with pytest.raises(KeyboardInterrupt):
            run(nights.release, store)
    assert run(nights.release, store).unchanged == begun[:1]


@pytest.mark.parametrize(
    "damage",
    [lambda path: path.write_bytes(b""), lambda path: path.write_bytes(bytes(path.stat().st_size)), Path.unlink],
)
@pytest.mark.parametrize("file", ["c.0", "zarr.json"])
def test_a_damaged_result_is_redone(nights, tmp_path, damage, file):
    store = Path(shutil.copytree(nights.new, tmp_path / "store.zarr"))
    for group in ("pulsars/bt/residual", "array/rms"):
        damage(store / group / file)
    assert run(nights.release, store).processed == {"bt": ["stored result is damaged"]}
    assert_same_results(store, nights.new)


def test_damage_amid_a_pulsars_metadata_never_reaches_the_root(nights, tmp_path):
    store = Path(shutil.copytree(nights.new, tmp_path / "store.zarr"))
    release, metadata = Path(shutil.copytree(nights.release, tmp_path / "release")), store / "pulsars/bt/zarr.json"
    metadata.write_bytes(metadata.read_bytes().replace(b'"residual":{"shape"', b'"residual":' + bytes(8)))
    tim = (release / "bt.tim").read_text()
    (release / "bt.tim").write_text(tim + "nonsense\n")
    assert list(run(release, store).failures) == ["bt"]
    assert "pulsars/bt" not in json.loads((store / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
    (release / "bt.tim").write_text(tim)
    assert run(release, store).processed == {"bt": ["stored result is damaged"]}


def test_a_second_writer_is_refused_until_the_first_is_killed(nights, store, monkeypatch):
    """The first has worker processes, which must die with it and let the lock go."""
    working = FORK.Event()

    def hang(*_):
        working.set()
        time.sleep(600)

    with monkeypatch.context() as patch:
        patch.setattr(steps, "ingest", hang)
        first = FORK.Process(target=lambda: run(nights.release, store, workers=2))
        first.start()
    try:
        assert working.wait(120)
        workers = psutil.Process(first.pid).children()
        with pytest.raises(UsageError, match=f"is being written by process {first.pid} on"):
            run(nights.release, store)
    finally:
        first.kill()
    first.join()
    assert len(workers) == 2
    wait_for(lambda: not any(is_running(worker.pid) for worker in workers))
    assert_next_run_finishes(store, nights)


def test_a_worker_that_dies_fails_only_its_own_pulsar(nights, store, monkeypatch):
    ingest = steps.ingest
    monkeypatch.setattr(steps, "ingest", lambda job, *rest: kill_self() if job.name == "bt" else ingest(job, *rest))
    assert forked(lambda: run(nights.release, store, workers=2)) == 0
    record = Store.at(store).history()[-1]
    assert (record["failures"], list(record["processed"])) == ({"bt": WORKER_DIED.message}, ["isolated-tcb"])
    assert_nothing_lost(store, nights)


def test_a_worker_that_outlives_its_run_cannot_write(store):
    with Store.at(store).folder.locked() as folder:
        pass
    before = contents(store)
    with Store.at(store).folder.locked(), pytest.raises(PtaflowError, match="does not see this run's lock"):
        folder.replace("pulsars/bt", [("zarr.json", b"{}")])
    assert contents(store) == before


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("out/thesis.tex", "years of work"),
        ("out/zarr.json", '{"zarr_format": 3, "node_type": "group", "attributes": {"format_version": 1}}'),
        ("out/zarr.json", '{"attributes": 5}'),
        ("out/zarr.json/notes", "a folder"),
        ("out", "a file"),
    ],
)
def test_what_is_not_our_store_is_left_alone(nights, tmp_path, name, content):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text(content)
    before = snapshot(tmp_path)
    shown = invoke("run", nights.release, "--out", tmp_path / "out", "--direct")
    assert shown.exit_code == 2
    assert "not a ptaflow store" in shown.stderr
    assert snapshot(tmp_path) == before


def test_a_newer_format_is_refused_by_name(nights, store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    (store / "zarr.json").write_text(json.dumps(root))
    before = snapshot(store)
    with pytest.raises(UsageError, match="has format_version 2, and this ptaflow knows 1"):
        run(nights.release, store)
    assert snapshot(store) == before


def test_an_address_of_another_kind_is_refused():
    with pytest.raises(UsageError, match="a folder or an s3:// address"):
        Store.at("gs://bucket/store.zarr")
