"""Writing files for the user: whole or not at all, and over nothing but an earlier output of the same kind.

No writer needs a list of the files that its user values, since it replaces only what it can tell is its own.
"""

import json
import os
import re
import shutil
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ..timing.constants import DAY
from ..timing.errors import UsageError
from ..timing.text import file_digest
from .store.flushing import flush

# It has the digest of each file that was written to a folder, for each kind of output.
_MANIFEST = ".ptaflow-export.json"
_DRAFT = ".ptaflow-draft-"
_SNIFFED = 1000  # bytes


def check_replaceable(path: Path, mark: bytes, what: str) -> None:
    """Refuse a file, unless it is empty or the pattern `mark` near its start shows that it is `what`."""
    if path.is_dir():
        raise UsageError(f"{path}: is a folder, so it is left alone. Give a file.")
    if path.is_file() and not is_standard_output(path):
        with path.open("rb") as file:
            start = file.read(_SNIFFED)
        if start and not re.search(mark, start):
            raise UsageError(f"{path}: exists and is not {what}, so it is left alone. Give another file.")
        if not os.access(path, os.W_OK):
            raise UsageError(f"{path}: is write-protected, so it is left alone. Give another file.")


def write_file(path: Path, content: bytes, mark: bytes, what: str) -> None:
    """Write one file, if `check_replaceable` allows. A link is followed, and a pipe or a device stays in place."""
    check_replaceable(path, mark, what)
    if (is_ours := is_standard_output(path)) or (path.exists() and not path.is_file()):
        with open(1 if is_ours else path, "wb", closefd=not is_ours) as stream:
            stream.write(content)
        return
    target = Path(os.path.realpath(path))
    with _drafts(target.parent, path) as drafts:
        (drafts / target.name).write_bytes(content)
        _place(drafts, [target.name])


def is_standard_output(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(1))
    except OSError:
        return False


@contextmanager
def writing_folder(
    folder: Path, kind: str, what: str, inputs: Collection[Path] = (), unlisted: Collection[str] = ()
) -> Iterator[Path]:
    """Give an empty folder to write in. Its files move to `folder` once all are there, and if none is refused.

    They take the place of the last output of this `kind`, less any file that has been edited since. `unlisted` names
    the files of one that left no manifest, and `what` is the kind's name in a message. `inputs` are resolved paths
    that must not change.
    """
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder}: is a file. Give a folder.")
    manifest = _read_manifest(folder)
    with _drafts(folder, folder) as drafts:
        yield drafts
        files = sorted(path for path in drafts.rglob("*") if path.is_file())
        digests = {path.relative_to(drafts).as_posix(): file_digest(path) for path in files}
        intact = (name for name, digest in manifest.get(kind, {}).items() if _is_intact(folder, name, digest))
        earlier = set(intact if kind in manifest else unlisted)
        for name in sorted({*digests, *earlier}):
            path = folder / name
            if os.path.lexists(path) and name not in earlier and not _is_intact(folder, name, digests[name]):
                raise UsageError(
                    f"{path}: was not written by {what}, or has been edited since, so it is left alone. "
                    "Move it, or give another folder."
                )
            if path.resolve() in inputs:
                raise UsageError(
                    f"{path}: the run takes its input from here, so it is left alone. Give another folder."
                )
        (drafts / _MANIFEST).write_text(json.dumps(manifest | {kind: digests}, indent=1))
        # A pulsar that the output no longer has would otherwise be picked up with the rest.
        _place(drafts, [*digests, _MANIFEST], earlier - digests.keys())


def holds_files(folder: Path) -> bool:
    """Whether a folder has anything in it but the drafts of a writer that was killed."""
    return any(not path.name.startswith(_DRAFT) for path in folder.iterdir())


@contextmanager
def _drafts(folder: Path, named: Path) -> Iterator[Path]:
    """Give a hidden folder inside `folder`, so that a rename can place its files. An error in it is about `named`."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for leftover in folder.glob(f"{_DRAFT}*"):
            with suppress(OSError):
                if time.time() - leftover.stat().st_mtime > DAY:  # a newer one may belong to a writer at work
                    shutil.rmtree(leftover)
        with TemporaryDirectory(dir=folder, prefix=_DRAFT) as scratch:
            yield Path(scratch)
    except OSError as problem:
        if problem.errno and _DRAFT in str(problem.filename or _DRAFT):
            raise OSError(problem.errno, problem.strerror, str(named)) from None
        raise
    finally:
        with suppress(OSError):  # only a failure leaves them empty
            for path in new:
                path.rmdir()


def _place(drafts: Path, names: Collection[str], outdated: Collection[str] = ()) -> None:
    """All that needs room on the disk comes first, so that a full one shows before any file is replaced."""
    for name in names:
        flush(drafts / name)
        (drafts.parent / name).parent.mkdir(exist_ok=True)
        with suppress(OSError):  # the file is new, or its file system has no modes
            shutil.copymode(drafts.parent / name, drafts / name)
    for name in outdated:
        (drafts.parent / name).unlink(missing_ok=True)
    for name in names:
        (drafts / name).replace(drafts.parent / name)


def _read_manifest(folder: Path) -> dict[str, dict[str, str]]:
    try:
        return {kind: dict(files) for kind, files in json.loads((folder / _MANIFEST).read_text()).items()}
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        return {}


def _is_intact(folder: Path, name: str, digest: str) -> bool:
    path = folder / name
    return path.is_file() and path.resolve().is_relative_to(folder.resolve()) and file_digest(path) == digest
