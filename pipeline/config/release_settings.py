"""The settings of a catalogued release, fitted to a local copy of the whole or of a part."""

from pathlib import Path, PurePosixPath
from typing import Any

from ...data_catalog.releases import public_release
from ..registry import NAMES
from .tables import Config


def under_release(name: str, entries: dict[str, Any]) -> dict[str, Any]:
    """The user's `entries` over the release's. A path that the copy lacks is left out."""
    settings = public_release(name).settings
    copy = _Copy(entries.get("source") or entries["pulsars"][0]["par"].parent, settings["source"])
    for table, key in ((settings, "own_clocks"), (settings.get("noise", {}), "dictionaries")):
        if found := list(filter(None, map(copy.find, table.pop(key, ())))):
            table[key] = found
    for name in NAMES:
        if Config.model_fields[name].default is None and entries.get(name) is None:
            settings.pop(name, None)  # a release says how, and the user whether
    merged = overlaid(settings, entries)
    merged["source"] = entries.get("source") and copy.pulsars
    # Leaving out one more file should not bring back those that the release leaves out.
    merged["exclude"] = list(dict.fromkeys([*settings.get("exclude", ()), *entries.get("exclude", ())]))
    return merged


def overlaid(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    tables = {key for key, value in above.items() if isinstance(value, dict) and isinstance(below.get(key), dict)}
    return below | {key: overlaid(below[key], value) if key in tables else value for key, value in above.items()}


class _Copy:
    """`folder` may be the top of the release, any folder on the way down to its pulsars, or one pulsar's."""

    def __init__(self, folder: Path, source: str) -> None:
        self._way = way = PurePosixPath(source).parts
        below = (folder.joinpath(*way[start:]) for start in range(len(way)))
        self.pulsars = next((path for path in below if path.is_dir()), folder)
        self._tops = [folder]
        # Above the folder given, only as far as the names are the release's.
        top, names = self.pulsars.resolve(), list(way)
        if names and top.name != names[-1] and top.parent.name == names[-1]:
            top = top.parent
        while names and top.name == names.pop():
            self._tops += [top, top := top.parent]

    def find(self, relative: str) -> Path | None:
        """A part lacks some of the folders that lead both to this path and to the pulsars."""
        parts = PurePosixPath(relative).parts
        starts = [start for start in range(len(parts)) if parts[:start] == self._way[:start]]
        places = (top.joinpath(*parts[start:]) for top in self._tops for start in starts)
        return next((place for place in places if place.exists()), None)
