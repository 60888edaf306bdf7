"""A store's files on a local or shared file system, changed only in steps that a crash cannot leave half done."""

import ctypes
import errno
import os
import shutil
import socket
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from filelock import FileLock, Timeout

from ..timing.errors import UsageError

# Holds the lock and unfinished writes. It is the only part of a store that is not Zarr.
WORK = ".ptaflow"
_CURRENT_FOLDER, _RENAME_EXCHANGE = -100, 2


class Folder(Protocol):
    """Keys are paths within the store, with forward slashes."""

    @property
    def location(self) -> str: ...

    def names(self, key: str = "") -> list[str]:
        """What a folder holds; nothing if it is not there."""

    def read(self, key: str) -> bytes:
        """Raises FileNotFoundError."""

    def write(self, key: str, content: bytes) -> None:
        """A reader sees the old file or the new."""

    def replace(self, key: str, files: Iterable[tuple[str, bytes]]) -> None:
        """A reader never sees a mixture of the old group and the new, whose metadata comes last."""

    def remove(self, key: str) -> None: ...

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out, and clear up after one that died."""
        yield


@dataclass(frozen=True)
class LocalFolder:
    root: Path

    @property
    def location(self) -> str:
        return str(self.root)

    def names(self, key: str = "") -> list[str]:
        path = self.root / key
        if not key and path.exists() and not path.is_dir():
            raise UsageError(f"{self.root}: is a file, and not a ptaflow store. Give another place.")
        return sorted(entry.name for entry in path.iterdir()) if path.is_dir() else []

    def read(self, key: str) -> bytes:
        return (self.root / key).read_bytes()

    def write(self, key: str, content: bytes) -> None:
        draft, target = self._scratch(), self.root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def replace(self, key: str, files: Iterable[tuple[str, bytes]]) -> None:
        draft, target = self._scratch(), self.root / key
        try:
            for name, content in files:
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(content)
            if not target.exists():
                draft.rename(target)
            elif not _exchange(draft, target):
                aside = self.root / WORK / "replaced" / key
                shutil.rmtree(aside, ignore_errors=True)
                aside.parent.mkdir(parents=True, exist_ok=True)
                target.rename(aside)
                draft.rename(target)
                aside.rename(draft)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree((self.root / key).rename(self._scratch()))

    @contextmanager
    def locked(self) -> Iterator[None]:
        work = self.root / WORK
        try:
            work.mkdir(parents=True, exist_ok=True)
            # The system frees this lock when its holder dies.
            lock = FileLock(work / "lock").acquire(timeout=0)
        except Timeout:
            holder = (work / "holder").read_text() if (work / "holder").is_file() else "another process"
            raise UsageError(
                f"{self.root}: is being written by {holder}. Wait for it, or give another --out."
            ) from None
        except OSError as problem:
            raise UsageError(f"{self.root}: cannot be written ({problem.strerror}). Give another --out.") from None
        with lock:
            self._recover()
            (work / "holder").write_text(f"process {os.getpid()} on {socket.gethostname()}")
            try:
                yield
            finally:
                (work / "holder").unlink(missing_ok=True)

    def _recover(self) -> None:
        """Put back any group that was moved aside for a replacement that never came."""
        replaced = self.root / WORK / "replaced"
        for aside in (*replaced.glob("pulsars/*"), *(path for path in replaced.glob("*") if path.name != "pulsars")):
            if not (target := self.root / aside.relative_to(replaced)).exists():
                aside.rename(target)
        for leftover in (replaced, *(self.root / WORK).glob("draft-*")):
            shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink(missing_ok=True)

    def _scratch(self) -> Path:
        return self.root / WORK / f"draft-{uuid.uuid4().hex}"


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can: Linux, on most local file systems."""
    swap = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None) if sys.platform == "linux" else None
    if swap is None:
        return False
    if swap(_CURRENT_FOLDER, bytes(first), _CURRENT_FOLDER, bytes(second), _RENAME_EXCHANGE) == 0:
        return True
    if (code := ctypes.get_errno()) in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
        return False
    raise OSError(code, os.strerror(code), str(second))
