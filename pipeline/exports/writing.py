"""Writing a store's results in other programs' formats, without ever replacing a file of the user's."""

import hashlib
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args
from urllib.parse import quote

import xarray as xr

from ...timing.errors import UsageError
from ...timing.parameters.conditions import WHERE
from ..notebook.opening import open_store
from ..notebook.variant_views import pulsars_in_variant, pulsars_of, store_labels
from ..reports.concerns import status_of
from .csv_tables import csv_files, ecsv_files
from .par_tim import par_tim_files

Format = Literal["feather", "par-tim", "csv", "ecsv"]
Files = Iterator[tuple[str, bytes]]
# The digest of each file that an export wrote. Only a file that still matches may be replaced or removed.
MANIFEST = ".ptaflow-export.json"


class ExportWarning(UserWarning):
    """Something was exported that should not be taken on trust, or something is missing."""


def export(
    store: str | Path,
    out: str | Path,
    format: Format,
    *,
    variant: str | None = None,
    ephemerides: Iterable[str | Path] = (),
) -> list[Path]:
    """Write every pulsar to the folder `out`, and return the files.

    A comparison gives a folder for each variant, unless one `variant` is named. `feather` needs the run's
    ephemeris: name its file among `ephemerides` if it has moved. Stale and failed pulsars raise a warning.
    """
    if format not in get_args(Format):
        raise UsageError(f"'{format}' is not a format. Choose feather, par-tim, csv or ecsv.")
    tree = open_store(store)
    if not pulsars_of(tree):
        raise UsageError(f"{store}: holds no pulsar to export. See why with `ptaflow show`.")
    labels = store_labels(tree) if variant is None else []
    folders: dict[str, str | None] = {f"{file_name(label)}/": label for label in labels}
    folders = folders or {"": variant}
    parts = {folder: (label, pulsars_in_variant(tree, label)) for folder, label in folders.items()}
    left_out: list[str] = []
    files = (
        (folder + name, content)
        for folder, (label, pulsars) in parts.items()
        for name, content in _files(format, tree, label, pulsars, [str(path) for path in ephemerides], left_out)
    )
    written = _write(Path(out).expanduser(), format, files)
    exported = [pulsars for _, pulsars in parts.values()]
    for doubt in (
        *_doubts(tree, exported),
        *_unshared_noise(exported if format == "par-tim" else []),
        *dict.fromkeys(left_out),
    ):
        warnings.warn(doubt, ExportWarning, stacklevel=2)
    return written


def file_name(text: str) -> str:
    """A different name for each text, and never that of a parent or a hidden file."""
    name = quote(text, safe="+()")
    return f"%2E{name[1:]}" if name.startswith(".") else name


def _files(
    format: Format,
    tree: xr.DataTree,
    label: str | None,
    pulsars: dict[str, xr.Dataset],
    ephemerides: list[str],
    left_out: list[str],
) -> Files:
    named, provenance = {file_name(name): data for name, data in pulsars.items()}, tree.attrs.get("provenance", {})
    if format == "feather":
        from .feather import feather_files  # pyarrow is slow to import

        return feather_files(named, provenance, ephemerides, left_out)
    if format == "par-tim":
        return par_tim_files(named, provenance, label)
    return csv_files(named) if format == "csv" else ecsv_files(named)


def _doubts(tree: xr.DataTree, exported: list[dict[str, xr.Dataset]]) -> Iterator[str]:
    pulsars = pulsars_of(tree)
    if not tree.attrs.get("complete"):
        yield "the last run has not finished, so some pulsars may be from the run before it."
    for name in sorted({*pulsars, *tree.attrs.get("failures", ())}):
        if name not in pulsars:
            yield f"{name} failed, and is not exported."
        elif not all(name in part for part in exported):
            yield f"{name} is stale, and is left out of each variant that its last good run did not have."
        elif (status := status_of(pulsars[name].attrs)) != "ok":
            yield f"{name} is exported, but its status is '{status}'."


def _unshared_noise(exported: list[dict[str, xr.Dataset]]) -> Iterator[str]:
    own = re.compile(rf"^(?:\S+ +{WHERE} |TNSWLogSpaced )", re.MULTILINE)
    if names := sorted({name for part in exported for name, data in part.items() if own.search(data["par"].item())}):
        yield f"only ptaflow reads the noise lines with {WHERE} or TNSWLogSpaced, in {', '.join(names)}."


def _write(folder: Path, format: Format, files: Files) -> list[Path]:
    """All is made aside first, so that a failure leaves the folder as it was."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder}: is a file. Give a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    manifest, digests = _read_manifest(folder), {}
    before = {name: digest for name, digest in manifest.get(format, {}).items() if _is_intact(folder, name, digest)}
    with TemporaryDirectory(dir=folder, prefix=".ptaflow-") as scratch:
        for number, (name, content) in enumerate(files):
            digests[name] = hashlib.sha256(content).hexdigest()
            if (folder / name).exists() and name not in before and not _is_intact(folder, name, digests[name]):
                raise UsageError(
                    f"{folder / name}: was not written by an export, or has been edited since, so it is left alone. "
                    "Move it, or give another folder."
                )
            Path(scratch, str(number)).write_bytes(content)
        for number, name in enumerate(digests):
            (folder / name).parent.mkdir(exist_ok=True)
            Path(scratch, str(number)).replace(folder / name)
    # A pulsar that has left the store would otherwise be picked up with the rest.
    for name in before.keys() - digests.keys():
        (folder / name).unlink()
    (folder / MANIFEST).write_text(json.dumps(manifest | {format: digests}, indent=1))
    return [folder / name for name in digests]


def _read_manifest(folder: Path) -> dict[str, dict[str, str]]:
    try:
        return {format: dict(files) for format, files in json.loads((folder / MANIFEST).read_text()).items()}
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        return {}


def _is_intact(folder: Path, name: str, digest: str) -> bool:
    path = folder / name
    is_inside = path.is_file() and path.resolve().is_relative_to(folder.resolve())
    return is_inside and hashlib.sha256(path.read_bytes()).hexdigest() == digest
