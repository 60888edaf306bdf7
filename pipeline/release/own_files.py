"""What a release brings besides par and tim files."""

from collections.abc import Iterator
from pathlib import Path

from ...data_catalog.clocks.library import is_clock_file, plainest_first
from ...data_catalog.releases import public_release, release_names
from ...timing.errors import UsageError
from ..config import Config
from .walk import walk


def own_clock_files(config: Config) -> list[Path]:
    """Those that `own_clocks` names, or else those in the source. Of two with one name, the first counts."""
    if config.own_clocks is None:
        return _clock_files_in(config.source, config) if config.source else []
    files = []
    for path in config.own_clocks:
        if not path.exists():
            raise UsageError(f"{path}: does not exist. Check own_clocks in the configuration.")
        files += _clock_files_in(path, config) if path.is_dir() else [path]
    return files


def _clock_files_in(folder: Path, config: Config) -> list[Path]:
    return sorted(walk(folder, config.exclude, is_clock_file), key=plainest_first)


def missing_parts(config: Config) -> Iterator[str]:
    """A warning for each thing that the catalog expects of this release and that the run goes without."""
    if config.release not in release_names():
        return
    settings = public_release(config.release).settings
    if (expected := settings.get("noise", {}).get("dictionaries")) and not config.noise.dictionaries:
        yield (
            f"{config.release} comes with noise dictionaries ({', '.join(expected)}), and this copy has none, so only "
            "the par files' noise parameters are used. Copy them, or name them as `dictionaries` under [noise] in a "
            "configuration."
        )
    if (expected := settings.get("own_clocks")) and not config.clock_dir and not own_clock_files(config):
        yield (
            f"{config.release} comes with clock files of its own ({', '.join(expected)}), and this copy has none, so "
            "its residuals may be microseconds off. Copy them, or name them as `own_clocks` in a configuration."
        )
