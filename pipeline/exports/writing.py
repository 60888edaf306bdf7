"""Writing a store's results in other programs' formats, without ever replacing a file of the user's."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, get_args
from urllib.parse import quote

import xarray as xr

from ...timing.errors import PtaflowError, UsageError
from ...timing.parameters.conditions import WHERE
from ..config import FOLDER_CONFIG, Config
from ..config.loading import recorded_config
from ..notebook.opening import open_store
from ..notebook.variant_views import pulsars_in_variant, pulsars_of, store_labels
from ..output_files import writing_folder
from ..products.concerns import status_of
from ..release.discovery import discover
from ..release.walk import walk
from .csv_tables import csv_files, ecsv_files
from .noise_dictionaries import noise_files
from .par_tim import par_tim_files

Format = Literal["feather", "par-tim", "csv", "ecsv", "noise"]
Files = Iterator[tuple[str, bytes]]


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
        raise UsageError(f"'{format}' is not a format. Choose feather, par-tim, csv, ecsv or noise.")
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
    # No other format has files that a run reads.
    target, written, releases = Path(out).expanduser(), [], _releases(tree) if format == "par-tim" else []
    with writing_folder(target, format, "an export", _inputs(releases)) as drafts:
        for name, content in files:
            (drafts / name).parent.mkdir(exist_ok=True)
            (drafts / name).write_bytes(content)
            written.append(target / name)
    exported = [pulsars for _, pulsars in parts.values()]
    for doubt in (
        *_doubts(tree, exported),
        *_unshared_noise(exported if format == "par-tim" else []),
        *dict.fromkeys(left_out),
        *_found_twice(releases, written),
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
    if format == "noise":
        return noise_files(named, left_out)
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


def _releases(tree: xr.DataTree) -> list[Config]:
    """Give the configuration of each release that the last run read."""
    try:
        return list(recorded_config(tree.attrs.get("provenance", {}).get("config", {})).by_source().values())
    except PtaflowError:
        return []


def _inputs(releases: list[Config]) -> set[Path]:
    """Give the files that a rerun would take, with the configuration that a release's folder has or could have."""
    paths = [release.source / FOLDER_CONFIG for release in releases if release.source]
    for release in releases:
        with suppress(PtaflowError):
            paths += [path for source in discover(release).sources for path in (source.par.path, source.tim)]
    return {path.resolve() for path in paths}


def _found_twice(releases: list[Config], written: list[Path]) -> Iterator[str]:
    pars = {path.resolve() for path in written if path.suffix == ".par"}
    for release in releases:
        found = walk(release.source, release.exclude, lambda name: name.endswith(".par")) if release.source else []
        if pars.intersection(path.resolve() for path in found):
            yield (
                f"these files are inside {release.source}, so its next run will find each pulsar twice. Move them, "
                "or list their folder under `exclude`."
            )
