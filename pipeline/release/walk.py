"""Searching a release's folder."""

import os
from collections.abc import Callable, Sequence
from fnmatch import fnmatch
from pathlib import Path

# A leading dot also covers the ._NAME that macOS leaves beside each file. Only root can read lost+found.
_HIDDEN = (".", "__MACOSX", "lost+found")


def walk(
    folder: Path, exclude: Sequence[str], is_sought: Callable[[str], bool], unread: dict[Path, str] | None = None
) -> list[Path]:
    """Find the files at any depth whose names are sought, less what is hidden, excluded or in a store.

    `unread` gets each place that may hold more of them and cannot be searched, with the reason.
    """
    found, seen, unread = [], set(), {} if unread is None else unread

    def wanted(path: Path) -> bool:
        relative = path.relative_to(folder).as_posix()
        hidden = path.name.startswith(_HIDDEN) or path.suffix == ".zarr"
        return not hidden and not any(fnmatch(relative, pattern) or fnmatch(path.name, pattern) for pattern in exclude)

    def note(problem: OSError) -> None:
        path = Path(problem.filename)
        link = f", and is a link to {path.readlink()}" if os.path.islink(path) else ""  # noqa: PTH114
        unread[path] = f"cannot be read ({problem.strerror}){link}"

    for top, folders, files in os.walk(folder, onerror=note, followlinks=True):
        seen.add((parent := Path(top)).resolve())
        if not (folders or files) and parent.is_symlink():  # a disk that is not mounted leaves an empty folder
            unread[parent] = f"is a link to {parent.readlink()}, which is empty"
        folders[:] = sorted(name for name in folders if wanted(path := parent / name) and path.resolve() not in seen)
        # A link that leads nowhere is listed among the files, though it may have led to a folder.
        for path in filter(wanted, (parent / name for name in sorted(files))):
            try:
                path.stat()
            except OSError as problem:
                # The reader of a sought file says that it is missing.
                if not (is_sought(path.name) and isinstance(problem, FileNotFoundError)):
                    note(problem)
                    continue
            if is_sought(path.name):
                found.append(path)
    return found
