"""A store's files on a local or shared file system, changed only in steps that a crash cannot leave half done."""

import ctypes
import errno
import os
import shutil
import socket
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Protocol

from filelock import FileLock, Timeout

from ...timing.errors import PtaflowError, UsageError
from .flushing import flush, flush_trees
from .group_metadata import METADATA

# Holds the lock and unfinished writes. It is the only part of a store that is not Zarr.
WORK = ".ptaflow"
# The workers of a writer that was killed hold its lock for a moment longer.
LOCK_PATIENCE = 1.0  # s
_CURRENT_FOLDER, _RENAME_EXCHANGE = -100, 2
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)


class Folder(Protocol):
    """Keys are paths within the store, with forward slashes."""

    #: Whether a file can be there without all of its bytes, and reading them all to see is cheap.
    can_tear: ClassVar[bool]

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

    def locked(self) -> AbstractContextManager["Folder"]:
        """Keep other writers out, and clear up after one that died.

        Gives the folder to write through, which workers may be sent. It refuses to write once the lock has passed on.
        """


def this_process() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


@dataclass(frozen=True)
class LocalFolder:
    can_tear: ClassVar[bool] = True
    root: Path
    holder: str = ""  # what the file `holder` says while this writer has the lock

    @property
    def location(self) -> str:
        return str(self.root)

    def names(self, key: str = "") -> list[str]:
        path = self.root / key
        if not key and path.exists() and not path.is_dir():
            raise UsageError(f"{self.root}: is a file, and not a ptaflow store. Give another place.")
        return sorted(entry.name for entry in path.iterdir()) if path.is_dir() else []

    def read(self, key: str) -> bytes:
        with open(f"{self.root}/{key}", "rb", buffering=0) as file:  # noqa: PTH123 (pathlib is slower than the read)
            return file.read()

    def write(self, key: str, content: bytes) -> None:
        draft, target = self._scratch(), self.root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            _write_file(draft, content)
            flush(draft)
            draft.replace(target)
            flush(target.parent)
        finally:
            draft.unlink(missing_ok=True)

    def replace(self, key: str, files: Iterable[tuple[str, bytes]]) -> None:
        draft = self.draft(key, files)
        try:
            flush_drafts([draft])
            draft.place()
        finally:
            draft.discard()

    def draft(self, key: str, files: Iterable[tuple[str, bytes]]) -> "Draft":
        """The first half of `replace`."""
        draft = Draft(self, key, self._scratch())
        self.check_holder()
        try:
            _write_files(draft.path, files)
        except BaseException:
            draft.discard()
            raise
        return draft

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            _delete((self.root / key).rename(self._scratch()))

    @contextmanager
    def locked(self) -> Iterator["LocalFolder"]:
        work = self.root / WORK
        try:
            work.mkdir(parents=True, exist_ok=True)
            # The system frees this lock when its holder dies.
            lock = FileLock(work / "lock").acquire(timeout=LOCK_PATIENCE)
        except Timeout:
            holder = self._present_holder().partition("\n")[0] or "another process"
            raise UsageError(
                f"{self.root}: is being written by {holder}. Wait for it, or give another --out."
            ) from None
        except OSError as problem:
            raise UsageError(f"{self.root}: cannot be written ({problem.strerror}). Give another --out.") from None
        with lock:
            (work / "holder").unlink(missing_ok=True)
            self._recover()
            holder = f"{this_process()}\n{uuid.uuid4().hex}"
            try:
                (work / "holder").write_text(holder)
                yield replace(self, holder=holder)
            finally:
                (work / "holder").unlink(missing_ok=True)

    def _present_holder(self) -> str:
        try:
            return (self.root / WORK / "holder").read_text()
        except FileNotFoundError:
            return ""

    def check_holder(self) -> None:
        """A cluster's worker can outlive its run, or be on a machine that does not have the store."""
        if self.holder and self._present_holder() != self.holder:
            raise PtaflowError(
                f"{self.root}: {socket.gethostname()} does not see this run's lock there. Put the store on a file "
                "system that all workers share, or on S3."
            )

    def _recover(self) -> None:
        """Put back any group that was moved aside for a replacement that never came."""
        replaced = self.root / WORK / "replaced"
        for aside in [p for top in replaced.glob("*") for p in ([top] if (top / METADATA).exists() else top.glob("*"))]:
            if not (target := self.root / aside.relative_to(replaced)).exists():
                aside.rename(target)
        for leftover in (replaced, *(self.root / WORK).glob("draft-*")):
            # A dask worker may still be at work on a draft. Moved first, it cannot be put in place half deleted.
            with suppress(OSError):
                _delete(leftover.rename(self._scratch()))

    def _scratch(self) -> Path:
        return self.root / WORK / f"draft-{uuid.uuid4().hex}"


@dataclass(frozen=True)
class Draft:
    """A group that is written, and that no reader sees yet. Flush it, place it, and then discard what is left."""

    folder: LocalFolder
    key: str
    path: Path

    def place(self) -> None:
        target = self.folder.root / self.key
        self.folder.check_holder()
        if not target.exists():
            self.path.rename(target)
        elif not _exchange(self.path, target):
            aside = self.folder.root / WORK / "replaced" / self.key
            shutil.rmtree(aside, ignore_errors=True)
            aside.parent.mkdir(parents=True, exist_ok=True)
            target.rename(aside)
            try:
                self.path.rename(target)
            except OSError:
                aside.rename(target)
                raise
            aside.rename(self.path)

    def discard(self) -> None:
        """Once it is placed, this deletes the group that it replaced."""
        shutil.rmtree(self.path, ignore_errors=True)


def flush_drafts(drafts: Sequence[Draft]) -> None:
    """Only the machine that wrote them can."""
    flush_trees([draft.path for draft in drafts])


def _write_files(root: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """With plain strings, since pathlib takes as long over a small file as the system does."""
    root.mkdir(parents=True)
    made = {""}
    for name, content in files:
        if (folder := name.rpartition("/")[0]) not in made:
            os.mkdir(f"{root}/{folder}")  # noqa: PTH102
            made.add(folder)
        _write_file(f"{root}/{name}", content)


def _write_file(path: str | Path, content: bytes) -> None:
    descriptor, rest = os.open(path, _NEW_FILE, 0o666), memoryview(content)
    try:
        while rest:
            rest = rest[os.write(descriptor, rest) :]
    finally:
        os.close(descriptor)


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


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
