"""Each command writes its files whole or not at all, and never over an input."""

import errno
import os
import resource
import shutil
import stat
from contextlib import contextmanager

import pytest
from support import ZOO, ZOO_CLOCK, command, copy_zoo

from ptaflow.pipeline import Predictor, export, run, simulate
from ptaflow.timing import UsageError

NIGHT = {"site": "gbt", "start": 56000, "end": 56000.1, "frequency": 820}
# The first line of TEMPO's own polycos for B1855+09.
TEMPOS = "1855+09    18-Jun-09       0.00   55000.00000000000            13.297090 -0.302 -7.245\n"


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def room_for(size):
    """The kernel then cuts a write off at this many bytes, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture(scope="module")
def predictor():
    return Predictor(ZOO / "bt.par", clock_dir=ZOO_CLOCK)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    assert run(copy_zoo(folder / "release", "bt", "dd"), folder / "store.zarr", clock_dir=ZOO_CLOCK).ok
    return folder / "store.zarr"


@pytest.mark.parametrize("name", ["bt.tim", "bt.par", "run.toml", "gbt2gps.clk", "link", "hard link"])
def test_predict_replaces_no_file_of_another_kind(tmp_path, predictor, name):
    shutil.copy(ZOO_CLOCK / "gbt2gps.clk", copy_zoo(tmp_path, "bt"))
    (tmp_path / "run.toml").write_text('source = "."\n')
    (tmp_path / "link").symlink_to("bt.tim")
    (tmp_path / "hard link").hardlink_to(tmp_path / "bt.tim")
    before = contents(tmp_path)
    with pytest.raises(UsageError, match=f"{name}: exists and is not a file of polycos"):
        predictor.write(tmp_path / name, "polyco", **NIGHT)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("earlier", ["", TEMPOS])
def test_predict_replaces_a_file_for_folding_through_its_link_and_keeps_its_mode(tmp_path, predictor, earlier):
    (real := tmp_path / "real").write_text(earlier)
    real.chmod(0o640)
    (link := tmp_path / "link").symlink_to(real)
    for format, start in (("polyco", "bt "), ("chebyshev", "ChebyModelSet"), ("polyco", "bt ")):
        predictor.write(link, format, **NIGHT)
        assert real.read_text().startswith(start)
    assert (link.is_symlink(), stat.S_IMODE(real.stat().st_mode), len(contents(tmp_path))) == (True, 0o640, 2)


def test_predict_writes_to_a_pipe_or_a_redirected_output_with_nothing_else(tmp_path, predictor):
    expected = predictor.write(tmp_path / "out", "polyco", **NIGHT).path.read_text()
    words = [f"--{key}={value}" for key, value in NIGHT.items()]
    done = command("predict", ZOO / "bt.par", *words, "--format=polyco", "--out=/dev/stdout", "--clock-dir", ZOO_CLOCK)
    assert (done.returncode, done.stdout, "largest error" in done.stderr) == (0, expected, True)
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        predictor.write(tmp_path / "pipe", "polyco", **NIGHT)
        assert pipe.read() == expected


def test_a_file_that_takes_the_standard_output_is_added_to(predictor, capfd):
    os.write(1, b"earlier\n")
    predictor.write("/dev/stdout", "chebyshev", **NIGHT)
    assert capfd.readouterr().out.startswith("earlier\nChebyModelSet")


@pytest.mark.parametrize("writer", ["predict", "export", "simulate"])
@pytest.mark.parametrize("again", [False, True])
def test_a_full_disk_leaves_all_as_it_was(tmp_path, predictor, store, writer, again):
    out = tmp_path / "out"
    write, room = {
        "predict": (lambda seed: predictor.write(out, "polyco", **NIGHT | {"frequency": 820 + seed}), 600),
        "export": (lambda _: export(store, out, "par-tim"), 5000),
        "simulate": (lambda seed: simulate(out, pulsars=2, toas=300, seed=seed), 15_000),
    }[writer]
    if again:
        write(0)
    before = contents(tmp_path)
    with pytest.raises(OSError, match="too large") as caught, room_for(room):
        write(1)
    assert (caught.value.filename, contents(tmp_path)) == (str(out), before)


def test_a_disk_that_shows_as_full_only_at_the_flush_does_so_too(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(simulate(tmp_path, pulsars=2, toas=40))
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        simulate(tmp_path, pulsars=2, toas=40, seed=1)
    assert contents(tmp_path) == before


def test_the_drafts_of_a_killed_writer_are_no_obstacle_and_go_after_a_day(tmp_path):
    for name in ("old", "new"):
        (tmp_path / f".ptaflow-draft-{name}" / "clock").mkdir(parents=True)
    os.utime(tmp_path / ".ptaflow-draft-old", (0, 0))
    simulate(tmp_path, pulsars=1, toas=40)
    assert [path.name for path in tmp_path.glob(".ptaflow-draft-*")] == [".ptaflow-draft-new"]


@pytest.mark.parametrize("pattern", ["*.par", "*.tim", "ptaflow.toml", "clock/pks2gps.clk"])
def test_simulate_keeps_what_has_been_edited(tmp_path, pattern):
    (path,) = simulate(tmp_path, pulsars=1, toas=40).glob(pattern)
    path.write_text(path.read_text() + "# mine\n")
    before = contents(tmp_path)
    with pytest.raises(UsageError, match="has been edited since"):
        simulate(tmp_path, pulsars=1, toas=40)
    assert contents(tmp_path) == before


def test_simulate_replaces_a_simulation_that_has_no_manifest(tmp_path):
    (simulate(tmp_path / "old", pulsars=2, toas=40) / ".ptaflow-export.json").unlink()
    old, new = (contents(simulate(tmp_path / name, pulsars=1, toas=40, seed=1)) for name in ("old", "new"))
    assert old == new


@pytest.mark.parametrize("way", ["folder", "links", "named"])
def test_an_export_that_has_become_a_runs_input_is_not_replaced(tmp_path, store, way):
    files, source = export(store, tmp_path / "out", "par-tim"), tmp_path / "out"
    if way == "links":
        (source := tmp_path / "links").mkdir()
        for file in files:
            (source / file.name).symlink_to(file)
    elif way == "named":
        (source := tmp_path / "run.toml").write_text('[[pulsars]]\npar = "out/dd.par"\ntim = "out/dd.tim"\n')
    assert run(source, tmp_path / "again.zarr", clock_dir=ZOO_CLOCK).ok
    before = contents(tmp_path / "out")
    with pytest.raises(UsageError, match="the run takes its input from here"):
        export(tmp_path / "again.zarr", tmp_path / "out", "par-tim")
    assert contents(tmp_path / "out") == before


def test_an_export_does_not_quietly_join_its_release(tmp_path):
    release, store = copy_zoo(tmp_path / "release" / "files", "dd").parent, tmp_path / "store.zarr"
    assert run(release, store, clock_dir=ZOO_CLOCK).ok
    before = contents(release)
    with pytest.raises(UsageError, match=r"ptaflow\.toml: the run takes its input from here"):
        export(store, release, "par-tim")
    assert contents(release) == before
    assert release / "dd.toas.csv" in export(store, release, "csv")
    for _ in range(2):
        with pytest.warns(UserWarning, match="will find each pulsar twice"):
            export(store, release / "fitted", "par-tim")
