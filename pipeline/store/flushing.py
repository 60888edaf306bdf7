"""Getting files onto the disk before they are given their names, so that a loss of power leaves none half there."""

import ctypes
import errno
import os
import sys
from collections.abc import Sequence
from pathlib import Path

# A file system that lacks F_FULLFSYNC, as some on a network do, answers with one of these.
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL)


def flush(path: Path, past_cache: bool = True) -> None:
    """Flush a file, or the list of a folder's entries. Windows has no such call for a folder.

    On macOS, fsync leaves the data in the drive's own cache. `past_cache` has the drive write all of that out.
    """
    if sys.platform != "win32" or path.is_file():
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
            if past_cache:
                _empty_drive_cache(descriptor)
        finally:
            os.close(descriptor)


def _empty_drive_cache(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl  # Windows lacks it

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as problem:
            if problem.errno not in _UNSUPPORTED:
                raise


def flush_trees(roots: Sequence[Path]) -> None:
    """Flush folders of one file system. Linux does it in one call, which costs far less than one for each file."""
    if sys.platform == "linux":
        descriptor = os.open(roots[0], os.O_RDONLY)
        try:
            if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
                raise OSError(code := ctypes.get_errno(), os.strerror(code), str(roots[0]))
        finally:
            os.close(descriptor)
    else:
        for path in (path for root in roots for path in (*root.rglob("*"), root)):
            flush(path, past_cache=path == roots[-1])
