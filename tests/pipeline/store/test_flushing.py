"""On macOS a flush must also empty the drive's cache. The call is a stand-in here, so these run on any system."""

import errno
import fcntl
import os
from types import SimpleNamespace

import pytest

from ptaflow.pipeline.store import flushing

F_FULLFSYNC = 51


@pytest.fixture
def calls(monkeypatch):
    made = []
    monkeypatch.setattr(flushing, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: made.append(command))
    monkeypatch.setattr(os, "fsync", lambda _: made.append("fsync"))
    return made


def test_the_drive_empties_its_cache_after_a_file_and_once_after_whole_folders(tmp_path, calls):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "file").touch()
    flushing.flush(tmp_path / "a" / "file")
    flushing.flush_trees([tmp_path / "a", tmp_path / "b"])
    assert calls == ["fsync", F_FULLFSYNC, *["fsync"] * 4, F_FULLFSYNC]


def test_a_file_system_may_lack_the_call_but_may_not_fail_it(tmp_path, monkeypatch, calls):
    codes = iter([errno.ENOTSUP, errno.EIO])

    def fail(*_):
        raise OSError(code := next(codes), os.strerror(code))

    monkeypatch.setattr(fcntl, "fcntl", fail)
    flushing.flush(tmp_path)
    assert calls == ["fsync"]
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        flushing.flush(tmp_path)
